"""The guide's triplets, summed by the moments of each atom's bonds, with a harmonic in each lane.

A channel c is a species of neighbour and a radial function R. With the moments A_c = sum_j R(r) Y(n),

    U_i = sum_k t_k sum_cc' W_kcc' . (A_c A_c'),

where W is the same for all the harmonics of one degree. t_0 is 1, and each further t_k is a coordination
number of the atom, squashed into (-1, 1). That lets bonds stiffen or soften as neighbours come and go.
"""

import math

import numpy as np

from hmc_cli.machine.jit import Array, aligned, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import Vector, load, multiply_add, store, total, zeros_like
from hmc_cli.machine.structs import Struct
from hmc_cli.neighbours.cell import Triple
from hmc_cli.potentials.fitted.harmonics import DEGREES, WIDTH, linear_forms

_BOND = np.dtype([("i", np.int32), ("j", np.int32), *((name, np.float32) for name in "xyzr")])
_ROOM = 48  # Bonds for each atom: thrice the usual number. With more, a configuration has blown up.


class Triplets(Struct):
    """Call `add` for each pair within `reach`, and then `evaluate`."""

    species: Array
    first_channel: Array  # Of each atom, as a neighbour.
    weights: Array  # (species * k * c * c', WIDTH), symmetric in c and c'.
    counting: Array  # (species, k - 1, channels + 1): each channel's part in a coordination, and its start.
    span: Array  # The two distances between which the radial functions vary. The second is the reach.
    forms: Array  # (16, WIDTH)
    parity: Array  # The sign of each harmonic at a bond's other end.
    bonds: Array
    radial: Array  # (bonds, functions, 2): values and slopes.
    moments: Array  # (atoms * channels, WIDTH)
    responses: Array  # The same shape: the derivatives of the energy in the moments.
    count: int = 0

    @classmethod
    def of(cls, species: Array, kinds: int, groups: int, functions: int, coordinations: int) -> "Triplets":
        """Neighbours are told apart only by their species modulo `groups`."""
        atoms, channels = len(species), groups * functions
        return cls(
            species=species.astype(np.int32),
            first_channel=(species % groups * functions).astype(np.int32),
            weights=aligned_zeros((kinds * (1 + coordinations) * channels**2, WIDTH), np.float32),
            counting=np.zeros((kinds, coordinations, channels + 1)),
            span=np.zeros(2),
            forms=aligned(linear_forms().reshape(-1, WIDTH).astype(np.float32)),
            parity=aligned((-1.0) ** DEGREES[None]).astype(np.float32),
            bonds=np.zeros(_ROOM * atoms, _BOND),
            radial=np.zeros((_ROOM * atoms, functions, 2), np.float32),
            moments=aligned_zeros((atoms * channels, WIDTH), np.float32),
            responses=aligned_zeros((atoms * channels, WIDTH), np.float32),
        )

    @inlined
    def add(self, i: int, j: int, direction: Triple, length: float) -> None:
        """`direction` points from j to i. A pair out of reach is overwritten by the next."""
        bond = self.bonds[np.uint64(min(self.count, len(self.bonds) - 1))]
        bond.i, bond.j, bond.r = i, j, length
        bond.x, bond.y, bond.z = direction
        self.count += length < self.span[1]

    @kernel
    def evaluate(self, forces: Array) -> tuple[float, float]:
        """Add the forces of the bonds, and return their energy and virial."""
        if self.count >= len(self.bonds):
            return np.nan, np.nan
        if not self.count:
            return 0.0, 0.0
        self._sum_moments()
        energy = 0.0
        for atom in range(len(self.species)):
            energy += self._respond(atom)
        return energy, self._differentiate(forces)

    @inlined
    def _rows(self, i: int, j: int) -> tuple[int, int]:
        """Of the first channel at each end of a bond."""
        channels = self.counting.shape[2] - 1
        return i * channels + self.first_channel[j], j * channels + self.first_channel[i]

    @inlined
    def _factor(self, number: int, direction: Triple) -> Vector:
        value = load(self.forms, 4 * number + 3, WIDTH)
        for axis in range(3):
            value = multiply_add(load(self.forms, 4 * number + axis, WIDTH), direction[axis], value)
        return value

    @inlined
    def _tabulate(self, n: int) -> None:
        """R_p = s^p (1 - s)^(P + 1 - p) for p < P, where s rises from 0 to 1 over the span."""
        radial, rate = self.radial[n], 1 / (self.span[1] - self.span[0])
        s = min((self.bonds[n].r - self.span[0]) * rate, 1 - 1e-6)
        if s <= 0:
            s = rate = 0.0
        degree, inverse = len(radial) + 1, 1 / (1 - s)
        value, before = 1.0, 0.0
        for _ in range(degree):
            value *= 1 - s
        for p in range(len(radial)):
            radial[p, 0], radial[p, 1] = value, (p * before - (degree - p) * value) * inverse * rate
            value, before = value * s * inverse, value

    @kernel
    def _sum_moments(self) -> None:
        moments, parity = self.moments, load(self.parity, 0, WIDTH)
        for row in range(len(moments)):
            store(moments, row, zeros_like(parity))
        for n in range(self.count):
            self._tabulate(n)
        for n in range(self.count):
            bond = self.bonds[n]
            u, (first, second) = (bond.x, bond.y, bond.z), self._rows(bond.i, bond.j)
            harmonics = self._factor(0, u) * self._factor(1, u) * (self._factor(2, u) * self._factor(3, u))
            mirrored = harmonics * parity
            for p in range(self.radial.shape[1]):
                value = self.radial[n, p, 0]
                store(moments, first + p, multiply_add(harmonics, value, load(moments, first + p, WIDTH)))
                store(moments, second + p, multiply_add(mirrored, value, load(moments, second + p, WIDTH)))

    @inlined
    def _respond(self, atom: int) -> float:
        """Set an atom's responses, and return its energy."""
        moments, responses, counting = self.moments, self.responses, self.counting[self.species[atom]]
        channels, nothing = counting.shape[1] - 1, zeros_like(load(moments, 0, WIDTH))
        first, row = atom * channels, self.species[atom] * (1 + len(counting)) * channels**2
        for c in range(channels):
            store(responses, first + c, nothing)
        energy = 0.0
        for k in range(1 + len(counting)):
            t, slope = 1.0, 0.0
            if k:
                coordination = counting[k - 1, channels]
                for c in range(channels):
                    coordination += counting[k - 1, c] * moments[first + c, 0]
                softness = 1 / math.sqrt(1 + coordination**2)
                t, slope = coordination * softness, softness**3
            products = nothing
            for c in range(channels):
                pull = nothing
                for other in range(first, first + channels):
                    pull = multiply_add(load(self.weights, row, WIDTH), load(moments, other, WIDTH), pull)
                    row += 1
                products = multiply_add(pull, load(moments, first + c, WIDTH), products)
                store(responses, first + c, multiply_add(pull, 2 * t, load(responses, first + c, WIDTH)))
            part = total(products)
            energy += t * part
            if k:
                for c in range(channels):
                    responses[first + c, 0] += part * slope * counting[k - 1, c]
        return energy

    @kernel
    def _differentiate(self, forces: Array) -> float:
        responses, forms, parity, virial = self.responses, self.forms, load(self.parity, 0, WIDTH), 0.0
        for n in range(self.count):
            bond = self.bonds[n]
            u, (first, second) = (bond.x, bond.y, bond.z), self._rows(bond.i, bond.j)
            by_value = by_slope = zeros_like(parity)
            for p in range(self.radial.shape[1]):
                at_i, at_j = load(responses, first + p, WIDTH), load(responses, second + p, WIDTH)
                both = multiply_add(at_j, parity, at_i)
                by_value = multiply_add(both, self.radial[n, p, 0], by_value)
                by_slope = multiply_add(both, self.radial[n, p, 1], by_slope)

            a, b, c, d = self._factor(0, u), self._factor(1, u), self._factor(2, u), self._factor(3, u)
            ab, cd = a * b, c * d
            stretch = total(by_slope * ab * cd)
            others = by_value * cd * b, by_value * cd * a, by_value * ab * d, by_value * ab * c
            turn = _weighted(forms, others, 0), _weighted(forms, others, 1), _weighted(forms, others, 2)
            along = turn[0] * u[0] + turn[1] * u[1] + turn[2] * u[2]
            for axis in range(3):
                gradient = stretch * u[axis] + (turn[axis] - along * u[axis]) / bond.r
                forces[np.uint64(3 * bond.i + axis)] -= gradient
                forces[np.uint64(3 * bond.j + axis)] += gradient
            virial -= stretch * bond.r
        return virial


@inlined
def _weighted(forms: Array, others: tuple[Vector, ...], axis: int) -> float:
    """The product rule along one axis, summed over the lanes."""
    products = others[0] * load(forms, axis, WIDTH)
    for number in range(1, 4):
        products = multiply_add(others[number], load(forms, 4 * number + axis, WIDTH), products)
    return total(products)
