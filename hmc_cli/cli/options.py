"""Options that several commands share."""

from typing import Annotated

import typer

Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        show_default=False,
        help="Override a key of the spec, as in `--set run.moves=2000`. Repeatable. `KEY=` removes the key.",
    ),
]
