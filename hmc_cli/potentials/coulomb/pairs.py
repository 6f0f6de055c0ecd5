"""The short-ranged part of Ewald's sum, V = q q' erfc(alpha r) / r, over sites of different particles.

With t = (r / rc)^2, rc V / q q' = t^(-1/2) - erf(alpha rc sqrt(t)) / sqrt(t). The second part is smooth, and
is a polynomial in u = 2 t - 1 here. So is the second part of the force over distance, t^(-3/2) + ....
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    DOUBLE_LANES,
    LANES,
    Vector,
    broadcast,
    coarse_inverse_root,
    dot,
    gather,
    larger,
    load,
    load_member,
    load_run,
    multiply_add,
    per_axis,
    square_root,
    store,
    store_run,
    to_float,
    total,
    where,
    wrapped,
    zeros_like,
)
from hmc_cli.neighbours.metric import Metric, from_lengths, in_units_of, metric_of, sheared, to_lengths
from hmc_cli.potentials.coulomb.rows import RUN, Row, Slots
from hmc_cli.potentials.evaluator import Subtotals

GUIDE_TERMS = 10
_WIDE = 4 * LANES  # Several vectors at once, whose operations overlap.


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
    reach: float  # Between the centres of groups.
    core: float
    polynomial: Array


@kernel
def place_arms(share: int, slots: Slots, positions: Array, cutoff: float) -> None:
    """Each site from its group's centre, in cutoffs."""
    groups = slots.groups
    for slot in groups.search.slots_of(share):
        group = groups.search.site_in(slot)
        centre = per_axis(groups.centres[3 * group :], CLUSTER)
        arms = (gather(positions, load(groups.members, group, CLUSTER)) - centre) * (1 / cutoff)
        store(slots.places, slot, to_float(arms))
        store(slots.centres, slot, load_member(groups.search.tree.grid, slot >> 2, slot & 3, CLUSTER))
        slots.take_charges(slot)


@inlined
def _gather_around(slots: Slots, slot: int, partners: Array, row: Row, step: Metric) -> None:
    """Fill a row with the vectors from the partners' sites to a group's centre."""
    centre, width = load(slots.centres, slot, CLUSTER), slots.groups.width
    for n in range(len(partners)):
        other = partners[n]
        apart = sheared(to_float(centre - load(slots.centres, other, CLUSTER)), step.tilts)
        arms = load(slots.places, other, CLUSTER)
        store_run(row.places, n * width, multiply_add(apart, step.diagonal, -arms))
        store_run(row.charges, n * width, load(slots.charges, other, CLUSTER))


@inlined
def _guide_force(t: Vector, core: float, c: Array) -> Vector:
    u, steep = multiply_add(t, 2.0, -1.0), coarse_inverse_root(larger(t * t * t, core**3))
    smooth = multiply_add(multiply_add(multiply_add(u, c[0], c[1]), u, c[2]), u, c[3])
    smooth = multiply_add(multiply_add(multiply_add(smooth, u, c[4]), u, c[5]), u, c[6])
    smooth = multiply_add(multiply_add(multiply_add(smooth, u, c[7]), u, c[8]), u, c[9])
    return where(u < 1.0, steep + smooth, 0.0)


