"""Options that several commands share."""

from typing import Annotated, Any, get_args

import typer

from hmc_cli.model.unit_systems import EnergyUnit


def _energy_unit(text: str) -> EnergyUnit:
    units = get_args(EnergyUnit)
    for unit in units:
        if text.strip().lower() == unit.lower():
            return unit
    raise typer.BadParameter(f"{text!r} is not one of {', '.join(units)}.")


Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        show_default=False,
        help="Override a key of the spec, as in `--set run.moves=2000`. Repeatable. `KEY=` removes the key.",
    ),
]
ShownUnit = Annotated[
    Any,  # EnergyUnit | None
    typer.Option(
        "--energy-unit",
        parser=_energy_unit,
        metavar="UNIT",
        show_default=False,
        help="`kJ/mol`, `kcal/mol`, or `eV` with angstroms and GPa. By default eV for a metal, and else "
        "kJ/mol. JSON is always in kJ/mol.",
    ),
]
