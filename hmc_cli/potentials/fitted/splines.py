"""The guide's pair energies: cubic B-splines on an even grid from zero to the reach, where they fade out."""

import numpy as np

from hmc_cli.model.cell import Cell, Floats
from hmc_cli.model.parameters import Fluid

PIECES = 48  # And as many coefficients. Number k is about the energy at knot k - 1.
_POWERS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
_REACH = 2.8  # In cores, which takes in a liquid's second shell and most of its third.
# The wall rises by so many k T over this share of its radius, which curves it like Lennard-Jones's core.
# A harder one would hide close pairs that the true energy allows.
_WALL_HEIGHT, _WALL_DEPTH = 20.0, 0.15


def longest_reach(fluid: Fluid, cell: Cell) -> float:
    return float(min(_REACH * fluid.core_sizes.max(), cell.widths.min() / 2))


def cubics(coefficients: Floats) -> Floats:
    """(PIECES + 1, 4): for each piece, and one beyond the reach, the factors of 1, t, t^2 and t^3."""
    return np.lib.stride_tricks.sliding_window_view(np.append(coefficients, np.zeros(4)), 4) @ _POWERS


def first_known(reach: float, closest: float) -> int:
    """The first coefficient that pairs from this distance on have a say in."""
    return min(int(closest / reach * PIECES), PIECES - 3)


def walled(coefficients: Floats, reach: float, closest: float, wall: float, temperature: float) -> Floats:
    """Made safe within the closest pair that was seen: it goes on straight, never falls, and meets a wall."""
    first, knots = first_known(reach, closest), np.arange(PIECES)
    rise = max(coefficients[first] - coefficients[first + 1], 0.0)
    straight = np.where(knots < first, coefficients[first] + rise * (first - knots), coefficients)
    depth = np.maximum(1 - (knots - 1) / (first_known(reach, wall) - 1 or 1), 0.0) * (knots < first)
    return straight + _WALL_HEIGHT * temperature * (depth / _WALL_DEPTH) ** 2
