"""Functions of r as quintics in s = r^2, as close to them as an exact energy needs.

Each octave of s + floor is cut into 2^bits pieces, so the bits of that number name the piece. A piece is a
row of one cache line: six coefficients, the length in s for which they hold, and the row that follows. So a
piece that holds a cutoff, a hard core or a kink, or that one quintic cannot follow, is a chain of rows.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hmc_cli.model.cell import Floats
from hmc_cli.potentials.radial import Radial

TERMS, LENGTH, FOLLOWING, ROW = 6, 6, 7, 8

_OCTAVES = 6  # Of the longest cutoff's square, over the floor.
_FEWEST_BITS, _MOST_BITS = 7, 12
_MOST_ROWS = 1 << 19  # Of all functions together, before chains are added. That is 32 MB.
_CHAINED = 0.02  # The share of pairs that may meet a chain before the whole grid is made finer.
_NODES = (1 - np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)) / 2  # Chebyshev's, from 0 to 1.
_PROBES = np.array([1e-3, 0.25, 0.5, 0.75, 1 - 1e-3])
_SHORTEST = 1e-9  # Of s: a row that is halved no further.
_SLIVER = 0.05  # Of a piece. Rounding would spoil the slope of a fit to less.
_COINCIDENT = 1e-14  # Of the cutoff's square: two sites that no direction parts.
_OVERFLOWING = 1e100  # Their push. It leaves no finite force in float32, so that they are parted at random.


class Curve(NamedTuple):
    """A function that is infinite inside `core`, and zero from `cutoff` on."""

    function: Radial  # It is asked only between the two.
    cutoff: float
    scale: float  # Errors are relative to the value's size plus this.
    core: float = 0.0
    breaks: Sequence[float] = ()  # Where it or a derivative jumps.
    tolerance: float = 1e-11
    push: float = 0.0  # -U'(r) / r inside the core, which drives sites out of it.


class Splines(NamedTuple):
    """Piece k of function n is row n * pieces + k. The later rows of chains come after all of those."""

    rows: Floats  # (rows, ROW)
    pieces: int
    bits: int
    floor: float  # A power of two.

    def __call__(self, number: int, distances: Floats) -> Floats:
        """The same value as `lookup.spline`, slowly."""
        knots, squared = _knots(self.floor, self.bits, self.pieces), np.square(distances)
        piece = np.searchsorted(knots, squared, side="right") - 1
        rows, t = self.rows[number * self.pieces + piece], squared - knots[piece]
        while (beyond := t >= rows[..., LENGTH]).any():
            t[beyond] -= rows[beyond, LENGTH]
            rows[beyond] = self.rows[rows[beyond, FOLLOWING].astype(int)]
        return _polynomial(rows[..., :TERMS], t)


def fit_splines(curves: Sequence[Curve]) -> Splines:
    """All on one grid, whose last piece lies beyond every cutoff."""
    reach = max(curve.cutoff for curve in curves) ** 2
    floor = 2.0 ** (math.ceil(math.log2(reach)) - _OCTAVES)
    for bits in range(_FEWEST_BITS, _MOST_BITS + 1):
        knots = _knots(floor, bits, (_OCTAVES + 1) << bits)
        knots = knots[: np.searchsorted(knots, reach) + 1]
        if 2 * len(knots) * len(curves) > _MOST_ROWS or all(_is_fine_enough(c, knots) for c in curves):
            break

    heads, tails, used = [], [], len(knots) * len(curves)
    for curve in curves:
        starts, coefficients = _fit(curve, knots, _MOST_ROWS // len(curves))
        later = ~np.isin(starts, knots)
        rows = np.column_stack([coefficients, np.full(len(starts), np.inf), np.zeros(len(starts))])
        followed = np.flatnonzero(later) - 1
        rows[followed, LENGTH] = np.diff(starts)[followed]
        rows[followed, FOLLOWING] = used + np.arange(len(followed))
        used += len(followed)
        heads.append(rows[~later])
        tails.append(rows[later])
    return Splines(np.concatenate(heads + tails), len(knots), bits, floor)


def _knots(floor: float, bits: int, count: int) -> Floats:
    octave, step = np.divmod(np.arange(count), 1 << bits)
    return floor * 2.0**octave * (1 + step / (1 << bits)) - floor


def _edges(curve: Curve) -> Floats:
    """In s: the ends of the stretches on which it is smooth."""
    return np.unique(np.clip([curve.core, *curve.breaks, curve.cutoff], curve.core, curve.cutoff)) ** 2


def _is_fine_enough(curve: Curve, knots: Floats) -> bool:
    edges = _edges(curve)
    cuts = np.union1d(edges, knots.clip(edges[0], edges[-1]))
    good = _quintics(curve, cuts[:-1], cuts[1:], np.zeros(len(cuts) - 1))[1]
    return np.diff(cuts**1.5)[~good].sum() <= _CHAINED * knots[-1] ** 1.5


def _fit(curve: Curve, knots: Floats, most_rows: int) -> tuple[Floats, Floats]:
    """Where each row starts, in order, and its coefficients. A row is halved until it is good."""
    edges = _edges(curve)
    cuts = np.union1d(knots, [*edges, min(_COINCIDENT * edges[-1], edges[0])])
    fixed = cuts[(cuts < edges[0]) | (cuts >= edges[-1])]
    outside = np.zeros((len(fixed), TERMS))
    outside[fixed < edges[0], :2] = np.inf, -curve.push / 2
    if curve.core and curve.push:
        outside[0, 1] = -_OVERFLOWING
    starts, coefficients = [fixed], [outside]

    cuts = cuts[(cuts >= edges[0]) & (cuts <= edges[-1])]
    low, high = cuts[:-1], cuts[1:]
    least = _SLIVER * np.diff(knots)[np.searchsorted(knots, low, side="right") - 1]
    while len(low):
        fitted, good = _quintics(curve, low, high, least)
        good |= high - low < _SHORTEST * high + _COINCIDENT * edges[-1]
        good |= sum(map(len, starts)) + 2 * len(low) > 2 * most_rows
        starts.append(low[good])
        coefficients.append(fitted[good])
        middle = (low + high)[~good] / 2
        low, high = np.append(low[~good], middle), np.append(middle, high[~good])
        least = np.zeros(len(low))
    order = np.argsort(np.concatenate(starts))
    return np.concatenate(starts)[order], np.concatenate(coefficients)[order]


def _quintics(curve: Curve, low: Floats, high: Floats, least: Floats) -> tuple[Floats, Any]:
    """The coefficients of the powers of s - low, and whether each row is within the tolerance.

    A row that is shorter than `least` is fitted together with some of the smooth stretch around it.
    """
    edges = _edges(curve)
    stretch, margin = np.searchsorted(edges, low, side="right"), np.maximum(least - (high - low), 0)
    first, last = np.maximum(low - margin, edges[stretch - 1]), np.minimum(high + margin, edges[stretch])
    nodes = (first - low)[:, None] + (last - first)[:, None] * _NODES

    # Newton's divided differences, which are then multiplied out.
    terms = curve.function(np.sqrt(low[:, None] + nodes))
    for k in range(1, TERMS):
        terms[:, k:] = np.diff(terms[:, k - 1 :]) / (nodes[:, k:] - nodes[:, :-k])
    for k in reversed(range(TERMS - 1)):
        terms[:, k:-1] -= nodes[:, k, None] * terms[:, k + 1 :]

    probes = (high - low)[:, None] * _PROBES
    wanted = curve.function(np.sqrt(low[:, None] + probes))
    errors = np.abs(_polynomial(terms[:, None], probes) - wanted)
    return terms, (errors <= curve.tolerance * (np.abs(wanted) + curve.scale)).all(axis=1)


def _polynomial(coefficients: Floats, t: Floats) -> Floats:
    value = np.zeros_like(t)
    for k in reversed(range(TERMS)):
        value = value * t + coefficients[..., k]
    return value
