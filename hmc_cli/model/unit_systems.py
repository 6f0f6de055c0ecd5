"""The units that tables, plots and messages may be shown in. Files and JSON are always in kJ/mol and nm."""

from typing import Literal

EnergyUnit = Literal["kJ/mol", "kcal/mol", "eV"]

_KILOCALORIE = 4.184  # In kJ.
ELECTRONVOLT = 96.48533212331002  # In kJ/mol.

# For a unit of the files, how many of the shown unit it is, and that unit's name.
_CONVERSIONS: dict[EnergyUnit, dict[str, tuple[float, str]]] = {
    "kJ/mol": {},
    "kcal/mol": {
        "kJ/mol": (1 / _KILOCALORIE, "kcal/mol"),
        "kJ/(mol K)": (1 / _KILOCALORIE, "kcal/(mol K)"),
        "kJ/mol/nm^2": (1 / _KILOCALORIE, "kcal/mol/nm^2"),
    },
    "eV": {
        "kJ/mol": (1 / ELECTRONVOLT, "eV"),
        "kJ/(mol K)": (1 / ELECTRONVOLT, "eV/K"),
        "kJ/mol/nm^2": (0.01 / ELECTRONVOLT, "eV/A^2"),
        "nm": (10.0, "A"),
        "nm^3": (1000.0, "A^3"),
        "MPa": (0.001, "GPa"),
        "1/MPa": (1000.0, "1/GPa"),
    },
}


def conversion(unit: str, energy_unit: EnergyUnit) -> tuple[float, str]:
    """The factor from a number in `unit` to the unit that goes with `energy_unit`, and that unit's name."""
    return _CONVERSIONS[energy_unit].get(unit, (1.0, unit))
