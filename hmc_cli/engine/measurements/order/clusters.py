"""Clusters of solid particles.

Two criteria look at c = q(i) . q(j) / |q(i)| |q(j)| across each bond. By that of ten Wolde, Ruiz-Montero and
Frenkel (J. Chem. Phys. 104, 9932), a particle is solid if enough of its bonds have a large c. By CHILL+
(Nguyen and Molinero, J. Phys. Chem. B 119, 9369), a molecule is ice if its four bonds are staggered or
eclipsed as in the cubic or the hexagonal crystal, or as at their surface.

The third is Lechner and Dellago's (J. Chem. Phys. 129, 114707): a particle is solid if the mean of q over
itself and its neighbours is long enough.
"""

import math
from collections.abc import Callable

import numpy as np

from hmc_cli.engine.measurements.order.harmonics import RUN, Harmonics
from hmc_cli.machine.cache import compiled
from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import broadcast, load_run, multiply_add, store, total
from hmc_cli.machine.structs import Struct
from hmc_cli.model.cell import Cell
from hmc_cli.model.order import OrderParameter

_STAGGERED_UP_TO, _ECLIPSED_FROM, _ECLIPSED_UP_TO = -0.8, -0.35, 0.25


class Clusters(Struct):
    harmonics: Harmonics
    chill: bool
    threshold: float
    fewest_bonds: int
    by_distance: bool  # Solid neighbours are joined whatever their bond.
    scales: Array  # For each site, the factor that makes its sums a unit vector, or a mean.
    shell_sums: Array  # For the averaged criterion: the sum of q over each site and its neighbours.
    ordered: Array  # For each site, how many of its bonds are solid, or staggered,
    eclipsed: Array
    solid: Array
    roots: Array
    sizes: Array
    counts: Array  # Of the clusters of each size.
    table: Array  # (2, room): the sizes that occur, largest first, and their counts.

    @kernel
    def correlate(self) -> None:
        """Count each site's kinds of bond. A bond's c replaces the x of its direction."""
        bonds, sums = self.harmonics.bonds, self.harmonics.sums
        for slot in range(len(sums)):
            self.scales[slot] = 1 / math.sqrt(_dot(sums[slot], sums[slot]) + 1e-20)
            self.ordered[slot] = self.eclipsed[slot] = 0
        for n in range(bonds.count):
            i, j = np.uint32(bonds.ends[0, n]), np.uint32(bonds.ends[1, n])
            bonds.directions[0, n] = _dot(sums[i], sums[j]) * self.scales[i] * self.scales[j]
        for n in range(bonds.count):
            i, j, c = np.uint32(bonds.ends[0, n]), np.uint32(bonds.ends[1, n]), bonds.directions[0, n]
            ordered = c <= _STAGGERED_UP_TO if self.chill else c > self.threshold
            self.ordered[i] += ordered
            self.ordered[j] += ordered
            if self.chill and _ECLIPSED_FROM <= c <= _ECLIPSED_UP_TO:
                self.eclipsed[i] += 1
                self.eclipsed[j] += 1

    @kernel
    def find_ice(self) -> None:
        bonds, neighbours, staggered = self.harmonics.bonds, self.harmonics.neighbours, self.ordered
        for slot in range(len(neighbours)):
            in_bulk = staggered[slot] >= 3 and staggered[slot] + self.eclipsed[slot] == 4
            self.solid[slot] = neighbours[slot] == 4 and in_bulk
        for n in range(bonds.count):
            for end in range(2):
                own, other = bonds.ends[end, n], bonds.ends[1 - end, n]
                if neighbours[own] == 4 and staggered[own] >= 2 and staggered[own] + staggered[other] >= 5:
                    self.solid[own] = True

    @kernel
    def average(self) -> None:
        """Find the solid sites by their averaged q."""
        bonds, sums, neighbours = self.harmonics.bonds, self.harmonics.sums, self.harmonics.neighbours
        scales, shells = self.scales, self.shell_sums
        for slot in range(len(sums)):
            scales[slot] = 1 / max(neighbours[slot], 1)
            for k in range(0, sums.shape[1], RUN):
                store(shells[slot], k, load_run(sums[slot], k, RUN) * scales[slot])
        for n in range(bonds.count):
            i, j = np.uint32(bonds.ends[0, n]), np.uint32(bonds.ends[1, n])
            _add_multiple(shells[i], sums[j], scales[j])
            _add_multiple(shells[j], sums[i], scales[i])
        for slot in range(len(sums)):
            self.solid[slot] = (
                _dot(shells[slot], shells[slot]) > (self.threshold * (neighbours[slot] + 1)) ** 2
            )

    @kernel
    def join(self) -> int:
        """Fill the table, and return the largest size."""
        bonds, solid, roots, sizes, counts = (
            self.harmonics.bonds,
            self.solid,
            self.roots,
            self.sizes,
            self.counts,
        )
        for slot in range(len(roots)):
            roots[slot], sizes[slot] = slot, 1
        for n in range(bonds.count):
            i, j = np.uint32(bonds.ends[0, n]), np.uint32(bonds.ends[1, n])
            if solid[i] & solid[j] and (self.by_distance or bonds.directions[0, n] > self.threshold):
                a, b = _root(roots, int(i)), _root(roots, int(j))
                if a != b:
                    roots[max(a, b)] = min(a, b)
                    sizes[min(a, b)] += sizes[max(a, b)]
        largest = 0
        for slot in range(len(roots)):
            if solid[slot] and roots[slot] == slot:
                counts[sizes[slot]] += 1
                largest = max(largest, sizes[slot])
        filled = 0
        for size in range(largest, 0, -1):
            if counts[size]:
                self.table[0, filled], self.table[1, filled], counts[size] = size, counts[size], 0
                filled += 1
        for unused in range(filled, self.table.shape[1]):
            self.table[0, unused] = self.table[1, unused] = 0
        return largest


