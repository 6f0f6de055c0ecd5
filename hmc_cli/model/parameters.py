"""A run as plain numbers in reduced units (k_B = 1): what a spec resolves to and the engine is built from."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from hmc_cli.model.calculator import Recipe
from hmc_cli.model.cell import Cell
from hmc_cli.model.free_energy import FreeEnergy
from hmc_cli.model.geometry import Floats, Shape, centres_and_arms, effective_masses, principal_shape
from hmc_cli.model.order import Measure, OrderParameter, Range, Window
from hmc_cli.model.stored_keys import added_later
from hmc_cli.model.terms import PerPair, Term
from hmc_cli.model.unit_systems import EnergyUnit, conversion

Integers = NDArray[np.int64]

Auto = Literal["auto"]
Distribution = Literal["maxwell-boltzmann", "laplace", "uniform", "rescaled"]
Integrator = Literal["velocity-verlet", "bcss2", "bcss3", "isokinetic", "isokinetic-bcss3"]
Crystal = Literal["fcc", "hcp", "bcc", "diamond", "hexagonal-diamond"]
Barostat = Literal["isotropic", "anisotropic", "triclinic"]
Masses = Literal["physical", "auto"]
Rule = Literal["general", "standard"]
Dimension = Literal[
    "none", "length", "energy", "mass", "time", "temperature", "volume", "pressure", "density",
    "force_squared", "stiffness", "charge", "compressibility", "expansivity", "heat capacity",
]  # fmt: skip

AVOGADRO = 6.02214076e23
BOLTZMANN = 1.380649e-23 * AVOGADRO / 1000  # kJ/(mol K)
COULOMB = 138.93545764438  # e^2 / (4 pi epsilon_0), in kJ nm/mol


def is_isokinetic(integrator: str) -> bool:
    """Whether an integrator conserves K, and so needs a Jacobian."""
    return integrator.startswith("isokinetic")


@dataclass(frozen=True)
class Units:
    """The size of one reduced unit. A reduced spec has `physical` false and is reported unscaled."""

    physical: bool = False
    length: float = 1.0  # nm
    energy: float = 1.0  # kJ/mol
    mass: float = 1.0  # g/mol
    energy_unit: EnergyUnit = "kJ/mol"  # Chooses the units that are `shown`.

    @property
    def charge(self) -> float:
        """In elementary charges: that which makes U = q q' / r."""
        return math.sqrt(self.energy * self.length / COULOMB) if self.physical else 1.0

    def reported(self, dimension: Dimension) -> tuple[float, str]:
        """The factor from a reduced number to the one in files and JSON, and the name of its unit."""
        if dimension == "none":
            return 1.0, ""
        if not self.physical:
            return 1.0, "reduced"
        volume = self.length**3
        return {
            "length": (self.length, "nm"),
            "energy": (self.energy, "kJ/mol"),
            "mass": (self.mass, "g/mol"),
            "time": (self.length * math.sqrt(self.mass / self.energy), "ps"),
            "temperature": (self.energy / BOLTZMANN, "K"),
            "volume": (volume, "nm^3"),
            "pressure": (self.energy / volume * 1e24 / AVOGADRO, "MPa"),
            "density": (self.mass / volume * 1e21 / AVOGADRO, "g/cm^3"),
            "force_squared": ((self.energy / self.length) ** 2, "(kJ/mol/nm)^2"),
            "stiffness": (self.energy / self.length**2, "kJ/mol/nm^2"),
            "charge": (self.charge, "e"),
            "compressibility": (volume / self.energy * AVOGADRO / 1e24, "1/MPa"),
            "expansivity": (BOLTZMANN / self.energy, "1/K"),
            "heat capacity": (BOLTZMANN, "kJ/(mol K)"),
        }[dimension]

    def shown(self, dimension: Dimension) -> tuple[float, str]:
        """The same for tables, plots and messages."""
        factor, unit = self.reported(dimension)
        further, name = conversion(unit, self.energy_unit)
        return factor * further, name


@dataclass(frozen=True)
class Well:
    """Independent particles in unbounded space, which the terms hold near the origin."""

    terms: tuple[Term, ...]
    mass: float = 1.0
    particles: int = 1
    dimensions: int = 1

    periodic: ClassVar[Literal[False]] = False
    molecules: ClassVar[tuple["Molecule", ...]] = ()
    needs_melting: ClassVar[bool] = False
    longest_cutoff: ClassVar[float] = 0.0
    charges: ClassVar[tuple[float, ...]] = ()
    mostly_pairs: ClassVar[bool] = False
    calculator: ClassVar[None] = None

    @property
    def spring_constant(self) -> float:
        return sum(term.weight * term.stiffness for term in self.terms if term.exact)

    @property
    def sites(self) -> int:
        return self.particles

    @property
    def inertia(self) -> Floats:
        return np.array([[self.mass, 0, 0, 0]], float)

    @property
    def inertia_entries(self) -> Integers:
        return np.zeros(self.particles * self.dimensions, np.int64)

    def moving_masses(self, inertia: Floats) -> Floats:
        return inertia[:, 0]

    def safe_time_step(self, temperature: float) -> float:
        """A step that is stable without any tuning."""
        return 0.08 * math.sqrt(self.mass / self.spring_constant)


