"""The forces that guide a proposal, in float32.

The accept step corrects any reversible, volume-preserving proposal, so these need only be a function of the
positions. With s = (sigma/r)^2, the force on j from i is (48 eps / sigma^2) s^4 (s^3 - 1/2) (r_j - r_i).
"""

from typing import NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    LANES,
    Vector,
    add_row_sums,
    broadcast,
    lane_count,
    larger,
    magnitude,
    multiply_add,
    rough_inverse_root,
    rough_quotient,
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
from hmc_cli.neighbours.tiles import TileForces, apply_forces, below_diagonal
from hmc_cli.potentials.evaluator import Subtotals
from hmc_cli.potentials.lennard_jones.coefficients import (
    BINARY,
    BINARY_WEIGHTED,
    RAMPED,
    RAMPED_WEIGHTED,
    SIMPLEST,
    WEIGHTED,
    Coefficients,
    Variant,
    mix_in_columns,
    row_coefficients,
)

# Two narrow vectors share a tile's loads and stores. The general variant has no registers to spare for that.
FORCE_WIDTH = min(2 * LANES, CLUSTER**2)


class Weight(NamedTuple):
    """A factor on the force that is linear in r^2, between two limits."""

    slope: np.float32
    intercept: np.float32
    least: np.float32
    most: np.float32


@inlined
def _geometry(
    position: Vector, grid: Array, other: int, shape: Metric, variant: Variant
) -> tuple[Vector, Vector]:
    """The separations from a tile's rows to its columns, and their squares."""
    return grid_separation(shape, tile_columns(grid, other, position) - position, variant.oblong)


@inlined
def _force_over_distance(
    squared: Vector, pair: Coefficients, weight: Weight, variant: Variant, guide_error: Vector
) -> tuple[Vector, Vector]:
    """Also adds to `guide_error` twice the difference between the jump at the cutoff and its ramp."""
    s = pair.sigma_squared / squared if variant.precise else rough_quotient(pair.sigma_squared, squared)
    s2 = s * s
    force = (s2 * s2) * multiply_add(s2, s, -0.5)
    if variant.mixed:
        force *= pair.strength
    if variant.sloped:
        force = multiply_add(-pair.slope, rough_inverse_root(squared), force)
    force = where(squared < pair.cutoff_squared, force, 0.0)
    if variant.ramped:
        x = (squared - pair.cutoff_squared) * pair.ramp_slope
        tent = larger(pair.ramp_peak - magnitude(x), 0.0)
        force = multiply_add(tent, pair.ramp_force, force)
        if variant.weighted:
            guide_error = multiply_add(with_sign_of(tent, x), tent, guide_error)
    if variant.weighted:
        factor = multiply_add(squared, weight.slope, weight.intercept)
        force *= smaller(larger(factor, weight.least), weight.most)
    return force, guide_error


@inlined
def _interact(
    search: Search,
    shape: Metric,
    variant: Variant,
    table: Array,
    weight: Weight,
    selected: Array,
    sums: Array,
    row: int,
    neighbours: Neighbours,
    guide_error: Vector,
) -> Vector:
    """Accumulate the forces of some rows of a cluster with itself and then with its neighbours.

    A tile is one long chain of dependent operations, so each pass of the loop takes three tiles one stage
    further: the geometry of the next, the force of the present one, and the sums of the previous.
    """
    grid, species, particles = search.tree.grid, search.species, search.particles
    cluster, listed = neighbours
    position = tile_rows(grid, cluster, row, guide_error)
    particle = tile_rows(particles, cluster, row, position)
    first_species = row_coefficients(table, tile_rows(species, cluster, row, position), selected, variant)

    separation, squared = _geometry(position, grid, cluster, shape, variant)
    pair = mix_in_columns(first_species, selected, species, cluster, variant)
    distinct = below_diagonal(row, position) & (particle != tile_columns(particles, cluster, position))
    force, guide_error = _force_over_distance(
        where(distinct, squared, np.inf), pair, weight, variant, guide_error
    )
    present, squared = _geometry(position, grid, listed[0], shape, variant)
    on_rows = zeros_like(separation)
    previous = cluster
    for k in range(len(listed) - 1):
        following, following_squared = _geometry(position, grid, listed[k + 1], shape, variant)
        other = listed[k]
        pair = mix_in_columns(first_species, selected, species, other, variant)
        if variant.molecular:
            squared = where(particle != tile_columns(particles, other, position), squared, np.inf)
        present_force, guide_error = _force_over_distance(squared, pair, weight, variant, guide_error)
        on_rows = apply_forces(sums, previous, on_rows, force, separation)
        previous, separation, force = other, present, present_force
        present, squared = following, following_squared
    add_row_sums(sums, cluster, row, apply_forces(sums, previous, on_rows, force, separation))
    return guide_error


@inlined
def _sum_share(
    variant: Variant,
    guide_error: Vector,
    share: int,
    search: Search,
    table: Array,
    weight: Weight,
    selected: Array,
    sums: Array,
) -> float:
    """Takes as many pairs at a time as `guide_error` has lanes."""
    shape = shape_of(search.tree.steps, guide_error)
    for cluster in search.clusters_of(share):
        neighbours = search.neighbours_of(cluster, share)
        for row in range(0, CLUSTER, lane_count(guide_error) // CLUSTER):
            guide_error = _interact(
                search, shape, variant, table, weight, selected, sums, row, neighbours, guide_error
            )
    return float(total(guide_error))


@kernel
def accumulate_forces(
    share: int,
    search: Search,
    variant: Variant,
    table: Array,
    weight: Weight,
    selected: Array,
    forces: TileForces,
    out: Subtotals,
) -> None:
    """Sum the forces of one share of the pairs; `table` is in grid steps. The guide error goes to `out`."""
    work = share, search, table, weight, selected[share], forces.sums[share]
    wide, narrow = broadcast(np.float32(0), FORCE_WIDTH), broadcast(np.float32(0), LANES)
    if variant == WEIGHTED:
        guide_error = _sum_share(WEIGHTED, wide, *work)
    elif variant == RAMPED_WEIGHTED:
        guide_error = _sum_share(RAMPED_WEIGHTED, wide, *work)
    elif variant == SIMPLEST:
        guide_error = _sum_share(SIMPLEST, wide, *work)
    elif variant == RAMPED:
        guide_error = _sum_share(RAMPED, wide, *work)
    elif variant == BINARY:
        guide_error = _sum_share(BINARY, wide, *work)
    elif variant == BINARY_WEIGHTED:
        guide_error = _sum_share(BINARY_WEIGHTED, wide, *work)
    else:
        guide_error = _sum_share(variant, narrow, *work)
    forces.fold(share)
    out.put(share, guide_error / 2, 0.0, 0.0)
