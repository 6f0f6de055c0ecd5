"""The loop over tiles of any pair force in float32, and what a guide does to such a force.

A force law is a `Struct` with two inlined methods. `for_rows(share, species, variant)` prepares for a tile's
rows, and `force_over_distance(rows, species, other, squared, variant, guide_error)` returns -U'(r) / r for
those rows against the cluster `other`, and the guide error so far. A variant has `oblong` and `molecular`.
"""

from typing import Any, NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, inlined
from hmc_cli.machine.simd import (
    CLUSTER,
    LANES,
    Vector,
    add_row_sums,
    lane_count,
    larger,
    magnitude,
    multiply_add,
    smaller,
    tile_columns,
    tile_rows,
    total,
    where,
    with_sign_of,
    zeros_like,
)
from hmc_cli.neighbours.metric import Metric, grid_separation, shape_of
from hmc_cli.neighbours.search import Neighbours, Search
from hmc_cli.neighbours.tiles import apply_forces, below_diagonal

# Two narrow vectors share a tile's loads and stores. A general variant has no registers to spare for that.
FORCE_WIDTH = min(2 * LANES, CLUSTER**2)


class Weight(NamedTuple):
    """A factor on the force that is linear in r^2, between two limits."""

    slope: np.float32
    intercept: np.float32
    least: np.float32
    most: np.float32


@inlined
def weight_on_grid(fields: Array, step: float, on_grid: Array) -> None:
    on_grid[0], on_grid[1], on_grid[2], on_grid[3] = fields[0] * step**2, fields[1], fields[2], fields[3]


@inlined
def weight_in(fields: Array) -> Weight:
    return Weight(fields[0], fields[1], fields[2], fields[3])


@inlined
def with_weight(force: Vector, squared: Vector, weight: Weight) -> Vector:
    factor = multiply_add(squared, weight.slope, weight.intercept)
    return force * smaller(larger(factor, weight.least), weight.most)


@inlined
def with_ramp(
    force: Vector,
    guide_error: Vector,
    squared: Vector,
    centre: Vector,
    peak: Vector,
    slope: Vector,
    size: Vector,
) -> tuple[Vector, Vector]:
    """Add the force of a `splitting.ramp`, and to `guide_error` twice its difference from the jump."""
    x = (squared - centre) * slope
    tent = larger(peak - magnitude(x), 0.0)
    return multiply_add(tent, size, force), multiply_add(with_sign_of(tent, x), tent, guide_error)


@inlined
def _geometry(
    position: Vector, grid: Array, other: int, shape: Metric, oblong: bool
) -> tuple[Vector, Vector]:
    """The separations from a tile's rows to its columns, and their squares."""
    return grid_separation(shape, tile_columns(grid, other, position) - position, oblong)


@inlined
def _interact(
    search: Search,
    shape: Metric,
    variant: Any,
    law: Any,
    share: int,
    sums: Array,
    row: int,
    neighbours: Neighbours,
    guide_error: Vector,
) -> Vector:
    """Accumulate the forces of some rows of a cluster with itself and then with its neighbours.

    A tile is one long chain of dependent operations, so each pass of the loop takes three tiles one stage
    further: the geometry of the next, the force of the present one, and the sums of the previous.
    """
    grid, species, particles, oblong = search.tree.grid, search.species, search.particles, variant.oblong
    cluster, listed = neighbours
    position = tile_rows(grid, cluster, row, guide_error)
    particle = tile_rows(particles, cluster, row, position)
    rows = law.for_rows(share, tile_rows(species, cluster, row, position), variant)

    separation, squared = _geometry(position, grid, cluster, shape, oblong)
    distinct = below_diagonal(row, position) & (particle != tile_columns(particles, cluster, position))
    squared = where(distinct, squared, np.inf)
    force, guide_error = law.force_over_distance(rows, species, cluster, squared, variant, guide_error)
    present, squared = _geometry(position, grid, listed[0], shape, oblong)
    on_rows = zeros_like(separation)
    previous = cluster
    for k in range(len(listed) - 1):
        following, following_squared = _geometry(position, grid, listed[k + 1], shape, oblong)
        other = listed[k]
        if variant.molecular:
            squared = where(particle != tile_columns(particles, other, position), squared, np.inf)
        present_force, guide_error = law.force_over_distance(
            rows, species, other, squared, variant, guide_error
        )
        on_rows = apply_forces(sums, previous, on_rows, force, separation)
        previous, separation, force = other, present, present_force
        present, squared = following, following_squared
    add_row_sums(sums, cluster, row, apply_forces(sums, previous, on_rows, force, separation))
    return guide_error


@inlined
def sum_share(variant: Any, guide_error: Vector, share: int, search: Search, law: Any, sums: Array) -> float:
    """Takes as many pairs at a time as `guide_error` has lanes, and returns its total."""
    shape = shape_of(search.tree.steps, guide_error)
    for cluster in search.clusters_of(share):
        neighbours = search.neighbours_of(cluster, share)
        for row in range(0, CLUSTER, lane_count(guide_error) // CLUSTER):
            guide_error = _interact(search, shape, variant, law, share, sums, row, neighbours, guide_error)
    return float(total(guide_error))