@dataclass(frozen=True, eq=False)
class Molecule:
    """`count` copies of one rigid body."""

    name: str
    count: int
    site_species: Integers  # Indices into `Fluid.species`.
    site_positions: Floats  # (sites, 3), in any frame.


@dataclass(frozen=True, eq=False)
class Fluid:
    """Interacting sites in a periodic cell.

    Sites are numbered through the molecules, kind by kind and one molecule after another, and then through
    the free atoms. A particle is a molecule or a free atom.
    """

    species: tuple[str, ...]
    masses: Floats
    cell: Cell
    terms: tuple[Term, ...]
    atom_species: Integers
    molecules: tuple[Molecule, ...] = ()
    positions: Floats | None = None  # (sites, 3), wrapped or not; None starts from a lattice.
    crystal: Crystal | None = None  # To start from, in place of a lattice that is melted.

    periodic: ClassVar[Literal[True]] = True
    dimensions: ClassVar[int] = 3

    @property
    def particles(self) -> int:
        return len(self.atom_species) + sum(molecule.count for molecule in self.molecules)

    @property
    def site_species(self) -> Integers:
        bound = [np.tile(molecule.site_species, molecule.count) for molecule in self.molecules]
        return np.concatenate([*bound, self.atom_species])

    @property
    def sites(self) -> int:
        return len(self.atom_species) + sum(kind.count * len(kind.site_species) for kind in self.molecules)

    @property
    def species_counts(self) -> Integers:
        """How many sites there are of each species."""
        counts = np.bincount(self.atom_species, minlength=len(self.species))
        for kind in self.molecules:
            counts += kind.count * np.bincount(kind.site_species, minlength=len(counts))
        return counts

    @property
    def site_particles(self) -> Integers:
        """The particle that each site belongs to."""
        bound = [np.full(kind.count, len(kind.site_species)) for kind in self.molecules]
        sizes = np.concatenate([*bound, np.ones(len(self.atom_species), int)])
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def shapes(self) -> list[Shape]:
        """Of each kind of molecule."""
        return [
            principal_shape(kind.site_positions, self.masses[kind.site_species]) for kind in self.molecules
        ]

    def molecules_as_given(self) -> Iterator[tuple[Floats, Floats]]:
        """The centres and arms of each kind of molecule in `positions`."""
        assert self.positions is not None
        first = 0
        for kind in self.molecules:
            last = first + kind.count * len(kind.site_species)
            sites = self.positions[first:last].reshape(kind.count, len(kind.site_species), 3)
            yield centres_and_arms(sites, self.masses[kind.site_species], self.cell)
            first = last

    @property
    def start_centres(self) -> Floats:
        assert self.positions is not None
        atoms = self.positions[len(self.positions) - len(self.atom_species) :]
        return np.concatenate([*(centres for centres, _ in self.molecules_as_given()), atoms])

    @property
    def needs_melting(self) -> bool:
        return self.positions is None and self.crystal is None

    def _largest(self, values: Iterable[PerPair]) -> Floats:
        return reduce(np.maximum, values, np.zeros((len(self.species),) * 2))

    @cached_property
    def pair_cutoffs(self) -> Floats:
        """For each pair of species, the longest cutoff of any term."""
        return self._largest(term.cutoff for term in self.terms)

    @cached_property
    def pair_cores(self) -> Floats:
        """For each pair of species, the largest core size of any term."""
        return self._largest(term.core_size for term in self.terms)

    @cached_property
    def pair_energies(self) -> Floats:
        """For each pair of species, the largest energy scale of any term; zero if none gives it a core."""
        return self._largest(term.energy_scale for term in self.terms)

    @property
    def longest_cutoff(self) -> float:
        return float(self.pair_cutoffs.max())

    @property
    def energy_scale(self) -> float:
        return float(self.pair_energies.max())

    @property
    def core_sizes(self) -> Floats:
        """Of each pair that repels. In an ideal gas, of every pair."""
        repels = self.pair_energies > 0
        return self.pair_cores[repels] if repels.any() else self.pair_cores.ravel()

    @property
    def charges(self) -> tuple[float, ...]:
        """Of each species; empty if no term has any."""
        return next((term.species_charges for term in self.terms if term.species_charges), ())

    @property
    def calculator(self) -> Recipe | None:
        return next((term.calculator for term in self.terms if term.calculator), None)

    @property
    def interacting(self) -> bool:
        """False for an ideal gas."""
        present = self.species_counts > 0
        return self.particles > 1 and bool(self.pair_energies[np.ix_(present, present)].any())

    @property
    def mostly_pairs(self) -> bool:
        """Whether most of the guide's cost is in pair forces, so that it pays to shorten or split them."""
        guide = [term for term in self.terms if term.guide]
        return 2 * sum(term.cost for term in guide if term.pairwise) > sum(term.cost for term in guide)

    @property
    def melting_temperature(self) -> float:
        return float(max(term.melting_heat * np.max(term.energy_scale) for term in self.terms))

    @property
    def colliding(self) -> NDArray[np.bool_]:
        """The pairs of species that repel. A core under half as wide as another of its molecule is buried."""
        cores = self.pair_cores.diagonal() * (self.pair_energies.diagonal() > 0)
        exposed = np.ones(len(self.species), bool)
        for molecule in self.molecules:
            own = molecule.site_species
            exposed[own] &= cores[own] >= cores[own].max() / 2
        return (self.pair_energies > 0) & np.outer(exposed, exposed)

    def collision_diameters(self, temperature: float) -> Floats:
        """The distance at which each pair's repulsion reaches k T, for a 12-6 core; zero without one."""
        root = np.sqrt(self.pair_energies)
        softness = root / (root + np.sqrt(self.pair_energies + temperature))
        return self.pair_cores * (2 * softness) ** (1 / 6)

    @cached_property
    def inertia(self) -> Floats:
        """The mass and three principal moments of each kind of molecule, and then of each species' atoms."""
        rows = [[shape.mass, *shape.moments] for shape in self.shapes]
        return np.array(rows + [[mass, 0, 0, 0] for mass in self.masses], float)

    @property
    def particle_kinds(self) -> Integers:
        """Each particle's row of `inertia`."""
        bound = np.repeat(np.arange(len(self.molecules)), [kind.count for kind in self.molecules])
        return np.concatenate([bound, len(self.molecules) + self.atom_species]).astype(np.int64)

    @property
    def inertia_entries(self) -> Integers:
        """For each momentum component, its place in the flattened `inertia`."""
        firsts = 4 * self.particle_kinds
        turning = firsts[: self.particles - len(self.atom_species), None] + [1, 2, 3]
        return np.concatenate([np.repeat(firsts, 3), turning.ravel()])

    def moving_masses(self, inertia: Floats) -> Floats:
        """The least mass that a site of each species moves with (in a molecule, not its own), or inf."""
        free = np.bincount(self.atom_species, minlength=len(self.species)) > 0
        masses = np.where(free, inertia[len(self.molecules) :, 0], np.inf)
        for kind, shape, row in zip(self.molecules, self.shapes, inertia, strict=False):
            np.minimum.at(masses, kind.site_species, effective_masses(Shape(row[0], row[1:], shape.offsets)))
        return masses

    def safe_time_step(self, temperature: float) -> float:
        """A step that is stable without any tuning."""
        return 0.005 * self._collision_time(self.pair_energies > 0, temperature, self.inertia)

    def bound_pair_step(self, temperature: float, inertia: Floats) -> float:
        """The longest step that still follows the vibration of two particles that are bound together."""
        return 0.06 * self._collision_time(self.colliding, temperature, inertia)

    def _collision_time(self, cores: NDArray[np.bool_], temperature: float, inertia: Floats) -> float:
        hardness = self._largest(term.hardness * np.greater(term.energy_scale, 0) for term in self.terms)
        hardness[hardness == 0] = 1.0
        sizes = np.where(cores, self.pair_cores / hardness, self.core_sizes.max()).min(axis=1)
        energy = max(self.energy_scale, temperature / 2)
        return float(np.min(sizes * np.sqrt(self.moving_masses(inertia) / energy)))


