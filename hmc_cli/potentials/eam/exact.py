"""The energy that decides a move, and its forces, in float64.

Vectors pick the pairs within the cutoff out of the tiles. Each pair then needs its own piece of a long table,
which is no faster by vectors than one at a time.
"""

import math

import numpy as np

from hmc_cli.machine.jit import Array, aligned, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    bit_count,
    broadcast,
    mask_bits,
    store_run,
    store_set_bits,
    tile_columns,
    tile_rows,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.neighbours import cell
from hmc_cli.neighbours.metric import exact_separation, metric_of
from hmc_cli.neighbours.search import Neighbours, Search
from hmc_cli.neighbours.tiles import ExactSites, below_diagonal
from hmc_cli.potentials.eam.tables import Tables
from hmc_cli.potentials.evaluator import CORE, SMEARED, Sites, Subtotals

_TILE = CLUSTER**2
_DENSITY, _PAIR = 0, 4  # Where each function's coefficients begin in a row.


class Functions(Struct):
    """`Tables` for kernels. Each method gives a value and a slope."""

    radial: Array  # (taker, giver, pieces, 8): the density and r phi, in one cache line.
    embeddings: Array  # (species, pieces, 4)
    hard_cores: Array
    per_distance: float  # Pieces.
    per_density: float
    greatest_density: float
    cutoff: float

    @classmethod
    def of(cls, tables: Tables, hard_cores: Array, cutoff: float) -> "Functions":
        radial = [
            [np.hstack([density.pieces, pair.pieces]) for density, pair in zip(*rows, strict=True)]
            for rows in zip(tables.densities, tables.pairs, strict=True)
        ]
        embeddings = np.array([curve.pieces for curve in tables.embeddings])
        per_step = 1 / tables.pairs[0][0].step, 1 / tables.embeddings[0].step
        return cls(
            aligned(np.array(radial)), embeddings, hard_cores, *per_step, tables.greatest_density, cutoff
        )

    @inlined
    def embedding(self, a: int, rho: float) -> tuple[float, float]:
        value, slope = _cubic(self.embeddings[np.uint32(a)], 0, rho, self.per_density)
        return value + slope * max(rho - self.greatest_density, 0.0), slope

    @inlined
    def density(self, a: int, b: int, r: float) -> tuple[float, float]:
        return _cubic(self.radial[np.uint32(a), np.uint32(b)], _DENSITY, r, self.per_distance)

    @inlined
    def pair(self, a: int, b: int, r: float) -> tuple[float, float]:
        value, slope = _cubic(self.radial[np.uint32(a), np.uint32(b)], _PAIR, r, self.per_distance)
        inverse = 1 / r
        energy = value * inverse
        return np.inf if r < self.hard_cores[np.uint32(a), np.uint32(b)] else energy, (
            slope - energy
        ) * inverse


@inlined
def _cubic(pieces: Array, first: int, x: float, per_x: float) -> tuple[float, float]:
    """As `Curve` does it. Even NaN reads a piece that exists."""
    place, count = x * per_x, len(pieces)
    place = place if place < count else count
    piece = min(int(place if place > 0 else 0.0), count - 1)
    t, row = place - piece, pieces[np.uint64(piece)]
    a, b, c, d = row[first], row[first + 1], row[first + 2], row[first + 3]
    upper = c + t * d
    middle = b + t * upper
    return a + t * middle, (middle + t * (upper + t * d)) * per_x


class _Share(Struct):
    """The sums are by slot, and of this share's pairs alone."""

    squares: Array  # Of the distances in one cluster's tiles.
    found: Array  # The places in `squares` of those within reach.
    densities: Array  # (slots, 2): rho, and the sum of r rho'.
    forces: Array
    extrapolated: int = 0


class ExactSums(Struct):
    """The tasks are `sum_pairs` and `embed`, and then for the forces `sum_forces` and `collect`."""

    functions: Functions
    sites: ExactSites
    shares: tuple[_Share, ...]
    pair_totals: Subtotals
    embedding_totals: Subtotals
    densities: Array  # By slot, like the slopes of F.
    slopes: Array
    clearances: Array  # Of each pair of species: how far apart `CORE` forces push them.
    push: float
    shells: Array  # Of each pair of species: how far to each side of the cutoff `SMEARED` forces reach.
    temperature: float

    @classmethod
    def of(
        cls, functions: Functions, search: Search, clearances: Array, push: float, temperature: float
    ) -> "ExactSums":
        slots, lanes, shares = len(search.keys), _TILE * (search.tree.clusters.size + 1), search.team.shares

        def share() -> _Share:
            densities, forces = (aligned_zeros((slots, width), float) for width in (2, 3))
            return _Share(aligned_zeros((lanes,), float), np.zeros(lanes, np.int32), densities, forces)

        return cls(
            functions=functions,
            sites=ExactSites.of(search, False),
            shares=tuple(share() for _ in range(shares)),
            pair_totals=Subtotals.of(shares),
            embedding_totals=Subtotals.of(shares),
            densities=np.zeros(slots),
            slopes=np.zeros(slots),
            clearances=clearances,
            push=push,
            shells=np.zeros_like(clearances),
            temperature=temperature,
        )


