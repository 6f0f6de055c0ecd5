"""From the charges on a mesh to the potential on it, by fast Fourier transforms."""

import numpy as np

from hmc_cli.engine.machine.jit import Array
from hmc_cli.parameters import Splitting

_ALIASES = np.arange(-4, 5)[:, None]


class Convolution:
    """phi(k) = 4 pi exp(-k^2 / 4 alpha^2) rho(k) / (V k^2), corrected for the splines' smoothing.

    Like the term's other lengths, `box` is in units of its scale, so it changes only with the box's shape.
    """

    def __init__(self, splitting: Splitting, charge: Array, potential: Array, box: Array) -> None:
        self._splitting, self._charge, self._potential, self._box = splitting, charge, potential, box
        self._influence, self._shape = np.empty(0), (0.0, 0.0, 0.0)

    def __call__(self) -> None:
        from scipy import fft

        if tuple(self._box) != self._shape:
            self._influence, self._shape = self._influence_function(), tuple(self._box)
        depth, overhang = self._splitting.mesh[2], self._splitting.order - 1
        charge = self._charge[0] if len(self._charge) == 1 else self._charge.sum(axis=0)
        charge[..., :overhang] += charge[..., depth : depth + overhang]
        waves = fft.rfftn(charge[..., :depth])
        waves *= self._influence
        self._potential[..., :depth] = fft.irfftn(
            waves, self._splitting.mesh, norm="forward", overwrite_x=True
        )
        self._potential[..., depth : depth + overhang] = self._potential[..., :overhang]
        self._charge.fill(0)

    def _influence_function(self) -> Array:
        (alpha, _, mesh, order), box = self._splitting, self._box
        turns = np.fft.fftfreq(mesh[0]), np.fft.fftfreq(mesh[1]), np.fft.rfftfreq(mesh[2])
        squares = [(2 * np.pi * turn * n / edge) ** 2 for turn, n, edge in zip(turns, mesh, box, strict=True)]
        factors = [
            np.exp(-square / (4 * alpha**2)) * _sharpening(turn, order)
            for turn, square in zip(turns, squares, strict=True)
        ]
        (x, y, z), (xx, yy, zz) = np.ix_(*factors), np.ix_(*squares)
        squared = xx + yy + zz
        squared[0, 0, 0] = np.inf  # Conducting boundaries.
        return (4 * np.pi / box.prod() * x * y * z / squared).astype(self._potential.dtype)


def _sharpening(turns: Array, order: int) -> Array:
    """U^2 / (sum of U^2 over the aliases)^2, for a spline whose transform is U = sinc^order.

    Hockney and Eastwood's form. Unlike Essmann's moduli it never vanishes, and biases the energy only to
    second order in the aliasing.
    """
    return np.sinc(turns) ** (2 * order) / (np.sinc(turns + _ALIASES) ** (2 * order)).sum(axis=0) ** 2
