"""The free energy of a cluster of n particles, G(n) / k T = -ln (<N_n> / N), from the counts of all clusters.

The distribution of the largest cluster alone depends on the size of the sample. The mean is over the liquid
that has not yet nucleated: a state whose largest cluster is past the barrier counts for that cluster only.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hmc_cli.analysis.profile.mbar import Mbar
from hmc_cli.analysis.statistics import Rows
from hmc_cli.model.parameters import Floats, Integers

_WELL_KNOWN = 30  # Samples of a size.
_POOLS, _FEWEST_AT_THE_END = 40, 10
_TOP = 1.5  # In k T: how far down from the highest point the parabola is fitted.
_LEAST_FALL = 0.5  # In k T, beyond the top.


@dataclass(frozen=True, eq=False)
class Nucleation:
    """In k T. The barrier and the critical size are NaN unless the runs reach over the top."""

    sizes: Integers
    free_energy: Floats
    error: Floats
    barrier: float = math.nan
    barrier_error: float = math.nan
    critical_size: float = math.nan


class _Curve(NamedTuple):
    sizes: np.ndarray
    free_energy: Floats
    counts: Floats  # Of samples.


class _Top(NamedTuple):
    size: float
    height: float
    weights: Floats  # Of each point of the curve in that height.


def nucleation(mbar: Mbar, name: str, particles: int) -> Nucleation:
    largest = int(max(window.extents[f"order/{name}"][1] for window in mbar.windows))
    sizes, limit, column = np.arange(1, largest + 1), largest, f"clusters/{name}"
    walked = any(window.walk for window in mbar.windows)
    for _ in range(2):  # The first pass finds where the liquid ends.
        averages = mbar.averages(partial(_tally, column, largest, limit), [column])
        with np.errstate(invalid="ignore"):
            free_energy = math.log(particles) + averages.logs[0] - averages.logs[1:]
        free_energy[~np.isfinite(free_energy)] = np.nan
        error = averages.errors(0)[1:]
        curve = _Curve(sizes, free_energy, averages.counts[1:])
        pooled, shares = _pooled(curve) if walked else (curve, None)
        top = _top(pooled)
        if top is None or limit < largest:
            break
        limit = min(round(top.size), largest - 1)
    if top is None:
        return Nucleation(sizes, free_energy, error)
    if shares is None:
        known = np.isfinite(error)
        barrier_error = float(np.interp(top.size, sizes[known], error[known]))
    else:
        liquid, fitted = np.eye(1, largest + 1)[0], np.append(0.0, top.weights @ shares)
        barrier_error = float(averages.errors_between(np.column_stack([liquid, fitted]), 0)[1])
    return Nucleation(sizes, free_energy, error, top.height, barrier_error, top.size)


def _tally(column: str, largest: int, limit: int, rows: Rows) -> Any:
    """Column 0 marks the liquid, and column n counts the clusters of that size."""
    sizes, counts = rows[column][:, 0], rows[column][:, 1]
    liquid = sizes[:, 0] <= limit
    samples, entries = np.nonzero((sizes > limit) | (liquid[:, None] & (sizes > 0)))
    amounts = np.append(counts[samples, entries], np.ones(liquid.sum()))
    places = (
        np.append(samples, np.flatnonzero(liquid)),
        np.append(sizes[samples, entries], np.zeros(liquid.sum(), int)),
    )
    return sparse.csr_array((amounts, places), shape=(len(sizes), largest + 1))


def _pooled(curve: _Curve) -> tuple[_Curve, Floats]:
    """Neighbouring sizes taken together, and the share of each size in each pool.

    A walker spreads its samples thinly over all sizes. Their scatter would decide which of them count as the
    top, and could pass for a fall beyond it.
    """
    sizes = curve.sizes
    last = sizes[curve.counts >= _FEWEST_AT_THE_END].max(initial=1)
    pools = np.ceil(_POOLS * np.cbrt(sizes / last) - 1e-9)
    members = pools == np.unique(pools[sizes <= last])[:, None]
    lowest = np.fmin.reduce(curve.free_energy, initial=np.inf)
    clusters = members * np.nan_to_num(np.exp(lowest - curve.free_energy))
    totals, widths = clusters.sum(axis=1), members.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        pooled = _Curve(members @ sizes / widths, lowest - np.log(totals / widths), members @ curve.counts)
        return pooled, np.nan_to_num(clusters / totals[:, None])


def _top(points: _Curve) -> _Top | None:
    """The place and height of the barrier, from a parabola in n^(1/3): the highest point itself is noisy."""
    known = np.flatnonzero((points.counts >= _WELL_KNOWN) & np.isfinite(points.free_energy))
    sizes, values, counts = (each[known] for each in points)
    if len(sizes) < 5:
        return None
    # Beyond the last window's centre, the few samples of a size scatter upwards.
    falls = values - np.minimum.accumulate(values[::-1])[::-1]
    if not (falls > _LEAST_FALL).any():
        return None
    peak = int(np.argmax(np.where(falls > _LEAST_FALL, values, -np.inf)))
    lower = np.flatnonzero(values < values[peak] - _TOP)
    first, last = lower[lower < peak].max(initial=0), lower[lower > peak].min(initial=len(values) - 1)
    if last - first < 3:
        return None
    near = slice(first, last + 1)
    radii = np.cbrt(sizes[near])
    curve = np.polynomial.Polynomial.fit(radii, values[near], 2, w=np.sqrt(counts[near]))
    (radius,) = curve.deriv().roots().astype(float)
    if not (radii[0] < radius < radii[-1] and curve(radius) > curve(radii[-1]) + _LEAST_FALL / 2):
        return None
    weights, roots = np.zeros(len(points.sizes)), np.sqrt(counts[near])
    weights[known[near]] = np.linalg.pinv(np.vander(radii - radius, 3) * roots[:, None])[-1] * roots
    return _Top(float(radius**3), float(curve(radius)), weights)
