"""The figure of `hmc free-energy --plots`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from hmc_cli.analysis.free_energy.melting import Melting
from hmc_cli.analysis.free_energy.result import FreeEnergies
from hmc_cli.analysis.notation import with_error
from hmc_cli.report.figures import BLUE, GREY, RED, panels, with_unit

_MOST_PANELS = 12


def draw_free_energies(result: FreeEnergies, folder: Path, suffix: str) -> Path:
    """The crossing at each pressure, or else each phase's G."""
    meltings, units = result.meltings[:_MOST_PANELS], result.states[0].info.units
    path = folder / f"{'melting' if meltings else 'free-energy'}.{suffix}"
    with panels(path, len(meltings) or 1) as axes:
        for melting, panel in zip(meltings, axes, strict=False):
            _crossing(melting, panel, units.reported("pressure")[1].removesuffix("reduced"))
        if not meltings:
            _states(result, axes[0])
        for panel in axes:
            panel.set_xlabel(with_unit("$T$", units.reported("temperature")[1]))
    return path


def _crossing(melting: Melting, panel: Axes, pressure_unit: str) -> None:
    found, runs = (
        melting.temperature(),
        sorted({state.temperature for state in melting.crystals + melting.liquids}),
    )
    grid = np.linspace(0.97 * np.nanmin([*runs, found.mean]), 1.03 * np.nanmax([*runs, found.mean]), 100)
    for infinite, colour, label in (True, BLUE, "Infinite sample"), (False, RED, "At this $N$"):
        means, errors = np.transpose(
            [(each.mean, each.error) for each in (melting.difference(t, infinite) for t in grid)]
        )
        panel.plot(grid, means, color=colour, label=label)
        panel.fill_between(grid, means - errors, means + errors, color=colour, alpha=0.25, linewidth=0)
    panel.plot(runs, [melting.difference(t, infinite=False).mean for t in runs], "o", color=RED, label="Runs")
    panel.axhline(0, color=GREY, linewidth=0.7)
    where = f"melts at {with_error(found.mean, found.error)}" if found.mean > 0 else "no crossing"
    panel.set_title(f"$P$ = {melting.pressure:g} {pressure_unit}".strip() + f": {where}")
    panel.set_ylabel(r"$(G_\mathrm{liquid} - G_\mathrm{crystal}) / N k_\mathrm{B} T$")


def _states(result: FreeEnergies, panel: Axes) -> None:
    for phase in dict.fromkeys(state.phase for state in result.states):
        points = [(s.temperature, s.gibbs.mean, s.gibbs.error) for s in result.states if s.phase == phase]
        temperatures, means, errors = np.transpose(points)
        panel.errorbar(temperatures, means, errors, fmt="o", label=phase.capitalize())
    panel.set_ylabel(r"$G / N k_\mathrm{B} T$")
