"""Two ways to find which sites make each molecule: by their order in the file, and by where they are.

Each gives, for each kind, the (molecules, sites) indices of its sites in the file. A kind takes as many
molecules as its count, or all if that is 0.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Floats, Integers, Molecule
from hmc_cli.model.periodic_tree import periodic_tree
from hmc_cli.resolve.matching.sites import fit_shape

ABSENT = -1  # In place of the index of a massless site that the file lacks.

_TAKEN = -1  # In place of the species of a site that is in a molecule already.
_SAME_RMSD = 1e-6  # Reduced lengths; an RMSD is the root of a difference, so it has half the digits.
_MOST_TRIALS = 200  # For each site of the file. A symmetric molecule is found many times over.


def in_order(
    site_species: Integers,
    ids: Integers | None,
    kinds: Sequence[Molecule],
    masses: Floats,
    zero_is_free: bool,
) -> list[Integers]:
    """Each kind in turn takes the first runs of sites whose species are its own, in its order.

    Where the file numbers its molecules, a run must be exactly one of them.
    """
    order = np.arange(len(site_species))
    sizes = None  # Of each numbered molecule, at its first site.
    if ids is not None:
        order = np.argsort(ids, kind="stable")
        numbers, firsts, lengths = np.unique(ids[order], return_index=True, return_counts=True)
        sizes = np.zeros(len(order), int)
        sizes[firsts] = np.where(numbers == 0, 0, lengths) if zero_is_free else lengths
    left, found = site_species[order], []
    for kind in kinds:
        members = np.empty((0, len(kind.site_species)), int)
        # Some molecules may have their massless sites, and others not.
        for written in _written_sites(kind, site_species, masses), masses[kind.site_species] > 0:
            most = kind.count - len(members) if kind.count else None
            runs = _runs(kind.site_species[written], left, sizes)[:most]
            left[runs] = _TAKEN
            members = np.concatenate([members, _with_absent(order[runs], written)])
        found.append(members[np.argsort(order.argsort()[members.max(axis=1)])])
    return found


def _runs(wanted: Integers, species: Integers, sizes: Integers | None) -> Integers:
    """The (runs, sites) places at which `species` has the wanted sequence, with no place used twice."""
    starts: list[int] = []
    for match in re.finditer(b"(?=%s)" % re.escape(_letters(wanted)), _letters(species)):
        start = match.start()
        overlaps = bool(starts) and start < starts[-1] + len(wanted)
        if not overlaps and (sizes is None or sizes[start] == len(wanted)):
            starts.append(start)
    return np.array(starts, int)[:, None] + np.arange(len(wanted))


def by_geometry(
    site_species: Integers,
    ids: Integers | None,
    kinds: Sequence[Molecule],
    masses: Floats,
    positions: Floats,
    cell: Cell,
    limits: Sequence[float],
) -> tuple[list[Integers], int]:
    """Each kind takes the sets of sites that fit its shape best, up to its limit on the RMSD.

    The largest kinds choose first, as a small molecule may look like a piece of a large one. Also gives the
    number of rivals: sets that fit as well as those taken, and were passed over.
    """
    left, found, rivals = site_species.copy(), {}, 0
    ids = np.zeros(len(left), int) if ids is None else ids
    written_sites = [_written_sites(kind, site_species, masses) for kind in kinds]
    for index in sorted(range(len(kinds)), key=lambda index: -written_sites[index].sum()):
        kind, written, limit = kinds[index], written_sites[index], limits[index]
        shape = replace(
            kind, site_species=kind.site_species[written], site_positions=kind.site_positions[written]
        )
        trials = _congruent_sets(shape, left, ids, positions, cell, 2 * limit)
        _, rmsds = fit_shape(shape, positions[trials], masses, cell)
        trials, rmsds = _best_of_each_set(trials[rmsds <= limit], rmsds[rmsds <= limit])
        taken: list[int] = []
        clashes = []
        for number, sites in enumerate(trials):
            if (left[sites] == _TAKEN).any():
                clashes.append(number)
            elif not kind.count or len(taken) < kind.count:
                taken.append(number)
                left[sites] = _TAKEN
        rivals += int((rmsds[clashes] <= rmsds[taken].max(initial=0) + _SAME_RMSD).sum())
        firsts = trials[taken].min(axis=1)
        found[index] = _with_absent(trials[taken][np.lexsort([firsts, ids[firsts]])], written)
    return [found[index] for index in range(len(kinds))], rivals


def _congruent_sets(
    shape: Molecule, site_species: Integers, ids: Integers, positions: Floats, cell: Cell, slack: float
) -> Integers:
    """Every way to choose sites of one molecule number whose distances are the shape's, within `slack`.

    The sets grow a site at a time, always by the site that is nearest to one that they have.
    """
    wrapped = cell.wrapped(positions)
    spans = np.linalg.norm(shape.site_positions[:, None] - shape.site_positions, axis=2)
    placed, waiting = [0], list(range(1, len(spans)))
    trials = np.flatnonzero(site_species == shape.site_species[0])[:, None]
    while waiting:
        bonds = spans[np.ix_(placed, waiting)]
        parent, nearest = divmod(int(bonds.argmin()), len(waiting))
        site = waiting.pop(nearest)
        pool = np.flatnonzero(site_species == shape.site_species[site])
        ends, _ = periodic_tree(wrapped[trials[:, parent]], cell, 0.0)
        others, indices = periodic_tree(wrapped[pool], cell, bonds.min() + slack)
        if ends.count_neighbors(others, bonds.min() + slack) > _MOST_TRIALS * len(positions):
            return np.empty((0, len(spans)), int)  # So crowded that the unit of length must be wrong.
        pairs = ends.sparse_distance_matrix(others, bonds.min() + slack, output_type="ndarray")
        trials, added = trials[pairs["i"]], pool[indices[pairs["j"]]]
        distances = np.linalg.norm(cell.minimum_image(wrapped[trials] - wrapped[added, None]), axis=2)
        fits = (abs(distances - spans[site, placed]) <= slack) & (trials != added[:, None])
        trials = np.column_stack([trials, added])[fits.all(axis=1) & (ids[added] == ids[trials[:, 0]])]
        placed.append(site)
    return trials[:, np.argsort(placed)]


def _best_of_each_set(trials: Integers, rmsds: Floats) -> tuple[Integers, Floats]:
    """The best first. Of the equal ways to number a symmetric molecule, the one nearest the file's order."""
    sets, set_of_trial = np.unique(np.sort(trials, axis=1), axis=0, return_inverse=True)
    set_of_trial = set_of_trial.ravel()
    best = np.full(len(sets), np.inf)
    np.minimum.at(best, set_of_trial, rmsds)
    ranked = np.lexsort([*trials.T[::-1], rmsds > best[set_of_trial] + _SAME_RMSD, set_of_trial])
    chosen = ranked[np.unique(set_of_trial[ranked], return_index=True)[1]]
    order = np.argsort(best // _SAME_RMSD, kind="stable")
    return trials[chosen[order]], best[order]


def _written_sites(kind: Molecule, site_species: Integers, masses: Floats) -> NDArray[np.bool_]:
    """All but those of a massless species of which the file has no site."""
    return (masses[kind.site_species] > 0) | np.isin(kind.site_species, site_species)


def _with_absent(indices: Integers, written: NDArray[np.bool_]) -> Integers:
    members = np.full((len(indices), len(written)), ABSENT)
    members[:, written] = indices
    return members


def _letters(species: Integers) -> bytes:
    """With one letter a site, looking for a molecule is a search in a text."""
    return (species + ord("A")).astype(np.uint8).tobytes()
