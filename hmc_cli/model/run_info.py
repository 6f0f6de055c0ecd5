"""What the analysis needs to know about a run besides its data. Every file stores one, field by field."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from hmc_cli.model.crystallinity import bragg_peak, crystal_peak
from hmc_cli.model.jumps import cutoff_shells, single_crossings
from hmc_cli.model.order import DIMENSIONS
from hmc_cli.model.parameters import Fluid, Model, Parameters, Units, Well
from hmc_cli.model.records import MOTIONS
from hmc_cli.model.unit_systems import EnergyUnit

_BULK_KINDS = ("density", "energy")


@dataclass(frozen=True)
class RunInfo:
    """Plain JSON values. Quantities are in reduced units, whose sizes the `unit_*` fields give."""

    label: str
    scheme: str
    state_point: str  # Equal for the replicas of one point of a sweep.
    swept: dict[str, Any]
    replica: int | None

    physical: bool
    unit_length: float
    unit_energy: float
    unit_mass: float

    temperature: float
    pressure: float | None
    momentum_temperature: float
    rotational_temperature: float
    distribution: str
    persistence: float
    flip: bool
    integrator: str
    rule: str
    jacobian: bool

    particles: int
    total_mass: float
    degrees_of_freedom: dict[str, int]  # By motion; one that the system lacks is left out.
    inertia: dict[str, float]  # The mass or moment of each motion, where all particles share it.
    volume: float | None = None  # At the start; None for the harmonic well.
    truncation: str | None = None
    cutoff_bias: float = 0.0  # What the Laplacian misses at the cutoff, in the starting volume.
    pure_fluid: dict[str, float] = field(default_factory=dict)  # sigma, epsilon, cutoff of one-species atoms.
    particle_size: float = 0.0  # The largest core size.
    crystal_start: bool = False  # The user gave a crystal to start from.
    drawn_start: bool = False  # hmc chose each particle's orientation and place in it at random.
    interacting: bool = False  # The particles have cores, and so collide.
    thermometer_bias: float = 0.0  # Relative; see `jumps.Shells`.
    field_crossing: float = 0.0  # See `jumps.single_crossings`.
    pressure_crossing: float = 0.0
    barostat: str = "isotropic"
    ewald: dict[str, Any] = field(default_factory=dict)  # How the sum is split, in the box at the start.
    species: tuple[str, ...] = ()
    composition: dict[str, int] = field(default_factory=dict)  # The number of each kind of particle.
    order: dict[str, str] = field(default_factory=dict)  # The kind of each order parameter.
    members: dict[str, int] = field(default_factory=dict)  # How many sites or centres each looks at.
    windows: dict[str, dict[str, float]] = field(default_factory=dict)  # The centre and width of each.
    ranges: dict[str, dict[str, float]] = field(default_factory=dict)  # The low and high end of each.
    insertions: int = 0  # Of each kind, at each measurement.
    code: dict[str, dict[str, str]] = field(
        default_factory=dict
    )  # A fingerprint for each key that names code.
    code_since: int = 0  # The moves before this one were made by code that is not on record.
    files: dict[str, str] = field(default_factory=dict)  # The SHA-256 of each file of the potential, by key.
    energy_unit: EnergyUnit = "kJ/mol"  # Of its tables and plots, unless another is asked for.
    phase: str = ""  # Whose free energy the run finds, if any,
    wavelength: float = 0.0  # and with which thermal wavelength.
    spring_constant: float = 0.0  # Of the harmonic well.

    @property
    def units(self) -> Units:
        return Units(self.physical, self.unit_length, self.unit_energy, self.unit_mass, self.energy_unit)

    @property
    def biased(self) -> tuple[str, ...]:
        """The order parameters that have a window or a range."""
        return *self.windows, *self.ranges

    @property
    def biases_bulk(self) -> bool:
        """Whether a bias acts on the density or the energy."""
        return any(self.order[name] in _BULK_KINDS for name in self.biased)

    @property
    def biases_structure(self) -> bool:
        """Whether one acts on anything else."""
        return any(self.order[name] not in _BULK_KINDS for name in self.biased)

    def order_unit(self, name: str) -> tuple[float, str]:
        """As `Units.reported`, for an order parameter."""
        return self.units.reported(DIMENSIONS.get(self.order[name], "none"))


def describe(
    parameters: Parameters,
    *,
    label: str,
    scheme: str,
    state_point: str,
    swept: dict[str, Any],
    replica: int | None,
) -> RunInfo:
    system, momenta, units = parameters.system, parameters.momenta, parameters.units
    described = _describe_fluid(system, parameters) if system.periodic else _describe_well(system)
    if momenta.masses == "auto":
        described["inertia"] = {}
    return RunInfo(
        label=label,
        scheme=scheme,
        state_point=state_point,
        swept=dict(swept),
        replica=replica,
        physical=units.physical,
        unit_length=float(units.length),
        unit_energy=float(units.energy),
        unit_mass=float(units.mass),
        energy_unit=units.energy_unit,
        temperature=float(parameters.temperature),
        pressure=None if parameters.pressure is None else float(parameters.pressure),
        momentum_temperature=float(momenta.temperature),
        rotational_temperature=float(momenta.rotational_temperature),
        distribution=momenta.distribution,
        persistence=float(momenta.persistence),
        flip=momenta.flip,
        integrator=parameters.trajectory.integrator,
        rule=parameters.rule,
        jacobian=parameters.jacobian,
        barostat=parameters.barostat,
        order={each.name: each.kind for each in parameters.order},
        members={each.name: _members(system, each.species) for each in parameters.order},
        windows={name: asdict(window) for name, window in parameters.windows.items()},
        ranges={name: ends._asdict() for name, ends in parameters.ranges.items()},
        insertions=parameters.measure.insertions,
        **(asdict(parameters.free_energy) if parameters.free_energy else {}),
        **described,
    )


def _members(system: Model, species: tuple[int, ...]) -> int:
    return int(
        system.species_counts[list(species)].sum() if system.periodic and species else system.particles
    )


def _describe_well(well: Well) -> dict[str, Any]:
    return {
        "particles": int(well.particles),
        "total_mass": float(well.particles * well.mass),
        "degrees_of_freedom": {"translation": int(well.particles * well.dimensions)},
        "inertia": {"translation": float(well.mass)},
        "spring_constant": float(well.spring_constant),
    }


def _describe_fluid(fluid: Fluid, parameters: Parameters) -> dict[str, Any]:
    atom_counts = np.bincount(fluid.atom_species, minlength=len(fluid.species))
    # How many particles there are of each kind, and their inertia in each of the MOTIONS.
    kinds: list[tuple[int, tuple[float, ...]]]
    kinds = [(int(count), (mass,)) for count, mass in zip(atom_counts, fluid.masses, strict=True)]
    for molecule, shape in zip(fluid.molecules, fluid.shapes, strict=True):
        kinds.append((molecule.count, (shape.mass, *shape.moments)))

    freedom: dict[str, int] = {}
    inertias: dict[str, set[float]] = {}
    for count, inertia in kinds:
        for motion, value in zip(MOTIONS, inertia, strict=False):
            if count and value > 0:
                freedom[motion] = freedom.get(motion, 0) + int(count) * (3 if motion == "translation" else 1)
                inertias.setdefault(motion, set()).add(float(value))

    names = [*fluid.species, *(f"{kind.name} molecules" for kind in fluid.molecules)]
    counts = [count for count, _ in kinds]
    field_crossing, pressure_crossing = single_crossings(fluid, parameters)
    shells = cutoff_shells(fluid, parameters.temperature).values()
    described = {
        "particles": int(fluid.particles),
        "total_mass": float(sum(count * inertia[0] for count, inertia in kinds)),
        "degrees_of_freedom": {motion: freedom[motion] for motion in MOTIONS if motion in freedom},
        "inertia": {motion: values.pop() for motion, values in inertias.items() if len(values) == 1},
        "volume": fluid.cell.volume,
        "species": tuple(fluid.species),
        "composition": {name: int(count) for name, count in zip(names, counts, strict=True) if count},
        "particle_size": float(fluid.core_sizes.max()),
        "crystal_start": starts_as_crystal(fluid),
        "drawn_start": fluid.positions is None and fluid.crystal is not None,
        "interacting": fluid.interacting,
        "thermometer_bias": max((each.bias for each in shells), default=0.0),
        "field_crossing": field_crossing,
        "pressure_crossing": pressure_crossing,
    }
    for term in fluid.terms:
        if term.exact:
            described |= term.run_info(fluid)
    return described


def starts_as_crystal(fluid: Fluid) -> bool:
    if fluid.positions is None:
        return fluid.crystal is not None
    return bragg_peak(fluid.start_centres, fluid.cell) > crystal_peak(fluid.particles)
