"""What the `[system]` tables of all potentials share. Each potential's is the `System` in its `keys.py`."""

import importlib
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Crystal, Floats, Fluid, Units, Well
from hmc_cli.model.terms import Term
from hmc_cli.model.unit_systems import EnergyUnit
from hmc_cli.potentials.registry import POTENTIALS
from hmc_cli.potentials.species import Molecule, Site, Species
from hmc_cli.schema import fields
from hmc_cli.schema.fields import one_of, positive
from hmc_cli.schema.quantities import Quantity
from hmc_cli.schema.table import Table
from hmc_cli.schema.units import as_reported, describe_box, reduced

KINDS = {kind: folder for folder, kind in POTENTIALS.items() if kind}
DEFAULT_KIND = next(iter(KINDS))

Kind = Annotated[str, one_of(KINDS)]


class Scales(NamedTuple):
    """What is 1 in reduced units, in nm, kJ/mol and g/mol."""

    length: float
    energy: float
    mass: float


class SystemTable(Table):
    """What the rest of a spec may ask of a system of any kind."""

    kind: Kind

    periodic: ClassVar[bool] = False
    energy_unit: ClassVar[EnergyUnit] = "kJ/mol"  # That its users think in; see `Units.shown`.
    needs_units: ClassVar[bool] = False  # Its parameters have units, so a spec cannot be reduced.
    species_models: ClassVar[tuple[str, ...]] = ()  # The built-in models that a species may name.
    synonyms: ClassVar[dict[str, str]] = {}  # Its keys, by other programs' words for them.

    @property
    def description(self) -> str:
        """The kind, as `hmc check` gives it."""
        return self.kind

    def rules(self) -> tuple[Callable[[], Iterator[str]], ...]:
        """Its own rules between keys. Each yields problems as `dotted.key: what is wrong and what to do`."""
        return ()

    def well(self, units: Units) -> Well:
        """The model of a kind that is not periodic."""
        raise NotImplementedError

    @property
    def start_file(self) -> str | None:
        """The name of the start file as it was typed, if there is one."""
        return None

    def files(self) -> dict[str, str]:
        """The files that the potential is read from: by dotted key, each one's name as it was typed."""
        return {}

    def with_files(self, contents: Mapping[str, bytes]) -> Self:
        """A copy that has read its `files`, given as UTF-8. Species, units and terms are asked only of that.

        Raises ValueError as `dotted.key: what is wrong and what to do`.
        """
        return self

    @property
    def functions(self) -> dict[str, str]:
        """Its keys that name a user's code, each with what it names."""
        return {}

    @property
    def usual_warmup(self) -> int | None:
        """In moves, where the default of `run.warmup` does not suit it."""
        return None

    def without_fitting(self) -> Self:
        """A copy whose terms are the exact energy, for commands that only measure."""
        return self

    @property
    def models(self) -> dict[str, str]:
        """The built-in models in use, by the name of the molecule or species that asks for each."""
        return {}

    def overridden_keys(self) -> list[str]:
        """Each SPECIES.KEY whose value is not that of its built-in model."""
        return []

    @property
    def rotates(self) -> bool:
        return False

    @property
    def has_one_degree_of_freedom(self) -> bool:
        return False

    def ordered_names(self) -> dict[str, list[str]]:
        """By dotted key, the names of the tables whose order in the spec matters."""
        return {}

    @property
    @abstractmethod
    def declared_sites(self) -> int:
        """The number of sites, as far as the spec alone tells it."""

    @abstractmethod
    def unset_parameters(self) -> Iterator[str]:
        """The dotted keys that are left to their default of 1, which only a reduced spec has."""

    @abstractmethod
    def with_defaults(self) -> Self:
        """A copy in which the unset parameters are 1."""

    @abstractmethod
    def scales(self, kt: float) -> Scales:
        """The reduced units of a physical spec, whose kT is given in kJ/mol."""


