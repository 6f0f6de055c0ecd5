"""The short-ranged part of Ewald's sum, V = q q' erfc(alpha r) / r, over sites of different particles.

With t = (r / rc)^2, rc V / q q' = t^(-1/2) - erf(alpha rc sqrt(t)) / sqrt(t). The second part is smooth, and
is a polynomial in u = 2 t - 1 here. So is the second part of the force over distance, t^(-3/2) + ....
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from hmc_cli.engine.machine.jit import Array, inlined, kernel
from hmc_cli.engine.machine.simd import (
    CLUSTER,
    DOUBLE_LANES,
    LANES,
    Vector,
    add_row_sums,
    broadcast,
    dot,
    larger,
    multiply_add,
    per_axis,
    rough_inverse_root,
    square_root,
    tile_columns,
    tile_rows,
    to_float,
    total,
    where,
    wrapped,
    zeros_like,
)
from hmc_cli.engine.neighbours.search import Search
from hmc_cli.engine.neighbours.tiles import ExactSites, TileForces, below_diagonal, push
from hmc_cli.engine.terms.term import Subtotals

GUIDE_TERMS = 9


def smooth_part(alpha_cutoff: float, tolerance: float) -> Array:
    """Coefficients of the energy's smooth part in u, highest first."""
    return chebyshev.cheb2poly(_smooth_series(alpha_cutoff).trim(tolerance).coef)[::-1].copy()


def smooth_force(alpha_cutoff: float) -> Array:
    """The same for the guide's force over distance, in float32."""
    series = 4 * _smooth_series(alpha_cutoff).deriv().truncate(GUIDE_TERMS)
    return chebyshev.cheb2poly(series.coef)[::-1].astype(np.float32)


def _smooth_series(alpha_cutoff: float) -> Chebyshev:
    from scipy.special import erf

    return Chebyshev.interpolate(
        lambda u: erf(alpha_cutoff * np.sqrt((u + 1) / 2)) / np.sqrt((u + 1) / 2), 40
    )


class Screening(NamedTuple):
    cutoff: float
    core: float
    polynomial: Array


@inlined
def _guide_force(t: Vector, core: float, c: Array) -> Vector:
    u = multiply_add(t, 2.0, -1.0)
    u2 = u * u
    # The even and the odd powers apart, which halves the chain of dependent operations.
    even, odd = multiply_add(u2, c[0], c[2]), multiply_add(u2, c[1], c[3])
    even, odd = multiply_add(even, u2, c[4]), multiply_add(odd, u2, c[5])
    even, odd = multiply_add(even, u2, c[6]), multiply_add(odd, u2, c[7])
    smooth = multiply_add(odd, u, multiply_add(even, u2, c[8]))
    inverse = rough_inverse_root(larger(t, core))
    return multiply_add(inverse * inverse, inverse, smooth)


@kernel
def accumulate_guide(
    share: int, search: Search, charges: Array, screening: Screening, forces: TileForces
) -> None:
    """Sum one share's float32 forces, short of a factor rc^-3. `charges` are in the tree's order."""
    grid, particles, sums = search.tree.grid, search.particles, forces.sums[share]
    step = per_axis(search.tree.spacing, LANES) / screening.cutoff
    stretch, core = step * step, (screening.core / screening.cutoff) ** 2
    for cluster in search.clusters_of(share):
        listed = search.neighbours_of(cluster, share).listed
        for row in range(0, CLUSTER, LANES // CLUSTER):
            position, charge = tile_rows(grid, cluster, row, LANES), tile_rows(charges, cluster, row, LANES)
            particle = tile_rows(particles, cluster, row, LANES)
            on_rows = zeros_like(stretch)
            for other in listed:
                separation = to_float(position - tile_columns(grid, other, LANES))
                t = dot(separation * stretch, separation)
                counts = (t < 1.0) & (particle != tile_columns(particles, other, LANES))
                if other == cluster:
                    counts &= below_diagonal(row, position)
                product = charge * tile_columns(charges, other, LANES)
                force = where(counts, product * _guide_force(t, core, screening.polynomial), 0.0)
                on_rows = push(sums, other, on_rows, force, separation)
            add_row_sums(sums, cluster, row, on_rows)
    forces.fold(share)


@inlined
def _value_and_slope(polynomial: Array, u: Vector) -> tuple[Vector, Vector]:
    value = slope = zeros_like(u)
    for coefficient in polynomial:
        value, slope = multiply_add(value, u, coefficient), multiply_add(slope, u, value)
    return value, slope


@kernel
def accumulate_exactly(
    share: int,
    sites: ExactSites,
    charges: Array,
    screening: Screening,
    box: Array,
    sums: Array,
    out: Subtotals,
) -> None:
    """Sum one share's float64 forces into `sums`, short of a factor rc^-2.

    Its energy goes to `out`, and in the virial's place the number of unlike charges inside the core.
    """
    search, fractions, particles = sites.search, sites.fractions, sites.search.particles
    scale, core = per_axis(box, DOUBLE_LANES) / screening.cutoff, (screening.core / screening.cutoff) ** 2
    energy = collapsed = broadcast(0.0, DOUBLE_LANES)
    for cluster in search.clusters_of(share):
        listed = search.neighbours_of(cluster, share).listed
        for row in range(0, CLUSTER, DOUBLE_LANES // CLUSTER):
            position = tile_rows(fractions, cluster, row, DOUBLE_LANES)
            charge, particle = (
                tile_rows(charges, cluster, row, position),
                tile_rows(particles, cluster, row, position),
            )
            on_rows = zeros_like(position)
            for other in listed:
                separation = wrapped(position - tile_columns(fractions, other, position)) * scale
                t, product = dot(separation, separation), charge * tile_columns(charges, other, position)
                counts = (t < 1.0) & (particle != tile_columns(particles, other, position)) & (product != 0.0)
                if other == cluster:
                    counts &= below_diagonal(row, position)
                smooth, slope = _value_and_slope(screening.polynomial, multiply_add(t, 2.0, -1.0))
                inverse = 1.0 / square_root(t)
                energy += where(counts, product * (inverse - smooth), 0.0)
                collapsed = where(counts & (t < core) & (product < 0.0), collapsed + 1.0, collapsed)
                force = where(counts, product * multiply_add(inverse * inverse, inverse, 4.0 * slope), 0.0)
                on_rows = push(sums[share], other, on_rows, force, separation)
            add_row_sums(sums[share], cluster, row, on_rows)
    out.put(share, total(energy) / screening.cutoff, total(collapsed), 0.0)
