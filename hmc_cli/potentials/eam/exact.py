"""The energy that decides a move, and its forces, in float64.

A cluster at a time, vectors pick the pairs within the cutoff out of its tiles and look up their functions.
These are loops of their own, so that no load waits for the address of a store; see `lists._append_all`.
"""

import math

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    DOUBLE_LANES,
    bit_count,
    broadcast,
    load_fields,
    load_run,
    mask_bits,
    square_root,
    store,
    store_run,
    store_set_bits,
    tile_columns,
    tile_rows,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.neighbours.metric import exact_separation, metric_of
from hmc_cli.neighbours.search import Neighbours, Search
from hmc_cli.neighbours.tiles import ExactSites, below_diagonal
from hmc_cli.potentials.eam.functions import Functions
from hmc_cli.potentials.evaluator import CORE, SMEARED, Subtotals

_TILE = CLUSTER**2
# What is looked up for each pair: its distance, and the values and slopes of phi and of both densities.
_R, _PAIR, _PAIR_SLOPE, _AT_ROW, _ROW_SLOPE, _AT_COLUMN, _COLUMN_SLOPE = range(7)


class _Share(Struct):
    """Working space for one cluster's pairs, and sums of all this share's."""

    squares: Array  # (clusters, _TILE): of the distances in its tile with each other cluster.
    separations: Array  # (clusters, 3, _TILE)
    marks: Array  # For each tile in its list, a bit for each pair within reach.
    found: Array  # The places of those pairs in `squares`.
    looked_up: Array  # Flat, in blocks: the first field of DOUBLE_LANES pairs, their second, and so on.
    densities: Array  # (slots, 2): rho, and the sum of r rho'.
    forces: Array  # (slots, 3)
    extrapolated: int = 0

    @classmethod
    def of(cls, clusters: int) -> "_Share":
        """Only the pages that are written take memory."""
        lanes, slots = _TILE * (clusters + 1), CLUSTER * clusters
        return cls(
            squares=aligned_zeros((clusters, _TILE), float),
            separations=aligned_zeros((clusters, 3, _TILE), float),
            marks=np.zeros(clusters, np.int32),
            found=aligned_zeros((lanes,), np.int32),
            looked_up=aligned_zeros((lanes // DOUBLE_LANES, 7, DOUBLE_LANES), float).ravel(),
            densities=aligned_zeros((slots, 2), float),
            forces=aligned_zeros((slots, 3), float),
        )

    @inlined
    def field(self, n: int, field: int) -> float:
        return self.looked_up[np.uint64(_place(n) + field * DOUBLE_LANES)]


@inlined
def _place(n: int) -> int:
    return 7 * (n & -DOUBLE_LANES) + (n & DOUBLE_LANES - 1)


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
        slots, shares = len(search.keys), search.team.shares
        return cls(
            functions=functions,
            sites=ExactSites.of(search, False),
            shares=tuple(_Share.of(search.tree.clusters.size) for _ in range(shares)),
            pair_totals=Subtotals.of(shares),
            embedding_totals=Subtotals.of(shares),
            densities=np.zeros(slots),
            slopes=np.zeros(slots),
            clearances=clearances,
            push=push,
            shells=np.zeros_like(clearances),
            temperature=temperature,
        )


@inlined
def species_in(search: Search, slot: int) -> int:
    return int(search.species[np.uint32(slot >> 2), np.uint32(slot & 3)])


@kernel
def _find_pairs(
    sums: ExactSums, own: _Share, neighbours: Neighbours, box: Array, reach: float, directed: bool
) -> int:
    """List and look up a cluster's pairs, and return their number. Keep their separations if `directed`."""
    (cluster, listed), fractions, count = neighbours, sums.sites.fractions, 0
    metric, position = metric_of(box, broadcast(0.0, _TILE)), tile_rows(fractions, cluster, 0, _TILE)
    real = (1 << CLUSTER * min(len(sums.slopes) - cluster * CLUSTER, CLUSTER)) - 1
    for k in range(len(listed)):
        other = listed[k]
        separation, squared = exact_separation(metric, position - tile_columns(fractions, other, _TILE), True)
        own.marks[k] = mask_bits(squared < reach**2) & real
        store(own.squares, other, squared)
        if directed:
            store(own.separations, other, separation)
    own.marks[len(listed) - 1] &= mask_bits(below_diagonal(0, position))
    for k in range(len(listed)):
        store_set_bits(own.found, count, _TILE * listed[k], own.marks[k])
        count += bit_count(own.marks[k])
    store_run(own.found, count, broadcast(np.int32(0), DOUBLE_LANES))
    _look_up(sums.functions, sums.sites.search.species, own, cluster, count)
    return count


@inlined
def _look_up(functions: Functions, species: Array, own: _Share, cluster: int, count: int) -> None:
    kinds, out = len(functions.radial), own.looked_up
    for n in range(0, count, DOUBLE_LANES):
        places = load_run(own.found, n, DOUBLE_LANES)
        r = square_root(load_fields(own.squares, places, 1)[0])
        if kinds == 1:
            forward = backward = functions.between_lanes(0, r)
        else:
            a = load_fields(species, (places >> 2 & 3) + CLUSTER * cluster, 1)[0]
            b = load_fields(species, (places >> 4) * CLUSTER + (places & 3), 1)[0]
            forward, backward = (
                functions.between_lanes(a * kinds + b, r),
                functions.between_lanes(b * kinds + a, r),
            )
        fields = r, forward.pair, forward.pair_slope, forward[0], forward[1], backward[0], backward[1]
        for field in range(7):
            store_run(out, 7 * n + field * DOUBLE_LANES, fields[field])


@inlined
def _slots(cluster: int, place: int) -> tuple[np.uint32, np.uint32]:
    return np.uint32(cluster * CLUSTER + (place >> 2 & 3)), np.uint32((place >> 4) * CLUSTER + (place & 3))


@kernel
def sum_pairs(share: int, sums: ExactSums, box: Array) -> None:
    own, functions, search = sums.shares[share], sums.functions, sums.sites.search
    densities, widest_core, energy, virial = own.densities, functions.widest_core, 0.0, 0.0
    for cluster in search.clusters_of(share):
        count = _find_pairs(sums, own, search.neighbours_of(cluster, share), box, functions.cutoff, False)
        for n in range(count):
            (i, j), r = _slots(cluster, own.found[n]), own.field(n, _R)
            energy, virial = energy + own.field(n, _PAIR), virial - r * own.field(n, _PAIR_SLOPE)
            if (
                r < widest_core
                and r < functions.hard_cores[species_in(search, int(i)), species_in(search, int(j))]
            ):
                energy = np.inf
            at_row = own.field(n, _AT_ROW), r * own.field(n, _ROW_SLOPE)
            at_column = own.field(n, _AT_COLUMN), r * own.field(n, _COLUMN_SLOPE)
            densities[i, 0], densities[i, 1] = densities[i, 0] + at_row[0], densities[i, 1] + at_row[1]
            densities[j, 0], densities[j, 1] = densities[j, 0] + at_column[0], densities[j, 1] + at_column[1]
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


@kernel
def _other_force(sums: ExactSums, kind: int, i: int, j: int, r: float, true: float) -> float:
    """Of a pair, for `CORE` forces or `SMEARED` ones, which `jumps.py` explains."""
    functions, search = sums.functions, sums.sites.search
    a, b = species_in(search, i), species_in(search, j)
    if kind == CORE:
        return sums.push * (r < sums.clearances[a, b])
    shell, doubled = sums.shells[a, b], 2 * sums.temperature
    depth = shell - abs(r - functions.cutoff)
    if depth <= 0:
        return true
    forward, backward = functions.between(a, b, functions.cutoff), functions.between(b, a, functions.cutoff)
    drop = forward.pair + sums.slopes[i] * forward.density + sums.slopes[j] * backward.density
    return true + doubled * math.tanh(drop / doubled) * depth / shell**2


@kernel
def sum_forces(share: int, sums: ExactSums, box: Array, kind: int, reach: float) -> None:
    own, search, slopes, cutoff = sums.shares[share], sums.sites.search, sums.slopes, sums.functions.cutoff
    for cluster in search.clusters_of(share):
        for n in range(_find_pairs(sums, own, search.neighbours_of(cluster, share), box, reach, True)):
            place = own.found[n]
            (i, j), r = _slots(cluster, place), own.field(n, _R)
            embedded = slopes[i] * own.field(n, _ROW_SLOPE) + slopes[j] * own.field(n, _COLUMN_SLOPE)
            force = -own.field(n, _PAIR_SLOPE) - embedded if r < cutoff else 0.0
            if kind == CORE or (kind == SMEARED and r > 2 * cutoff - reach):
                force = _other_force(sums, kind, int(i), int(j), r, force)
            for axis in range(3):
                part = force / r * own.separations[np.uint32(place >> 4), axis, np.uint32(place & 15)]
                own.forces[i, axis] += part
                own.forces[j, axis] -= part


@kernel
def collect(share: int, sums: ExactSums, forces: Array) -> None:
    search = sums.sites.search
    for source in sums.shares:
        for slot in search.slots_of(share):
            for axis in range(3):
                forces[3 * search.site_in(slot) + axis] += source.forces[slot, axis]
                source.forces[slot, axis] = 0.0
