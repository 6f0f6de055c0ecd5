"""The keys of `system.kind = "lennard-jones"`, their rules, and the terms that they describe."""

import re
from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hmc_cli.model.parameters import Crystal, Fluid, Units
from hmc_cli.model.terms import Term
from hmc_cli.potentials.coulomb.keys import Charge, Electrostatics
from hmc_cli.potentials.keys import Kind, PeriodicFluid
from hmc_cli.potentials.lennard_jones.molecules import MOLECULES, species_names
from hmc_cli.potentials.lennard_jones.term import LennardJones, Truncation
from hmc_cli.potentials.species import Molecule, SigmaEpsilonSpecies, Site, model_named
from hmc_cli.schema import fields, limits
from hmc_cli.schema.fields import did_you_mean, one_of, positive
from hmc_cli.schema.quantities import Quantity
from hmc_cli.schema.table import Table
from hmc_cli.schema.units import reduced

Mixing = Literal["lorentz-berthelot", "geometric"]


class ChargedSpecies(SigmaEpsilonSpecies):
    charge: Charge = None


class Pair(Table):
    sigma: fields.Length = None
    epsilon: fields.Energy = None
    cutoff: fields.Length = None


class ModelMolecule(Molecule):
    model: Annotated[str | None, one_of(MOLECULES)] = None


class System(PeriodicFluid):
    kind: Kind = "lennard-jones"
    density: Annotated[Quantity | None, positive("density")] = None
    box: fields.Edges = None
    cutoff: fields.Length = None
    truncation: Annotated[Truncation, one_of(Truncation)] = "tail-corrected"
    mixing: Annotated[Mixing, one_of(Mixing)] = "lorentz-berthelot"
    start: fields.Start = "lattice"
    repeat: fields.Repeat = None
    start_length_unit: fields.LengthUnit = None
    types: dict[str, fields.Name] = Field(default_factory=dict)
    crystal: Annotated[Crystal | None, one_of(Crystal)] = None
    electrostatics: Electrostatics = Electrostatics()
    species: dict[str, ChargedSpecies] = Field(default_factory=dict)
    pairs: dict[str, Pair] = Field(default_factory=dict)
    molecules: dict[str, ModelMolecule] = Field(default_factory=dict)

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
            name: MOLECULES[models[molecule]].species[own] | given.get(name, {})
            for molecule, names in species_names(models).items()
            for own, name in names.items()
            if isinstance(given.get(name, {}), dict)
        }
        return table | {"species": brought | given | brought}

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
            for own, keys in MOLECULES[self.models[molecule]].species.items()
            for key in self.species[names[own]].departures(keys, names[own])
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

    def terms(self, units: Units) -> tuple[LennardJones]:
        """Unless `[system.pairs]` says otherwise, a pair has the geometric mean of the two epsilons, and the
        arithmetic (Lorentz-Berthelot) or geometric mean of the sigmas."""
        sigmas, epsilons = self.core_sizes(units), self.per_species("epsilon", units)
        geometric = self.mixing == "geometric"
        sigma = np.sqrt(np.outer(sigmas, sigmas)) if geometric else np.add.outer(sigmas, sigmas) / 2
        epsilon = np.sqrt(np.outer(epsilons, epsilons))
        cutoff = np.full(sigma.shape, reduced(self.cutoff, units) if self.cutoff else np.nan)
        for name, pair in self.pairs.items():
            a, b = map(list(self.species).index, self.pair_members(name) or ())
            for matrix, quantity in ((sigma, pair.sigma), (epsilon, pair.epsilon), (cutoff, pair.cutoff)):
                if quantity is not None:
                    matrix[a, b] = matrix[b, a] = reduced(quantity, units)
        return (LennardJones(sigma=sigma, epsilon=epsilon, cutoff=cutoff, truncation=self.truncation),)

    def long_range_terms(self, fluid: Fluid, units: Units, anisotropic: bool) -> tuple[Term, ...]:
        return self.electrostatics.terms(self.charges, fluid, units, anisotropic)

    def typed_cutoffs(self) -> dict[str, Quantity | None]:
        of_pairs = {f"system.pairs.{name}.cutoff": pair.cutoff for name, pair in self.pairs.items()}
        return {"system.cutoff": self.cutoff} | of_pairs

    def rules(self) -> tuple[Callable[[], Iterator[str]], ...]:
        return self._pairs_are_known, self._what_repels_has_a_size, self._overrides_name_a_species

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
        with_cutoff = {members for members, name in named.items() if self.pairs[name].cutoff}
        if self.cutoff is None and (not every_pair or set(map(frozenset, every_pair)) - with_cutoff):
            yield "system.cutoff: missing; give the distance at which the potential is cut off"

    def _what_repels_has_a_size(self) -> Iterator[str]:
        for name, table in self.species.items():
            if table.repels and table.sigma is not None and not table.has_size:
                yield f"system.species.{name}.sigma: must be positive, unless epsilon is 0"
        for name, pair in self.pairs.items():
            members = [self.species[member] for member in self.pair_members(name) or ()]
            sizeless = any(not table.repels and not table.has_size for table in members)
            if sizeless and pair.sigma is None and pair.epsilon and pair.epsilon.value:
                yield f"system.pairs.{name}.sigma: missing; one of the two species has no sigma to mix"

    def _overrides_name_a_species(self) -> Iterator[str]:
        """[system.species.OW] is meant to change water's O, and would be a new kind of atom."""
        brought = [name for names in self.model_species.values() for name in names.values()]
        if not brought:
            return
        for name, table in self.species.items():
            is_alias = re.fullmatch(r"(?i)([OHM]W?|LP?)\d?", name)
            if is_alias and not table.count and name not in self.bound_species:
                yield f"system.species.{name}: to change a model, use its own names: {', '.join(brought)}"