@inlined
def _dot(a: Array, b: Array) -> float:
    products = broadcast(0.0, RUN)
    for k in range(0, len(a), RUN):
        products = multiply_add(load_run(a, k, RUN), load_run(b, k, RUN), products)
    return total(products)


@inlined
def _add_multiple(target: Array, source: Array, factor: float) -> None:
    for k in range(0, len(target), RUN):
        store(target, k, multiply_add(load_run(source, k, RUN), factor, load_run(target, k, RUN)))


@inlined
def _root(roots: Array, slot: int) -> int:
    here = int(slot)
    while roots[here] != here:
        roots[here] = roots[roots[here]]
        here = int(roots[here])
    return here


@compiled
def _largest_by_bonds(clusters: Clusters) -> int:
    clusters.correlate()
    if clusters.chill:
        clusters.find_ice()
    else:
        for slot in range(len(clusters.solid)):
            clusters.solid[slot] = clusters.ordered[slot] >= clusters.fewest_bonds
    return clusters.join()


@compiled
def _largest_by_averages(clusters: Clusters) -> int:
    clusters.average()
    return clusters.join()


def largest_cluster(
    order: OrderParameter, sites: int, cell: Cell, table: Array
) -> Callable[[Array, Array], float]:
    """The function also writes the sizes and the counts of all clusters to `table`."""
    chill, averaged = order.criterion == "chill+", order.criterion == "averaged"
    harmonics = Harmonics.of(3 if chill else order.degree, order.cutoff, sites, cell)
    largest = _largest_by_averages if averaged else _largest_by_bonds
    clusters = Clusters(
        harmonics=harmonics,
        chill=chill,
        threshold=order.threshold,
        fewest_bonds=order.bonds,
        by_distance=order.join == "distance",
        scales=np.zeros(sites),
        shell_sums=aligned_zeros(harmonics.sums.shape if averaged else (0, 0), float),
        ordered=np.zeros(sites, np.int32),
        eclipsed=np.zeros(sites, np.int32),
        solid=np.zeros(sites, bool),
        roots=np.zeros(sites, np.int64),
        sizes=np.zeros(sites, np.int64),
        counts=np.zeros(sites + 1, np.int64),
        table=table.reshape(2, -1),
    )

    def evaluate(positions: Array, box: Array) -> float:
        harmonics.update(positions, box)
        return float(largest(clusters))

    return evaluate
