"""Tables as aligned text: whole for a pipe, or fitted to a terminal with every digit and word intact."""

import shutil
import sys
import textwrap
from collections.abc import Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from hmc_cli.report.tables import Column, Table
from hmc_cli.text import printable

_STYLES = {"consistent": "green", "violated": "bold red", "inconclusive": "yellow", "abstained": "dim"}
_GAP = 2  # Between two columns.
_PROSE_WIDTH = 100
# Shares of the terminal's width to which a column of text is wrapped before its table is split.
_TIGHT = 1 / 3
_ROOMY = 3 / 5  # A table that must be split anyway is easier to read with its row names whole.


def print_whole(tables: Sequence[Table]) -> None:
    console = _console()
    for index, table in enumerate(tables):
        if index:
            console.print(Text(f"\n{printable(table.title)}", style="bold"))
        else:
            console.print(Text(printable(table.title), style="bold"))
        _print_grid(console, [_printable(column) for column in table.columns])
        for note in table.notes:
            lines = textwrap.fill(
                printable(note), _PROSE_WIDTH, subsequent_indent="  ", break_on_hyphens=False
            )
            console.print(Text(lines))


def print_fitted(tables: Sequence[Table]) -> None:
    """Text wraps between words. A table that is still too wide is continued below, beside its row names."""
    console, width = _console(), shutil.get_terminal_size().columns
    for index, table in enumerate(tables):
        if index:
            console.print()
        console.print(Text(_wrap(printable(table.title), width), style="bold"))
        for number, columns in enumerate(_split(table, width)):
            if number:
                console.print()
            _print_grid(console, _squeeze(columns, width))
        for note in table.notes:
            console.print(Text(_wrap(printable(note), min(width, _PROSE_WIDTH), indent="  ")))


def print_remark(text: str) -> None:
    """One message on standard error, which in a log stays one line."""
    text = printable(text)
    if sys.stderr.isatty():
        text = _wrap(text, shutil.get_terminal_size().columns, indent="  ")
    print(text, file=sys.stderr)


def _console() -> Console:
    # Rich would cut digits off to fit a width, so it is given more than any table needs.
    return Console(width=100_000, height=100_000, highlight=False)


def _print_grid(console: Console, columns: Sequence[Column]) -> None:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in columns:
        heading = Text("\n".join(filter(None, [column.heading, column.unit])))
        grid.add_column(heading, justify="right" if column.numeric else "left")
    for row in zip(*(column.cells for column in columns), strict=True):
        grid.add_row(*(Text(cell, style=_STYLES.get(cell, "")) for cell in row))
    for line in console.render_lines(grid, pad=False):
        text = Text.assemble(*((segment.text, segment.style or "") for segment in line))
        text.rstrip()
        console.print(text)


def _printable(column: Column) -> Column:
    return column._replace(
        heading=printable(column.heading), cells=[printable(cell) for cell in column.cells]
    )


def _split(table: Table, width: int) -> list[list[Column]]:
    """Share the columns among as few parts as fit, each beginning with those that name the rows."""
    columns = [_printable(column) for column in table.columns]
    if _spare(columns, width, _TIGHT) >= 0:
        return [columns]
    names = columns[: table.naming_columns]
    groups: list[list[Column]] = []
    for column in columns[table.naming_columns :]:
        if column.attached and groups:
            groups[-1].append(column)
        else:
            groups.append([column])

    parts: list[list[Column]] = []
    for group in groups:
        if parts and _spare(parts[-1] + group, width, _ROOMY) >= 0:
            parts[-1] += group
        else:
            parts.append(names + group)
    return parts


def _squeeze(columns: Sequence[Column], width: int) -> list[Column]:
    """Wrap each column as little as the width allows, sparing the leftmost first."""
    spare = max(_spare(columns, width, _TIGHT), 0)
    squeezed = []
    for column in columns:
        least = _least_width(column, int(width * _TIGHT))
        extra = min(spare, _widest([column.heading, column.unit, *column.cells]) - least)
        spare -= extra
        cells = [_wrap(cell, least + extra, indent=" ") for cell in column.cells]
        squeezed.append(column._replace(heading=_wrap(column.heading, least + extra), cells=cells))
    return squeezed


def _spare(columns: Sequence[Column], width: int, text_share: float) -> int:
    needed = sum(_least_width(column, int(width * text_share)) for column in columns)
    return width - needed - _GAP * (len(columns) - 1)


def _least_width(column: Column, text_width: int) -> int:
    """The width with the heading wrapped at every space and text at `text_width`. Numbers never wrap."""
    cells = _widest(column.cells)
    if not column.numeric:
        cells = _widest([line for cell in column.cells for line in _lines(cell, text_width, " ")])
    return max(cells, _widest([*column.heading.split(), column.unit]))


def _widest(texts: Sequence[str]) -> int:
    return max(map(cell_len, texts), default=0)


def _wrap(text: str, width: int, indent: str = "") -> str:
    return "\n".join(_lines(text, width, indent))


def _lines(text: str, width: int, indent: str) -> list[str]:
    """Break at spaces only. Unlike textwrap, this counts a wide character as the two cells that it takes."""
    first, *words = text.split(" ")
    lines = [first]
    for word in words:
        if cell_len(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(indent + word)
    return lines