@kernel
def _find_pairs(sites: ExactSites, own: _Share, neighbours: Neighbours, box: Array, reach: float) -> int:
    (cluster, listed), count = neighbours, 0
    metric = metric_of(box, broadcast(0.0, _TILE))
    position = tile_rows(sites.fractions, cluster, 0, _TILE)
    real = (1 << CLUSTER * min(len(sites.search.keys) - cluster * CLUSTER, CLUSTER)) - 1
    distinct = real & mask_bits(below_diagonal(0, position))
    for k in range(len(listed)):
        _, squared = exact_separation(
            metric, position - tile_columns(sites.fractions, listed[k], _TILE), True
        )
        store_run(own.squares, _TILE * k, squared)
        near = mask_bits(squared < reach**2) & (distinct if listed[k] == cluster else real)
        store_set_bits(own.found, count, _TILE * k, near)
        count += bit_count(near)
    return count


@inlined
def _pair_found(own: _Share, neighbours: Neighbours, n: int) -> tuple[int, int, float]:
    """Its two slots, and its distance."""
    place = own.found[np.uint32(n)]
    row = neighbours.cluster * CLUSTER + (place >> 2 & 3)
    column = neighbours.listed[np.uint32(place >> 4)] * CLUSTER + (place & 3)
    return row, column, math.sqrt(own.squares[np.uint32(place)])


@inlined
def species_in(search: Search, slot: int) -> int:
    return int(search.species[np.uint32(slot >> 2), np.uint32(slot & 3)])


@kernel
def sum_pairs(share: int, sums: ExactSums, box: Array) -> None:
    own, functions, search = sums.shares[share], sums.functions, sums.sites.search
    mixed, densities, energy, virial = len(functions.radial) > 1, own.densities, 0.0, 0.0
    for cluster in search.clusters_of(share):
        neighbours = search.neighbours_of(cluster, share)
        for n in range(_find_pairs(sums.sites, own, neighbours, box, functions.cutoff)):
            i, j, r = _pair_found(own, neighbours, n)
            a, b = (species_in(search, i), species_in(search, j)) if mixed else (0, 0)
            pair, at_i = functions.pair(a, b, r), functions.density(a, b, r)
            at_j = at_i if a == b else functions.density(b, a, r)
            energy, virial = energy + pair[0], virial - r * pair[1]
            densities[np.uint32(i), 0] += at_i[0]
            densities[np.uint32(i), 1] += r * at_i[1]
            densities[np.uint32(j), 0] += at_j[0]
            densities[np.uint32(j), 1] += r * at_j[1]
    sums.pair_totals.put(share, energy, virial, 0.0)


@kernel
def embed(share: int, sums: ExactSums) -> None:
    """Gather all shares' densities for one share of the atoms."""
    search, energy, virial, extrapolated = sums.sites.search, 0.0, 0.0, 0
    for slot in search.slots_of(share):
        rho = response = 0.0
        for source in sums.shares:
            rho, response = rho + source.densities[slot, 0], response + source.densities[slot, 1]
            source.densities[slot, 0] = source.densities[slot, 1] = 0.0
        value, slope = sums.functions.embedding(species_in(search, slot), rho)
        sums.densities[slot], sums.slopes[slot] = rho, slope
        energy, virial = energy + value, virial - slope * response
        extrapolated += rho > sums.functions.greatest_density
    sums.embedding_totals.put(share, energy, virial, 0.0)
    sums.shares[share].extrapolated = extrapolated


@inlined
def _linearised(sums: ExactSums, i: int, j: int, a: int, b: int, r: float) -> tuple[float, float]:
    """A pair's energy, with both F as straight lines, and its slope."""
    functions, own, other = sums.functions, sums.slopes[i], sums.slopes[j]
    pair, at_i, at_j = functions.pair(a, b, r), functions.density(a, b, r), functions.density(b, a, r)
    return pair[0] + own * at_i[0] + other * at_j[0], pair[1] + own * at_i[1] + other * at_j[1]


@kernel
def sum_forces(share: int, sums: ExactSums, sites: Sites, kind: int, reach: float) -> None:
    own, search, cutoff = sums.shares[share], sums.sites.search, sums.functions.cutoff
    box = cell.in_registers(sites.box)
    for cluster in search.clusters_of(share):
        neighbours = search.neighbours_of(cluster, share)
        for n in range(_find_pairs(sums.sites, own, neighbours, sites.box, reach)):
            i, j, r = _pair_found(own, neighbours, n)
            a, b, force = species_in(search, i), species_in(search, j), 0.0
            if kind == CORE:
                force = sums.push * (r < sums.clearances[a, b])
            elif r < cutoff:
                force = -_linearised(sums, i, j, a, b, r)[1]
            shell = sums.shells[a, b]
            if kind == SMEARED and abs(r - cutoff) < shell:  # See `jumps.py`.
                drop, doubled = _linearised(sums, i, j, a, b, cutoff)[0], 2 * sums.temperature
                force += doubled * math.tanh(drop / doubled) * (shell - abs(r - cutoff)) / shell**2
            if force:
                here = cell.triple(sites.positions, search.site_in(i))
                there = cell.triple(sites.positions, search.site_in(j))
                apart = cell.minimum_image(box, here[0] - there[0], here[1] - there[1], here[2] - there[2])
                for axis in range(3):
                    own.forces[i, axis] += force / r * apart[axis]
                    own.forces[j, axis] -= force / r * apart[axis]


@kernel
def collect(share: int, sums: ExactSums, forces: Array) -> None:
    search = sums.sites.search
    for source in sums.shares:
        for slot in search.slots_of(share):
            for axis in range(3):
                forces[3 * search.site_in(slot) + axis] += source.forces[slot, axis]
                source.forces[slot, axis] = 0.0
