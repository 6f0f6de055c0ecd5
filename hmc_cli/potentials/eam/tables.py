"""The functions of an embedded-atom model, and their values between the points of a table.

    U = sum_i F_i(rho_i) + sum_i<j phi_ij(r_ij),    rho_i = sum_j rho_ij(r_ij)

A file gives only points, and a model's published properties depend a little on the curve through them. The
curves here are those of LAMMPS, down to what happens beyond a table's ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmc_cli.model.cell import Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """Cubic pieces through values at 0, `step`, 2 `step` and so on, with slopes from finite differences."""

    values: Floats
    step: float

    @cached_property
    def pieces(self) -> Floats:
        """For each interval, the coefficients of 1, t, t^2 and t^3, where t goes from 0 to 1 across it."""
        y, slopes = self.values, np.gradient(self.values)
        slopes[2:-2] = (y[:-4] - y[4:] + 8 * (y[3:-1] - y[1:-3])) / 12
        rise, left, right = np.diff(y), slopes[:-1], slopes[1:]
        return np.stack([y[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], axis=1)

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """The value and the slope. Beyond the last point, both stay as they are there."""
        place = np.minimum(x / self.step, len(self.pieces))
        interval = np.clip(place, 0, len(self.pieces) - 1).astype(int)
        t, (a, b, c, d) = place - interval, np.moveaxis(self.pieces[interval], -1, 0)
        return a + t * (b + t * (c + t * d)), (b + t * (2 * c + 3 * t * d)) / self.step

    def scaled(self, x: float, y: float) -> "Curve":
        return Curve(self.values * y, self.step * x)


@dataclass(frozen=True, eq=False)
class Tables:
    """Each method gives a function's value and slope. Elements go by their numbers."""

    embeddings: tuple[Curve, ...]
    densities: tuple[tuple[Curve, ...], ...]  # At an atom of the first index, from one of the second.
    pairs: tuple[tuple[Curve, ...], ...]  # r phi(r)
    greatest_density: float  # Beyond it, F goes on in a straight line.
    cutoff: float

    @property
    def elements(self) -> range:
        return range(len(self.embeddings))

    def embedding(self, a: int, rho: Floats) -> tuple[Floats, Floats]:
        value, slope = self.embeddings[a](rho)
        return value + slope * np.maximum(rho - self.greatest_density, 0), slope

    def density(self, a: int, b: int, r: Floats) -> tuple[Floats, Floats]:
        value, slope = self.densities[a][b](r)
        return value * (r < self.cutoff), slope * (r < self.cutoff)

    def pair(self, a: int, b: int, r: Floats) -> tuple[Floats, Floats]:
        value, slope = self.pairs[a][b](r)
        inverse = (r < self.cutoff) / r
        return value * inverse, (slope - value * inverse) * inverse

    def among(self, chosen: Sequence[int]) -> "Tables":
        """Those of some elements, in this order."""
        return Tables(
            tuple(self.embeddings[a] for a in chosen),
            tuple(tuple(self.densities[a][b] for b in chosen) for a in chosen),
            tuple(tuple(self.pairs[a][b] for b in chosen) for a in chosen),
            self.greatest_density,
            self.cutoff,
        )

    def scaled(self, length: float, energy: float) -> "Tables":
        """With lengths and energies multiplied by these. Densities have no unit."""
        return Tables(
            tuple(curve.scaled(1.0, energy) for curve in self.embeddings),
            tuple(tuple(curve.scaled(length, 1.0) for curve in row) for row in self.densities),
            tuple(tuple(curve.scaled(length, length * energy) for curve in row) for row in self.pairs),
            self.greatest_density,
            self.cutoff * length,
        )
