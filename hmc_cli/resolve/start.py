"""A start file, made to fit its spec."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hmc_cli.errors import InputError
from hmc_cli.formats.structures import FileSites, Structure, read_sites
from hmc_cli.formats.structures.cells import require_rectangular
from hmc_cli.parameters import Floats, Integers, Molecule, Units
from hmc_cli.resolve import sites, unused
from hmc_cli.resolve.fluid import (
    AGREEMENT,
    choose_box,
    describe_box,
    molecule_kinds,
    per_species,
    species_sigmas,
)
from hmc_cli.resolve.units import reduced_units, require_sane_magnitudes
from hmc_cli.spec import limits
from hmc_cli.spec.models import Spec
from hmc_cli.spec.quantities import unit_size
from hmc_cli.spec.systems import PeriodicFluid
from hmc_cli.text import file_error, printable


def read_start(spec: Spec) -> Structure | None:
    """The spec's start file, or None if it has none."""
    system, path = spec.system, spec.start_path
    if path is None:
        return None
    assert isinstance(system, PeriodicFluid)  # Nothing else has a start file.
    require_sane_magnitudes(spec)
    try:
        found = read_sites(path)
    except InputError as error:
        raise file_error(spec.source, f"system.start: {error}") from None
    units = reduced_units(spec)
    unit_note = ""
    try:
        scale, unit_note = _length_scale(found, system, units)
        structure = _fitted(found, scale, system, units)
    except ValueError as error:
        raise file_error(spec.source, f"{error} ({_about(path, found, unit_note)})") from None
    notes = [f"{printable(path)}: {note}" for note in (*found.notes, *structure.notes)]
    warnings = [f"{path}: {warning}" for warning in (*found.warnings, *structure.warnings)]
    return replace(
        structure,
        notes=(printable(_about(path, found, unit_note)), *notes),
        warnings=tuple(map(printable, warnings)),
    )


def _about(path: Path, found: FileSites, unit_note: str) -> str:
    return f"{path} is read as {found.format}, {unit_note}".removesuffix(", ")


def _length_scale(found: FileSites, system: PeriodicFluid, units: Units) -> tuple[float, str]:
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


def _fitted(found: FileSites, scale: float, system: PeriodicFluid, units: Units) -> Structure:
    positions = _scaled_positions(found, scale)
    own_box = None if found.cell is None else _rectangular(found.cell) * scale
    is_indexed = found.names_may_be_indices and not set(found.namings[0]) <= set(system.species)
    if is_indexed:
        found = replace(found, namings=())
    species = tuple(system.species) or _only_species(found)
    masses, sigma = per_species(system, "mass", units), species_sigmas(system, units).min()
    kinds = molecule_kinds(system, units)
    positions, site_species = _identified_sites(found, positions, species, kinds, masses)
    members = _molecules(system, kinds, site_species, found.molecule_ids)
    owners, free = _owners_and_free_atoms(members, len(positions))
    counts = tuple(len(indices) for indices in members)
    atom_counts = np.bincount(site_species[free], minlength=len(species))
    spec_has_box = bool(system.density or system.box)
    binding_box = None if found.cell_is_guess and spec_has_box else own_box
    box = choose_box(system, units, atom_counts, molecule_kinds(system, units, counts), binding_box)

    for kind, indices in zip(kinds, members, strict=True):
        sites.require_shape(kind, indices, positions, masses, box, sigma)
    sites.require_apart(positions, owners, box, sigma)

    present = set(np.unique(site_species))
    notes = [f"it has no atoms of species {name}" for n, name in enumerate(species) if n not in present]
    warnings = [
        *unused.unused_charges(found),
        *unused.unused_molecules(found, owners),
        *unused.unused_masses(found, site_species, species, masses, units),
    ]
    edges = describe_box(box, units)
    if is_indexed:
        notes.append("its first column counts the atoms, so it is not taken for their species")
    if not found.periodic:
        notes.append(
            "its boundaries (pbc) are not all periodic, but the run's are, so atoms are wrapped into the box"
        )
    if own_box is None:
        spill = "; atoms beyond it are wrapped in" if (np.ptp(positions, axis=0) > box).any() else ""
        notes.append(f"it has no box, so the spec's is used: {edges}{spill}")
    elif not np.allclose(own_box, box, rtol=AGREEMENT, atol=0):
        warnings.append(
            f"its comment line may be a box of {describe_box(own_box, units)}, but the spec's is used: "
            f"{edges}; to use the file's, remove system.box and system.density"
        )
    elif found.cell_is_guess:
        notes.append(f"the numbers in its comment line are taken for its box: {edges}")
    elif spec_has_box:
        notes.append(f"its box, {edges}, is used; the spec agrees with it to 0.1 %")
    order = np.concatenate([*(indices.ravel() for indices in members), free])
    return Structure(
        species, positions[order], box, site_species[free], counts, tuple(notes), order, tuple(warnings)
    )


