"""`hmc check`: validate specs and show what they mean."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from hmc_cli.cli.options import Overrides, ShownUnit
from hmc_cli.errors import InputError
from hmc_cli.model.unit_systems import EnergyUnit
from hmc_cli.text import printable

_MOST_REMARKS = 20


def command(
    specs: Annotated[list[Path], typer.Argument(metavar="SPEC...", help="TOML run specs.", readable=False)],
    overrides: Overrides = None,
    toml: Annotated[
        bool, typer.Option("--toml", help="Print the spec as TOML, with defaults filled.")
    ] = False,
    energy_unit: ShownUnit = None,
) -> None:
    """Validate specs, and print each in physical and reduced units with its box, scheme and runs."""
    failed = False
    for number, path in enumerate(specs):
        try:
            report = _report(path, overrides or [], toml, energy_unit)
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            failed = True
        else:
            if number > 0:
                print()
            print(report)
    if failed:
        raise typer.Exit(InputError.exit_status)


def _report(path: Path, overrides: list[str], toml: bool, energy_unit: EnergyUnit | None) -> str:
    from hmc_cli.report.spec_summary import describe_spec, list_runs
    from hmc_cli.resolve.doubts import doubts
    from hmc_cli.resolve.runs import resolve_all
    from hmc_cli.spec.loading import load_spec
    from hmc_cli.spec.sweep import expand

    spec = load_spec(path, overrides)
    runs = expand(spec)
    remarks: list[str] = []
    lines: list[str] = []
    for run, start, parameters in resolve_all(runs):
        if energy_unit:
            parameters = replace(parameters, units=replace(parameters.units, energy_unit=energy_unit))
        if not lines:  # The first run stands for a sweep.
            lines = describe_spec(run.spec, parameters)
        if start:
            remarks += [f"note: {note}" for note in start.notes]
            remarks += [f"warning: {warning}" for warning in start.warnings]
        remarks += [printable(f"warning: {path}: {text}") for text in doubts(parameters)]
        if warning := run.spec.balance_warning:
            remarks.append(f"warning: {printable(path)}: {warning}")
    for remark in list(dict.fromkeys(remarks))[:_MOST_REMARKS]:
        print(remark, file=sys.stderr)
    if toml:
        return spec.to_toml().rstrip()
    if spec.sweep:
        lines += list_runs(runs)
    return "\n".join(lines)
