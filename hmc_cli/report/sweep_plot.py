"""U and P against a swept key, beside NIST's points."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes

from hmc_cli.analysis import nist
from hmc_cli.analysis.summary import Result
from hmc_cli.report.figures import GREY, literal, panels, with_unit
from hmc_cli.report.sweeps import numeric_axis, overlapping

_SYMBOLS = {"energy_per_particle": r"$\langle U \rangle / N$", "pressure": "$P$", "density": r"$\rho$"}
_MOST_NAMED_CURVES = 12


def draw_sweep(keys: tuple[str, ...], results: Sequence[Result], path: Path) -> None:
    """The key with the most values runs along the axis, and the others tell the curves apart."""
    along = max(keys, key=lambda key: len({str(result.swept[key]) for result in results}))
    values = [result.swept[along] for result in results]
    words = list(dict.fromkeys(map(str, values)))
    axis = numeric_axis(values)
    places, unit = axis or ([float(words.index(str(value))) for value in values], "")

    constant_pressure = any(result.info and result.info.pressure is not None for result in results)
    names = ["energy_per_particle", "density" if constant_pressure else "pressure"]
    names = [name for name in names if all(name in result.observables for result in results)]
    compared = not constant_pressure and any(result.reference for result in results)

    # Vapour and liquid points lie in two clusters, which no single axis resolves.
    clusters = _clusters(places) if axis else [places]
    across = 2 * len(names) if compared else len(names)
    with panels(path, across * len(clusters), across) as axes:
        free = iter(axes)
        for cluster in clusters:
            points = [
                (x, r) for x, r in zip(places, results, strict=True) if min(cluster) <= x <= max(cluster)
            ]
            for name in names:
                _draw_values(next(free), name, points, along)
                if compared:
                    _draw_deviations(next(free), name, points)
        for panel in axes:
            panel.set_xlabel(literal(with_unit(along, unit)))
            panel.locator_params(axis="x", nbins=5)
            if not axis:
                panel.set_xticks(range(len(words)), map(literal, words), rotation=20, ha="right")


def _clusters(places: Sequence[float]) -> list[list[float]]:
    ordered = sorted(set(places))
    for split in range(3, len(ordered) - 2):
        if ordered[split] - ordered[split - 1] > 0.7 * (ordered[-1] - ordered[0]):
            return [ordered[:split], ordered[split:]]
    return [ordered]


def _draw_values(panel: Axes, name: str, points: Sequence[tuple[float, Result]], along: str) -> None:
    curves: dict[str, list[tuple[float, float, float]]] = {}
    several_specs = overlapping([result for _, result in points])
    for place, result in points:
        parts = [f"{key} = {value}" for key, value in result.swept.items() if key != along]
        if several_specs:
            parts.insert(0, result.label)
        label = ", ".join(parts)
        value = result.observables[name]
        curves.setdefault(label or "hmc", []).append((place, value.mean, value.error))
    for label, curve in curves.items():
        x, means, errors = zip(*curve, strict=True)
        named = literal(label) if len(curves) <= _MOST_NAMED_CURVES else None
        panel.errorbar(x, means, errors, fmt="o-", lw=0.7, capsize=2, label=named)

    listed = [(place, result.reference.observables.get(name)) for place, result in points if result.reference]
    if known := [(place, value.mean, value.error) for place, value in listed if value]:
        x, means, errors = zip(*known, strict=True)
        panel.errorbar(x, means, errors, fmt="s", color="black", mfc="none", ms=7, lw=0.7, label="NIST")
    panel.set_ylabel(with_unit(_SYMBOLS[name], points[0][1].observables[name].unit))


def _draw_deviations(panel: Axes, name: str, points: Sequence[tuple[float, Result]]) -> None:
    scores = [
        (place, nist.deviation(result.observables[name], result.reference.observables[name]))
        for place, result in points
        if result.reference
    ]
    reach = max([4.0, *(1.15 * abs(z) for _, z in scores)])
    panel.axhspan(-3, 3, color=GREY, alpha=0.12, lw=0, label="three combined standard errors")
    panel.axhline(0, color="black", lw=0.6)
    panel.plot([place for place, _ in scores], [z for _, z in scores], "o")
    panel.set(ylim=(-reach, reach), ylabel=f"({_SYMBOLS[name]} $-$ NIST) / error")