def _molecules(
    system: PeriodicFluid, kinds: tuple[Molecule, ...], site_species: Integers, ids: Integers | None
) -> list[Integers]:
    """Each kind's sites. Number 0 marks free atoms if the spec allows that, and else the first molecule."""
    is_numbered = ids is not None and ids.min() != ids.max()
    problems = []
    for zero_is_free in (True, False) if is_numbered else (True,):
        members = sites.find_molecules(site_species, ids if is_numbered else None, kinds, zero_is_free)
        try:
            _require_counts(system, kinds, members, site_species, is_numbered)
        except ValueError as problem:
            problems.append((sum(map(len, members)), problem))
        else:
            return members
    raise max(problems, key=lambda entry: entry[0])[1]  # That of the reading which found more molecules.


def _scaled_positions(found: FileSites, scale: float) -> Floats:
    in_range = (abs(found.positions) < limits.MAGNITUDE / scale).all(axis=1)
    if not in_range.all():
        raise ValueError(
            f"system.start: particle {in_range.argmin() + 1} has a coordinate that is not finite, or is vast"
        )
    return found.positions * scale


def _identified_sites(
    found: FileSites, positions: Floats, species: tuple[str, ...], kinds: tuple[Molecule, ...], masses: Floats
) -> tuple[Floats, Integers]:
    """The position and species of every site. In a file with quaternions, `positions` are the centres."""
    if found.quaternions is not None:
        if len(kinds) != 1:
            raise ValueError(
                "system.molecules: a file of centres and quaternions needs exactly one kind of molecule"
            )
        site_species = np.tile(kinds[0].site_species, len(found.quaternions))
        return sites.sites_of_bodies(positions, found.quaternions, kinds[0], masses), site_species
    if found.namings:
        return positions, sites.identify_species(found.namings, species)
    if len(species) == 1:
        return positions, np.zeros(len(positions), np.int64)
    raise ValueError("system.species: the start file names no species, so the spec must have exactly one")


def _owners_and_free_atoms(members: list[Integers], site_count: int) -> tuple[Integers, Integers]:
    """For each site the first site of its particle, and the sites that are in no molecule."""
    owners = np.arange(site_count)
    is_free = np.ones(site_count, bool)
    for indices in members:
        owners[indices] = indices[:, :1]
        is_free[indices] = False
    return owners, np.flatnonzero(is_free)


def _rectangular(cell: Floats) -> Floats:
    edges = np.diag(cell)
    if not (np.isfinite(cell).all() and cell.any(axis=1).all()):
        raise ValueError("system.start: the file's box has an edge that is zero or not finite")
    require_rectangular(cell, "system.start: the file's box")
    if edges.min() < 0:
        raise ValueError("system.start: the file's box has a negative edge")
    return edges


def _only_species(found: FileSites) -> tuple[str, ...]:
    names = np.unique(found.namings[0]).tolist() if found.namings else ["A"]
    if len(names) > 1:
        raise ValueError(
            f"system.species: missing; add a table for each of the file's {', '.join(names[:16])}"
        )
    return tuple(names)


def _require_counts(
    system: PeriodicFluid,
    kinds: tuple[Molecule, ...],
    members: list[Integers],
    site_species: Integers,
    is_numbered: bool,
) -> None:
    _, free = _owners_and_free_atoms(members, len(site_species))
    grouping = "share a molecule number that no other site has, and be" if is_numbered else "be together and"
    remedy = "remove the count, which the file gives, or correct it"
    for kind, indices in zip(kinds, members, strict=True):
        if not len(indices):
            raise ValueError(
                f"system.molecules.{kind.name}: the start file has none; each molecule's sites must "
                f"{grouping} in the spec's order"
            )
        if kind.count and kind.count != len(indices):
            raise ValueError(
                f"system.molecules.{kind.name}.count: {kind.count:,}, but the start file has "
                f"{len(indices):,}; {remedy}"
            )
    for index, (name, table) in enumerate(system.species.items()):
        atoms = free[site_species[free] == index]
        if table.count is not None and table.count != len(atoms):
            raise ValueError(
                f"system.species.{name}.count: {table.count:,}, but the start file has {len(atoms):,}; "
                f"{remedy}"
            )
        if table.count is None and len(atoms) and name in system.bound_species:
            raise ValueError(
                f"system.molecules: {len(atoms):,} sites of species {name} in the start file, from site "
                f"{atoms[0] + 1} on, are in no molecule; each molecule's sites must {grouping} in the "
                f"spec's order; check that and the counts, or give system.species.{name}.count if they are "
                "free atoms"
            )
