"""The molecules of a start file: which sites make each, and where those are. Faults raise ValueError."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Floats, Integers, Molecule, Units
from hmc_cli.potentials.keys import PeriodicFluid
from hmc_cli.resolve.fluid import choose_box, molecule_kinds
from hmc_cli.resolve.matching import grouping, sites
from hmc_cli.resolve.matching.copies import ONCE, in_every_copy
from hmc_cli.resolve.matching.names import look_alikes

# For a built-in model, in angstroms.
_NOTED_RMSD = 0.012  # More than the rounding of a .gro file explains.
_WORST_RMSD = 0.2  # Room for the vibrations of a hot, flexible molecule.
_STRAY = 1.5  # Further than two lone pairs that have changed places.


class Assembly(NamedTuple):
    members: list[Integers]  # For each kind, the (molecules, sites) indices of its sites in the file.
    bound: list[Floats]  # For each kind, the positions of those sites.
    box: Floats
    notes: list[str]
    by_geometry: bool
    rivals: int  # Other sets of sites that would make a molecule just as well.


def assemble(
    system: PeriodicFluid,
    units: Units,
    site_species: Integers,
    ids: Integers | None,
    positions: Floats,
    own_box: Floats | None,
) -> Assembly:
    """The molecules of the first grouping that gives the spec's counts and shapes.

    The arrays hold every copy that `system.repeat` asks for, and `ids` are the same in each.
    """
    kinds = molecule_kinds(system, units)
    if ids is not None and ids.min() == ids.max():  # One number for everything says nothing.
        ids = None
    problems = []
    for members, by_geometry, rivals in _groupings(system, units, site_species, ids, positions, own_box):
        _, free = owners_and_free_atoms(members, len(positions))
        counts = tuple(map(len, members))
        try:
            _require_counts(system, kinds, members, site_species, ids is not None)
            atoms = np.bincount(site_species[free], minlength=len(system.species))
            box = choose_box(system, units, atoms, molecule_kinds(system, units, counts), own_box)
            bound, notes = _bound_sites(system, kinds, members, positions, Cell(box), units)
        except ValueError as problem:
            problems.append((sum(counts), problem))
        else:
            return Assembly(members, bound, box, notes, by_geometry, rivals)
    raise max(problems, key=lambda entry: entry[0])[1]  # That of the grouping which found most molecules.


def _groupings(
    system: PeriodicFluid,
    units: Units,
    site_species: Integers,
    ids: Integers | None,
    positions: Floats,
    own_box: Floats | None,
) -> Iterator[tuple[list[Integers], bool, int]]:
    """Each with whether it went by geometry, and its rivals."""
    kinds, masses = _sought_kinds(system, units, site_species), system.per_species("mass", units)
    # Number 0 marks free atoms if the spec allows that, and else the first molecule.
    yield _in_order(system, site_species, ids, kinds, masses, zero_is_free=True), False, 0
    if ids is not None:
        yield _in_order(system, site_species, ids, kinds, masses, zero_is_free=False), False, 0
    # This also joins the parts of a molecule that the file's boundary cuts, which lie in different copies.
    box = _likely_box(system, units, kinds, site_species) if own_box is None else own_box
    listed = sites.RMSD_SIGMAS * system.core_sizes(units).min()
    modelled = _WORST_RMSD / (10 * units.length)
    limits = [modelled if kind.name in system.models else listed for kind in kinds]
    members, rivals = grouping.by_geometry(site_species, ids, kinds, masses, positions, Cell(box), limits)
    yield members, True, rivals


def _in_order(
    system: PeriodicFluid,
    site_species: Integers,
    ids: Integers | None,
    kinds: list[Molecule],
    masses: Floats,
    zero_is_free: bool,
) -> list[Integers]:
    """The runs of sites in the file, and the same in each copy of it."""
    copies = math.prod(system.repeat or ONCE)
    size = len(site_species) // copies
    kinds = [replace(kind, count=math.ceil(kind.count / copies)) for kind in kinds]
    found = grouping.in_order(
        site_species[:size], None if ids is None else ids[:size], kinds, masses, zero_is_free
    )
    return [in_every_copy(members, size, copies) for members in found]


def _sought_kinds(system: PeriodicFluid, units: Units, site_species: Integers) -> list[Molecule]:
    """The kinds, with look-alikes as the file names them.

    A kind keeps its count only if something else may want its sites, so that a wrong count can be corrected.
    """
    alike = look_alikes(system)
    alike[site_species] = site_species
    kinds = [replace(kind, site_species=alike[kind.site_species]) for kind in molecule_kinds(system, units)]
    users = np.array([bool(table.count) for table in system.species.values()], int)
    for kind in kinds:
        users[np.unique(kind.site_species)] += 1
    return [kind if users[kind.site_species].max() > 1 else replace(kind, count=0) for kind in kinds]


def _likely_box(system: PeriodicFluid, units: Units, kinds: list[Molecule], site_species: Integers) -> Floats:
    """The spec's box, if there are as many molecules as the file has sites for."""
    masses = system.per_species("mass", units)
    atoms = np.bincount(site_species, minlength=len(masses)) * (masses > 0)
    spare = np.array([table.count or 0 for table in system.species.values()])
    counted = {}
    for kind in sorted(kinds, key=lambda kind: not kind.count):
        needs = np.bincount(kind.site_species, minlength=len(masses)) * (masses > 0)
        counted[kind] = kind.count or int(((atoms - spare).clip(0)[needs > 0] // needs[needs > 0]).min())
        atoms = (atoms - counted[kind] * needs).clip(0)
    return choose_box(system, units, atoms, tuple(replace(kind, count=counted[kind]) for kind in kinds))


def owners_and_free_atoms(members: list[Integers], site_count: int) -> tuple[Integers, Integers]:
    """For each site the last site of its particle, and the sites that are in no molecule."""
    owners = np.arange(site_count + 1)  # The last takes what is written to ABSENT.
    is_free = np.ones(site_count + 1, bool)
    for indices in members:
        owners[indices] = indices.max(axis=1, keepdims=True)
        is_free[indices] = False
    return owners[:-1], np.flatnonzero(is_free[:-1])


def _require_counts(
    system: PeriodicFluid,
    kinds: tuple[Molecule, ...],
    members: list[Integers],
    site_species: Integers,
    is_numbered: bool,
) -> None:
    _, free = owners_and_free_atoms(members, len(site_species))
    needs = "share a molecule number and have" if is_numbered else "have"
    remedy = "remove the count, which the file gives, or correct it"
    source = "the start file with system.repeat" if system.repeat else "the start file"
    for kind, indices in zip(kinds, members, strict=True):
        if not len(indices) and kind.name in system.models:
            raise ValueError(_not_the_model(system, kind.name, "the start file has none"))
        if not len(indices):
            raise ValueError(
                f"system.molecules.{kind.name}: the start file has none; each molecule's sites must "
                f"{needs} the spec's shape"
            )
        if kind.count and kind.count != len(indices):
            raise ValueError(
                f"system.molecules.{kind.name}.count: {kind.count:,}, but {source} has "
                f"{len(indices):,}; {remedy}"
            )
    for index, (name, table) in enumerate(system.species.items()):
        atoms = free[site_species[free] == index]
        if table.count is not None and table.count != len(atoms):
            raise ValueError(
                f"system.species.{name}.count: {table.count:,}, but {source} has {len(atoms):,}; {remedy}"
            )
        owner = next((kind for kind, names in system.model_species.items() if name in names.values()), None)
        if table.count is None and len(atoms) and owner:
            fault = f"{len(atoms):,} {name} sites of the start file are left over, from site {atoms[0] + 1}"
            raise ValueError(_not_the_model(system, owner, fault))
        if table.count is None and len(atoms) and name in system.bound_species:
            raise ValueError(
                f"system.molecules: {len(atoms):,} sites of species {name} in the start file, from site "
                f"{atoms[0] + 1} on, are in no molecule; each molecule's sites must {needs} the "
                f"spec's shape; check that and the counts, or give system.species.{name}.count if they are "
                "free atoms"
            )


def _not_the_model(system: PeriodicFluid, molecule: str, fault: str) -> str:
    names = " ".join(site.species for site in system.sites_of(molecule))
    return (
        f"system.molecules.{molecule}: {fault}; a molecule of {system.models[molecule]} has the sites "
        f"{names}; check the length unit, the box and that the file was made for this model"
    )


def _bound_sites(
    system: PeriodicFluid,
    kinds: tuple[Molecule, ...],
    members: list[Integers],
    positions: Floats,
    cell: Cell,
    units: Units,
) -> tuple[list[Floats], list[str]]:
    """Each kind's sites as written, with the absent ones placed by the fit, and notes on that fit."""
    masses, sigma = system.per_species("mass", units), system.core_sizes(units).min()
    angstroms = 10 * units.length
    bound, notes = [], []
    for kind, indices in zip(kinds, members, strict=True):
        ideal, rmsds = sites.fit_shape(kind, positions[indices], masses, cell)
        absent = indices == grouping.ABSENT
        written = np.where(absent[..., None], ideal, positions[indices])
        if kind.name in system.models:
            distances = np.linalg.norm(cell.minimum_image(written - ideal), axis=2)
            notes += _judge_fit(system, kind.name, indices, rmsds * angstroms, distances * angstroms)
        else:
            sites.require_shape(kind, indices, rmsds, sigma)
        if absent.any():
            notes.append(f"it lacks the massless sites of {kind.name}, which are placed from the other sites")
        bound.append(written.reshape(-1, 3))
    return bound, notes


def _judge_fit(
    system: PeriodicFluid, name: str, members: Integers, rmsds: Floats, distances: Floats
) -> list[str]:
    """Any note on the fit of a model, from each molecule's RMSD and each site's own."""
    shape = f"from the shape of {system.models[name]}"
    if len(faulty := np.flatnonzero(rmsds > _WORST_RMSD)):
        first = faulty[0]
        raise ValueError(
            f"system.molecules.{name}: molecule {first + 1} of the start file, at site "
            f"{members[first, 0] + 1}, is {rmsds[first]:.2g} A (RMS) {shape}, over the limit of "
            f"{_WORST_RMSD} A, and {len(faulty):,} of {len(members):,} misfit; check the model, the length "
            "unit and the box"
        )
    if len(strays := members[distances > _STRAY]):
        fault = f"site {strays[0] + 1} of the start file is far from its molecule"
        raise ValueError(_not_the_model(system, name, fault))
    if rmsds.max() <= _NOTED_RMSD:
        return []
    return [f"its {name} molecules are up to {rmsds.max():.2g} A (RMS) {shape}, which a run fits to them"]
