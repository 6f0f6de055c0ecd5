"""The forces that guide a proposal, in float32.

The accept step corrects any reversible, volume-preserving proposal, so these need only be a function of the
positions. With s = (sigma/r)^2, the force on i from j is (48 eps / sigma^2) s^4 (s^3 - 1/2) (r_i - r_j).
"""

from typing import NamedTuple

from hmc_cli.engine.jit import Array, inlined, kernel
from hmc_cli.engine.simd import (
    CLUSTER,
    LANES,
    Vector,
    add_row_sums,
    column_sums,
    component,
    dot,
    load,
    per_axis,
    square_root,
    store,
    tile_columns,
    tile_rows,
    to_float,
    where,
    zeros_like,
)
from hmc_cli.engine.tiles import Labels, Pair, Terms, below_diagonal, mix_in_columns, pair_with, select_rows
from hmc_cli.engine.tree import Tree, children, find_blocks, find_clusters


class ForceWork(NamedTuple):
    """One thread's working space, or with one more leading axis, the team's."""

    sums: Array  # (clusters, 3, LANES): the force on each site, still spread down a column of a tile.
    touched: Array  # The blocks where `sums` is not zero.
    selected: Array
    blocks: Array
    clusters: Array


@inlined
def _tile_forces(separation: Vector, stretch: Vector, pair: Pair, terms: Terms) -> Vector:
    """Force over distance for each pair of a tile."""
    squared = dot(separation * stretch, separation) if terms.stretched else dot(separation, separation)
    s = pair.sigma_squared / squared
    s2 = s * s
    force = (s2 * s2) * (s2 * s - 0.5)
    if terms.mixed:
        force *= pair.strength
    if terms.sloped:
        force -= pair.slope / square_root(squared)
    if terms.ramped:
        force = where(squared < pair.ramp_start_squared, force, pair.ramp_force)
    return where(squared < pair.cutoff_squared, force, 0.0)


@inlined
def _interact(
    grid: Array,
    labels: Labels,
    work: ForceWork,
    terms: Terms,
    stretch: Vector,
    cluster: int,
    row: int,
    count: int,
) -> None:
    """Accumulate the forces between some rows of `cluster` and the listed clusters, and itself."""
    position = tile_rows(grid, cluster, row, LANES)
    particle = tile_rows(labels.particles, cluster, row, LANES)
    first_species = pair_with(work.selected, 0, position)

    separation = to_float(position - tile_columns(grid, cluster, LANES))
    force = _tile_forces(
        separation, stretch, mix_in_columns(first_species, work.selected, labels, cluster), terms
    )
    distinct = below_diagonal(row, position) & (particle != tile_columns(labels.particles, cluster, LANES))
    on_rows = where(distinct, force, 0.0) * separation
    store(work.sums, cluster, load(work.sums, cluster, LANES) - on_rows)

    for k in range(count):
        other = work.clusters[k]
        separation = to_float(position - tile_columns(grid, other, LANES))
        pair = mix_in_columns(first_species, work.selected, labels, other) if terms.mixed else first_species
        force = _tile_forces(separation, stretch, pair, terms)
        if terms.molecular:
            force = where(particle != tile_columns(labels.particles, other, LANES), force, 0.0)
        on_rows += force * separation
        store(work.sums, other, load(work.sums, other, LANES) - force * separation)
    add_row_sums(work.sums, cluster, row, on_rows)


@kernel
def accumulate_forces(
    tree: Tree,
    labels: Labels,
    table: Array,
    reach: float,
    terms: Terms,
    work: ForceWork,
    start: int,
    stop: int,
) -> None:
    """Add the forces of the pairs that belong to blocks `start` to `stop`; `table` is in grid steps."""
    ratio = per_axis(tree.spacing, LANES) / tree.spacing[0]
    stretch = ratio * ratio
    simplest = not (terms.stretched or terms.mixed or terms.molecular or terms.sloped or terms.ramped)
    for block in range(start, stop):
        block_count = find_blocks(tree, block, reach, work.blocks, work.clusters)
        work.touched[block] = True
        for k in range(block_count):
            work.touched[work.blocks[k]] = True
        for cluster in children(tree.clusters, block):
            count = find_clusters(tree, cluster, reach, work.blocks, block_count, work.clusters)
            for row in range(0, CLUSTER, LANES // CLUSTER):
                select_rows(table, tile_rows(labels.species, cluster, row, LANES), work.selected)
                if simplest:  # The same loop, compiled once more with its branches gone.
                    none = Terms(False, False, False, False, False)
                    _interact(tree.grid, labels, work, none, stretch, cluster, row, count)
                else:
                    _interact(tree.grid, labels, work, terms, stretch, cluster, row, count)


@kernel
def collect_forces(
    tree: Tree, team: ForceWork, strength: float, forces: Array, sites: int, start: int, stop: int
) -> None:
    """Move the threads' sums for blocks `start` to `stop` into `forces`, and clear them."""
    scale = tree.spacing[0] * strength, tree.spacing[1] * strength, tree.spacing[2] * strength
    zero = zeros_like(load(team.sums[0], 0, LANES))
    for block in range(start, stop):
        for cluster in children(tree.clusters, block):
            tile = zero
            for thread in range(len(team.sums)):
                if team.touched[thread, block]:
                    tile += load(team.sums[thread], cluster, LANES)
                    store(team.sums[thread], cluster, zero)
            force = column_sums(tile)
            for member in range(CLUSTER):
                if cluster * CLUSTER + member < sites:
                    first = 3 * tree.order[cluster * CLUSTER + member]
                    forces[first] = component(force, 0, member) * scale[0]
                    forces[first + 1] = component(force, 1, member) * scale[1]
                    forces[first + 2] = component(force, 2, member) * scale[2]
        for thread in range(len(team.sums)):
            team.touched[thread, block] = False
