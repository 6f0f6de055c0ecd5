"""The forces that guide a proposal, in float32: a pass for the densities, then F', then one for the forces.

To work a tile's distances out twice costs less than to keep them, once they outgrow the cache.
"""

from typing import NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    LANES,
    Vector,
    add_row_sums,
    broadcast,
    column_sums,
    larger,
    load,
    multiply_add,
    smaller,
    split_whole,
    store,
    tile_columns,
    tile_rows,
    where,
    zeros_like,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.neighbours.metric import Metric, first_edge, grid_separation, shape_of
from hmc_cli.neighbours.search import NO_SPECIES, Search
from hmc_cli.neighbours.tiles import TileForces, apply_forces, below_diagonal
from hmc_cli.neighbours.tree import FANOUT
from hmc_cli.potentials.eam.exact import species_in
from hmc_cli.potentials.eam.functions import Functions
from hmc_cli.potentials.eam.guide import SEGMENTS, Fits
from hmc_cli.potentials.radial.cubics import FIRST, LAST
from hmc_cli.potentials.radial.lookup import CubicTables, Place, cubic, mixed_cubic, place_of

_SHORT_OF_ONE = 1 - 2.0**-20
_GENERAL, _EMBEDDED = 1, 2  # The bits of a variant: several species or segments, and more than pair forces.


class GuideTables(Struct):
    """`Fits` for kernels, in their order. r^2 lies in segment `scale` r^2 + `offset`."""

    cubics: CubicTables
    stride: int  # The density at species a from b is number `stride` a + b.
    segments: int = 1
    pairs: int = 0  # How many cubics the pair forces have,
    densities: int = 0  # and the densities, like their forces.
    scale: float = 0.0
    offset: float = 0.0
    end: float = 0.0

    @classmethod
    def of(cls, species: int, densities: int) -> "GuideTables":
        functions = species * (species + 1) // 2 + 2 * densities
        return cls(CubicTables.of(functions * max(SEGMENTS)), species * (densities > species))

    def put(self, fits: Fits) -> None:
        self.cubics.put(
            [fit for each in (*fits.pair_forces, *fits.densities, *fits.density_forces) for fit in each]
        )
        self.segments, self.end = len(fits.pair_forces[0]), fits.end
        self.pairs, self.densities = (
            self.segments * len(fits.pair_forces),
            self.segments * len(fits.densities),
        )
        self.scale = self.segments / (fits.end**2 - fits.start**2)
        self.offset = -self.scale * fits.start**2


class GuideSums(Struct):
    """The tasks are `sum_densities`, `weigh` and `sum_forces`."""

    search: Search
    tiles: TileForces
    densities: Array  # (shares, clusters, LANES): each atom's is still spread down a column of a tile.
    weights: Array  # (clusters, CLUSTER): F' of each atom, times the boost.

    @classmethod
    def of(cls, search: Search) -> "GuideSums":
        clusters = search.tree.clusters.size
        densities = aligned_zeros((search.team.shares, clusters, LANES), np.float32)
        return cls(search, TileForces.of(search), densities, aligned_zeros((clusters, CLUSTER), np.float32))


class _Rows(NamedTuple):
    """Some atoms of a cluster, as the rows of its tiles."""

    position: Vector
    species: Vector
    end_squared: Vector  # In grid steps; zero for a repeat that only fills the cluster up.
    scale: np.float32
    offset: np.float32


@inlined
def _rows(search: Search, tables: GuideTables, cluster: int, row: int, general: bool) -> _Rows:
    step, species = float(first_edge(search.tree.steps)), tile_rows(search.species, cluster, row, LANES)
    end_squared = broadcast(np.float32((tables.end / step) ** 2), LANES)
    span, first = (1.0, 0.0) if general else (LAST - FIRST, FIRST)  # A lone segment goes straight to y.
    return _Rows(
        tile_rows(search.tree.grid, cluster, row, LANES),
        larger(species, 0),
        where(species != NO_SPECIES, end_squared, 0.0),
        np.float32(span * tables.scale * step**2),
        np.float32(span * tables.offset + first),
    )


@inlined
def _geometry(search: Search, shape: Metric, rows: _Rows, other: int) -> tuple[Vector, Vector]:
    return grid_separation(shape, tile_columns(search.tree.grid, other, LANES) - rows.position, True)


@inlined
def _locate(tables: GuideTables, rows: _Rows, squared: Vector, general: bool) -> tuple[Vector, Place]:
    """The segment, which only the general variant has, and the place in it."""
    if not general:
        return rows.species, place_of(squared, rows.scale, rows.offset)
    along = larger(multiply_add(squared, rows.scale, rows.offset), 0.0)
    segment, fraction = split_whole(smaller(along, tables.segments * _SHORT_OF_ONE))
    return segment, place_of(fraction, LAST - FIRST, FIRST)


@inlined
def _both_ways(
    tables: GuideTables, first: int, a: Vector, b: Vector, located: tuple[Vector, Place], general: bool
) -> tuple[Vector, Vector]:
    """A density or its force: at the rows from the columns, and at the columns from the rows."""
    (segment, place), cubics, count = located, tables.cubics, tables.densities
    if not general:
        at_rows = cubic(cubics, first, place)
        return at_rows, at_rows
    at_rows = mixed_cubic(cubics, first, count, (a * tables.stride + b) * tables.segments + segment, place)
    if count == tables.segments:
        return at_rows, at_rows
    return at_rows, mixed_cubic(
        cubics, first, count, (b * tables.stride + a) * tables.segments + segment, place
    )


