"""How coarsely coordinates were rounded, told from the numbers, since a converted file does not say."""

import math
from functools import partial
from itertools import takewhile

import numpy as np

from hmc_cli.model.cell import Cell, Floats

_ON_GRID = 0.02  # Of a spacing; room for a rounded number that was then stored in single precision.
_LATTICE_POINTS = 16  # For each site, where its planes along x, y and z cross. Diamond has 8.
_FEWEST = 6  # So many numbers lie on a grid ten times too coarse once in a million times.


def grid_spacings(positions: Floats, cell: Cell, finest: float, declared: float | None = None) -> Floats:
    """The spacing that each coordinate was rounded to, or 0 if under `finest`.

    What was rounded may be a length or a fraction of the box, to so many decimals or significant digits.
    """
    fractions = cell.fractions(positions)
    if _is_lattice(positions) or (cell.tilted and _is_lattice(fractions.round(9))):
        return np.zeros_like(positions)  # A perfect lattice has round numbers that nobody rounded.
    lengths = _decimal_spacings(positions, finest)
    along_vectors = _decimal_spacings(fractions, finest / cell.edges.max())
    spacings = np.maximum(lengths, np.linalg.norm(along_vectors[:, :, None] * cell.vectors, axis=1))
    if declared and declared >= finest and _lie_on(positions, declared):
        return np.maximum(spacings, declared)
    return spacings


def _is_lattice(points: Floats) -> bool:
    return math.prod(len(np.unique(column)) for column in points.T) <= _LATTICE_POINTS * len(points)


def _decimal_spacings(values: Floats, finest: float) -> Floats:
    spacings = np.zeros_like(values)
    least = 10.0 ** math.ceil(math.log10(finest))
    # With a fixed count of significant digits, each decade of numbers has a grid of its own.
    decades = np.floor(np.log10(np.maximum(abs(values), 100 * least))).astype(int)
    spacing = 0.0
    for decade in range(decades.min(), decades.max() + 1):
        members = np.unique(values[decades == decade])
        if len(members) >= _FEWEST:  # Fewer share the grid of the decade below.
            grids = [10.0**power for power in range(round(math.log10(least)), max(decade, 0) + 1)]
            spacing = max(takewhile(partial(_lie_on, members), grids), default=0.0)
        spacings[decades == decade] = spacing
    return spacings


def _lie_on(values: Floats, spacing: float) -> bool:
    steps = values / spacing
    return bool(abs(steps - steps.round()).max() < _ON_GRID)
