"""A report as terminal text, JSON, CSV, Markdown or LaTeX. Labels and file names stay text in each."""

import csv
import io
import json
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from hmc_cli.analysis.notation import MISSING
from hmc_cli.analysis.summary import Result
from hmc_cli.model.unit_systems import EnergyUnit
from hmc_cli.report.tables import AS_TEXT, Column, Table, check_tables, report_tables, terminal_tables
from hmc_cli.report.terminal import print_fitted, print_whole
from hmc_cli.report.units import shown_results
from hmc_cli.text import printable

_MOST_RUNS_IN_FULL = 6  # Beyond that, only the checks that did not pass are listed.
_CSV_OBSERVABLES = (
    "energy_per_particle",
    "pressure",
    "density",
    "heat_capacity",
    "configurational_temperature",
)
_CSV_EXTRAS = ("compressibility", "expansivity", "excess_chemical_potential", "edge_", "angle_")
_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
)


def print_report(
    results: Sequence[Result],
    style: str,
    errors: Sequence[str] = (),
    *,
    all_checks: bool = False,
    energy_unit: EnergyUnit | None = None,
) -> None:
    allow_any_text()
    if is_converted(style, energy_unit):
        results = shown_results(results, energy_unit)
    if style == "json":
        print(
            json.dumps({"runs": [result.to_dict() for result in results], "errors": list(errors)}, indent=2)
        )
    elif style == "csv":
        print(as_csv(results), end="")
    elif style == "latex":
        print_tables(report_tables(results), style)
    elif style == "table" and sys.stdout.isatty():
        print_tables(terminal_tables(results, all_checks), style)
    else:
        print_tables(_document_tables(results, all_checks), style)


def is_converted(style: str, energy_unit: EnergyUnit | None) -> bool:
    """Programs read JSON and CSV, so the first is always in the files' units, and the second unless asked."""
    return style != "json" and (style != "csv" or energy_unit is not None)


def print_tables(tables: Sequence[Table], style: str) -> None:
    if style != "table":
        print("\n\n".join(map(as_markdown if style == "markdown" else as_latex, tables)))
    elif sys.stdout.isatty():
        print_fitted(tables)
    else:
        print_whole(tables)


def allow_any_text() -> None:
    """A label may not fit the terminal's encoding."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _document_tables(results: Sequence[Result], all_checks: bool) -> list[Table]:
    """A document is read from its top, so the main table comes first."""
    in_full = all_checks or len(results) <= _MOST_RUNS_IN_FULL
    return [*report_tables(results), *check_tables(results, in_full)]


def as_markdown(table: Table) -> str:
    def escape(text: str) -> str:
        return re.sub(
            r"[\\`*|\[\]<&~$@]|(?<![^\W_])_|_(?![^\W_])|://", lambda m: "\\" + m[0], printable(text)
        )

    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |"

    lines = [
        f"### {escape(table.title)}\n",
        line([escape(_with_unit(column.heading, column.unit)) for column in table.columns]),
        line(["---:" if column.numeric else "---" for column in table.columns]),
        *(line([escape(cell) for cell in row]) for row in table.rows),
    ]
    return "\n\n".join(["\n".join(lines), *map(escape, table.notes)])


def as_latex(table: Table) -> str:
    def escape(text: str) -> str:
        return printable(text).translate(_LATEX_ESCAPES)

    def cell(text: str, column: Column) -> str:
        if not column.numeric or text == MISSING:
            return escape(text)
        digits, *unit = text.split(" ", 1)
        digits = re.sub(r"e([-+]?\d+)", lambda m: rf" \times 10^{{{int(m[1])}}}", digits).replace(",", "{,}")
        return " ".join([f"${digits}$", *map(unit_text, unit)])

    def unit_text(unit: str) -> str:
        return unit.replace("^3", "$^3$")

    def heading(column: Column) -> str:
        return escape(column.heading) if column.latex in ("", AS_TEXT) else column.latex

    headings = [_with_unit(heading(column), unit_text(column.unit)) for column in table.columns]
    rows = [[cell(*pair) for pair in zip(row, table.columns, strict=True)] for row in table.rows]
    alignment = "".join("r" if column.numeric else "l" for column in table.columns)
    return "\n".join(
        [
            r"\begin{table}",
            rf"\caption{{{escape(' '.join([table.title + '.', *table.notes]))}}}",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\hline",
            " & ".join(headings) + r" \\",
            r"\hline",
            *(" & ".join(row) + r" \\" for row in rows),
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
        ]
    )


def as_csv(results: Sequence[Result]) -> str:
    """One row a result, with numbers in full."""
    keys = list(dict.fromkeys(key for result in results for key in result.swept))
    rows = [_csv_row(result.to_dict(), keys) for result in results]
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    return csv_text(headings, ([row.get(heading) for heading in headings] for row in rows))


def csv_text(headings: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(map(_not_a_formula, row) for row in (headings, *rows))
    return text.getvalue()


def _csv_row(entry: dict[str, Any], swept_keys: Sequence[str]) -> dict[str, Any]:
    plain = (
        "label",
        "scheme",
        "verdict",
        "moves",
        "complete",
        "replicas",
        "r_hat",
        "acceptance",
        "volume_acceptance",
    )
    row = {name: entry[name] for name in plain}
    for name in _CSV_OBSERVABLES:
        found = entry["observables"].get(name, {})
        row[name] = found.get("mean")
        row |= {f"{name}_{part}": found.get(part) for part in ("error", "unit", "effective_samples")}
    for name in ("normalization", "bounded"):
        numbers = entry["checks"].get(name, {})
        row |= {f"{name}_{part}": numbers.get(part) for part in ("mean", "error", "z")}
    for name in ("energy_per_particle", "pressure"):
        found = entry["nist"]["observables"][name] if entry["nist"] else {}
        row |= {f"nist_{name}": found.get("mean"), f"nist_{name}_error": found.get("error")}
    if rotation := entry["observables"].get("rotational_temperature"):
        row |= {"rotational_temperature": rotation["mean"], "rotational_temperature_error": rotation["error"]}
    row |= {"files": ";".join(entry["files"])} | {key: entry["swept"].get(key) for key in swept_keys}

    # What only some runs have comes last, so that the other columns keep their places.
    extra = {name: found for name, found in entry["observables"].items() if name.startswith(_CSV_EXTRAS)}
    for name, found in (extra | {f"order.{name}": found for name, found in entry["order"].items()}).items():
        row |= {name: found["mean"], f"{name}_error": found["error"], f"{name}_unit": found["unit"]}
    if entry["biased"]:
        row["biased"] = True
    means = entry["observables"] | {f"order.{name}": found for name, found in entry["order"].items()}
    doubtful = [name for name, found in means.items() if found["mean"] is not None and not found["reliable"]]
    return row | ({"unreliable": ";".join(doubtful)} if doubtful else {})


def _not_a_formula(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _with_unit(heading: str, unit: str) -> str:
    return f"{heading} ({unit})" if unit else heading
