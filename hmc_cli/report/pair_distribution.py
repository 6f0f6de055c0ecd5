"""g(r), as a figure and as CSV."""

from collections.abc import Sequence
from pathlib import Path

from hmc_cli.analysis.pair_distribution import PairDistribution
from hmc_cli.analysis.summary import jsonable
from hmc_cli.report.figures import GREY, literal, panels, with_unit
from hmc_cli.report.formats import csv_text
from hmc_cli.text import file_error


def write_pair_distributions(
    runs: Sequence[tuple[str, PairDistribution]], stem: Path, suffix: str, most_panels: int
) -> list[Path]:
    figure, table = stem.with_suffix(f".{suffix}"), stem.with_suffix(".csv")
    with panels(figure, min(len(runs), most_panels)) as axes:
        for panel, (name, found) in zip(axes, runs, strict=False):
            panel.axhline(1, color=GREY, lw=0.6)
            for pair, (g, error) in found.pairs.items():
                (line,) = panel.plot(found.r, g, label=literal(pair))
                panel.fill_between(found.r, g - error, g + error, color=line.get_color(), alpha=0.3, lw=0)
            panel.set_title(literal(name))
            panel.set(xlim=(0, None), ylim=(0, None), xlabel=with_unit("$r$", found.unit), ylabel="$g(r)$")
    rows = (
        [name, pair, found.unit, *jsonable(list(numbers))]
        for name, found in runs
        for pair, values in found.pairs.items()
        for numbers in zip(found.r, *values, strict=True)
    )
    try:
        table.write_text(csv_text(["run", "pair", "unit", "r", "g", "error"], rows), encoding="utf-8")
    except OSError as error:
        raise file_error(
            table, f"cannot be written ({error.strerror}); give --plots another folder"
        ) from None
    return [figure, table]
