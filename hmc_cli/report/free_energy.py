"""What `hmc free-energy` prints."""

import json
from collections.abc import Callable
from dataclasses import replace

from hmc_cli.analysis.free_energy.result import FreeEnergies
from hmc_cli.analysis.free_energy.state import State
from hmc_cli.analysis.notation import MISSING, number, with_error
from hmc_cli.analysis.series import Estimate
from hmc_cli.model.parameters import Dimension, Units
from hmc_cli.model.unit_systems import EnergyUnit
from hmc_cli.report.formats import allow_any_text, csv_text, print_tables
from hmc_cli.report.tables import AS_TEXT, Column, Table, check_table


def print_free_energies(result: FreeEnergies, style: str, energy_unit: EnergyUnit | None = None) -> None:
    allow_any_text()
    if style == "json":
        print(json.dumps(result.to_dict(), indent=2))
    elif style == "csv":
        print(_as_csv(result), end="")
    else:
        units = result.states[0].info.units
        units = replace(units, energy_unit=energy_unit or units.energy_unit)
        melting = [_melting_table(result, units)] if result.meltings else []
        verdict = check_table(f"Free energy: {result.verdict}", list(result.checks.values()))
        print_tables([_state_table(result.states, units), *melting, verdict], style)


def _as_csv(result: FreeEnergies) -> str:
    document, rows = result.to_dict(), []
    melting = {entry["pressure"]: entry for entry in document["melting_line"]}
    for state in document["states"]:
        row: dict[str, object] = {}
        state["files"] = ";".join(state["files"])
        state["melting_temperature"] = melting.get(state["pressure"], {})
        for name, value in state.items():
            is_estimate = isinstance(value, dict)
            row |= (
                {name: value.get("mean"), f"{name}_error": value.get("error")}
                if is_estimate
                else {name: value}
            )
        rows.append(row)
    return csv_text(rows[0], (row.values() for row in rows))


def _shown(units: Units, dimension: Dimension) -> tuple[float, str]:
    """The factor from the JSON's unit, and the name of the shown one."""
    factor, unit = units.shown(dimension)
    return factor / units.reported(dimension)[0], unit.removesuffix("reduced")


def _digits(estimate: Estimate) -> str:
    return with_error(estimate.mean, estimate.error)


def _pressures(values: list[float | None], units: Units) -> Column:
    factor, unit = _shown(units, "pressure")
    return Column("P", [MISSING if each is None else f"{each * factor:.6g}" for each in values], "$P$", unit)


def _state_table(states: list[State], units: Units) -> Table:
    def column(heading: str, cell: Callable[[State], str], latex: str, unit: str = "") -> Column:
        return Column(heading, [cell(state) for state in states], latex, unit)

    def in_energy(state: State, estimate: Estimate) -> str:
        own = replace(state.info.units, energy_unit=units.energy_unit)
        return _digits(estimate.scaled(state.info.temperature * own.shown("energy")[0]))

    columns = [
        column("Phase", lambda state: state.phase + " (lost)" * (not state.is_its_phase), ""),
        column("T", lambda state: f"{state.temperature:.6g}", "$T$", _shown(units, "temperature")[1]),
        _pressures([state.pressure for state in states], units),
        column("N", lambda state: f"{state.info.particles:,}", "$N$"),
        column("Density", lambda state: _digits(state.density), r"$\rho$", _shown(units, "density")[1]),
        column("F/N", lambda state: _digits(state.helmholtz), "$F / N$", "kT"),
        column("G/N", lambda state: _digits(state.gibbs), "$G / N$", "kT"),
    ]
    if units.physical:
        unit = units.shown("energy")[1]
        columns.append(column("F/N", lambda state: in_energy(state, state.helmholtz), "$F / N$", unit))
        columns.append(column("G/N", lambda state: in_energy(state, state.gibbs), "$G / N$", unit))
    columns.append(column("Size effect", lambda state: number(state.size_effect, "+.4f"), AS_TEXT, "kT"))
    note = (
        "Size effect: about how far F/N and G/N, which are at this N, are above those of an infinite sample."
    )
    return Table("Free energies", columns, [note], naming_columns=2)


def _melting_table(result: FreeEnergies, units: Units) -> Table:
    unit, found = _shown(units, "temperature")[1], result.meltings
    columns = [
        _pressures([each.pressure for each in found], units),
        Column("Melts at", [_digits(each.temperature()) for each in found], AS_TEXT, unit),
        Column("At this N", [_digits(each.temperature(infinite=False)) for each in found], AS_TEXT, unit),
    ]
    note = "Melts at: with the size effects taken out. Its error allows for theirs."
    return Table("Melting point", columns, [note])