@inlined
def _sum_densities(share: int, sums: GuideSums, tables: GuideTables, general: bool) -> None:
    search, own, first = sums.search, sums.densities[share], tables.pairs if general else 1
    shape = shape_of(search.tree.steps, broadcast(np.float32(0), LANES))
    for cluster in search.clusters_of(share):
        listed = search.neighbours_of(cluster, share).listed
        for row in range(0, CLUSTER, LANES // CLUSTER):
            rows, other = _rows(search, tables, cluster, row, general), cluster
            squared = where(
                below_diagonal(row, rows.species), _geometry(search, shape, rows, other)[1], np.inf
            )
            on_rows = zeros_like(squared)
            for following in listed:  # Its geometry is begun now, to be ready by the next pass.
                following_squared = _geometry(search, shape, rows, following)[1]
                located, within = _locate(tables, rows, squared, general), squared < rows.end_squared
                columns = larger(tile_columns(search.species, other, LANES), 0)
                at_rows, at_columns = _both_ways(tables, first, rows.species, columns, located, general)
                on_rows += where(within, at_rows, 0.0)
                store(own, other, load(own, other, LANES) + where(within, at_columns, 0.0))
                other, squared = following, following_squared
            add_row_sums(own, cluster, row, on_rows)


@kernel
def sum_densities(share: int, sums: GuideSums, tables: GuideTables) -> None:
    if tables.pairs > 1:
        _sum_densities(share, sums, tables, True)
    else:
        _sum_densities(share, sums, tables, False)


@kernel
def weigh(share: int, sums: GuideSums, functions: Functions, boost: float) -> None:
    """Gather all shares' densities for one share of the atoms, and look up F'."""
    search, weights = sums.search, sums.weights
    for cluster in search.clusters_of(share):
        spread = broadcast(np.float32(0), LANES)
        for source in range(len(sums.densities)):
            if search.shares[source].lists.touched[cluster // FANOUT]:
                spread += load(sums.densities[source], cluster, LANES)
                store(sums.densities[source], cluster, zeros_like(spread))
        store(weights, cluster, column_sums(spread))
    for slot in search.slots_of(share):
        entry = np.uint32(slot >> 2), np.uint32(slot & 3)
        weights[entry] = boost * functions.embedding(species_in(search, slot), float(weights[entry]))[1]


@inlined
def _force_over_distance(
    sums: GuideSums,
    tables: GuideTables,
    rows: _Rows,
    weight: Vector,
    other: int,
    squared: Vector,
    variant: int,
) -> Vector:
    general = variant & _GENERAL > 0
    segment, place = _locate(tables, rows, squared, general)
    a, b = rows.species, larger(tile_columns(sums.search.species, other, LANES), 0)
    if general:
        pair = (larger(a, b) * (larger(a, b) + 1) >> 1) + smaller(a, b)
        force = mixed_cubic(tables.cubics, 0, tables.pairs, pair * tables.segments + segment, place)
    else:
        force = cubic(tables.cubics, 0, place)
    if variant & _EMBEDDED:
        first, theirs = (
            tables.pairs + tables.densities if general else 2,
            tile_columns(sums.weights, other, LANES),
        )
        at_rows, at_columns = _both_ways(tables, first, a, b, (segment, place), general)
        force = multiply_add(weight, at_rows, multiply_add(theirs, at_columns, force))
    return where(squared < rows.end_squared, force, 0.0)


@inlined
def _sum_forces(share: int, sums: GuideSums, tables: GuideTables, variant: int) -> None:
    """Each pass takes three tiles one stage further: the next's geometry, this force and the last's sums."""
    search, own = sums.search, sums.tiles.sums[share]
    shape = shape_of(search.tree.steps, broadcast(np.float32(0), LANES))
    for cluster in search.clusters_of(share):
        listed = search.neighbours_of(cluster, share).listed
        for row in range(0, CLUSTER, LANES // CLUSTER):
            rows, weight = (
                _rows(search, tables, cluster, row, variant & _GENERAL > 0),
                tile_rows(sums.weights, cluster, row, LANES),
            )
            separation, squared = _geometry(search, shape, rows, cluster)
            squared = where(below_diagonal(row, squared), squared, np.inf)
            force = _force_over_distance(sums, tables, rows, weight, cluster, squared, variant)
            present, squared = _geometry(search, shape, rows, listed[0])
            previous, on_rows = cluster, zeros_like(separation)
            for k in range(len(listed) - 1):
                following, following_squared = _geometry(search, shape, rows, listed[k + 1])
                present_force = _force_over_distance(sums, tables, rows, weight, listed[k], squared, variant)
                on_rows = apply_forces(own, previous, on_rows, force, separation)
                previous, separation, force = listed[k], present, present_force
                present, squared = following, following_squared
            add_row_sums(own, cluster, row, apply_forces(own, previous, on_rows, force, separation))


@kernel
def sum_forces(share: int, sums: GuideSums, tables: GuideTables, embedded: bool) -> None:
    """Of the pairs alone, unless `embedded`."""
    if tables.pairs > 1:
        _sum_forces(share, sums, tables, _GENERAL | _EMBEDDED * embedded)
    elif embedded:
        _sum_forces(share, sums, tables, _EMBEDDED)
    else:
        _sum_forces(share, sums, tables, 0)
    sums.tiles.fold(share)
