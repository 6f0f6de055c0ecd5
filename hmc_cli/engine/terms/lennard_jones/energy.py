"""The energy that decides a move, in float64, with the virial and the Laplacian that come almost free."""

from typing import NamedTuple

import numpy as np

from hmc_cli.engine.machine.jit import Array, inlined, kernel
from hmc_cli.engine.machine.simd import (
    CLUSTER,
    DOUBLE_LANES,
    Vector,
    broadcast,
    dot,
    gather,
    load,
    multiply_add,
    per_axis,
    square_root,
    store,
    tile_columns,
    tile_rows,
    total,
    where,
    wrapped,
    zeros_like,
)
from hmc_cli.engine.neighbours.lists import find_neighbours
from hmc_cli.engine.neighbours.tree import FANOUT, Tree, child_count
from hmc_cli.engine.terms.lennard_jones.tiles import (
    NO_TERMS,
    Coefficients,
    Labels,
    Pairs,
    Terms,
    below_diagonal,
    mix_in_columns,
    row_coefficients,
)


class ExactSites(NamedTuple):
    """The sites in tile order, as (clusters, 3, CLUSTER) float64."""

    fractions: Array  # Of the box.
    arms: Array  # From the centre of the site's molecule; empty without molecules.


@inlined
def fill_exactly(
    sites: ExactSites, tree: Tree, positions: Array, arms: Array, box: Array, start: int, stop: int
) -> None:
    """Copy the sites of blocks `start` to `stop` into tile order."""
    for cluster in range(start * FANOUT, min(stop * FANOUT, tree.clusters.size)):
        members = load(tree.order, cluster, CLUSTER)
        store(sites.fractions, cluster, gather(positions, members) / per_axis(box, CLUSTER))
        if len(arms):
            store(sites.arms, cluster, gather(arms, members))


class _Sums(NamedTuple):
    """Sums over pairs. With A = 4 eps (sigma/r)^6 and B = 4 eps (sigma/r)^12, V = B - A + shift + slope r."""

    attraction: Vector  # A
    repulsion: Vector  # B
    attraction_over_square: Vector  # A / r^2
    repulsion_over_square: Vector
    shift: Vector
    rise: Vector  # slope r
    rise_over_square: Vector
    arm_virial: Vector  # The virial of the forces across the molecules' arms.


@inlined
def _geometry(
    position: Vector, fractions: Array, other: int, stretch: Vector, terms: Terms
) -> tuple[Vector, Vector]:
    """The minimum-image separations of a tile's pairs and their squares, in units of the box's first edge."""
    separation = wrapped(position - tile_columns(fractions, other, position))
    if terms.stretched:
        separation *= stretch
    return separation, dot(separation, separation)


@inlined
def _add_tile(
    sums: _Sums, inverse: Vector, counts: Vector, lever: Vector, pair: Coefficients, terms: Terms
) -> _Sums:
    """Add the pairs where `counts` holds; `inverse` is 1/r^2 there and `lever` is r . (arm - arm')."""
    s = pair.sigma_squared * inverse
    s3 = s * s * s
    attraction = pair.strength * s3
    repulsion = attraction * s3
    rise = zeros_like(s)
    if terms.sloped:
        rise = where(counts, pair.slope / square_root(inverse), 0.0)
    return _Sums(
        sums.attraction + attraction,
        sums.repulsion + repulsion,
        multiply_add(attraction, inverse, sums.attraction_over_square),
        multiply_add(repulsion, inverse, sums.repulsion_over_square),
        where(counts, sums.shift + pair.shift, sums.shift),
        sums.rise + rise if terms.sloped else sums.rise,
        sums.rise_over_square + rise * inverse if terms.sloped else sums.rise_over_square,
        sums.arm_virial + (12.0 * repulsion - 6.0 * attraction - rise) * inverse * lever
        if terms.molecular
        else sums.arm_virial,
    )


@inlined
def _sum_rows(
    sums: _Sums,
    sites: ExactSites,
    labels: Labels,
    table: Array,
    selected: Array,
    terms: Terms,
    box: Array,
    row: int,
    listed: Array,
) -> _Sums:
    """Add the pairs of some rows of the last listed cluster with itself and then with the others."""
    cluster, edge = listed[len(listed) - 1], box[0]
    stretch = per_axis(box, DOUBLE_LANES) / edge
    position = tile_rows(sites.fractions, cluster, row, DOUBLE_LANES)
    particle = tile_rows(labels.particles, cluster, row, position)
    arm = tile_rows(sites.arms, cluster, row, position) if terms.molecular else position
    first_species = row_coefficients(
        table, tile_rows(labels.species, cluster, row, position), selected, terms
    )

    separation, squared = _geometry(position, sites.fractions, cluster, stretch, terms)
    squared = where(below_diagonal(row, position), squared, np.inf)
    other, inverse = cluster, edge**-2 / squared
    for k in range(len(listed)):
        following = listed[k]  # Its geometry is begun now, to be ready by the next pass.
        following_separation, following_squared = _geometry(
            position, sites.fractions, following, stretch, terms
        )
        pair = mix_in_columns(first_species, selected, labels, other, terms)
        counts, lever = squared < pair.cutoff_squared * edge**-2, squared
        if terms.molecular:
            counts &= particle != tile_columns(labels.particles, other, position)
            lever = edge * dot(separation, arm - tile_columns(sites.arms, other, position))
        sums = _add_tile(sums, where(counts, inverse, 0.0), counts, lever, pair, terms)
        other, separation, squared = following, following_separation, following_squared
        inverse = edge**-2 / squared
    return sums


@kernel
def sum_pairs(
    pairs: Pairs, sites: ExactSites, table: Array, selected: Array, box: Array
) -> tuple[float, float, float]:
    """Energy, virial and Laplacian of one thread's pairs."""
    tree, labels, terms, lists, search, start, stop = pairs
    zero = broadcast(0.0, DOUBLE_LANES)
    sums = _Sums(zero, zero, zero, zero, zero, zero, zero, zero)
    simplest = not (terms.stretched or terms.mixed or terms.molecular or terms.sloped)
    for block in range(start, stop):
        if search:
            find_neighbours(tree, block, search, lists)
        for lane in range(child_count(tree.clusters, block)):
            cluster = block * FANOUT + lane
            listed = lists.entries[tree.list_starts[cluster] : tree.list_stops[cluster]]
            for row in range(0, CLUSTER, DOUBLE_LANES // CLUSTER):
                if simplest:
                    sums = _sum_rows(sums, sites, labels, table, selected, NO_TERMS, box, row, listed)
                else:
                    sums = _sum_rows(sums, sites, labels, table, selected, terms, box, row, listed)
    energy = sums.repulsion - sums.attraction + sums.shift + sums.rise
    virial = 12.0 * sums.repulsion - 6.0 * sums.attraction - sums.rise - sums.arm_virial
    curvature = (
        132.0 * sums.repulsion_over_square - 30.0 * sums.attraction_over_square + 2.0 * sums.rise_over_square
    )
    return total(energy), total(virial), 2 * total(curvature)  # Each pair curves both of its sites.
