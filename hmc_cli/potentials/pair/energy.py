"""The energy that decides a move, in float64, with its virial and Laplacian or else with its true forces."""

from hmc_cli.machine.jit import Array, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    LANES,
    add_row_sums,
    broadcast,
    dot,
    multiply_add,
    tile_columns,
    tile_rows,
    to_float,
    total,
    where,
    wrapped,
    zeros_like,
)
from hmc_cli.neighbours.metric import exact_separation, first_edge, is_oblong, shape_of, sheared
from hmc_cli.neighbours.tiles import ExactSites, TileForces, apply_forces, below_diagonal
from hmc_cli.potentials.evaluator import Subtotals
from hmc_cli.potentials.pair.forces import pair_number
from hmc_cli.potentials.radial.lookup import SplineTables, spline

_APART = 1e30  # The squared distance of a pair that does not count. Zero times it is still zero.


@kernel
def sum_pairs(
    share: int,
    sites: ExactSites,
    splines: SplineTables,
    box: Array,
    pushing: bool,
    forces: TileForces,
    out: Subtotals,
) -> None:
    """Of one share of the pairs. If `pushing`, the forces go to `forces`, along fractions of the cell."""
    search, sums, edge, oblong = sites.search, forces.sums[share], first_edge(box), is_oblong(box)
    species, particles, molecular = search.species, search.particles, len(sites.arms) > 0
    energy = virial = laplacian = broadcast(0.0, LANES)
    shape = shape_of(box, energy)
    for cluster in search.clusters_of(share):
        listed = search.neighbours_of(cluster, share).listed
        for row in range(0, CLUSTER, LANES // CLUSTER):
            position = tile_rows(sites.fractions, cluster, row, LANES)
            own, particle = tile_rows(species, cluster, row, LANES), tile_rows(particles, cluster, row, LANES)
            arm = tile_rows(sites.arms, cluster, row, LANES) if molecular else position
            on_rows = zeros_like(to_float(position))
            for other in listed:
                difference = tile_columns(sites.fractions, other, LANES) - position
                separation, squared = exact_separation(shape, difference, oblong)
                counts = (own != -1) & (particle != tile_columns(particles, other, LANES))
                if other == cluster:
                    counts &= below_diagonal(row, position)
                squared = where(counts, squared * edge**2, _APART)
                numbers = pair_number(own, tile_columns(species, other, LANES))
                value, slope, curvature = spline(splines, numbers, squared)
                if pushing:
                    along = to_float(sheared(wrapped(difference), shape.tilts))
                    on_rows = apply_forces(sums, other, on_rows, to_float(-2.0 * slope), along)
                    continue
                lever = squared  # r . (R - R') for the centres R.
                if molecular:
                    lever -= edge * dot(separation, tile_columns(sites.arms, other, LANES) - arm)
                energy += value
                virial = multiply_add(slope, lever, virial)
                laplacian += multiply_add(squared, curvature, 1.5 * slope)
            if pushing:
                add_row_sums(sums, cluster, row, on_rows)
    if pushing:
        forces.fold(share)
    out.put(
        share, total(energy), -2 * total(virial), 8 * total(laplacian)
    )  # Each pair curves both its sites.
