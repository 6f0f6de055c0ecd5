"""`hmc energy`: the energy of a start configuration."""

import json
import math
import sys
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hmc_cli.cli.options import Overrides, ShownUnit
from hmc_cli.errors import InputError
from hmc_cli.text import printable

if TYPE_CHECKING:
    from hmc_cli.model.cell import Cell
    from hmc_cli.model.parameters import Units

# Parts of the energy that are given even where they are zero, since scripts expect them.
_IN_EVERY_TABLE = ("pair_energy", "tail_energy")
_IN_EVERY_JSON = ("coulomb_energy", "three_body_energy")


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


def command(
    path: Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML run spec.", readable=False)],
    overrides: Overrides = None,
    output_format: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="How to print the result.")
    ] = Format.TABLE,
    fitted: Annotated[
        bool, typer.Option("--fitted", help="Take the ideal molecules that a run would start from.")
    ] = False,
    energy_unit: ShownUnit = None,
) -> None:
    """Print the terms of the energy, and the virial (-3V dU/dV), of the start, and its order parameters.

    The figures are totals for the box, before any warm-up. For molecules the virial is between centres.
    """
    from hmc_cli.resolve.files import with_files
    from hmc_cli.resolve.runs import read_start, resolve
    from hmc_cli.schema.units import describe_box
    from hmc_cli.spec.loading import load_spec

    spec = load_spec(path, [*(overrides or []), "free_energy.phases="])  # The start, and not a sweep.
    if spec.sweep:
        raise InputError(f"{printable(path)}: sweep: this describes many runs; add --set sweep= to take one")
    spec = with_files(spec.model_copy(update={"system": spec.system.without_fitting()}))
    start = read_start(spec)
    parameters = resolve(spec, start)
    if start:
        for note in start.notes:
            print(f"note: {note}", file=sys.stderr)
        for warning in start.warnings:
            print(f"warning: {warning}", file=sys.stderr)

    from hmc_cli.engine.single_point import single_point

    units = replace(parameters.units, energy_unit=energy_unit or parameters.units.energy_unit)
    unit_of = units.reported if output_format is Format.JSON else units.shown
    factor, unit = unit_of("energy")
    point = single_point(parameters, fitted)
    found = point.parts | {"total_energy": point.total_energy, "virial": point.virial}
    totals = dict.fromkeys(_IN_EVERY_TABLE + _IN_EVERY_JSON, 0.0)
    totals |= {name: value * factor for name, value in found.items()}
    particles = parameters.system.particles
    totals["energy_per_particle"] = totals["total_energy"] / particles
    scales = {each.name: unit_of(each.dimension) for each in parameters.order}
    order = {name: value * scales[name][0] for name, value in zip(scales, point.order, strict=True)}
    cell = parameters.system.cell if parameters.system.periodic else None
    if output_format is Format.JSON:
        finite = {name: value if math.isfinite(value) else None for name, value in totals.items()}
        order_entry = {name: value if math.isfinite(value) else None for name, value in order.items()}
        about = {"particles": particles, "unit": unit, "order": order_entry}
        print(json.dumps(finite | about | {"box": cell and _box_entry(cell, parameters.units)}, indent=2))
    else:
        for name, value in totals.items():
            if value or name not in _IN_EVERY_JSON:
                print(f"{name.replace('_', ' '):<20}{value:>22.13g}  {unit}")
        for name, value in order.items():
            print(f"{'order.' + name:<20}{value:>22.13g}  {scales[name][1]}".rstrip())
        if cell and cell.tilted:
            print(f"{'box':<20}{describe_box(cell.box, parameters.units)}")


def _box_entry(cell: "Cell", units: "Units") -> dict[str, object]:
    factor, unit = units.reported("length")
    return {"lengths": (cell.edges * factor).tolist(), "angles": cell.angles.tolist(), "unit": unit}
