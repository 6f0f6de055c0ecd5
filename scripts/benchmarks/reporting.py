"""Markdown tables and the scaling plot."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .bench import Comparison


@dataclass(frozen=True)
class Section:
    """What a suite found: a table, how to read it, and the figures behind it."""

    rows: list[dict[str, str]]
    note: str
    raw: Any

    def markdown(self, title: str) -> str:
        headings = list(self.rows[0]) if self.rows else []
        cells = [headings, ["---"] * len(headings), *(row.values() for row in self.rows)]
        table = "".join(f"| {' | '.join(line)} |\n" for line in cells) + "\n" if self.rows else ""
        return f"## {title}\n\n{table}{self.note}\n"


def figure(value: float) -> str:
    """Three significant digits, and no exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{value:#.3g}"


def spread(values: Sequence[float]) -> str:
    """The median, and the range if there is one."""
    extremes = f" ({figure(min(values))} to {figure(max(values))})" if len(values) > 1 else ""
    return figure(statistics.median(values)) + extremes


def comparison_rows(comparison: Comparison) -> list[dict[str, str]]:
    rows = []
    for name, timings in comparison.timings.items():
        acceptances = [timing.acceptance for timing in timings if timing.acceptance is not None]
        mismatch = max(abs(timing.start_energy / comparison.pair_energy - 1) for timing in timings)
        rows.append(
            {
                "N": f"{comparison.particles:,}",
                "Program": name,
                "µs a step": spread([timing.per_step * 1e6 for timing in timings]),
                "ns a particle-step": figure(comparison.per_step(name) / comparison.particles * 1e9),
                "Time / hmc's": figure(comparison.ratio(name)),
                "Acceptance": f"{statistics.median(acceptances):.2f}" if acceptances else "",
                "Start U, relative error": f"{mismatch:.0e}" if mismatch else "0",
            }
        )
    return rows


def plot_scaling(comparisons: Iterable[Comparison], path: Path) -> None:
    """Time per particle-step against N. A size that was timed twice shows its first comparison."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    curves: dict[str, dict[int, float]] = {}
    for comparison in comparisons:
        for name in comparison.timings:
            nanoseconds = comparison.per_step(name) / comparison.particles * 1e9
            curves.setdefault(name, {}).setdefault(comparison.particles, nanoseconds)

    picture = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = picture.subplots()
    for (name, points), marker in zip(curves.items(), "osD^v<>", strict=False):
        line = "--" if "plain MD" in name else "-"
        axes.loglog(*zip(*sorted(points.items()), strict=True), line, marker=marker, label=name)
    axes.set(xlabel="Particles", ylabel="ns a particle-step", title="Lennard-Jones liquid, one core")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    picture.legend(loc="outside right upper", frameon=False)
    picture.savefig(path, dpi=150)
