"""The energy that decides a move, its virial and Laplacian, and the true forces, from float64 splines."""

from typing import NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    LANES,
    Vector,
    add_row_sums,
    bit_count,
    broadcast,
    dot,
    load_run,
    mask_bits,
    multiply_add,
    store_run,
    store_where,
    tile_columns,
    tile_rows,
    to_float,
    total,
    where,
    wrapped,
    zeros_like,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.neighbours.metric import exact_separation, first_edge, is_oblong, shape_of, sheared
from hmc_cli.neighbours.tiles import ExactSites, TileForces, apply_forces, below_diagonal
from hmc_cli.potentials.evaluator import Subtotals
from hmc_cli.potentials.pair.forces import pair_number
from hmc_cli.potentials.radial.lookup import SplineTables, spline

_APART = 1e30  # The squared distance of a pair that does not count. Zero times it is still zero.
_BATCH = 256


class Batches(Struct):
    """Each share's latest pairs within the cutoff, end to end. Most lanes of a tile are beyond it."""

    squared: Array
    levers: Array  # r . (R - R') for the centres R; only with molecules.
    numbers: Array  # Of the pairs of species; zero unless there are several.
    mixed: bool

    @classmethod
    def of(cls, shares: int, mixed: bool) -> "Batches":
        shape = (shares, _BATCH + 2 * CLUSTER**2)
        return cls(
            aligned_zeros(shape, float), aligned_zeros(shape, float), aligned_zeros(shape, np.int32), mixed
        )


class _Sums(NamedTuple):
    energy: Vector
    virial: Vector  # Over -2.
    laplacian: Vector  # Over 8, since each pair curves both of its sites.


@inlined
def _distinct(sites: ExactSites, cluster: int, row: int, other: int) -> Vector:
    """The lanes of a tile that hold a pair of sites of two particles, each pair once."""
    species, particles = sites.search.species, sites.search.particles
    counts = tile_rows(species, cluster, row, LANES) != -1
    counts &= tile_rows(particles, cluster, row, LANES) != tile_columns(particles, other, LANES)
    return counts & below_diagonal(row, counts) if other == cluster else counts


@kernel
def _add_batch(
    sums: _Sums, splines: SplineTables, squared: Array, levers: Array, numbers: Array, count: int
) -> _Sums:
    energy, virial, laplacian = sums
    for k in range(0, count, LANES):
        s = load_run(squared, k, LANES)
        value, slope, curvature = spline(splines, load_run(numbers, k, LANES), s)
        energy += value
        virial = multiply_add(slope, load_run(levers, k, LANES), virial)
        laplacian += multiply_add(s, curvature, 1.5 * slope)
    return _Sums(energy, virial, laplacian)


@kernel
def sum_pairs(
    share: int, sites: ExactSites, splines: SplineTables, box: Array, batches: Batches, out: Subtotals
) -> None:
    """Of one share of the pairs. A batch is a fixed number of pairs, so no sum depends on the lists."""
    search, edge, oblong, reach = sites.search, first_edge(box), is_oblong(box), splines.beyond_all
    molecular, mixed, species = len(sites.arms) > 0, batches.mixed, search.species
    held, numbers, count = batches.squared[share], batches.numbers[share], 0
    levers = batches.levers[share] if molecular else held
    zero = broadcast(0.0, LANES)
    sums, shape = _Sums(zero, zero, zero), shape_of(box, zero)
    for cluster in search.clusters_of(share):
        listed = search.neighbours_of(cluster, share).listed
        for row in range(0, CLUSTER, LANES // CLUSTER):
            position = tile_rows(sites.fractions, cluster, row, LANES)
            arm = tile_rows(sites.arms, cluster, row, LANES) if molecular else position
            for other in listed:
                difference = tile_columns(sites.fractions, other, LANES) - position
                separation, squared = exact_separation(shape, difference, oblong)
                squared *= edge**2
                close = _distinct(sites, cluster, row, other) & (squared < reach)
                store_where(held, count, squared, close)
                if molecular:
                    across = dot(separation, tile_columns(sites.arms, other, LANES) - arm)
                    store_where(levers, count, squared - edge * across, close)
                if mixed:
                    members = tile_rows(species, cluster, row, LANES), tile_columns(species, other, LANES)
                    store_where(numbers, count, pair_number(*members), close)
                count += bit_count(mask_bits(close))
                if count >= _BATCH:
                    sums, count = _add_batch(sums, splines, held, levers, numbers, _BATCH), count - _BATCH
                    store_run(held, 0, load_run(held, _BATCH, LANES))
                    store_run(levers, 0, load_run(levers, _BATCH, LANES))
                    store_run(numbers, 0, load_run(numbers, _BATCH, LANES))
    store_run(levers, count, zero)
    store_run(held, count, zero + _APART)
    sums = _add_batch(sums, splines, held, levers, numbers, count)
    out.put(share, total(sums.energy), -2 * total(sums.virial), 8 * total(sums.laplacian))


@kernel
def sum_forces(share: int, sites: ExactSites, splines: SplineTables, box: Array, forces: TileForces) -> None:
    """Of one share of the pairs, along fractions of the cell."""
    search, sums, edge, oblong = sites.search, forces.sums[share], first_edge(box), is_oblong(box)
    shape = shape_of(box, broadcast(0.0, LANES))
    for cluster in search.clusters_of(share):
        listed = search.neighbours_of(cluster, share).listed
        for row in range(0, CLUSTER, LANES // CLUSTER):
            position = tile_rows(sites.fractions, cluster, row, LANES)
            own, on_rows = tile_rows(search.species, cluster, row, LANES), zeros_like(to_float(position))
            for other in listed:
                difference = tile_columns(sites.fractions, other, LANES) - position
                squared = exact_separation(shape, difference, oblong)[1] * edge**2
                squared = where(_distinct(sites, cluster, row, other), squared, _APART)
                slope = spline(
                    splines, pair_number(own, tile_columns(search.species, other, LANES)), squared
                )[1]
                along = to_float(sheared(wrapped(difference), shape.tilts))
                on_rows = apply_forces(sums, other, on_rows, to_float(-2.0 * slope), along)
            add_row_sums(sums, cluster, row, on_rows)
    forces.fold(share)
