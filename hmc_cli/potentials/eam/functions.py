"""The tables of an embedded-atom model for kernels, in float64."""

from typing import NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, aligned, inlined
from hmc_cli.machine.simd import Vector, load_fields, smaller, split_whole
from hmc_cli.machine.structs import Struct
from hmc_cli.potentials.eam.tables import Tables

_ROW = 8  # The coefficients of a piece of the density, and then those of r phi.


class Radial(NamedTuple):
    """Numbers or vectors."""

    density: Vector
    density_slope: Vector
    pair: Vector
    pair_slope: Vector


class Functions(Struct):
    """`Tables` for kernels. The methods give values and slopes, as its own do."""

    radial: Array  # (taker, giver, pieces, _ROW)
    embeddings: Array  # (species, pieces, 4)
    hard_cores: Array
    widest_core: float
    per_distance: float  # Pieces.
    per_density: float
    greatest_density: float
    cutoff: float

    @classmethod
    def of(cls, tables: Tables, hard_cores: Array, cutoff: float) -> "Functions":
        radial = [
            [np.hstack([density.pieces, pair.pieces]) for density, pair in zip(*rows, strict=True)]
            for rows in zip(tables.densities, tables.pairs, strict=True)
        ]
        embeddings = np.array([curve.pieces for curve in tables.embeddings])
        per_step = 1 / tables.pairs[0][0].step, 1 / tables.embeddings[0].step
        return cls(
            aligned(np.array(radial)),
            embeddings,
            hard_cores,
            hard_cores.max(),
            *per_step,
            tables.greatest_density,
            cutoff,
        )

    @inlined
    def embedding(self, a: int, rho: float) -> tuple[float, float]:
        piece, t = _piece(rho * self.per_density, self.embeddings.shape[1])
        value, slope = _cubic(self.embeddings[np.uint32(a), piece], 0, t, self.per_density)
        return value + slope * max(rho - self.greatest_density, 0.0), slope

    @inlined
    def between(self, a: int, b: int, r: float) -> Radial:
        """The density is that at a."""
        piece, t = _piece(r * self.per_distance, self.radial.shape[2])
        return _radial(self.radial[a, b, piece], t, self.per_distance, r)

    @inlined
    def between_lanes(self, pairs: Vector | int, r: Vector) -> Radial:
        """The same for vectors, with the species as a (number of species) + b."""
        count = self.radial.shape[2]
        piece, t = split_whole(smaller(r * self.per_distance, count * (1 - 2.0**-52)))
        return _radial(load_fields(self.radial, piece + pairs * count, _ROW), t, self.per_distance, r)


@inlined
def _piece(place: float, count: int) -> tuple[np.uint64, float]:
    """Even NaN is in a piece that exists."""
    place = place if place < count else count
    piece = min(int(place if place > 0 else 0.0), count - 1)
    return np.uint64(piece), place - piece


@inlined
def _cubic(row: Vector, first: int, t: Vector, rate: float) -> tuple[Vector, Vector]:
    highest = t * row[first + 3]
    upper = row[first + 2] + highest
    middle = row[first + 1] + t * upper
    return row[first] + t * middle, (middle + t * (upper + highest)) * rate


@inlined
def _radial(row: Vector, t: Vector, rate: float, r: Vector) -> Radial:
    density, product, inverse = _cubic(row, 0, t, rate), _cubic(row, 4, t, rate), 1 / r
    pair = product[0] * inverse
    return Radial(density[0], density[1], pair, (product[1] - pair) * inverse)
