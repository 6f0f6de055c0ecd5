"""The energy that decides a move, in float64, with the virial and the Laplacian that come almost free."""

from typing import NamedTuple

from hmc_cli.engine.jit import Array, inlined, kernel
from hmc_cli.engine.simd import (
    CLUSTER,
    DOUBLE_LANES,
    Vector,
    dot,
    nearest_integer,
    per_axis,
    square_root,
    tile_columns,
    tile_rows,
    total,
    where,
    zeros_like,
)
from hmc_cli.engine.tiles import Labels, Pair, Terms, below_diagonal, mix_in_columns, pair_with, select_rows
from hmc_cli.engine.tree import Tree, children, find_blocks, find_clusters

Sums = tuple[Vector, Vector, Vector]  # Energy, virial and Laplacian.


class ExactSites(NamedTuple):
    """The sites in tile order, as (clusters, 3, CLUSTER) float64."""

    fractions: Array  # Of the box.
    arms: Array  # From the centre of the site's molecule; empty without molecules.


class EnergyWork(NamedTuple):
    """One thread's working space."""

    selected: Array
    blocks: Array
    clusters: Array


@inlined
def _add_tile(sums: Sums, separation: Vector, arms: Vector, counts: Vector, pair: Pair, terms: Terms) -> Sums:
    """Add V, -r dV/dr and V'' + 2 V'/r for the pairs of a tile where `counts` holds."""
    energy, virial, laplacian = sums
    squared = dot(separation, separation)
    counts &= squared < pair.cutoff_squared
    inverse = where(counts, 1.0 / squared, 0.0)
    s = pair.sigma_squared * inverse
    s3 = s * s * s
    attraction = pair.strength * s3
    energy += where(counts, attraction * (s3 - 1.0) + pair.shift, 0.0)
    push = attraction * (12.0 * s3 - 6.0)
    curvature = attraction * (132.0 * s3 - 30.0)
    if terms.sloped:
        rise = where(counts, pair.slope * square_root(squared), 0.0)
        energy, push, curvature = energy + rise, push - rise, curvature + 2.0 * rise
    if terms.molecular:  # The molecular virial takes the same force across the centres' separation.
        push *= dot(separation, separation - arms) * inverse
    return energy, virial + push, laplacian + curvature * inverse


@inlined
def _sum_rows(
    sums: Sums,
    sites: ExactSites,
    labels: Labels,
    work: EnergyWork,
    terms: Terms,
    edges: Vector,
    cluster: int,
    row: int,
    count: int,
) -> Sums:
    """Add the pairs between some rows of `cluster` and the listed clusters, and itself."""
    position = tile_rows(sites.fractions, cluster, row, edges)
    particle = tile_rows(labels.particles, cluster, row, edges)
    arm = tile_rows(sites.arms, cluster, row, edges) if terms.molecular else zeros_like(edges)
    first_species = pair_with(work.selected, 0, edges)
    work.clusters[count] = cluster
    for k in range(count + 1):
        other = work.clusters[k]
        fraction = position - tile_columns(sites.fractions, other, edges)
        separation = (fraction - nearest_integer(fraction)) * edges
        pair = mix_in_columns(first_species, work.selected, labels, other) if terms.mixed else first_species
        arms = arm - tile_columns(sites.arms, other, edges) if terms.molecular else arm
        counts = particle != tile_columns(labels.particles, other, edges)
        if other == cluster:
            counts &= below_diagonal(row, edges)
        sums = _add_tile(sums, separation, arms, counts, pair, terms)
    return sums


@kernel
def sum_pairs(
    tree: Tree,
    sites: ExactSites,
    labels: Labels,
    table: Array,
    box: Array,
    reach: float,
    terms: Terms,
    work: EnergyWork,
    start: int,
    stop: int,
) -> tuple[float, float, float]:
    """Energy, virial and Laplacian of the pairs that belong to blocks `start` to `stop`."""
    edges = per_axis(box, DOUBLE_LANES)
    zero = zeros_like(dot(edges, edges))
    sums = zero, zero, zero
    for block in range(start, stop):
        block_count = find_blocks(tree, block, reach, work.blocks, work.clusters)
        for cluster in children(tree.clusters, block):
            count = find_clusters(tree, cluster, reach, work.blocks, block_count, work.clusters)
            for row in range(0, CLUSTER, DOUBLE_LANES // CLUSTER):
                select_rows(table, tile_rows(labels.species, cluster, row, edges), work.selected)
                sums = _sum_rows(sums, sites, labels, work, terms, edges, cluster, row, count)
    return total(sums[0]), total(sums[1]), 2 * total(sums[2])  # Each pair curves both of its sites.
