"""A start file, made to fit its spec."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hmc_cli.errors import InputError
from hmc_cli.formats.structures import FileSites, Structure, read_sites
from hmc_cli.formats.structures.columns import without_digits
from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Floats, Fluid, Units
from hmc_cli.model.setting import require_volume, same_lattice, upright
from hmc_cli.potentials.keys import PeriodicFluid, is_over_half
from hmc_cli.resolve.cells import least_repeat, longest_cutoff, setting_notes, setting_of, typed_setting
from hmc_cli.resolve.files import with_files
from hmc_cli.resolve.fluid import AGREEMENT, molecule_kinds, needed_width
from hmc_cli.resolve.matching import sites, unused
from hmc_cli.resolve.matching.copies import ONCE, in_the_file, repeated
from hmc_cli.resolve.matching.grouping import ABSENT
from hmc_cli.resolve.matching.molecules import assemble, owners_and_free_atoms
from hmc_cli.resolve.matching.species import Hint, TypeMap, folded_charges
from hmc_cli.resolve.units import reduced_units, require_sane_magnitudes
from hmc_cli.schema import limits
from hmc_cli.schema.quantities import unit_size
from hmc_cli.schema.units import describe_box
from hmc_cli.spec.models import Spec
from hmc_cli.text import file_error, printable

_FILES_BOX = "system.start: the file's box"


def read_start(spec: Spec) -> Structure | None:
    """The spec's start file, or None if it has none."""
    if (path := spec.start_path) is None:
        return None
    spec = with_files(spec)
    system = spec.system
    assert isinstance(system, PeriodicFluid)  # Nothing else has a start file.
    require_sane_magnitudes(spec)
    try:
        found = read_sites(path)
    except InputError as error:
        raise file_error(spec.source, f"system.start: {error}") from None
    units = reduced_units(spec)
    unit_note = ""
    try:
        scale, unit_note = length_scale(found, system, units)
        structure, guesses = fit_to_spec(found, scale, system, units)
    except ValueError as error:
        raise file_error(spec.source, f"{error} ({_about(path, found, unit_note)})") from None
    notes = [f"{printable(path)}: {note}" for note in (*found.notes, *guesses, *structure.notes)]
    warnings = [f"{path}: {warning}" for warning in (*found.warnings, *structure.warnings)]
    return replace(
        structure,
        notes=(printable(_about(path, found, unit_note)), *notes),
        warnings=tuple(map(printable, warnings)),
    )


def start_vectors(spec: Spec, units: Units) -> Floats | None:
    """The cell of the spec's start file, if there is one, as the file has it and before any repeat."""
    if spec.start_path is None:
        return None
    assert isinstance(spec.system, PeriodicFluid)
    found = read_sites(spec.start_path)
    return scaled_vectors(found, length_scale(found, spec.system, units)[0])