@kernel
def accumulate_guide(share: int, slots: Slots, screening: Screening) -> None:
    """Sum one share's float32 forces, short of a factor rc^-2.

    A pair is one long chain of dependent operations. Three short loops keep the processor busier than one.
    """
    groups, search, row = slots.groups, slots.groups.search, slots.rows[share]
    step = in_units_of(screening.cutoff, metric_of(search.tree.steps, broadcast(0.0, CLUSTER)))
    core, counts = (screening.core / screening.cutoff) ** 2, (0, 0, 0, 0)
    for slot in search.slots_of(share):
        if slot % CLUSTER == 0:
            counts = groups.find_partners(slot // CLUSTER, share, screening.reach, False)
        partners = groups.partners[share, slot % CLUSTER, : counts[slot % CLUSTER]]
        _gather_around(slots, slot, partners, row, step)
        row.finish(len(partners) * groups.width)
        length, size = (len(partners) * groups.width + RUN - 1) & -RUN, groups.size_in(slot)

        for member in range(size):
            arm = load_member(slots.places, slot, member, RUN)
            for k in range(0, length, RUN):
                separation = arm + load_run(row.places, k, RUN)
                store(row.pairs, member * length + k, dot(separation, separation))
        for k in range(0, size * length, _WIDE):
            store(row.pairs, k, _guide_force(load_run(row.pairs, k, _WIDE), core, screening.polynomial))
        for member in range(size):
            arm, charge = load_member(slots.places, slot, member, RUN), slots.charges[slot, member]
            on_site = zeros_like(arm)
            for k in range(0, length, RUN):
                product = load_run(row.charges, k, RUN) * charge
                force = product * load_run(row.pairs, member * length + k, RUN)
                on_site = row.apply_forces(k, on_site, force, arm + load_run(row.places, k, RUN))
            slots.add_to_site(share, slot, member, on_site)
        slots.scatter(share, partners)


@kernel
def place_fractions(share: int, slots: Slots, positions: Array, box: Array) -> None:
    groups, metric = slots.groups, metric_of(box, broadcast(0.0, CLUSTER))
    for slot in groups.search.slots_of(share):
        members = load(groups.members, groups.search.site_in(slot), CLUSTER)
        store(slots.places, slot, from_lengths(metric, gather(positions, members)))
        slots.take_charges(slot)


@inlined
def _value_and_slope(polynomial: Array, u: Vector) -> tuple[Vector, Vector]:
    value = slope = zeros_like(u)
    for coefficient in polynomial:
        value, slope = multiply_add(value, u, coefficient), multiply_add(slope, u, value)
    return value, slope


@kernel
def accumulate_exactly(share: int, slots: Slots, screening: Screening, box: Array, out: Subtotals) -> None:
    """Sum one share's float64 forces, short of a factor rc^-2.

    Its energy goes to `out`, and in the virial's place the number of unlike charges inside the core.
    """
    groups, row = slots.groups, slots.rows[share]
    energy = collapsed = broadcast(0.0, DOUBLE_LANES)
    metric = in_units_of(screening.cutoff, metric_of(box, energy))
    core = (screening.core / screening.cutoff) ** 2
    counts = 0, 0, 0, 0
    for slot in groups.search.slots_of(share):
        if slot % CLUSTER == 0:
            counts = groups.find_partners(slot // CLUSTER, share, screening.reach, True)
        partners = groups.partners[share, slot % CLUSTER, : counts[slot % CLUSTER]]
        for n in range(len(partners)):
            store_run(row.places, n * groups.width, load(slots.places, partners[n], CLUSTER))
            store_run(row.charges, n * groups.width, load(slots.charges, partners[n], CLUSTER))
        length = len(partners) * groups.width
        row.finish(length)
        for member in range(groups.size_in(slot)):
            place, charge = load_member(slots.places, slot, member, energy), slots.charges[slot, member]
            on_site = zeros_like(place)
            for k in range(0, length, DOUBLE_LANES):
                separation = to_lengths(metric, wrapped(place - load_run(row.places, k, energy)))
                t, product = dot(separation, separation), load_run(row.charges, k, energy) * charge
                counted = (t < 1.0) & (product != 0.0)
                smooth, slope = _value_and_slope(screening.polynomial, multiply_add(t, 2.0, -1.0))
                inverse = 1.0 / square_root(t)
                energy += where(counted, product * (inverse - smooth), 0.0)
                collapsed = where((t < core) & (product < 0.0), collapsed + 1.0, collapsed)
                force = where(counted, product * multiply_add(inverse * inverse, inverse, 4.0 * slope), 0.0)
                on_site = row.apply_forces(k, on_site, force, separation)
            slots.add_to_site(share, slot, member, on_site)
        slots.scatter(share, partners)
    out.put(share, total(energy) / screening.cutoff, total(collapsed), 0.0)
