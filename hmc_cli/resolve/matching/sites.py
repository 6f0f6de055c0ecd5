"""Where the sites of a file are: rigid shapes fitted to them, and overlaps. Faults raise ValueError."""

import numpy as np

from hmc_cli.model.cell import Cell
from hmc_cli.model.geometry import best_orientations, centres_and_arms, principal_shape
from hmc_cli.model.parameters import Floats, Integers, Molecule
from hmc_cli.model.periodic_tree import periodic_tree

CLOSEST_SIGMAS = 0.01
RMSD_SIGMAS = 0.05


def sites_of_bodies(centres: Floats, quaternions: Floats, kind: Molecule, masses: Floats) -> Floats:
    """site = centre + R(q) arm, with scalar-first q and the arms in the spec's frame."""
    norms = np.linalg.norm(quaternions, axis=1, keepdims=True)
    if len(faulty := np.flatnonzero(~(abs(norms[:, 0] - 1) < 1e-3))):
        raise ValueError(f"system.start: molecule {faulty[0] + 1} does not have a unit quaternion")
    arms = kind.site_positions - np.average(kind.site_positions, axis=0, weights=masses[kind.site_species])
    return (centres[:, None] + _turned(arms, quaternions / norms)).reshape(-1, 3)


def _turned(arms: Floats, quaternions: Floats) -> Floats:
    scalar, vector = np.split(quaternions[:, None], [1], axis=2)
    return arms + 2 * np.cross(vector, np.cross(vector, arms) + scalar * arms)


def fit_shape(kind: Molecule, sites: Floats, masses: Floats, cell: Cell) -> tuple[Floats, Floats]:
    """The ideal sites of each molecule, and its RMSD. Of the given `sites`, only those with mass count.

    The shape is put on their centre of mass, and turned by unweighted least squares.
    """
    site_masses = masses[kind.site_species]
    atoms = site_masses > 0
    offsets = principal_shape(kind.site_positions, site_masses).offsets
    centres, arms = centres_and_arms(sites[:, atoms], site_masses[atoms], cell)
    quaternions, rmsds = best_orientations(offsets[atoms], arms)
    return centres[:, None] + _turned(offsets, quaternions), rmsds


def require_shape(kind: Molecule, members: Integers, rmsds: Floats, sigma: float) -> None:
    if len(faulty := np.flatnonzero(rmsds > RMSD_SIGMAS * sigma)):
        first = faulty[0]
        raise ValueError(
            f"system.molecules.{kind.name}: molecule {first + 1} of the start file, which begins at site "
            f"{members[first, 0] + 1}, is {rmsds[first] / sigma:.2g} sigma (RMS) from the spec's shape, "
            f"over the limit of {RMSD_SIGMAS}, and {len(faulty):,} of {len(members):,} misfit; check the "
            "length unit, the box and the spec's sites"
        )


def require_apart(positions: Floats, owners: Integers, cell: Cell, sigma: float, in_file: int) -> None:
    """Warm-up relaxes overlaps, but particles on one spot give it no direction to push them in.

    The sites may be copies of the `in_file` that the file has.
    """
    wrapped = cell.wrapped(positions)
    # A tree is quadratic in the number of identical points, so those are looked for first.
    order = np.lexsort(wrapped.T)
    twins = np.flatnonzero((np.diff(wrapped[order], axis=0) == 0).all(axis=1))
    pairs, distances = np.sort([order[twins], order[twins + 1]], axis=0), np.zeros(len(twins))
    if not len(twins):
        tree, indices = periodic_tree(wrapped, cell, CLOSEST_SIGMAS * sigma)
        nearest, neighbours = tree.query(wrapped, k=[2], distance_upper_bound=CLOSEST_SIGMAS * sigma)
        close = np.flatnonzero(np.isfinite(nearest))
        close = close[owners[close] != owners[indices[neighbours[close, 0]]]]
        pairs, distances = np.sort([close, indices[neighbours[close, 0]]], axis=0), nearest[close, 0]
    if len(distances):
        a, b = np.sort(pairs[:, (first := pairs[0].argmin())] % in_file) + 1
        raise ValueError(
            f"system.start: particles {a} and {b} of the start file overlap, {distances[first] / sigma:.2g} "
            f"sigma apart where the limit is {CLOSEST_SIGMAS}; remove or move one (it may be the other's "
            "periodic image)"
        )
