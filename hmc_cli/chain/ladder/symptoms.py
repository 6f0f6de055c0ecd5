"""What would show that a sample is no longer the phase that was asked for."""

import numpy as np

from hmc_cli.engine.systems.state import State
from hmc_cli.machine.jit import Array
from hmc_cli.model.cell import Cell
from hmc_cli.model.crystallinity import bragg_peak


def offsets_from(sites: Array, state: State) -> Array:
    """Of each atom from its site, without the drift of the whole. Both are in fractions of the cell."""
    offsets = state.cell.fractions(state.positions.reshape(-1, 3)) - sites
    offsets -= offsets[0]
    offsets -= offsets.round()
    return offsets - offsets.mean(axis=0)


def of_a_crystal(state: State, sites: Array, site_distance: float, start: Cell) -> dict[str, float]:
    offsets = np.linalg.norm(state.cell.positions(offsets_from(sites, state)), axis=1)
    return {"site_offset": offsets.max() / site_distance, "distortion": distortion(start, state.cell)}


def distortion(before: Cell, after: Cell) -> float:
    """The greatest stretch over the least, less 1."""
    stretches = np.linalg.svd(np.linalg.solve(before.vectors, after.vectors), compute_uv=False)
    return float(stretches[0] / stretches[-1] - 1)


def of_a_fluid(state: State) -> dict[str, float]:
    centres = state.positions.reshape(-1, 3)
    waves = np.exp(2j * np.pi * state.cell.fractions(centres)).sum(axis=0)
    long_waves = float(np.mean(abs(waves) ** 2)) / len(centres)
    return {"bragg_peak": bragg_peak(centres, state.cell), "long_waves": long_waves}
