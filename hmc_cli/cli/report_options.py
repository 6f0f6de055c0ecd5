"""The options that `hmc analyze`, `hmc audit` and `hmc balance` share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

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


Format = Annotated[
    ReportFormat, typer.Option("--format", case_sensitive=False, help="How to print the report.")
]
Discard = Annotated[int, typer.Option(min=0, metavar="N", help="Leave out the first N moves of each file.")]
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
