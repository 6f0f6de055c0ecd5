"""A start file, made to fit its spec."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hmc_cli.errors import InputError
from hmc_cli.formats.structures import Structure, read_sites
from hmc_cli.formats.structures_base import FileSites, require_rectangular
from hmc_cli.parameters import Floats, Integers, Molecule, Units
from hmc_cli.resolve import sites
from hmc_cli.resolve.fluid import choose_box, describe_box, molecule_kinds, per_species, species_sigmas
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
    return replace(structure, notes=(printable(_about(path, found, unit_note)), *notes))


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
    species = tuple(system.species) or _only_species(found)
    masses, sigma = per_species(system, "mass", units), species_sigmas(system, units).min()
    kinds = molecule_kinds(system, units)
    positions, site_species = _identified_sites(found, positions, species, kinds, masses)
    members = sites.find_molecules(site_species, found.molecule_ids, kinds)
    owners, free = _owners_and_free_atoms(members, len(positions))
    _require_counts(system, kinds, members, free, site_species)
    counts = tuple(len(indices) for indices in members)
    atom_counts = np.bincount(site_species[free], minlength=len(species))
    box = choose_box(system, units, atom_counts, molecule_kinds(system, units, counts), own_box)

    for kind, indices in zip(kinds, members, strict=True):
        sites.require_shape(kind, indices, positions, masses, box, sigma)
    sites.require_apart(positions, owners, box, sigma)

    present = set(np.unique(site_species))
    notes = [f"it has no atoms of species {name}" for n, name in enumerate(species) if n not in present]
    if own_box is None:
        spill = "; atoms beyond it are wrapped in" if (np.ptp(positions, axis=0) > box).any() else ""
        notes.append(f"it has no box, so the spec's is used: {describe_box(box, units)}{spill}")
    elif system.density or system.box:
        notes.append(f"its box, {describe_box(box, units)}, is used; the spec agrees with it to 0.1 %")
    order = np.concatenate([*(indices.ravel() for indices in members), free])
    return Structure(species, positions[order], box, site_species[free], counts, tuple(notes), order)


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
    free: Integers,
    site_species: Integers,
) -> None:
    remedy = "remove the count, which the file gives, or correct it"
    for kind, indices in zip(kinds, members, strict=True):
        if not len(indices):
            raise ValueError(
                f"system.molecules.{kind.name}: the start file has none; each molecule's sites must be "
                "together and in the spec's order"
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
                f"{atoms[0] + 1} on, are in no molecule; check each molecule's count and order of sites, or "
                f"give system.species.{name}.count if they are free atoms"
            )
