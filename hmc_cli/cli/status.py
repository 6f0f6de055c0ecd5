"""`hmc status`."""

import json
from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hmc_cli.cli.options import Overrides
from hmc_cli.cli.run import Output
from hmc_cli.errors import InputError
from hmc_cli.text import printable


class Format(StrEnum):
    table = "table"
    json = "json"


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Run files, folders or specs.", show_default=False)
    ],
    output: Output = None,
    overrides: Overrides = None,
    format: Annotated[Format, typer.Option(case_sensitive=False, help="How to print.")] = Format.table,
) -> None:
    """Show whether each run is done, running, stopped or failed, and how far it is.

    Given a spec, with the `-o` and `--set` of its run, it also lists the runs that are still pending.
    """
    from hmc_cli.running.plan import plan
    from hmc_cli.running.status import status_of
    from hmc_cli.spec.loading import load_spec
    from hmc_cli.storage.reader import find_runs

    specs = [path for path in paths if path.suffix.lower() == ".toml" and not path.is_dir()]
    tasks = plan([load_spec(path, overrides or ()) for path in specs], output) if specs else []
    runs = [status_of(task.path, expected=True) for task in tasks]
    runs += [status_of(path) for path in find_runs(path for path in paths if path not in specs)]

    if format is Format.json:
        print(json.dumps({"runs": [run._asdict() for run in runs]}, indent=2))
    else:
        rows = [[printable(cell) for cell in (r.file, r.status, r.progress, r.message)] for r in runs]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            print("  ".join(map(str.ljust, row, widths)).rstrip())
        if len(runs) > 1:
            counts = Counter(run.status for run in runs)
            typer.echo(", ".join(f"{count:,} {status}" for status, count in counts.items()), err=True)
    if any(run.status in ("torn", "unreadable") for run in runs):
        raise typer.Exit(InputError.exit_status)
