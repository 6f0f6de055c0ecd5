"""The figures of `hmc analyze --plots`."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from hmc_cli.analysis.checks.temperatures import stated_temperature
from hmc_cli.analysis.curves import Curves
from hmc_cli.analysis.momentum_laws import LAW_NAMES, cumulative, log_density
from hmc_cli.analysis.summary import Result
from hmc_cli.model.records import HISTOGRAM_EDGES, MOTIONS
from hmc_cli.model.run_info import RunInfo
from hmc_cli.report.figures import BLUE, GREEN, GREY, RED, literal, panels, with_unit
from hmc_cli.report.pair_distribution import write_pair_distributions
from hmc_cli.report.sweep_plot import draw_sweep
from hmc_cli.report.sweeps import sweeps
from hmc_cli.report.tables import row_names

MOST_PANELS = 24


def draw_runs(results: Sequence[Result], folder: Path, suffix: str) -> list[str]:
    """Draw a panel a run into each figure, and return what to tell the user."""
    drawn = [
        (name, result) for name, result in zip(row_names(results), results, strict=True) if result.moves > 1
    ]
    if not drawn:
        return ["warning: there are no moves to plot"]
    notes = []
    if len(drawn) > MOST_PANELS:
        notes.append(f"note: only the first {MOST_PANELS} of {len(drawn)} runs get panels of their own")
    runs = [(name, r.info, r.curves) for name, r in drawn[:MOST_PANELS] if r.info and r.curves]

    written = []
    painters: dict[str, Callable[[Axes, RunInfo, Curves], None]] = {
        "velocities": _velocities,
        "energy": _energy_trace,
        "delta-h": _delta_h,
        "work": _work,
    }
    for stem, paint in painters.items():
        written.append(folder / f"{stem}.{suffix}")
        with panels(written[-1], len(runs)) as axes:
            for panel, (name, info, curves) in zip(axes, runs, strict=True):
                panel.set_title(literal(name))
                paint(panel, info, curves)
            if paint is _velocities:
                _share_limits(axes)

    rotations = [
        (*run, motion) for run in runs for motion in MOTIONS[1:] if motion in run[1].degrees_of_freedom
    ]
    if rotations := rotations[:MOST_PANELS]:
        written.append(folder / f"angular-velocities.{suffix}")
        with panels(written[-1], len(rotations)) as axes:
            for panel, (name, info, curves, motion) in zip(axes, rotations, strict=True):
                panel.set_title(literal(name))
                _velocities(panel, info, curves, motion)

    if measured := [(name, r.pair_distribution) for name, r in drawn if r.pair_distribution]:
        written += write_pair_distributions(measured, folder / "pair-distribution", suffix, MOST_PANELS)

    for number, (keys, members) in enumerate(sweeps(results).items(), 1):
        stem = "sweep" if number == 1 else f"sweep-{number}"
        written.append(folder / f"{stem}.{suffix}")
        draw_sweep(keys, members, written[-1])
    return [*notes, f"wrote {', '.join(map(str, written))}"]


def _share_limits(axes: Sequence[Axes]) -> None:
    """Put panels of one quantity on one scale, on which a hotter run looks wider."""
    widths, heights = np.array([(panel.get_xlim()[1], panel.get_ylim()[1]) for panel in axes]).T
    if len({panel.get_xlabel() for panel in axes}) == 1 and widths.max() < 3 * widths.min():
        for panel in axes:
            panel.set(xlim=(-widths.max(), widths.max()), ylim=(0, heights.max()))


def _velocities(panel: Axes, info: RunInfo, curves: Curves, motion: str = "translation") -> None:
    """The paper's figure: proposed and accepted velocities over the Maxwell-Boltzmann curve at T2."""
    spread, label = _velocity_scale(info, motion)
    centres = (HISTOGRAM_EDGES[1:] + HISTOGRAM_EDGES[:-1]) / 2
    per_bin = np.diff(HISTOGRAM_EDGES) * spread
    gaussian = np.exp(log_density("maxwell-boltzmann", centres)) / spread
    panel.plot(centres * spread, gaussian, color=GREEN, label="Maxwell–Boltzmann at $T_2$")
    if info.distribution in ("laplace", "uniform"):
        law = np.diff(cumulative(info.distribution, HISTOGRAM_EDGES, 0)) / per_bin
        panel.plot(
            centres * spread, law, "--", color=GREY, lw=0.8, label=f"{LAW_NAMES[info.distribution]} law"
        )

    proposed, accepted, _ = curves.momenta[:, MOTIONS.index(motion)]
    for counts, marker, colour, name in (proposed, "o", RED, "proposed"), (accepted, "+", BLUE, "accepted"):
        density = counts / (max(counts.sum(), 1) * per_bin)
        panel.plot(centres * spread, density, marker, color=colour, mfc="none", ms=3.8, mew=0.7, label=name)
    panel.set(xlim=(-4 * spread, 4 * spread), ylim=(0, None), xlabel=label, ylabel="probability density")


