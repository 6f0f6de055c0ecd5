"""A function of r as sixteen cubics in r^2, for the float32 forces of a guide.

y = scale r^2 + offset runs from 2 at the start to 32 at the end, and each of its four octaves is cut into
four pieces. So they are shortest where a potential is steepest, and the bits of y name the piece. Each
cubic takes the function's values at its two ends, and has the function's integral and first moment between
them. The fit is continuous, and a kink or a jump spoils only its own piece.

Short of the start the fit keeps its first value. Beyond the end it means nothing, and the kernel must mask
it.
"""

from typing import NamedTuple

import numpy as np

from hmc_cli.model.cell import Floats
from hmc_cli.potentials.radial import Radial

BITS, PIECES, FIRST, LAST = 2, 16, 2.0, 32.0

_KNOTS = np.append(np.outer([2, 4, 8, 16], [1, 1.25, 1.5, 1.75]), LAST)
_WIDTHS = np.diff(_KNOTS)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# From p(0), p(1), and the integrals of p and t p, to the coefficients of a cubic p(t).
_FROM_MOMENTS = np.linalg.inv(
    np.array([[1, 0, 0, 0], [1, 1, 1, 1], 1 / np.arange(1, 5), 1 / np.arange(2, 6)])
)
_NUDGE = 1e-4  # Of a piece: the step of a finite difference.


class Cubics(NamedTuple):
    """For a kernel that measures r in steps of h, multiply `scale` by h^2."""

    scale: float
    offset: float
    coefficients: Floats  # (PIECES, 4): of the powers of y less the piece's start, from the zeroth up.

    def __call__(self, distances: Floats) -> Floats:
        """The same as `lookup.cubic`, slowly."""
        y = np.clip(self.scale * distances**2 + self.offset, FIRST, LAST)
        piece = np.searchsorted(_KNOTS[1:-1], y, side="right")
        terms = self.coefficients[piece] * (y - _KNOTS[piece])[..., None] ** np.arange(4)
        return terms.sum(axis=-1)


def fit_values(function: Radial, start: float, end: float) -> Cubics:
    """The function itself."""
    knots = _squared_knots(start, end)
    at_knots, within = function(np.sqrt(knots)), function(_distances_within(knots))
    return _from_moments(knots, at_knots, within @ _WEIGHTS, within @ (_NODES * _WEIGHTS))


def fit_force(energy: Radial, start: float, end: float) -> Cubics:
    """-U'(r) / r, which times a pair's separation is its force. U is never asked beyond the start or the end.

    The force does exactly the right work between any two knots, even if U jumps there.
    """
    knots = _squared_knots(start, end)
    widths, at_knots = np.diff(knots), energy(np.sqrt(knots).clip(start, end))
    mean = energy(_distances_within(knots)) @ _WEIGHTS

    # Each slope is the median of three, so that a jump on the very knot does not count.
    steps = _NUDGE * np.append(widths, widths[-1])
    centres = knots.clip(knots[0] + 2 * steps, knots[-1] - 2 * steps)
    nearby = energy(np.sqrt(centres[:, None] + steps[:, None] * np.arange(-1.5, 2)))
    slopes = np.median(np.diff(nearby), axis=1) / steps
    return _from_moments(
        knots, -2 * slopes, -2 * np.diff(at_knots) / widths, -2 * (at_knots[1:] - mean) / widths
    )


def _squared_knots(start: float, end: float) -> Floats:
    return start**2 + (end**2 - start**2) * (_KNOTS - FIRST) / (LAST - FIRST)


def _distances_within(knots: Floats) -> Floats:
    return np.sqrt(knots[:-1, None] + np.diff(knots)[:, None] * _NODES)


def _from_moments(knots: Floats, at_knots: Floats, mean: Floats, moment: Floats) -> Cubics:
    coefficients = np.column_stack([at_knots[:-1], at_knots[1:], mean, moment]) @ _FROM_MOMENTS.T
    scale = (LAST - FIRST) / (knots[-1] - knots[0])
    return Cubics(scale, FIRST - scale * knots[0], coefficients / _WIDTHS[:, None] ** np.arange(4))