def repeat_hint(spec: Spec, fluid: Fluid, units: Units) -> str:
    """A clause with the `system.repeat` that would give the fluid room, if it lacks that and one would."""
    assert isinstance(spec.system, PeriodicFluid)
    width, given = needed_width(fluid), spec.system.repeat or ONCE
    if not is_over_half(width / 2, fluid.cell):
        return ""
    return _hint(start_vectors(spec, units), fluid.sites // math.prod(given), width, given)


def _hint(vectors: Floats | None, sites: int, width: float, given: tuple[int, ...]) -> str:
    repeat = given if vectors is None else least_repeat(vectors, width, given)
    if repeat == given or sites * math.prod(repeat) > limits.SITES:
        return ""
    return f"; system.repeat = {list(repeat)} would make the box wide enough"


def _about(path: Path, found: FileSites, unit_note: str) -> str:
    return f"{path} is read as {found.format}, {unit_note}".removesuffix(", ")


def length_scale(found: FileSites, system: PeriodicFluid, units: Units) -> tuple[float, str]:
    """The factor from the file's lengths to reduced ones, and a clause that states it."""
    if not units.physical:
        if found.sigma != 1:
            return 1 / found.sigma, f"with lengths reduced by that run's sigma of {found.sigma:g} nm"
        return 1.0, "with lengths taken as they stand, in reduced units"
    unit = system.start_length_unit or found.length_unit or "sigma"
    if unit == "sigma":
        return 1.0, f"with lengths in units of sigma = {units.length:g} nm"
    guessed = found.unit_is_guess and not system.start_length_unit
    clause = (
        f"with lengths assumed in {unit} (else set system.start_length_unit)"
        if guessed
        else f"with lengths in {unit}"
    )
    return unit_size(unit, "length")[0] / units.length, clause


def fit_to_spec(
    found: FileSites, scale: float, system: PeriodicFluid, units: Units, hints: Iterable[Hint] = ()
) -> tuple[Structure, list[str]]:
    """The structure, and notes on what had to be guessed about its types and molecules."""
    positions, unit_cell = scaled_positions(found, scale), scaled_vectors(found, scale)
    spec_has_box, repeat = bool(system.density or system.box), system.repeat or ONCE
    if found.cell_is_guess and spec_has_box and unit_cell is not None and upright(unit_cell).box.ndim == 2:
        with suppress(ValueError):  # A density cannot state a tilt, but it can confirm a tilted box.
            return fit_to_spec(replace(found, cell_is_guess=False), scale, system, units, hints)
    is_indexed = counts_its_sites(found, system)
    if is_indexed:
        found = replace(found, namings=())
    if system.species_from_start:
        namings = [dict.fromkeys(naming.tolist()) for naming in found.namings]
        system = system.with_species(namings, () if found.masses is None else dict.fromkeys(found.masses))
    species = tuple(system.species) or _only_species(found)
    masses, sigma = system.per_species("mass", units), system.core_sizes(units).min()
    kinds = molecule_kinds(system, units)
    if found.quaternions is not None:
        if len(kinds) != 1:
            raise ValueError(
                "system.molecules: a file of centres and quaternions needs exactly one kind of molecule"
            )
        positions = sites.sites_of_bodies(positions, found.quaternions, kinds[0], masses)
        names = np.tile(np.array(species)[kinds[0].site_species], len(found.quaternions))
        found = replace(found, positions=positions / scale, namings=(names,))
    elif not found.namings:
        if len(species) > 1:
            raise ValueError(
                "system.species: the start file names no species, so the spec must have exactly one"
            )
        found = replace(found, namings=(np.full(len(positions), species[0]),))
    if system.single_species:
        hints = [*only_species_hint(found), *hints]
    types = TypeMap(found, system, species, kinds, hints)

    size, copies = len(positions), math.prod(repeat)
    positions, vectors = repeated(positions, unit_cell, repeat)
    site_species = np.tile(types.site_species, copies)
    ids = None if found.molecule_ids is None else np.tile(found.molecule_ids, copies)
    own = None if vectors is None else setting_of(vectors, _FILES_BOX, system, units)
    binding = None if found.cell_is_guess and spec_has_box and copies == 1 else own
    if setting := binding or typed_setting(system, units):
        positions = setting.turned(positions)
    try:
        assembly = assemble(system, units, site_species, ids, positions, binding.box if binding else None)
    except ValueError as error:
        if not str(error).startswith(("system.molecules", "system.species")):
            raise
        suspects, _ = types.remarks(site_species[:size])  # A wrong map may be the cause.
        if system.types and not suspects:
            suspects = ["check system.types too"]
        # So may a cell so small that a molecule's nearest images are not its own sites.
        hint = _hint(unit_cell, size, 2 * longest_cutoff(system, units), repeat) if binding else ""
        raise ValueError("; ".join([str(error), *suspects]) + hint) from None
    members, box, notes = assembly.members, assembly.box, assembly.notes
    for kind, indices in zip(kinds, members, strict=True):  # Until now, look-alikes were not told apart.
        in_file = indices != ABSENT
        site_species[indices[in_file]] = np.broadcast_to(kind.site_species, indices.shape)[in_file]
    owners, free = owners_and_free_atoms(members, len(positions))
    sites.require_apart(positions, owners, Cell(box), sigma, size)

    guesses, warnings = types.remarks(site_species[:size])
    if assembly.by_geometry:
        cause = "its sites are not in the spec's order" + ", or its boundary cuts molecules" * (copies > 1)
        guesses.append(f"{cause}, so molecules are put together by geometry")
    if assembly.rivals:
        warnings.append(
            f"{assembly.rivals:,} other sets of its sites would make a molecule just as well; to leave no "
            "doubt, write each molecule's sites together, or give molecule numbers"
        )
    present = {species[n] for n in np.unique(site_species)} | system.bound_species
    notes += [f"it has no atoms of species {name}" for name in species if name not in present]
    charges = np.array(system.charges or [0.0])
    folded = folded_charges(charges, masses, kinds)
    file_owners, _ = owners_and_free_atoms([in_the_file(indices, size) for indices in members], size)
    warnings += [
        *unused.unused_charges(found, site_species[:size], species, charges, folded),
        *unused.unused_molecules(found, file_owners),
        *unused.unused_masses(found, site_species[:size], species, masses, units),
    ]
    edges = describe_box(box, units)
    if copies > 1:
        notes.append(
            f"its cell is repeated {' x '.join(map(str, repeat))} times, to {len(positions):,} sites"
        )
    if is_indexed:
        notes.append("its first column counts the atoms, so it is not taken for their species")
    if not found.periodic:
        notes.append(
            "its boundaries (pbc) are not all periodic, but the run's are, so atoms are wrapped into the box"
        )
    if own is None:
        spills = (np.ptp(Cell(box).fractions(positions), axis=0) > 1).any()
        spill = "; atoms beyond it are wrapped in" if spills else ""
        notes.append(f"it has no box, so the spec's is used: {edges}{spill}")
    elif not same_lattice(own.box, box, AGREEMENT):
        warnings.append(
            f"its comment line may be a box of {describe_box(own.box, units)}, but the spec's is used: "
            f"{edges}; to use the file's, remove system.box and system.density"
        )
    elif found.cell_is_guess:
        notes.append(f"the numbers in its comment line are taken for its box: {edges}")
    elif spec_has_box:
        notes.append(f"its box, {edges}, is used; the spec agrees with it to 0.1 %")
    if setting:
        notes += setting_notes(setting, units)
    order = np.concatenate([*(indices.ravel() for indices in members), free])
    positions, counts = np.concatenate([*assembly.bound, positions[free]]), tuple(map(len, members))
    structure = Structure(
        species, positions, box, site_species[free], counts, tuple(notes), order, tuple(warnings)
    )
    return structure, guesses


def counts_its_sites(found: FileSites, system: PeriodicFluid) -> bool:
    """Whether the file's first column, which runs 1, 2, 3, ..., is no naming."""
    return found.names_may_be_indices and not set(found.namings[0]) <= {*system.species, *system.types}


def only_species_hint(found: FileSites) -> list[Hint]:
    """For a spec with one species: whatever a file calls all its atoms will do."""
    names = set(found.namings[0].tolist())
    return [Hint("as the only species", dict.fromkeys(names, 0))] if len(_species_names(found)) == 1 else []


def _species_names(found: FileSites) -> list[str]:
    """A CIF numbers the sites of one species, as in Si1 and Si2."""
    names = without_digits(found.namings[0]) if found.format == "CIF" else found.namings[0]
    return np.unique(names).tolist()


def scaled_positions(found: FileSites, scale: float) -> Floats:
    in_range = (abs(found.positions) < limits.MAGNITUDE / scale).all(axis=1)
    if not in_range.all():
        raise ValueError(
            f"system.start: particle {in_range.argmin() + 1} has a coordinate that is not finite, or is vast"
        )
    return found.positions * scale


def scaled_vectors(found: FileSites, scale: float) -> Floats | None:
    if found.cell is None:
        return None
    try:
        require_volume(found.cell)
    except ValueError as error:
        raise ValueError(f"{_FILES_BOX} {error}") from None
    lengths = abs(found.cell).max(axis=1) * scale
    if lengths.max() > limits.MAGNITUDE or lengths.min() < 1 / limits.MAGNITUDE:
        raise ValueError(f"{_FILES_BOX} has an edge that is out of range; check its exponent")
    return found.cell * scale


def _only_species(found: FileSites) -> tuple[str, ...]:
    names = _species_names(found) if found.namings else ["A"]
    if len(names) > 1:
        raise ValueError(
            f"system.species: missing; add a table for each of the file's {', '.join(names[:16])}"
        )
    return tuple(names)
