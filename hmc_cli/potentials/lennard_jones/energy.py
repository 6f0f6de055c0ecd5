"""The energy that decides a move, in float64, with the virial and the Laplacian that come almost free."""

from typing import NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    DOUBLE_LANES,
    LANES,
    Vector,
    broadcast,
    dot,
    multiply_add,
    square_root,
    tile_columns,
    tile_rows,
    total,
    where,
    zeros_like,
)
from hmc_cli.neighbours.metric import Metric, exact_separation, first_edge, shape_of
from hmc_cli.neighbours.search import Neighbours
from hmc_cli.neighbours.tiles import ExactSites, below_diagonal
from hmc_cli.potentials.evaluator import Subtotals
from hmc_cli.potentials.lennard_jones.coefficients import (
    SIMPLEST,
    Coefficients,
    Variant,
    mix_in_columns,
    row_coefficients,
)

# Where there are 32 registers, a whole tile fits in them, and its two halves keep the divider busy.
ENERGY_WIDTH = LANES if LANES == CLUSTER**2 else DOUBLE_LANES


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
    position: Vector, fractions: Array, other: int, shape: Metric, variant: Variant
) -> tuple[Vector, Vector]:
    """The minimum-image separations of a tile's pairs and their squares, in units of the box's first edge."""
    return exact_separation(shape, position - tile_columns(fractions, other, position), variant.oblong)


@inlined
def _add_tile(
    sums: _Sums, inverse: Vector, counts: Vector, lever: Vector, pair: Coefficients, variant: Variant
) -> _Sums:
    """Add the pairs where `counts` holds; `inverse` is 1/r^2 there and `lever` is r . (arm - arm')."""
    s = pair.sigma_squared * inverse
    s3 = s * s * s
    attraction = pair.strength * s3
    repulsion = attraction * s3
    rise = zeros_like(s)
    if variant.sloped:
        rise = where(counts, pair.slope / square_root(inverse), 0.0)
    return _Sums(
        sums.attraction + attraction,
        sums.repulsion + repulsion,
        multiply_add(attraction, inverse, sums.attraction_over_square),
        multiply_add(repulsion, inverse, sums.repulsion_over_square),
        where(counts, sums.shift + pair.shift, sums.shift),
        sums.rise + rise if variant.sloped else sums.rise,
        sums.rise_over_square + rise * inverse if variant.sloped else sums.rise_over_square,
        sums.arm_virial + (12.0 * repulsion - 6.0 * attraction - rise) * inverse * lever
        if variant.molecular
        else sums.arm_virial,
    )


@inlined
def _sum_rows(
    sums: _Sums,
    sites: ExactSites,
    table: Array,
    selected: Array,
    variant: Variant,
    box: Array,
    row: int,
    neighbours: Neighbours,
) -> _Sums:
    """Add the pairs of some rows of a cluster with itself and then with its neighbours."""
    (cluster, listed), edge = neighbours, first_edge(box)
    species, particles = sites.search.species, sites.search.particles
    shape = shape_of(box, sums.shift)
    position = tile_rows(sites.fractions, cluster, row, ENERGY_WIDTH)
    particle = tile_rows(particles, cluster, row, position)
    arm = tile_rows(sites.arms, cluster, row, position) if variant.molecular else position
    first_species = row_coefficients(table, tile_rows(species, cluster, row, position), selected, variant)

    separation, squared = _geometry(position, sites.fractions, cluster, shape, variant)
    squared = where(below_diagonal(row, position), squared, np.inf)
    other, inverse = cluster, edge**-2 / squared
    for k in range(len(listed)):
        following = listed[k]  # Its geometry is begun now, to be ready by the next pass.
        following_separation, following_squared = _geometry(
            position, sites.fractions, following, shape, variant
        )
        pair = mix_in_columns(first_species, selected, species, other, variant)
        counts, lever = squared < pair.cutoff_squared * edge**-2, squared
        if variant.molecular:
            counts &= particle != tile_columns(particles, other, position)
            lever = edge * dot(separation, arm - tile_columns(sites.arms, other, position))
        sums = _add_tile(sums, where(counts, inverse, 0.0), counts, lever, pair, variant)
        other, separation, squared = following, following_separation, following_squared
        inverse = edge**-2 / squared
    return sums


@kernel
def sum_pairs(
    share: int, sites: ExactSites, variant: Variant, table: Array, selected: Array, box: Array, out: Subtotals
) -> None:
    """Energy, virial and Laplacian of one share of the pairs."""
    zero = broadcast(0.0, ENERGY_WIDTH)
    sums = _Sums(zero, zero, zero, zero, zero, zero, zero, zero)
    for cluster in sites.search.clusters_of(share):
        neighbours = sites.search.neighbours_of(cluster, share)
        for row in range(0, CLUSTER, ENERGY_WIDTH // CLUSTER):
            if variant == SIMPLEST:
                sums = _sum_rows(sums, sites, table, selected[share], SIMPLEST, box, row, neighbours)
            else:
                sums = _sum_rows(sums, sites, table, selected[share], variant, box, row, neighbours)
    energy = sums.repulsion - sums.attraction + sums.shift + sums.rise
    virial = 12.0 * sums.repulsion - 6.0 * sums.attraction - sums.rise - sums.arm_virial
    curvature = (
        132.0 * sums.repulsion_over_square - 30.0 * sums.attraction_over_square + 2.0 * sums.rise_over_square
    )
    out.put(share, total(energy), total(virial), 2 * total(curvature))  # Each pair curves both of its sites.
