"""The Lennard-Jones potential V(r) = 4 eps [(sigma/r)^12 - (sigma/r)^6], as tables for the pair kernels.

Inside the cutoff a truncation adds `shift + slope r`; outside it the pair does not interact.
"""

import numpy as np

from hmc_cli.machine.jit import Array
from hmc_cli.machine.structs import Struct
from hmc_cli.potentials.evaluator import Guide
from hmc_cli.potentials.lennard_jones.term import LennardJones
from hmc_cli.potentials.pair import splitting

# The rows of a table, each a (species, species) matrix.
SIGMA_SQUARED, STRENGTH, CUTOFF_SQUARED, SLOPE, SHIFT, RAMP_PEAK, RAMP_SLOPE, RAMP_FORCE = range(8)
FIELDS = 8


class Pairs(Struct):
    """The parameters of each pair of species."""

    sigma: Array
    epsilon: Array
    cutoff: Array
    shifted: bool  # The energy falls to zero at the cutoff.
    sloped: bool  # So does the force.

    @classmethod
    def of(cls, term: LennardJones, species: Array) -> "Pairs":
        sloped, among = term.truncation == "force-shifted", np.ix_(species, species)
        matrices = (matrix[among].astype(float) for matrix in (term.sigma, term.epsilon, term.cutoff))
        sigma, epsilon, cutoff = matrices
        return cls(sigma, epsilon, cutoff, sloped or term.truncation == "shifted", sloped)


def _potential(pairs: Pairs, distance: Array) -> Array:
    inverse6 = (pairs.sigma / distance) ** 6
    return 4 * pairs.epsilon * inverse6 * (inverse6 - 1)


def _force(pairs: Pairs, distance: Array) -> Array:
    inverse6 = (pairs.sigma / distance) ** 6
    return 24 * pairs.epsilon * inverse6 * (2 * inverse6 - 1) / distance


def _unless_idle(pairs: Pairs, cutoff_squared: Array) -> Array:
    """Pairs with no epsilon pass through each other, where zero times their r^-12 would be NaN."""
    return np.where(pairs.epsilon > 0, cutoff_squared, 0.0)


def energy_table(pairs: Pairs) -> Array:
    """The table of the true energy, with STRENGTH = 4 eps."""
    table = np.zeros((FIELDS, *pairs.sigma.shape))
    table[SIGMA_SQUARED] = pairs.sigma**2
    table[STRENGTH] = 4 * pairs.epsilon
    table[CUTOFF_SQUARED] = _unless_idle(pairs, pairs.cutoff**2)
    if pairs.sloped:
        table[SLOPE] = _force(pairs, pairs.cutoff)
    if pairs.shifted:
        table[SHIFT] = -_potential(pairs, pairs.cutoff) - table[SLOPE] * pairs.cutoff
    return table


def force_table(pairs: Pairs, guide: Guide) -> Array:
    """The table of a proposal's forces, with STRENGTH = 48 eps / sigma^2.

    An unshifted energy jumps at the cutoff, and the pairs that cross it put noise into dH that no smaller
    time step removes. With smoothing, a ramp across a shell of that width does the jump's work instead.
    """
    table = energy_table(pairs)
    table[STRENGTH] = 48 * pairs.epsilon / pairs.sigma**2
    cutoff = pairs.cutoff if guide.cutoff is None else np.minimum(pairs.cutoff, guide.cutoff)
    table[CUTOFF_SQUARED] = _unless_idle(pairs, cutoff**2)
    if guide.smoothing > 0 and not pairs.shifted:
        jump = np.where(cutoff == pairs.cutoff, -_potential(pairs, cutoff), 0.0)
        set_ramps(table, jump, splitting.ramp_width(guide, cutoff), cutoff)
    return table


def set_ramps(table: Array, work: Array, width: Array, cutoff: Array) -> None:
    """Add to a force table the force that does `work` across a shell at each cutoff."""
    table[RAMP_PEAK:] = splitting.ramp(work, width, cutoff)


def tail_coefficients(term: LennardJones, counts: Array) -> tuple[float, float]:
    """U_tail V and P_tail V^2: what the pairs beyond the cutoff add where g(r) = 1.

    U_tail = (8 pi / 3 V) sum N_a N_b eps sigma^3 [(sigma/rc)^9 / 3 - (sigma/rc)^3]
    P_tail = (16 pi / 3 V^2) sum N_a N_b eps sigma^3 [2 (sigma/rc)^9 / 3 - (sigma/rc)^3]
    """
    counts, (energy, pressure) = counts.astype(float), pair_tails(term)
    products = np.outer(counts, counts)
    return float(np.sum(products * energy)), float(np.sum(products * pressure))


def pair_tails(term: LennardJones) -> tuple[Array, Array]:
    """U_tail V and P_tail V^2 for one site of each of two species."""
    weight = 8 * np.pi / 3 * term.epsilon * term.sigma**3 * (term.truncation == "tail-corrected")
    cube = (term.sigma / term.cutoff) ** 3
    return weight * (cube**3 / 3 - cube), 2 * weight * (2 * cube**3 / 3 - cube)


def near_table(pairs: Pairs, guide: Guide) -> Array:
    """The table of the forces within a step."""
    table = force_table(pairs, guide)
    table[RAMP_PEAK:] *= table[CUTOFF_SQUARED] < guide.near**2
    table[CUTOFF_SQUARED] = np.minimum(table[CUTOFF_SQUARED], guide.near**2)
    return table
