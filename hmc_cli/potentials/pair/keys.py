"""The keys of `system.kind = "pair"`, their rules, and the term that they describe."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, PrivateAttr

from hmc_cli.model.parameters import Crystal, Units
from hmc_cli.potentials.coulomb.keys import Charge, Electrostatics
from hmc_cli.potentials.keys import Kind, Scales
from hmc_cli.potentials.pair import table_units
from hmc_cli.potentials.pair.dimensions import LENGTH, PLAIN, Parameter, read_parameter, require_energy
from hmc_cli.potentials.pair.fluid import ModelMolecule, Pair, PairFluid, Truncation
from hmc_cli.potentials.pair.formula import Formula, meanings, parse, plain_name, substituted
from hmc_cli.potentials.pair.likeness import likeness
from hmc_cli.potentials.pair.profile import Fault, Profile
from hmc_cli.potentials.pair.tabulated import Tabulated, read_table
from hmc_cli.potentials.pair.term import Interaction, PairPotential, pair_numbers
from hmc_cli.potentials.species import Species
from hmc_cli.schema import fields, limits
from hmc_cli.schema.fields import did_you_mean, one_of, positive
from hmc_cli.schema.quantities import Quantity
from hmc_cli.schema.table import leaves

_ROUNDING = 1e-6  # By which a cutoff may pass the end of its table.


def _arithmetic(text: str) -> str:
    parse(text)
    return text


def _well_named(parameters: dict[str, Parameter]) -> dict[str, Parameter]:
    for name in map(plain_name, parameters):
        if name == "r" or not re.fullmatch(r"[^\W\d]\w*", name):
            raise ValueError(f'"{name[:40]}" cannot be a name, which is letters, digits and _, and not r')
    return parameters


Arithmetic = Annotated[fields.Name, AfterValidator(_arithmetic)]
Parameters = Annotated[
    dict[str, Annotated[Parameter, PlainValidator(read_parameter)]], AfterValidator(_well_named)
]


class ChargedSpecies(Species):
    count: fields.Count = None
    mass: fields.SiteMass = None
    charge: Charge = None


class OwnPair(Pair):
    formula: Arithmetic | None = None
    parameters: Parameters = Field(default_factory=dict)
    table: fields.Name | None = None
    cutoff: fields.Length = None

    @property
    def file_and_keyword(self) -> tuple[str, str | None]:
        assert self.table
        file, _, keyword = (part.strip() for part in self.table.rpartition(":"))
        return (
            (file, keyword) if file and keyword and not re.search(r"[/\\]", keyword) else (self.table, None)
        )


class _Entry(NamedTuple):
    """What the spec says of one pair of species."""

    name: str
    members: tuple[int, int]
    own: OwnPair
    listed: bool

    @property
    def key(self) -> str:
        if self.own.table or self.own.formula:
            return f"system.pairs.{self.name}.{'table' if self.own.table else 'formula'}"
        return "system.formula"


class System(PairFluid):
    kind: Kind = "pair"
    formula: Arithmetic | None = None
    parameters: Parameters = Field(default_factory=dict)
    density: Annotated[Quantity | None, positive("density")] = None
    box: fields.Edges = None
    cutoff: fields.Length = None
    truncation: Annotated[Truncation | None, one_of(Truncation)] = None
    table_energy_unit: table_units.EnergyUnit = None
    table_length_unit: table_units.LengthUnit = None
    start: fields.Start = "lattice"
    repeat: fields.Repeat = None
    start_length_unit: fields.LengthUnit = None
    types: dict[str, fields.Name] = Field(default_factory=dict)
    crystal: Annotated[Crystal | None, one_of(Crystal)] = None
    electrostatics: Electrostatics = Electrostatics()
    species: dict[str, ChargedSpecies] = Field(default_factory=dict)
    pairs: dict[str, OwnPair] = Field(default_factory=dict)
    molecules: dict[str, ModelMolecule] = Field(default_factory=dict)

    # By the name of the pair: its table in the spec's units, and warnings about it.
    _tables: dict[str, tuple[Tabulated, tuple[str, ...]]] = PrivateAttr(default_factory=dict)

    keys_of_models = ("mass", "charge")

    @property
    def _physical(self) -> bool:
        return any(isinstance(value, Quantity) and value.unit for _, value in leaves(self))

    def _entries(self) -> Iterator[_Entry]:
        """In the order of `pair_numbers`. A reduced spec may leave its only species to the start file."""
        names = list(self.species) or ["A"]
        listed = {frozenset(self.pair_members(name) or ()): name for name in self.pairs}
        for b, second in enumerate(names):
            for a, first in enumerate(names[: b + 1]):
                name = listed.get(frozenset((first, second)), f"{first}-{second}")
                yield _Entry(name, (a, b), self.pairs.get(name, OwnPair()), name in self.pairs)

    def with_defaults(self) -> Self:
        """A table says nothing of its tail."""
        return super().with_defaults().filled(truncation="plain" if self.files() else "tail-corrected")

    def files(self) -> dict[str, str]:
        tabulated = {name: pair for name, pair in self.pairs.items() if pair.table}
        return {f"system.pairs.{name}.table": pair.file_and_keyword[0] for name, pair in tabulated.items()}

    def with_files(self, contents: Mapping[str, bytes]) -> Self:
        system, problems = self.model_copy(), []
        system._tables = {}
        for entry in self._entries():
            try:
                if entry.own.table:
                    system._tables[entry.name] = self._table(entry, contents[entry.key].decode())
                    system._cutoff(entry)
            except ValueError as error:
                problems.append(f"{entry.key}: {entry.own.file_and_keyword[0]}: {error}")
        if problems:
            raise ValueError("\n".join(problems))
        return system

    def _table(self, entry: _Entry, text: str) -> tuple[Tabulated, tuple[str, ...]]:
        table, remarks = read_table(text, entry.own.file_and_keyword[1]), []
        if table.forces_disagree:
            remarks.append(f"{entry.key}: its forces are not the slope of its energies, which alone are used")
        if self._physical:
            length, energy, guess = table_units.sizes(
                table.units, self.table_length_unit, self.table_energy_unit
            )
            table = table.scaled(length, energy)
            if guess:
                remarks.append(guess)
        return table, tuple(remarks)

    def _cutoff(self, entry: _Entry) -> float:
        """In the spec's units; zero for a pair that needs none and has none."""
        typed = entry.own.cutoff or self.cutoff
        if not entry.own.table:
            return typed.value if typed else 0.0
        table, unit = self._tables[entry.name][0], " nm" * self._physical
        if typed and typed.value > table.end * (1 + _ROUNDING) and table.energies[-1]:
            raise ValueError(
                f"the table is too short: it ends at r = {table.end:.6g}{unit}, and the cutoff is {typed}; "
                f"extend it, or set system.pairs.{entry.name}.cutoff"
            )
        if typed and typed.value <= table.distances[1]:
            raise ValueError(
                f"the table begins at r = {table.start:.6g}{unit}, so the cutoff, {typed}, leaves none"
            )
        return min(typed.value, table.end) if typed else table.end

    def _given(self, entry: _Entry) -> dict[str, Parameter]:
        return {plain_name(name): value for name, value in (self.parameters | entry.own.parameters).items()}

    def _formula(self, entry: _Entry) -> Formula:
        """Raises ValueError as `dotted.key: what is wrong and what to do`."""
        text, place = entry.own.formula or self.formula, f"system.pairs.{entry.name}"
        idle = 'or formula = "0" if the two do not interact'
        if text is None:
            raise ValueError(
                f"{place}{'.formula' * entry.listed}: missing; give it a formula or a table, {idle}; "
                "system.formula serves all pairs that have neither"
            )
        tree, given = parse(text), self._given(entry)
        meant = meanings(tree, list(given))
        if unknown := [name[:40] for name, meaning in meant.items() if meaning is None]:
            if not entry.listed:
                raise ValueError(f"{place}: missing; give its parameters {', '.join(unknown)}, {idle}")
            hint = did_you_mean(unknown[0], set(given) - set(meant.values())) or "; add it here"
            raise ValueError(
                f'{place}.parameters: {entry.key} names an unknown parameter, "{unknown[0]}"{hint}'
            )

        known: dict[str | None, Parameter | str] = {"r": "r", "pi": math.pi, **given}  # type: ignore[dict-item]
        found = {name: known[meaning] for name, meaning in meant.items()}
        values = {name: each.value if isinstance(each, Quantity) else each for name, each in found.items()}
        powers = {
            name: LENGTH if each == "r" else getattr(each, "powers", PLAIN) for name, each in found.items()
        }
        remedy = "check its numbers"
        try:
            formula = Formula(substituted(tree, values))
            if self._physical:
                remedy = 'r is a length, and each number with a unit must be a parameter, as in D = "0.34 eV"'
                require_energy(tree, values, powers)
        except ValueError as error:
            raise ValueError(f"{entry.key}: for the pair {entry.name}, {error}; {remedy}") from None
        if formula.tree != 0.0 and "r" not in meant.values():
            raise ValueError(f'{entry.key}: it does not depend on r, the distance; write it in r, or as "0"')
        return formula

    def _interactions(self, units: Units) -> Iterator[Interaction]:
        assert self.truncation
        entries, charges = list(self._entries()), np.array(self.charges or [0.0]) / units.charge
        longest = max(map(self._cutoff, entries))
        for entry in entries:
            source, remarks = self._tables[entry.name] if entry.own.table else (self._formula(entry), ())
            cutoff, product = (
                (self._cutoff(entry) or longest) / units.length,
                charges[list(entry.members)].prod(),
            )
            profile = Profile(source, units.length, units.energy, cutoff, self.truncation, float(product))
            typed = " ".join((entry.own.table or entry.own.formula or self.formula or "").split())
            yield Interaction(entry.name, entry.key, typed, profile, (*remarks, *self._unused(entry)))

    def _unused(self, entry: _Entry) -> Iterator[str]:
        """One that is shared may serve any pair."""
        for name in self._given(entry):
            own = name in map(plain_name, entry.own.parameters)
            users = [entry] if own else [each for each in self._entries() if not each.own.table]
            texts = {each.own.formula or self.formula or "0" for each in users}
            if not any(name in meanings(parse(text), list(self._given(entry))).values() for text in texts):
                place = f"system.pairs.{entry.name}" if own else "system"
                yield f"{place}.parameters.{name}: no formula uses it; remove it, or check the formula"

    def terms(self, units: Units) -> tuple[PairPotential]:
        assert self.truncation
        interactions = tuple(self._interactions(units))
        cutoffs = np.array([each.profile.cutoff for each in interactions])[
            pair_numbers(len(self.species) or 1)
        ]
        return (
            PairPotential(interactions=interactions, cutoff=cutoffs, truncation=self.truncation, units=units),
        )

    def scales(self, kt: float) -> Scales:
        """Those of the `likeness` of the first pair that interacts, to four digits."""
        plain = super().scales(kt)
        for each in self._interactions(Units(physical=True)):
            try:
                if each.acts:
                    length, energy = (float(f"{size:.4g}") for size in likeness(each.profile.at(kt)))
                    return Scales(length, energy, plain.mass)
            except Fault:  # It is reported when the term is fitted.
                break
        return plain

    def rules(self) -> tuple[Callable[[], Iterator[str]], ...]:
        return *super().rules(), self._tables_are_alone, self._pairs_have_formulas

    def _tables_are_alone(self) -> Iterator[str]:
        for name, pair in self.pairs.items():
            if pair.table and (pair.formula or pair.parameters):
                yield f"system.pairs.{name}: it has both a table and a formula or its parameters; keep one"
        if self.files() and self.truncation == "tail-corrected":
            yield (
                "system.truncation: a table says nothing beyond its end, so it has no tail; use "
                '"plain", "shifted" or "force-shifted"'
            )
        for key in ("table_energy_unit", "table_length_unit"):
            if getattr(self, key) and not (self.files() and self._physical):
                yield f"system.{key}: it is for the tables of a physical spec; remove this key"

    def _pairs_have_formulas(self) -> Iterator[str]:
        if len(self.species) > limits.SPECIES or not all(map(self.pair_members, self.pairs)):
            return
        problems, lacking = [], not (self.files() or any(self.typed_cutoffs().values()))
        for entry in self._entries():
            try:
                if not entry.own.table and not self._formula(entry).vanishes:
                    lacking |= not self._cutoff(entry)
            except ValueError as error:
                problems.append(str(error))
        yield from dict.fromkeys(problems)
        if lacking:
            yield "system.cutoff: missing; give the distance at which the potential is cut off"
