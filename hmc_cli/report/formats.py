"""A report as terminal text, JSON, CSV, Markdown or LaTeX. Labels and file names stay text in each."""

import csv
import io
import json
import re
import sys
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from hmc_cli.analysis.notation import MISSING
from hmc_cli.analysis.summary import Result
from hmc_cli.report.tables import Column, Table, report_tables, row_names
from hmc_cli.text import printable

_MOST_RUNS_IN_FULL = 6  # Beyond that, only the checks that did not pass are listed.
_STYLES = {"consistent": "green", "violated": "bold red", "inconclusive": "yellow", "abstained": "dim"}
_CSV_OBSERVABLES = (
    "energy_per_particle",
    "pressure",
    "density",
    "heat_capacity",
    "configurational_temperature",
)
_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
)


def print_report(results: Sequence[Result], style: str, errors: Sequence[str] = ()) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A label may not fit the terminal's encoding.
    if style == "table":
        _print_tables([*report_tables(results), *_check_tables(results)])
    elif style == "json":
        print(
            json.dumps({"runs": [result.to_dict() for result in results], "errors": list(errors)}, indent=2)
        )
    elif style == "csv":
        print(as_csv(results), end="")
    elif style == "markdown":
        print("\n\n".join(map(as_markdown, [*report_tables(results), *_check_tables(results)])))
    else:
        print("\n\n".join(map(as_latex, report_tables(results))))


def _check_tables(results: Sequence[Result]) -> Iterator[Table]:
    for name, result in zip(row_names(results), results, strict=True):
        checks = list(result.checks.values())
        failed = [check for check in checks if check.status in ("violated", "inconclusive")]
        if len(results) > _MOST_RUNS_IN_FULL:
            checks = failed
        by_remedy: dict[str, list[str]] = {}
        for check in checks:
            if check.meaning:
                by_remedy.setdefault(check.remedy, []).append(f"{check.title}: {check.meaning}")
        notes = [
            note
            for remedy, found in by_remedy.items()
            for note in [*found, remedy and f"Remedy: {remedy}"]
            if note
        ]
        columns = [
            Column("Check", [check.title for check in checks]),
            Column("Status", [check.status for check in checks]),
            Column("Figure", [check.figure for check in checks]),
        ]
        if checks:
            yield Table(f"{name}: {result.verdict}", columns, notes)


def _print_tables(tables: Sequence[Table]) -> None:
    # Narrower than a table, rich would cut digits off; a terminal that wraps loses none.
    console = Console(width=100_000, highlight=False)
    for index, table in enumerate(tables):
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for column in table.columns:
            heading = Text("\n".join(filter(None, [printable(column.heading), column.unit])))
            grid.add_column(heading, justify="right" if column.latex else "left")
        for row in table.rows:
            grid.add_row(*(Text(printable(cell), style=_STYLES.get(cell, "")) for cell in row))
        console.print(Text("\n" * bool(index) + printable(table.title), style="bold"))
        for line in console.render_lines(grid, pad=False):
            text = Text.assemble(*((segment.text, segment.style or "") for segment in line))
            text.rstrip()
            console.print(text)
        for note in table.notes:
            console.print(
                Text(textwrap.fill(printable(note), 100, subsequent_indent="  ", break_on_hyphens=False))
            )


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
        line(["---:" if column.latex else "---" for column in table.columns]),
        *(line([escape(cell) for cell in row]) for row in table.rows),
    ]
    return "\n\n".join(["\n".join(lines), *map(escape, table.notes)])


def as_latex(table: Table) -> str:
    def escape(text: str) -> str:
        return printable(text).translate(_LATEX_ESCAPES)

    def cell(text: str, column: Column) -> str:
        if not column.latex or text == MISSING:
            return escape(text)
        digits, *unit = text.split(" ", 1)
        digits = re.sub(r"e([-+]?\d+)$", lambda m: rf" \times 10^{{{int(m[1])}}}", digits).replace(",", "{,}")
        return " ".join([f"${digits}$", *map(unit_text, unit)])

    def unit_text(unit: str) -> str:
        return unit.replace("^3", "$^3$")

    headings = [_with_unit(c.latex or escape(c.heading), unit_text(c.unit)) for c in table.columns]
    rows = [[cell(*pair) for pair in zip(row, table.columns, strict=True)] for row in table.rows]
    return "\n".join(
        [
            r"\begin{table}",
            rf"\caption{{{escape(' '.join([table.title + '.', *table.notes]))}}}",
            rf"\begin{{tabular}}{{{''.join('r' if column.latex else 'l' for column in table.columns)}}}",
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
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_not_a_formula, rows[0]))
    writer.writerows([_not_a_formula(value) for value in row.values()] for row in rows)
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
        row |= {f"{name}_{part}": entry["checks"][name][part] for part in ("mean", "error", "z")}
    for name in ("energy_per_particle", "pressure"):
        found = entry["nist"]["observables"][name] if entry["nist"] else {}
        row |= {f"nist_{name}": found.get("mean"), f"nist_{name}_error": found.get("error")}
    return row | {"files": ";".join(entry["files"])} | {key: entry["swept"].get(key) for key in swept_keys}


def _not_a_formula(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _with_unit(heading: str, unit: str) -> str:
    return f"{heading} ({unit})" if unit else heading