class PeriodicFluid(SystemTable):
    """Atoms and rigid molecules in a periodic box, whatever their potential."""

    periodic: ClassVar[bool] = True
    single_species: ClassVar[bool] = False  # The potential has one species by its nature.
    species_from_start: ClassVar[bool] = False  # A start file may bring its own; see `with_species`.

    # Each kind declares these keys among its own. Inherited ones would come first in messages and files.
    if TYPE_CHECKING:
        density: Quantity | None
        box: fields.Edges
        start: str
        repeat: fields.Repeat
        start_length_unit: fields.LengthUnit
        types: dict[str, str]  # The species of each type in a start file or a trajectory.
        crystal: Crystal | None
        species: Mapping[str, Species]
        molecules: Mapping[str, Molecule]

    @abstractmethod
    def terms(self, units: Units) -> tuple[Term, ...]:
        """The potential in reduced units."""

    def with_species(self, namings: Iterable[Iterable[str]], masses: Iterable[float] = ()) -> Self:
        """A copy with any further species that a file's names or masses tell of. May raise ValueError."""
        return self

    def long_range_terms(self, fluid: Fluid, units: Units, anisotropic: bool) -> tuple[Term, ...]:
        """Further terms, which are fitted to the fluid and its cell."""
        return ()

    def typed_cutoffs(self) -> dict[str, Quantity | None]:
        """By dotted key, the cutoffs that are the user's to shorten."""
        return {}

    def cutoff_problems(self, fluid: Fluid, units: Units) -> Iterator[str]:
        cell = fluid.cell
        if not is_over_half(fluid.longest_cutoff, cell):
            return
        box = f"the box ({describe_box(cell.box, units)})"
        room = f"the least width of {box}" if cell.tilted else box
        lengths = {key: reduced(cutoff, units) for key, cutoff in self.typed_cutoffs().items() if cutoff}
        faulty = [
            key for key, size in lengths.items() if size in fluid.pair_cutoffs and is_over_half(size, cell)
        ]
        for key in faulty:
            yield (
                f"{key}: {self.typed_cutoffs()[key]} is over half {room}; use at most "
                f"{as_reported(cell.widths.min() / 2, 'length', units)}, or more particles"
            )
        if not faulty:
            key = f"system.species.{fluid.species[0]}" if self.single_species else "system"
            yield (
                f"{key}: its potential reaches {as_reported(fluid.longest_cutoff, 'length', units)}, over "
                f"half {room}; use more particles"
            )

    def per_species(self, key: str, units: Units) -> Floats:
        """One quantity of every species. A reduced spec may leave its only species to the start file."""
        return np.array([reduced(getattr(table, key), units) for table in self.species.values()] or [1.0])

    def core_sizes(self, units: Units) -> Floats:
        """Of each species. One that has no size takes the unit of length."""
        return np.array([table.core_size / units.length or 1.0 for table in self.species.values()] or [1.0])

    @property
    def charges(self) -> list[float]:
        """Of each species."""
        return [0.0] * len(self.species)

    @property
    def model_species(self) -> dict[str, dict[str, str]]:
        """For each molecule that has a model, this spec's name for each of the model's species."""
        return {}

    def sites_of(self, molecule: str) -> tuple[Site, ...]:
        return self.molecules[molecule].sites or ()

    @property
    def start_file(self) -> str | None:
        return None if self.start == "lattice" else self.start

    @property
    def rotates(self) -> bool:
        return bool(self.molecules)

    @property
    def bound_species(self) -> set[str]:
        return {site.species for name in self.molecules for site in self.sites_of(name)}

    @property
    def declared_sites(self) -> int:
        bound = sum((kind.count or 0) * len(self.sites_of(name)) for name, kind in self.molecules.items())
        return bound + sum(species.count or 0 for species in self.species.values())

    def ordered_names(self) -> dict[str, list[str]]:
        """Their order numbers the particles, and the first species sets the reduced units."""
        return {"system.species": list(self.species), "system.molecules": list(self.molecules)}

    def unset_parameters(self) -> Iterator[str]:
        for name, species in self.species.items():
            for key in species.unset(species.defaults()):
                yield f"system.species.{name}.{key}"

    def with_defaults(self) -> Self:
        species = {name: table.filled(**table.defaults()) for name, table in self.species.items()}
        return self.model_copy(update={"species": species})

    def scales(self, kt: float) -> Scales:
        """Those of the first species that repels. With none, kT and the first size given, or 1 nm.

        If that species is massless, the next gives the mass.
        """
        tables = sorted(self.species.values(), key=lambda table: (not table.repels, not table.core_size))
        mass = next(table.mass for table in tables if table.has_mass)
        assert mass
        return Scales(tables[0].core_size or 1.0, tables[0].energy_scale or kt, mass.value)


class Atoms(PeriodicFluid):
    """The keys of any fluid without molecules. A potential adds `species`, and any keys of its own."""

    density: Annotated[Quantity | None, positive("density")] = None
    box: fields.Edges = None
    start: fields.Start = "lattice"
    repeat: fields.Repeat = None
    start_length_unit: fields.LengthUnit = None
    types: dict[str, fields.Name] = Field(default_factory=dict)
    crystal: Annotated[Crystal | None, one_of(Crystal)] = None

    if not TYPE_CHECKING:
        molecules: ClassVar[dict[str, Molecule]] = {}


def is_over_half(cutoff: float, cell: Cell) -> bool:
    """By more than rounding."""
    return 2 * cutoff > cell.widths.min() * (1 + 1e-12)


def table_of_kind(kind: str) -> type[SystemTable]:
    """Imported on demand, so that a potential costs nothing to those who do not use it."""
    return importlib.import_module(f"hmc_cli.potentials.{KINDS[kind]}.keys").System


def table_for(system: object) -> type[SystemTable]:
    """For a `[system]` table as typed. A misspelt kind is judged by the nearest, to spare false alarms."""
    typed = str(system.get("kind", "")) if isinstance(system, dict) else ""
    return table_of_kind(fields.member(typed, KINDS) or fields.nearest(typed, KINDS) or DEFAULT_KIND)
