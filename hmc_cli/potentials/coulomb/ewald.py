"""Chooses how Ewald's sum is split between pairs and a mesh, for an accuracy and at the least cost."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from hmc_cli.model.cell import Cell

_REACH = 3.3  # In mean spacings of the charges. It balances the cost of the pairs against that of the mesh.
_ANISOTROPIC_ROOM = 0.85  # Lets one edge grow by 18 % against another.
_GUIDE_ERROR, _GUIDE_CHARGES = 1.6e-3, 1536  # This adds about 0.5 kT to dH for so many charges of water.


class EwaldParameters(NamedTuple):
    """For the cell at the start."""

    alpha: float
    cutoff: float
    mesh: tuple[int, int, int]
    order: int  # Of the B-splines.


def exact_and_guide(
    count: int, cell: Cell, accuracy: float, anisotropic: bool
) -> tuple[EwaldParameters, EwaldParameters]:
    """The sums for the energy and for the proposals, of `count` charged sites."""
    longest = 0.499 * float(cell.widths.min()) * (_ANISOTROPIC_ROOM if anisotropic else 1.0)
    cutoff = min(
        _REACH * cell.spacing(count), longest
    )  # The same for the guide, so that one list serves both.

    # In a crystal the errors of whole shells of ions add up, so the pairs get a tenth of the error.
    order = 8 if accuracy > 1e-7 else 12
    exact = _ewald_parameters(cutoff, accuracy / 10, cell, order, accuracy / 2)

    # The noise that a guide adds to dH grows as the root of the number of charges.
    error = _GUIDE_ERROR * min(1.0, math.sqrt(_GUIDE_CHARGES / count))
    order = 4 if error > _GUIDE_ERROR / 2 else 6
    return exact, _ewald_parameters(cutoff, error / 7, cell, order, error)


def is_summed(mesh: tuple[int, int, int], cell: Cell) -> bool:
    """Whether plain sums transform this mesh, rather than fast Fourier transforms.

    Rectangular cells keep a lower limit and rounded lengths, which their stored runs need to resume exactly.
    """
    return max(mesh) <= (40 if cell.tilted else 32)


def _ewald_parameters(
    cutoff: float, pair_error: float, cell: Cell, order: int, mesh_error: float
) -> EwaldParameters:
    from scipy import fft, special

    alpha = float(special.erfcinv(pair_error)) / cutoff
    spacing = _mesh_spacing(order, mesh_error) / alpha
    x, y, z = (max(math.ceil(edge / spacing), order + 1) for edge in cell.edges)
    if not (cell.tilted and is_summed((x, y, z), cell)):  # Sums take any length.
        x, y, z = (fft.next_fast_len(points, real=True) for points in (x, y, z))
    return EwaldParameters(alpha, cutoff, (x, y, z), order)


@cache
def _mesh_spacing(order: int, error: float) -> float:
    """The alpha h at which the mesh gets a charge's energy with itself wrong by this fraction.

    A wave k is confused with its first alias by (k h / (2 pi - k h))^order, and along one axis the waves
    carry that energy with the weight E1(k^2 / 4 alpha^2).
    """
    from scipy import special

    waves = np.linspace(0.01, 14, 700)
    weights = special.exp1(waves**2 / 4)
    spacings = np.geomspace(0.02, 1.2, 400)
    phases = np.minimum(np.outer(spacings, waves), np.pi)
    errors = 3 * 2 * (phases / (2 * np.pi - phases)) ** order @ weights / weights.sum()
    return float(np.interp(math.log(error), np.log(errors), spacings))
