"""The keys of `system.kind = "ase"`. Species are elements, which a start file may name by itself."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from ase.data import atomic_masses, atomic_numbers, chemical_symbols
from pydantic import Field, PlainValidator, model_validator

from hmc_cli.model.calculator import Recipe
from hmc_cli.model.parameters import Units
from hmc_cli.model.unit_systems import ELECTRONVOLT, EnergyUnit
from hmc_cli.potentials.calculator.term import Calculated
from hmc_cli.potentials.keys import Atoms, Scales
from hmc_cli.potentials.species import Element
from hmc_cli.schema.fields import one_of

Guide = Literal["fitted", "exact"]

_DOTTED = r"[^\W\d]\w*(\.[^\W\d]\w*)*"
_NAME = re.compile(rf"(.+\.py|{_DOTTED}):{_DOTTED}", re.IGNORECASE)
_MASS_AGREEMENT = 0.05  # In g/mol. Argon and calcium differ by 0.13.
_EXACT_WARMUP = 200  # Moves, each of which is about twenty calls.


def _read_calculator(value: object) -> str:
    if not (isinstance(value, str) and _NAME.fullmatch(value.strip())):
        raise ValueError(
            'expected a module or a file and what makes the calculator, as in "ase.calculators.emt:EMT" or '
            '"model.py:make"'
        )
    return value.strip()


def _read_arguments(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError('expected a table of keyword arguments, as in { method = "GFN1-xTB" }')
    return value


class System(Atoms):
    calculator: Annotated[str, PlainValidator(_read_calculator)]
    arguments: Annotated[dict[str, Any], PlainValidator(_read_arguments)] = Field(default_factory=dict)
    guide: Annotated[Guide, one_of(Guide)] = "fitted"
    species: dict[str, Element] = Field(default_factory=dict)

    needs_units: ClassVar[bool] = True
    species_from_start: ClassVar[bool] = True
    energy_unit: ClassVar[EnergyUnit] = "eV"
    synonyms: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("calc", "model", "potential"), "calculator"),
        **dict.fromkeys(("args", "kwargs", "parameters"), "arguments"),
    }

    @model_validator(mode="before")
    @classmethod
    def _add_named_types(cls, table: Any) -> Any:
        """An element that `types` names needs no table of its own."""
        if not (isinstance(table, dict) and isinstance(types := table.get("types"), dict)):
            return table
        if not isinstance(listed := table.get("species", {}), dict):
            return table
        named = [name for name in types.values() if isinstance(name, str) and _symbol(name)]
        return table | {"species": listed | {name: {} for name in named if name not in listed}}

    def rules(self) -> tuple[Callable[[], Iterator[str]], ...]:
        return (self._species_are_elements,)

    def _species_are_elements(self) -> Iterator[str]:
        for name in self.species:
            if not _symbol(name):
                yield (
                    f"system.species.{name}: a calculator knows only elements; name the species by its "
                    "symbol, as in [system.species.Cu], and give a mass for an isotope"
                )

    @property
    def functions(self) -> dict[str, str]:
        return {"system.calculator": self.calculator}

    @property
    def usual_warmup(self) -> int | None:
        return _EXACT_WARMUP if self.guide == "exact" else None

    def without_fitting(self) -> Self:
        return self.model_copy(update={"guide": "exact"})

    def with_defaults(self) -> Self:
        species = {}
        for name, table in self.species.items():
            mass = float(atomic_masses[atomic_numbers[_symbol(name)]])
            species[name] = table.filled(mass=Element.model_validate({"mass": f"{mass!r} g/mol"}).mass)
        return self.model_copy(update={"species": species})

    def with_species(self, namings: Iterable[Iterable[str]], masses: Iterable[float] = ()) -> Self:
        listed = set(map(_symbol, self.species))
        found = next((symbols for names in namings if all(symbols := list(map(_symbol, names)))), [])
        if not (found or listed):
            found = list(map(_element_of_mass, masses))
        if not (listed or (found and all(found))):
            raise ValueError(
                "system.types: the start file does not say which elements its atoms are; give them, as in "
                'system.types = { 1 = "Cu" }'
            )
        more = {symbol: Element() for symbol in found if symbol not in listed}
        return self.model_copy(update={"species": self.species | more}).with_defaults()

    def scales(self, kt: float) -> Scales:
        """ASE's own."""
        return Scales(0.1, ELECTRONVOLT, 1.0)

    def terms(self, units: Units) -> tuple[Calculated]:
        symbols = tuple(map(_symbol, self.species))
        return (Calculated(recipe=Recipe(self.calculator, self.arguments, self.guide == "fitted", symbols)),)


def _symbol(name: str) -> str:
    """Empty for a name that is no element's. A number may follow the symbol, as in Fe2."""
    symbol = name.rstrip("0123456789").capitalize()
    return symbol if symbol in atomic_numbers else ""


def _element_of_mass(mass: float) -> str:
    near = [n for n, usual in enumerate(atomic_masses) if n and abs(usual - mass) < _MASS_AGREEMENT]
    return chemical_symbols[near[0]] if len(near) == 1 else ""
