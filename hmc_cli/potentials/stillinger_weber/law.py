"""The functions of a bond's length, for vectors of either precision. With x = r / sigma below a:

    U / eps = sum_pairs A (B x^-p - x^-q) exp(1 / (x - a))
              + lambda sum_i sum_j<k g_ij g_ik (cos theta_jik - c)^2

where g = exp(gamma / (x - a)). See Stillinger and Weber, Phys. Rev. B 31, 5262.
"""

from typing import NamedTuple

from hmc_cli.machine.jit import inlined
from hmc_cli.machine.simd import Vector, exponential, larger, logarithm, smaller, where, zeros_like
from hmc_cli.machine.structs import Struct
from hmc_cli.potentials.stillinger_weber.term import StillingerWeber

_LEAST_GAP = 1e-6  # In sigmas. So near the cutoff both exponentials are zero, whatever gamma.


class Radial(NamedTuple):
    pair: Vector  # The energy.
    pair_slope: Vector
    g: Vector
    g_slope: Vector


class Law(Struct):
    sigma: float
    cutoff: float
    repulsion: float  # eps A B
    attraction: float  # eps A
    p: float
    q: float
    strength: float  # eps lambda
    gamma: float
    cosine: float
    least_exponent: float  # Below it an exponential is zero, since subnormal products would be slow.

    @classmethod
    def of(cls, term: StillingerWeber, least_exponent: float) -> "Law":
        return cls(
            sigma=term.sigma,
            cutoff=float(term.cutoff),
            repulsion=term.epsilon * term.A * term.B,
            attraction=term.epsilon * term.A,
            p=term.p,
            q=term.q,
            strength=term.epsilon * term.lambda_,
            gamma=term.gamma,
            cosine=term.cos_theta,
            least_exponent=least_exponent,
        )

    @inlined
    def at(self, length: Vector, inverse: Vector) -> Radial:
        """All are zero from the cutoff on."""
        exponent = self.sigma / smaller(length - self.cutoff, -_LEAST_GAP * self.sigma)
        rate = exponent * exponent * (-1 / self.sigma)  # Its slope.
        fade, g = self._decay(exponent), self._decay(self.gamma * exponent)
        repulsion = self.repulsion * _power(self.sigma * inverse, self.p)
        attraction = self.attraction * _power(self.sigma * inverse, self.q)
        pair = (repulsion - attraction) * fade
        pair_slope = (self.q * attraction - self.p * repulsion) * inverse * fade + pair * rate
        return Radial(pair, pair_slope, g, self.gamma * rate * g)

    @inlined
    def _decay(self, exponent: Vector) -> Vector:
        least = self.least_exponent
        return where(least < exponent, exponential(larger(exponent, least)), 0.0)


@inlined
def _power(base: Vector, power: float) -> Vector:
    if power == 4:
        return (base * base) * (base * base)
    if power == 0:
        return zeros_like(base) + 1.0
    return exponential(power * logarithm(base))
