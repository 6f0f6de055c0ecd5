"""The forces that guide a proposal, in float32.

The accept step corrects any reversible, volume-preserving proposal, so these need only be a function of the
positions. With s = (sigma/r)^2, the force on i from j is (48 eps / sigma^2) s^4 (s^3 - 1/2) (r_i - r_j).
"""

from hmc_cli.engine.machine.jit import Array, inlined, kernel
from hmc_cli.engine.machine.simd import (
    CLUSTER,
    LANES,
    Vector,
    add_row_sums,
    column_sums,
    dot,
    load,
    multiply_add,
    per_axis,
    rough_inverse_root,
    rough_quotient,
    scatter,
    store,
    tile_columns,
    tile_rows,
    to_float,
    where,
    zeros_like,
)
from hmc_cli.engine.neighbours.lists import find_neighbours
from hmc_cli.engine.neighbours.tree import FANOUT, Tree, child_count
from hmc_cli.engine.terms.lennard_jones.tiles import (
    BINARY,
    NO_TERMS,
    RAMPED,
    Coefficients,
    Pairs,
    Terms,
    below_diagonal,
    mix_in_columns,
    row_coefficients,
)


@inlined
def _geometry(
    position: Vector, grid: Array, other: int, stretch: Vector, terms: Terms
) -> tuple[Vector, Vector]:
    """The separations of a tile's pairs, and their squares."""
    separation = to_float(position - tile_columns(grid, other, LANES))
    return separation, dot(separation * stretch if terms.stretched else separation, separation)


@inlined
def _force_over_distance(squared: Vector, pair: Coefficients, terms: Terms) -> Vector:
    s = rough_quotient(pair.sigma_squared, squared)
    s2 = s * s
    force = (s2 * s2) * multiply_add(s2, s, -0.5)
    if terms.mixed:
        force *= pair.strength
    if terms.sloped:
        force = multiply_add(-pair.slope, rough_inverse_root(squared), force)
    if terms.ramped:
        force = where(squared < pair.ramp_start_squared, force, pair.ramp_force)
    return where(squared < pair.cutoff_squared, force, 0.0)


@inlined
def _push(sums: Array, other: int, on_rows: Vector, force: Vector, separation: Vector) -> Vector:
    store(sums, other, multiply_add(-force, separation, load(sums, other, LANES)))
    return multiply_add(force, separation, on_rows)


@inlined
def _interact(
    pairs: Pairs, terms: Terms, table: Array, selected: Array, sums: Array, row: int, listed: Array
) -> None:
    """Accumulate the forces of some rows of the last listed cluster with itself and then with the others.

    A tile is one long chain of dependent operations, so each pass of the loop takes three tiles one stage
    further: the geometry of the next, the force of the present one, and the sums of the previous.
    """
    grid, labels, cluster = pairs.tree.grid, pairs.labels, listed[len(listed) - 1]
    ratio = per_axis(pairs.tree.spacing, LANES) / pairs.tree.spacing[0]
    stretch = ratio * ratio
    position = tile_rows(grid, cluster, row, LANES)
    particle = tile_rows(labels.particles, cluster, row, LANES)
    first_species = row_coefficients(table, tile_rows(labels.species, cluster, row, LANES), selected, terms)

    separation, squared = _geometry(position, grid, cluster, stretch, terms)
    pair = mix_in_columns(first_species, selected, labels, cluster, terms)
    distinct = below_diagonal(row, position) & (particle != tile_columns(labels.particles, cluster, LANES))
    force = where(distinct, _force_over_distance(squared, pair, terms), 0.0)
    present, squared = _geometry(position, grid, listed[0], stretch, terms)
    on_rows = zeros_like(separation)
    previous = cluster
    for k in range(len(listed) - 1):
        following, following_squared = _geometry(position, grid, listed[k + 1], stretch, terms)
        other = listed[k]
        pair = mix_in_columns(first_species, selected, labels, other, terms)
        present_force = _force_over_distance(squared, pair, terms)
        if terms.molecular:
            present_force = where(
                particle != tile_columns(labels.particles, other, LANES), present_force, 0.0
            )
        on_rows = _push(sums, previous, on_rows, force, separation)
        previous, separation, force = other, present, present_force
        present, squared = following, following_squared
    add_row_sums(sums, cluster, row, _push(sums, previous, on_rows, force, separation))


@kernel
def accumulate_forces(pairs: Pairs, table: Array, selected: Array, sums: Array) -> None:
    """Add the forces of one thread's pairs to its `sums`; `table` is in grid steps."""
    tree, _, terms, lists, search, start, stop = pairs
    for block in range(start, stop):
        if search:
            find_neighbours(tree, block, search, lists)
        for lane in range(child_count(tree.clusters, block)):
            cluster = block * FANOUT + lane
            listed = lists.entries[tree.list_starts[cluster] : tree.list_stops[cluster]]
            for row in range(0, CLUSTER, LANES // CLUSTER):
                work = table, selected, sums, row, listed
                if terms == NO_TERMS:
                    _interact(pairs, NO_TERMS, *work)
                elif terms == RAMPED:
                    _interact(pairs, RAMPED, *work)
                elif terms == BINARY:
                    _interact(pairs, BINARY, *work)
                else:
                    _interact(pairs, terms, *work)


@kernel
def fold_forces(tree: Tree, touched: Array, sums: Array, folded: Array) -> None:
    """Sum one thread's tiles down their columns and clear them, which leaves others little to fetch."""
    for block in range(tree.blocks.size):
        if touched[block]:
            for cluster in range(block * FANOUT, block * FANOUT + child_count(tree.clusters, block)):
                tile = load(sums, cluster, LANES)
                store(folded, cluster, column_sums(tile))
                store(sums, cluster, zeros_like(tile))


@kernel
def collect_forces(
    tree: Tree, touched: Array, folded: Array, strength: float, forces: Array, start: int, stop: int
) -> None:
    """Add up all threads' forces on blocks `start` to `stop`, in the sites' own order."""
    scale = per_axis(tree.spacing, CLUSTER) * strength
    for block in range(start, stop):
        for cluster in range(block * FANOUT, block * FANOUT + child_count(tree.clusters, block)):
            force = zeros_like(scale)
            for thread in range(len(folded)):
                if touched[thread, block]:
                    force += load(folded[thread], cluster, CLUSTER)
            scatter(forces, load(tree.order, cluster, CLUSTER), force * scale)
