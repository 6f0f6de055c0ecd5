"""From a spec to the reduced parameters of its chain, with the refusals that need the box."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from hmc_cli.errors import InputError
from hmc_cli.formats.structures import Structure
from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import (
    Auto,
    Floats,
    Fluid,
    Integers,
    Molecule,
    Momenta,
    Parameters,
    Trajectory,
    Units,
    Well,
)
from hmc_cli.potentials.keys import PeriodicFluid
from hmc_cli.resolve.code import read_users_code
from hmc_cli.resolve.files import FileReader, with_files
from hmc_cli.resolve.fluid import box_problems, choose_box, crystal_box, molecule_kinds
from hmc_cli.resolve.matching.start import read_start, repeat_hint
from hmc_cli.resolve.memory import footprint_problem, memory_problem
from hmc_cli.resolve.order import measurements, order_parameters
from hmc_cli.resolve.phases import with_phase
from hmc_cli.resolve.targets import require_inserted_kinds
from hmc_cli.resolve.units import reduced_units, require_sane_magnitudes
from hmc_cli.schema import limits
from hmc_cli.schema.quantities import Quantity
from hmc_cli.schema.units import as_reported, reduced
from hmc_cli.spec.models import Spec
from hmc_cli.spec.sweep import PlannedRun
from hmc_cli.text import file_error, printable
from hmc_cli.user_code import Code

__all__ = ["Structure", "read_start", "resolve", "resolve_all"]


def resolve(spec: Spec, start: Structure | None, code: Mapping[str, Code] | None = None) -> Parameters:
    """`start` is what `read_start` gave for this spec. The user's `code` is read now, unless it is given."""
    spec = with_files(spec)
    require_sane_magnitudes(spec)
    units = reduced_units(spec)
    table = spec.system
    system = _fluid(spec, table, start, units) if isinstance(table, PeriodicFluid) else _well(spec, units)
    code = code or read_users_code(spec)
    system = replace(system, terms=tuple(term.with_code(code) for term in system.terms))
    if problem := footprint_problem(system):
        raise file_error(spec.source, problem)
    require_inserted_kinds(spec, system)

    def length_or_time(setting: Quantity | Auto | None) -> float | Auto:
        return reduced(setting, units) if isinstance(setting, Quantity) else setting or 0.0

    def temperature(given: Quantity | None) -> float:
        # Exactly T1 when the two differ only by the rounding of their units.
        own = given is not None and not given.equals(spec.ensemble.temperature)
        return reduced(given if own else spec.ensemble.temperature, units)

    momenta, trajectory = spec.momenta, spec.trajectory
    parameters = Parameters(
        system=system,
        temperature=temperature(None),
        momenta=Momenta(
            temperature(momenta.temperature),
            temperature(momenta.rotational_temperature or momenta.temperature),
            momenta.distribution,
            spec.persistence,
            momenta.flip,
            momenta.masses,
        ),
        trajectory=Trajectory(
            length_or_time(trajectory.time_step),
            trajectory.steps,
            spec.integrator,
            trajectory.jitter,
            length_or_time(trajectory.guide_cutoff) if trajectory.guide_cutoff else None,
            length_or_time(trajectory.guide_smoothing),
            trajectory.integrator == "auto" and spec.isokinetic,
        ),
        seed=spec.run.seed or 0,
        warmup=spec.run.warmup,
        pressure=reduced(spec.ensemble.pressure, units) if spec.ensemble.pressure else None,
        rule=spec.acceptance.rule,
        jacobian=spec.acceptance.jacobian,
        units=units,
        barostat=spec.ensemble.barostat or "isotropic",
        order=order_parameters(spec, system, units, code),
        measure=measurements(spec, system, units),
    )
    return with_phase(spec, parameters)


def resolve_all(
    runs: Iterable[PlannedRun], reader: FileReader | None = None
) -> Iterator[tuple[PlannedRun, Structure | None, Parameters]]:
    """Resolve the runs of a sweep in turn, sharing the work between neighbours that differ in little.

    Each comes back with a spec that holds its files.
    """
    previous, start, reader = None, None, reader or FileReader()
    for run in runs:
        spec = run.spec
        try:
            if previous is None or (spec.system, spec.source) != (previous.spec.system, previous.spec.source):
                read = with_files(spec, spec.files or reader.files(spec))
                start = read_start(read)
            spec = spec.holding(read.files, read.system)
            if previous is None or run.swept is not previous.swept:
                parameters = resolve(spec, start)
        except InputError as error:
            if not run.swept:
                raise
            raise InputError(f"in the run {printable(run.name)} of {error}") from None
        previous = run
        yield replace(run, spec=spec), start, replace(parameters, seed=spec.run.seed or 0)


