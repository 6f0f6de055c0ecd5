"""What the keys of all pair potentials share: charges, rigid molecules, truncation and `[system.pairs]`."""

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import model_validator

from hmc_cli.model.parameters import Fluid, Units
from hmc_cli.model.terms import Term
from hmc_cli.potentials.coulomb.keys import Electrostatics
from hmc_cli.potentials.keys import PeriodicFluid
from hmc_cli.potentials.lennard_jones.molecules import MOLECULES, species_names
from hmc_cli.potentials.species import Keys, Molecule, Site, model_named
from hmc_cli.schema import fields, limits
from hmc_cli.schema.fields import did_you_mean, one_of
from hmc_cli.schema.quantities import Quantity
from hmc_cli.schema.table import Table

Truncation = Literal["tail-corrected", "plain", "shifted", "force-shifted"]


class Pair(Table):
    if TYPE_CHECKING:  # Each subclass declares it among its own keys.
        cutoff: fields.Length


class ModelMolecule(Molecule):
    model: Annotated[str | None, one_of(MOLECULES)] = None


class PairFluid(PeriodicFluid):
    """Its species have a `charge`."""

    keys_of_models: ClassVar[tuple[str, ...]]  # Those that it takes from the species of a built-in molecule.

    if TYPE_CHECKING:
        cutoff: fields.Length
        truncation: Truncation | None
        electrostatics: Electrostatics
        species: Mapping[str, Any]
        pairs: Mapping[str, Pair]

    @model_validator(mode="before")
    @classmethod
    def _bring_species(cls, table: Any) -> Any:
        """The species of the models come first, under whatever the spec says of them."""
        if not isinstance(table, dict):
            return table
        molecules, given = table.get("molecules"), table.get("species", {})
        if not (isinstance(molecules, dict) and isinstance(given, dict)):
            return table
        asked = {name: model_named(entry, MOLECULES) for name, entry in molecules.items()}
        models = {name: model for name, model in asked.items() if model}
        brought = {
            name: cls._keys_of(models[molecule], own) | given.get(name, {})
            for molecule, names in species_names(models).items()
            for own, name in names.items()
            if isinstance(given.get(name, {}), dict)
        }
        return table | {"species": brought | given | brought}

    @classmethod
    def _keys_of(cls, model: str, species: str) -> Keys:
        return {
            key: value
            for key, value in MOLECULES[model].species[species].items()
            if key in cls.keys_of_models
        }

    @property
    def description(self) -> str:
        return f"{self.kind}, {self.truncation}"

    @property
    def charges(self) -> list[float]:
        return [table.charge or 0.0 for table in self.species.values()]

    @property
    def model_species(self) -> dict[str, dict[str, str]]:
        return species_names(self.models)

    def sites_of(self, molecule: str) -> tuple[Site, ...]:
        """Its own sites, or its model's."""
        table = self.molecules[molecule]
        if table.model is None:
            return table.sites or ()
        names = self.model_species[molecule]
        return tuple(
            Site.model_validate({"species": names[own], "position": [f"{x!r} A" for x in position]})
            for own, position in MOLECULES[table.model].sites
        )

    @property
    def models(self) -> dict[str, str]:
        return {name: kind.model for name, kind in self.molecules.items() if kind.model}

    def overridden_keys(self) -> list[str]:
        return [
            key
            for molecule, names in self.model_species.items()
            for own, name in names.items()
            for key in self.species[name].departures(self._keys_of(self.models[molecule], own), name)
        ]

    def with_defaults(self) -> Self:
        system = super().with_defaults()
        if not any(self.charges):
            return system
        return system.model_copy(update={"electrostatics": self.electrostatics.with_defaults()})

    def pair_members(self, pair: str) -> tuple[str, str] | None:
        """The two species that a name such as `A-B` joins."""
        for first in self.species:
            if pair.startswith(f"{first}-") and (second := pair[len(first) + 1 :]) in self.species:
                return first, second
        return None

    def long_range_terms(self, fluid: Fluid, units: Units, anisotropic: bool) -> tuple[Term, ...]:
        return self.electrostatics.terms(self.charges, fluid, units, anisotropic)

    def typed_cutoffs(self) -> dict[str, Quantity | None]:
        of_pairs = {f"system.pairs.{name}.cutoff": pair.cutoff for name, pair in self.pairs.items()}
        return {"system.cutoff": self.cutoff} | of_pairs

    def rules(self) -> tuple[Callable[[], Iterator[str]], ...]:
        return self._pairs_are_known, self._overrides_name_a_species

    def _pairs_are_known(self) -> Iterator[str]:
        if len(self.species) > limits.SPECIES:
            return
        every_pair = list(combinations_with_replacement(self.species, 2))
        named: dict[frozenset[str], str] = {}
        for name in self.pairs:
            if (members := self.pair_members(name)) is None:
                hint = did_you_mean(name, map("-".join, every_pair))
                yield f'system.pairs.{name}: a pair is named by two species and a hyphen, as in "A-B"{hint}'
            elif (earlier := named.setdefault(frozenset(members), name)) != name:
                yield f"system.pairs.{name}: the same pair as system.pairs.{earlier}; keep one"

    def _overrides_name_a_species(self) -> Iterator[str]:
        """[system.species.OW] is meant to change water's O, and would be a new kind of atom."""
        brought = [name for names in self.model_species.values() for name in names.values()]
        if not brought:
            return
        for name, table in self.species.items():
            is_alias = re.fullmatch(r"(?i)([OHM]W?|LP?)\d?", name)
            if is_alias and not table.count and name not in self.bound_species:
                yield f"system.species.{name}: to change a model, use its own names: {', '.join(brought)}"
