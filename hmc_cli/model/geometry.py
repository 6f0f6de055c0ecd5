"""The geometry of rigid bodies: principal axes, and orientations from site positions."""

from typing import NamedTuple

import numpy as np

from hmc_cli.model.cell import Cell, Floats

# A moment this far below the largest is rounding in the typed positions of a linear molecule.
_NEGLIGIBLE_MOMENT = 1e-7


class Shape(NamedTuple):
    """A rigid body in its principal frame."""

    mass: float
    moments: Floats  # Ascending; the first is zero for a linear body, and all are for a point.
    offsets: Floats  # (sites, 3), from the centre of mass.


def principal_shape(positions: Floats, masses: Floats) -> Shape:
    """Diagonalise the inertia tensor I = sum m (r^2 1 - r r^T) about the centre of mass."""
    arms = positions - np.average(positions, axis=0, weights=masses)
    second_moment = (masses[:, None] * arms).T @ arms
    moments, axes = np.linalg.eigh(np.trace(second_moment) * np.eye(3) - second_moment)
    if np.linalg.det(axes) < 0:  # A reflection would turn a chiral molecule into its mirror image.
        axes[:, 0] *= -1
    offsets = arms @ axes
    if moments[0] <= _NEGLIGIBLE_MOMENT * moments[2]:
        moments[0] = 0.0
        offsets[:, 1:] = 0.0
    return Shape(float(masses.sum()), moments, offsets)


def centres_and_arms(sites: Floats, masses: Floats, cell: Cell) -> tuple[Floats, Floats]:
    """Split (molecules, sites, 3) positions, which a boundary may cut, into centres of mass and arms."""
    bonds = np.diff(sites, axis=1, prepend=sites[:, :1])
    whole = sites[:, :1] + np.cumsum(cell.minimum_image(bonds), axis=1)
    centres = np.average(whole, axis=1, weights=masses)
    return centres, whole - centres[:, None]


def best_orientations(offsets: Floats, arms: Floats) -> tuple[Floats, Floats]:
    """Scalar-first quaternions that turn `offsets` onto each molecule's arms, and the RMSD of each.

    Horn's method (J. Opt. Soc. Am. A 4, 629): the best rotation is the top eigenvector of a 4 x 4 matrix.
    """
    overlap = np.einsum("si,msj->mij", offsets, arms)
    trace = np.trace(overlap, axis1=1, axis2=2)
    transposed = overlap.transpose(0, 2, 1)
    matrix = np.empty((len(arms), 4, 4))
    matrix[:, 0, 0] = trace
    matrix[:, 0, 1:] = matrix[:, 1:, 0] = (overlap - transposed)[:, (1, 2, 0), (2, 0, 1)]
    matrix[:, 1:, 1:] = overlap + transposed - trace[:, None, None] * np.eye(3)
    values, vectors = np.linalg.eigh(matrix)
    squared_rmsd = (offsets**2).sum() + (arms**2).sum(axis=(1, 2)) - 2 * values[:, -1]
    return vectors[:, :, -1], np.sqrt(np.maximum(squared_rmsd, 0.0) / len(offsets))


def turned_orientations(quaternions: Floats, rotation: Floats) -> Floats:
    """The scalar-first quaternions of bodies whose positions have become `positions @ rotation`."""
    w, x, y, z = best_orientations(np.eye(3), rotation[None])[0][0]
    return quaternions @ np.array([[w, x, y, z], [-x, w, z, -y], [-y, -z, w, x], [-z, y, -x, w]])


def effective_masses(shape: Shape) -> Floats:
    """The mass with which each site of a rigid body answers a push, in its most mobile direction.

    The site's acceleration is (1/M + sum_k (e_k x r)(e_k x r)^T / I_k) F, over the principal axes e_k.
    """
    turning = shape.moments > 0
    levers = np.cross(np.eye(3)[turning, None], shape.offsets)
    mobility = np.einsum("ksi,ksj,k->sij", levers, levers, 1 / shape.moments[turning])
    return 1 / (1 / shape.mass + np.linalg.eigvalsh(mobility)[:, -1])
