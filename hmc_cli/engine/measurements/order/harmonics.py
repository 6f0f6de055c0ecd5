"""Bond-orientational order (Steinhardt, Nelson and Ronchetti, Phys. Rev. B 28, 784).

The spherical harmonics here are real, and scaled so that their squares add up to 1. The invariants
q_l = sqrt(4 pi / (2 l + 1) sum_m |<Y_lm>|^2) are then plain lengths of vectors.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from hmc_cli.machine.cache import compiled
from hmc_cli.machine.jit import Array, aligned_zeros, inlined
from hmc_cli.machine.simd import broadcast, load_run, load_strided, multiply_add, store
from hmc_cli.machine.structs import Struct
from hmc_cli.model.cell import Cell
from hmc_cli.model.order import OrderParameter
from hmc_cli.neighbours.bonds import Bonds

_BATCH = 16  # Bonds whose harmonics are found at once.
RUN = 4  # The components of a site's vector are filled up to a multiple of this.


class Harmonics(Struct):
    """For each site, the sum over its bonds of the harmonics of one degree."""

    bonds: Bonds
    cutoff: float
    degree: int
    polynomials: Array  # For each m, in z^2 with the highest power first; times z if l - m is odd.
    batch: Array  # (components, _BATCH)
    sums: Array  # (slots, components)
    neighbours: Array

    @classmethod
    def of(cls, degree: int, cutoff: float, sites: int, cell: Cell) -> "Harmonics":
        polynomials = np.zeros((degree + 1, degree // 2 + 1))
        for m in range(degree + 1):
            scale = math.sqrt((2 if m else 1) * math.factorial(degree - m) / math.factorial(degree + m))
            terms = Legendre.basis(degree).deriv(m).convert(kind=Polynomial).coef[::-2]
            polynomials[m, : len(terms)] = scale * terms.astype(float)
        components = RUN * math.ceil((2 * degree + 2) / RUN)
        batch, sums = aligned_zeros((components, _BATCH), float), aligned_zeros((sites, components), float)
        return cls(Bonds.of(sites, cell), cutoff, degree, polynomials, batch, sums, np.zeros(sites, np.int32))

    def update(self, positions: Array, box: Array) -> None:
        while not _update(self, positions, box):
            self.bonds.make_room(2 * self.bonds.ends.shape[1])

    @inlined
    def evaluate(self, first: int) -> None:
        """Fill the batch: P_l^m(z) / sin^m(theta) times the real and imaginary parts of (x + i y)^m."""
        directions = self.bonds.directions
        x, y = load_run(directions[0], first, _BATCH), load_run(directions[1], first, _BATCH)
        z, real, imaginary = load_run(directions[2], first, _BATCH), broadcast(1.0, x), broadcast(0.0, x)
        for m in range(self.degree + 1):
            height = broadcast(self.polynomials[m, 0], x)
            for power in range(1, (self.degree - m) // 2 + 1):
                height = multiply_add(height, z * z, self.polynomials[m, power])
            if (self.degree - m) % 2:
                height *= z
            store(self.batch[2 * m], 0, height * real)
            store(self.batch[2 * m + 1], 0, height * imaginary)
            real, imaginary = real * x - imaginary * y, real * y + imaginary * x


@compiled
def _update(harmonics: Harmonics, positions: Array, box: Array) -> bool:
    bonds, sums, neighbours = harmonics.bonds, harmonics.sums, harmonics.neighbours
    if not bonds.find(positions, box, harmonics.cutoff):
        return False
    for slot in range(len(sums)):
        neighbours[slot] = 0
        for component in range(0, sums.shape[1], RUN):
            store(sums[slot], component, broadcast(0.0, RUN))
    parity = -1.0 if harmonics.degree % 2 else 1.0  # What turning a bond round does to its harmonics.
    for first in range(0, bonds.count, _BATCH):
        harmonics.evaluate(first)
        for n in range(min(_BATCH, bonds.count - first)):
            i, j = np.uint32(bonds.ends[0, first + n]), np.uint32(bonds.ends[1, first + n])
            neighbours[i] += 1
            neighbours[j] += 1
            for k in range(0, sums.shape[1], RUN):
                values = load_strided(harmonics.batch[k], n, _BATCH)
                store(sums[i], k, multiply_add(values, parity, load_run(sums[i], k, RUN)))
                store(sums[j], k, values + load_run(sums[j], k, RUN))
    return True


def steinhardt(order: OrderParameter, sites: int, cell: Cell) -> Callable[[Array, Array], float]:
    """Q_l of the whole configuration, from the mean over all its bonds; zero if there are none."""
    harmonics = Harmonics.of(order.degree, order.cutoff, sites, cell)

    def evaluate(positions: Array, box: Array) -> float:
        harmonics.update(positions, box)
        return math.hypot(*harmonics.sums.sum(axis=0)) / max(2 * harmonics.bonds.count, 1)

    return evaluate