Model = Well | Fluid


@dataclass(frozen=True)
class Momenta:
    """How step 1 draws the momenta."""

    temperature: float
    rotational_temperature: float
    distribution: Distribution = "maxwell-boltzmann"
    persistence: float = 0.0
    flip: bool = True
    masses: Masses = added_later("physical")


@dataclass(frozen=True)
class Trajectory:
    """How step 2 makes a proposal."""

    time_step: float | Auto
    steps: int | Auto
    integrator: Integrator = "velocity-verlet"
    jitter: float = 0.0
    guide_cutoff: float | Auto | None = None
    guide_smoothing: float | Auto = 0.0  # Width over which the proposal's forces smear the jump at a cutoff.
    corrected: bool = added_later(False)  # Warm-up fits its kicks and a clock: an isokinetic "auto".


@dataclass(frozen=True, eq=False)
class Parameters:
    """Everything that determines a Markov chain."""

    system: Model
    temperature: float
    momenta: Momenta
    trajectory: Trajectory
    seed: int
    warmup: int
    pressure: float | None = None
    rule: Rule = "general"
    jacobian: bool = True
    units: Units = Units()
    barostat: Barostat = added_later("isotropic")
    order: tuple[OrderParameter, ...] = added_later(())
    measure: Measure = added_later(Measure())
    free_energy: FreeEnergy | None = added_later(None)

    @property
    def has_ladder(self) -> bool:
        """An ideal gas and the oscillator are their own references."""
        return self.free_energy is not None and self.system.periodic and self.system.interacting

    @property
    def windows(self) -> dict[str, Window]:
        return {each.name: each.window for each in self.order if each.window}

    @property
    def ranges(self) -> dict[str, Range]:
        return {each.name: each.range for each in self.order if each.range}

    @property
    def biased(self) -> tuple[OrderParameter, ...]:
        """By a window, or over a range."""
        return tuple(each for each in self.order if each.window or each.range)
