"""The `hmc` command. Each subcommand imports what it needs when it is called, which keeps `--help` quick."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from hmc_cli import __version__
from hmc_cli.errors import FunctionError, HmcError
from hmc_cli.text import printable

COMMANDS = (
    "init", "check", "run", "analyze", "profile", "free-energy", "energy", "balance", "audit", "export",
    "submit", "status",
)  # fmt: skip

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name in COMMANDS:
    app.command(_name)(import_module(f"hmc_cli.cli.{_name.replace('-', '_')}").command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hmc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Hybrid Monte Carlo for simple fluids and water, with a verdict on detailed balance.

    To begin: `hmc init scheme1`, `hmc run scheme1.toml`, `hmc analyze scheme1.h5`.
    """


def main() -> None:
    try:
        app(prog_name="hmc")
    except HmcError as error:
        text = f"{error}\n{error.details}".rstrip() if isinstance(error, FunctionError) else str(error)
        print("error:", "\n".join(map(printable, text.split("\n"))), file=sys.stderr)
        sys.exit(error.exit_status)