def _well(spec: Spec, units: Units) -> Well:
    well = spec.system.well(units)
    _require_room(spec, "system.particles", max(well.particles, well.particles * well.dimensions // 3))
    return well


def _fluid(spec: Spec, system: PeriodicFluid, start: Structure | None, units: Units) -> Fluid:
    molecules = molecule_kinds(system, units, start.molecule_counts if start else None)
    if start is None:
        box, atom_species = _lattice(spec, system, molecules, units)
    else:
        system, box, atom_species = system.with_species([start.species]), start.box, start.atom_species
        _require_room(spec, "system.start", len(start.positions))

    fluid = Fluid(
        species=start.species if start else tuple(system.species),
        masses=system.per_species("mass", units),
        cell=Cell(Cell(box).vectors if spec.ensemble.barostat == "triclinic" else box),
        terms=system.terms(units),
        atom_species=atom_species,
        molecules=molecules,
        positions=start.positions if start else None,
        crystal=system.crystal,
    )

    def refusal(problems: list[str]) -> InputError:
        return file_error(
            spec.source, *(f"{text} ({start.notes[0]})" if start else text for text in problems)
        )

    remedy = repeat_hint(spec, fluid, units)
    if problems := [*box_problems(system, fluid, units, remedy), *_guide_problems(spec, fluid, units)]:
        raise refusal(problems)
    half = fluid.cell.widths.min() / 2  # A cutoff may be over it by rounding.
    try:
        terms = [term.fitted_to(fluid, reduced(spec.ensemble.temperature, units)) for term in fluid.terms]
    except ValueError as error:
        raise refusal(str(error).split("\n")) from None
    fluid = replace(fluid, terms=tuple(terms))
    # Some cores and cutoffs have a size only now.
    if problems := list(box_problems(system, fluid, units, repeat_hint(spec, fluid, units))):
        raise refusal(problems)
    terms = [replace(term, cutoff=np.minimum(term.cutoff, half)) for term in terms]
    terms += system.long_range_terms(fluid, units, spec.ensemble.barostat in ("anisotropic", "triclinic"))
    return replace(fluid, terms=tuple(terms))


def _lattice(
    spec: Spec, system: PeriodicFluid, molecules: tuple[Molecule, ...], units: Units
) -> tuple[Floats, Integers]:
    """The box, and the species of each free atom, of a fluid that has no start file."""
    counted = [f"system.molecules.{name}.count" for name in system.molecules]
    counted += [f"system.species.{name}.count" for name, table in system.species.items() if table.count]
    _require_room(spec, " and ".join(counted), system.declared_sites)
    atom_counts = np.array([table.count or 0 for table in system.species.values()])
    try:
        box = choose_box(system, units, atom_counts, molecules)
        if system.crystal:
            box = crystal_box(
                system, int(atom_counts.sum()) + sum(kind.count for kind in molecules), box, units
            )
    except ValueError as error:
        raise file_error(spec.source, str(error)) from None
    # Zeros cost nothing until they are touched, which matters when a large sweep is only checked.
    atom_species = np.zeros(atom_counts.sum(), np.int64)
    atom_species[atom_counts[0] :] = np.repeat(np.arange(1, len(atom_counts)), atom_counts[1:])
    return box, atom_species


def _require_room(spec: Spec, key: str, sites: int) -> None:
    if sites > limits.SITES:
        raise file_error(spec.source, f"{key}: {sites:,} sites in all are over the limit of {limits.SITES:,}")
    if problem := memory_problem(key, sites, 1):
        raise file_error(spec.source, problem)


def _guide_problems(spec: Spec, fluid: Fluid, units: Units) -> Iterator[str]:
    guide, smoothing = spec.trajectory.guide_cutoff, spec.trajectory.guide_smoothing
    longest, shortest = fluid.longest_cutoff, fluid.pair_cutoffs.min()
    if isinstance(guide, Quantity):
        shortest = min(shortest, reduced(guide, units))
        if reduced(guide, units) > longest * (1 + 1e-12):
            yield (
                f"trajectory.guide_cutoff: {guide} is above the largest cutoff, "
                f"{as_reported(longest, 'length', units)}; it can only shorten the forces' range"
            )
    if isinstance(smoothing, Quantity) and reduced(smoothing, units) >= shortest:
        yield (
            f"trajectory.guide_smoothing: {smoothing} must be less than the shortest cutoff, "
            f"{as_reported(shortest, 'length', units)}"
        )
