"""Periodic cells, as edge vectors in rows."""

import numpy as np

from hmc_cli.model.parameters import Floats


def cell_of(values: Floats) -> Floats:
    """From one edge, three edges, three edges and three angles in degrees, or three vectors."""
    if len(values) == 9:
        return values.reshape(3, 3)
    if len(values) != 6:
        return np.diag(np.broadcast_to(values, 3))
    if (values[3:] == 90).all():
        return np.diag(values[:3])
    with np.errstate(all="ignore"):  # Impossible angles give a cell that is not finite, which is refused.
        cos_alpha, cos_beta, cos_gamma = np.cos(np.radians(values[3:]))
        sin_gamma = np.sqrt(1 - cos_gamma**2)
        lean = (cos_alpha - cos_beta * cos_gamma) / sin_gamma
        upright = np.sqrt(1 - cos_beta**2 - lean**2)
        return values[:3, None] * np.array([[1, 0, 0], [cos_gamma, sin_gamma, 0], [cos_beta, lean, upright]])


def cell_with_tilts(edges: Floats, tilts: Floats) -> Floats:
    """From LAMMPS's lx, ly and lz, and its xy, xz and yz. A negative edge has its bounds reversed."""
    if (edges < 0).any():
        raise ValueError("its box has a negative edge")
    cell = np.diag(edges)
    cell[[1, 2, 2], [0, 0, 1]] = tilts
    return cell