def _velocity_scale(info: RunInfo, motion: str) -> tuple[float, str]:
    """The thermal velocity and its axis label. Particles of unlike inertia share only a scaled axis."""
    translation = motion == "translation"
    symbol, inertia = ("v", "m") if translation else (rf"\omega_{motion[-1]}", f"I_{motion[-1]}")
    if motion not in info.inertia:
        return 1.0, rf"${symbol}\,\sqrt{{{inertia} / k_\mathrm{{B}} T_2}}$"
    length, length_unit = info.units.shown("length") if translation else (1.0, "rad")
    spread = math.sqrt(stated_temperature(info, motion) / info.inertia[motion])
    name = "velocity component" if translation else "angular velocity"
    label = with_unit(f"{name} ${symbol}$", f"{length_unit}/ps" if info.physical else "")
    return spread * length / info.units.reported("time")[0], label


def _energy_trace(panel: Axes, info: RunInfo, curves: Curves) -> None:
    factor, unit = info.units.shown("energy")
    for moves, energy in curves.traces:
        panel.plot(moves, energy * factor / info.particles, lw=0.7)
    energies = np.concatenate([energy for _, energy in curves.traces])
    if np.isfinite(energies).any():
        panel.axhline(
            np.nanmean(energies) * factor / info.particles, color="black", lw=0.8, ls="--", label="mean"
        )
    panel.ticklabel_format(axis="x", scilimits=(0, 4))
    panel.set(xlim=(0, None), xlabel="moves analysed", ylabel=with_unit("block mean of $U/N$", unit))


def _delta_h(panel: Axes, info: RunInfo, curves: Curves) -> None:
    histogram = curves.delta_h
    lower = histogram.density("acceptance")
    upper = lower + histogram.density("rejection")
    panel.stairs(lower, histogram.edges, fill=True, color=BLUE, alpha=0.8, label="after an acceptance")
    panel.stairs(
        upper, histogram.edges, baseline=lower, fill=True, color=RED, alpha=0.8, label="after a rejection"
    )
    panel.axvline(0, color="black", lw=0.6)
    panel.set(ylim=(0, None), xlabel=r"$\Delta H / k_\mathrm{B} T_1$", ylabel="probability density")


def _work(panel: Axes, info: RunInfo, curves: Curves) -> None:
    """Under detailed balance the downhill side of f(W) is the uphill side, mirrored and damped."""
    edges, density = curves.work.edges, curves.work.density("measured")
    centres = (edges[1:] + edges[:-1]) / 2
    downhill = centres < 0
    mirrored = curves.work.density("mirrored")
    panel.stairs(density, edges, fill=True, color=BLUE, alpha=0.35, label="measured $f(W)$")
    required = r"required: $e^{W} f(-W)$"
    panel.plot(centres[downhill], mirrored[downhill], "o", color=RED, ms=2.5, label=required)
    panel.axvline(0, color="black", lw=0.6)
    panel.set(ylim=(0, None), xlabel="$W$", ylabel="probability density")
