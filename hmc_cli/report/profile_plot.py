"""The figures of `hmc profile --plots`."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from hmc_cli.analysis.notation import with_error
from hmc_cli.analysis.profile.nucleation import Nucleation
from hmc_cli.analysis.profile.result import Profile
from hmc_cli.report.figures import BLUE, RED, literal, panels, with_unit

_MOST_PATHS = 12
_IN_KT = r"/ k_\mathrm{B} T$"


def draw_profile(profile: Profile, folder: Path, suffix: str) -> list[Path]:
    written = [folder / f"profile.{suffix}"]
    if len(profile.along) == 1:
        with panels(written[0], 2, 1, legend=False, sharex=True, height_ratios=(2, 1)) as (above, below):
            _curve(profile, above, below)
    else:
        with panels(written[0], 2, legend=False) as (left, right):
            _surface(profile, left, right)
    if profile.nucleation:
        written.append(folder / f"nucleation.{suffix}")
        with panels(written[-1], 1) as (panel,):
            _barrier(profile.nucleation, panel)
    if any(window.walker for window in profile.windows):
        written.append(folder / f"walkers.{suffix}")
        _paths(profile, written[-1])
    return written


def _paths(profile: Profile, path: Path) -> None:
    """A panel for each range of each walker, or of those with the fewest passages."""
    walks = [
        (window, window.walker, name)
        for window in profile.windows
        if window.walker
        for name in window.walker.ranges
    ]
    walks = sorted(walks, key=lambda each: each[1].passages[each[2]])[:_MOST_PATHS]
    with panels(path, len(walks), 1 if len(walks) < 4 else 2, legend=False) as axes:
        for panel, (window, walker, name) in zip(axes, walks, strict=True):
            values = walker.path[name]
            panel.plot(window.discarded + walker.stride * np.arange(len(values)), values, color=BLUE, lw=0.4)
            for end in walker.ends[name]:
                panel.axhline(end, color=RED, lw=0.8, ls="--")
            panel.set(
                title=f"{literal(Path(window.file).name)}\npassages: {walker.passages[name]:,}",
                xlabel="move",
                ylabel=with_unit(literal(name), profile.order_units.get(name, "")),
            )


def _label(profile: Profile, axis: int) -> str:
    return with_unit(literal(profile.along[axis]), profile.units[axis])


def _band(panel: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray) -> None:
    panel.plot(x, y, color=BLUE)
    panel.fill_between(x, y - error, y + error, color=BLUE, alpha=0.25, lw=0)


def _curve(profile: Profile, above: Axes, below: Axes) -> None:
    _band(above, profile.centres, profile.free_energy, profile.error)
    above.set(ylabel=f"$F {_IN_KT}", title=profile.verdict)
    for shares in profile.histograms:
        below.stairs(shares, profile.edges[0], fill=True, alpha=0.5)
    below.set(xlabel=_label(profile, 0), ylabel="share of each run")


def _surface(profile: Profile, left: Axes, right: Axes) -> None:
    sampled = profile.histograms.sum(axis=0)
    for panel, values, label in (
        (left, profile.free_energy, f"$F {_IN_KT}"),
        (right, np.where(sampled > 0, sampled, np.nan), "shares of all runs"),
    ):
        panel.figure.colorbar(panel.pcolormesh(*profile.edges, values.T), ax=panel, label=label)
        panel.set(xlabel=_label(profile, 0), ylabel=_label(profile, 1))
    left.set_title(profile.verdict)


def _barrier(found: Nucleation, panel: Axes) -> None:
    _band(panel, found.sizes, found.free_energy, found.error)
    if math.isfinite(found.barrier):
        label = f"barrier {with_error(found.barrier, found.barrier_error)} at $n$ = {found.critical_size:.0f}"
        panel.plot(found.critical_size, found.barrier, "o", color=RED, label=label)
    panel.set(xlim=(0, None), xlabel="cluster size $n$", ylabel=f"$G(n) {_IN_KT}")
