"""Tells a crystal of any structure from a fluid, by its highest Bragg peak."""

import functools

import numpy as np
from numpy.typing import NDArray

from hmc_cli.model.cell import Cell, Floats

_POINTS = 4  # Of the grid, in a mean spacing.
_WHOLE, _WINDOW = 32, 16  # Spacings: of a box longer than the first, only the second is looked at.
_BAND = 0.7, 1.6  # Wave numbers, in waves a spacing. Lower ones would see a droplet or a slab.


def bragg_peak(centres: Floats, cell: Cell) -> float:
    """max |sum_j exp(i k . r_j)|^2 / N^2: 1 for perfect fcc, and of the order of 1 / N in a fluid."""
    spacing, box = cell.spacing(len(centres)), cell.edges
    whole = box <= _WHOLE * spacing
    period = np.where(whole, box, _WHOLE * spacing)
    offsets = cell.fractions(centres - centres[0]) % 1 * box  # Along the cell's vectors.
    offsets = offsets[(whole | (offsets < _WINDOW * spacing)).all(axis=1)]

    shape = 4 * np.ceil(period / spacing * _POINTS / 4).astype(int)
    points = np.ravel_multi_index(tuple(np.rint(offsets / period * shape).astype(int).T), shape, mode="wrap")
    density = np.bincount(points, minlength=shape.prod()).reshape(shape).astype(np.float32)
    in_band, blur = _band(tuple(shape), tuple(np.round(cell.scaled(period / box / spacing).vectors, 9).flat))
    waves = np.fft.rfftn(density, norm="forward")  # NumPy's unscaled transform is several times slower.
    power = np.abs(waves.take(in_band)) ** 2
    return float(np.max(power / blur, initial=0.0)) * (density.size / len(offsets)) ** 2


@functools.lru_cache(maxsize=1)  # A run asks for the same one again and again.
def _band(shape: tuple[int, ...], vectors: tuple[float, ...]) -> tuple[NDArray[np.intp], Floats]:
    """The waves to look at, and how rounding to the grid dims each. The grid's `vectors` are in spacings."""
    turns = np.ix_(np.fft.fftfreq(shape[0]), np.fft.fftfreq(shape[1]), np.fft.rfftfreq(shape[2]))
    reciprocal = Cell(np.reshape(vectors, (3, 3))).reciprocal * np.array(shape)[:, None]
    squared = sum((x * turns[0] + y * turns[1] + z * turns[2]) ** 2 for x, y, z in reciprocal.T)
    blur = (np.sinc(turns[0]) * np.sinc(turns[1]) * np.sinc(turns[2])) ** 2
    in_band = np.flatnonzero((_BAND[0] ** 2 < squared) & (squared < _BAND[1] ** 2))
    return in_band, blur.flat[in_band]


def crystal_threshold(particles: int) -> float:
    """A peak that no liquid reaches. A cold one comes to about 35 / N by chance."""
    return max(0.15, 40 / particles)


def crystal_peak(particles: int) -> float:
    """A peak that every crystal keeps, even near melting. A liquid of under 80 particles may reach it too."""
    return min(crystal_threshold(particles), 0.5)


def is_crystal(centres: Floats, cell: Cell) -> bool:
    """Beyond doubt."""
    return bragg_peak(centres, cell) > crystal_threshold(len(centres))
