"""The options that `hmc analyze`, `hmc audit` and `hmc balance` share."""

from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal

import typer


class ReportFormat(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"
    markdown = "markdown"
    latex = "latex"


class PlotFormat(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


def _moves_or_auto(text: str | int) -> int | Literal["auto"]:
    if str(text).strip().lower() == "auto":
        return "auto"
    with suppress(ValueError):
        if int(text) >= 0:
            return int(text)
    raise typer.BadParameter(f"{text!r} is neither `auto` nor a whole number, zero or more.")


Format = Annotated[
    ReportFormat, typer.Option("--format", case_sensitive=False, help="How to print the report.")
]
Discard = Annotated[
    Any,  # int | Literal["auto"], but Typer takes no unions.
    typer.Option(
        parser=_moves_or_auto,
        metavar="N|auto",
        help="Leave out the first N moves or frames, or with `auto` those before a run has settled.",
    ),
]
Strict = Annotated[
    bool, typer.Option("--strict", help="Exit with status 1 unless every verdict is `consistent`.")
]
Checks = Annotated[bool, typer.Option("--checks", help="List every check, not only those that failed.")]
Plots = Annotated[
    Path | None, typer.Option(metavar="DIR", show_default=False, help="Draw figures into this folder.")
]
PlotType = Annotated[
    PlotFormat, typer.Option("--plot-format", case_sensitive=False, help="The figures' file type.")
]
