"""The units of a table in a physical spec: those that its file names, or else those of the spec's keys."""

import math
from typing import Annotated

from pydantic import PlainValidator

from hmc_cli.schema.quantities import Kind, plain_spelling, unit_size

# The length and the energy of each of LAMMPS's styles of units.
_STYLES = {
    "real": ("A", "kcal/mol"),
    "metal": ("A", "eV"),
    "si": ("m", "J"),
    "cgs": ("cm", "erg"),
    "electron": ("bohr", "hartree"),
    "micro": ("um", "fJ"),
    "nano": ("nm", "zJ"),
}
_KEYS = "system.table_energy_unit and system.table_length_unit"


def _unit_of(kind: Kind) -> PlainValidator:
    def read(value: object) -> str:
        unit = plain_spelling(str(value))[:60]
        unit_size(unit, kind)
        return unit

    return PlainValidator(read)


EnergyUnit = Annotated[str | None, _unit_of("energy")]
LengthUnit = Annotated[str | None, _unit_of("length")]


def sizes(style: str | None, length: str | None, energy: str | None) -> tuple[float, float, str | None]:
    """In nm and kJ/mol, with a warning if either is a guess. Raises ValueError if file and keys disagree."""
    if style and style not in _STYLES and not (length and energy):
        raise ValueError(
            f"it says UNITS: {style[:20]}, which has no size; give {_KEYS}, or use a reduced spec"
        )
    own_length, own_energy = _STYLES.get(style or "", _STYLES["metal"])
    length, energy, guessed = length or own_length, energy or own_energy, not (style or (length and energy))
    found = unit_size(length, "length")[0], unit_size(energy, "energy")[0]
    stated = unit_size(own_length, "length")[0], unit_size(own_energy, "energy")[0]
    if style in _STYLES and not all(map(math.isclose, found, stated)):
        raise ValueError(f"it says UNITS: {style}, which is {own_energy} and {own_length}; remove {_KEYS}")
    warning = f"{_KEYS}: a table that names no units is read in {energy} and {length}; set both to say so"
    return *found, warning if guessed else None
