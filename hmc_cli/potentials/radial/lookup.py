"""The kernels that read `cubics.py`'s and `splines.py`'s fits, for a vector of squared distances.

A guide finds each pair's place once, and may then read several functions that share a start and an end:

    place = place_of(squared, scale, offset)
    force = where(squared < end_squared, cubic(tables, 0, place), 0.0)
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, aligned, aligned_zeros, inlined
from hmc_cli.machine.simd import (
    LANES,
    Vector,
    bit_count,
    lane_count,
    larger,
    load_fields,
    mask_bits,
    multiply_add,
    permute,
    smaller,
    split_octaves,
    to_grid,
    where,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.potentials.radial.cubics import BITS, FIRST, PIECES, Cubics
from hmc_cli.potentials.radial.splines import FOLLOWING, LENGTH, ROW, Splines

_FEW = {16: 6, 8: 1, 4: 0}[LANES]  # Up to so many functions, to permute each beats loading lane by lane.


class CubicTables(Struct):
    """The coefficients of some `Cubics`, in the orders that the two ways of reading them need."""

    by_power: Array  # (functions, 4, PIECES)
    by_piece: Array  # (functions, PIECES, 4)

    @classmethod
    def of(cls, functions: int) -> "CubicTables":
        shapes = (functions, 4, PIECES), (functions, PIECES, 4)
        return cls(*(aligned_zeros(shape, np.float32) for shape in shapes))

    def put(self, fits: Sequence[Cubics], first: int = 0) -> None:
        for number, fit in enumerate(fits, first):
            self.by_piece[number], self.by_power[number] = fit.coefficients, fit.coefficients.T


class Place(NamedTuple):
    piece: Vector  # Modulo PIECES.
    beyond: Vector  # Its start, in y.


@inlined
def place_of(squared: Vector, scale: Vector | float, offset: Vector | float) -> Place:
    """Any float32 is safe, even an infinite one. `scale` and `offset` may differ from lane to lane."""
    y = larger(multiply_add(squared, scale, offset), FIRST)
    piece, start = split_octaves(y, BITS)
    return Place(piece, y - start)


@inlined
def cubic(tables: CubicTables, number: int, place: Place) -> Vector:
    """One function in all lanes. That is four permutes and three multiplications."""
    if _FEW == 0:
        return _horner(load_fields(tables.by_piece, (place.piece & PIECES - 1) + number * PIECES, 4), place)
    rows, first, piece = tables.by_power, 4 * number, place.piece
    low = permute(rows, first, piece), permute(rows, first + 1, piece)
    return _horner((low[0], low[1], permute(rows, first + 2, piece), permute(rows, first + 3, piece)), place)


@inlined
def mixed_cubic(tables: CubicTables, first: int, count: int, numbers: Vector, place: Place) -> Vector:
    """Function `first + numbers` in each lane. The numbers are int32, and must be from 0 to `count` - 1."""
    if count > _FEW:
        rows = (place.piece & PIECES - 1) + (numbers + first) * PIECES
        return _horner(load_fields(tables.by_piece, rows, 4), place)
    value = cubic(tables, first, place)
    for number in range(1, count):
        value = where(numbers == number, cubic(tables, first + number, place), value)
    return value


@inlined
def _horner(c: tuple[Vector, ...], place: Place) -> Vector:
    t = place.beyond
    return multiply_add(multiply_add(multiply_add(c[3], t, c[2]), t, c[1]), t, c[0])


class SplineTables(Struct):
    rows: Array
    pieces: int
    bits: int
    floor: float
    first_piece: int  # What `split_octaves` makes of the floor.
    beyond_all: float  # A squared distance in the last piece.

    @classmethod
    def of(cls, splines: Splines) -> "SplineTables":
        rows, pieces, bits, floor = splines
        first = int(np.float64(floor).view(np.int64)) >> 52 - bits
        last = np.int64(first + pieces - 1 << 52 - bits).view(float)
        return cls(aligned(rows), pieces, bits, floor, first, last - floor)


@inlined
def spline(tables: SplineTables, numbers: Vector | int, squared: Vector) -> tuple[Vector, Vector, Vector]:
    """Function `numbers` of a float64 s = r^2, with its first and second derivatives in s.

    r U'(r) is 2 s U_s, and the Laplacian of U is 6 U_s + 4 s U_ss. All three are exactly zero from the cutoff
    on, and for an s that is infinite or NaN. The numbers may differ from lane to lane, as int32.
    """
    squared = smaller(squared, tables.beyond_all)
    piece, start = split_octaves(squared + tables.floor, tables.bits)
    row, t = piece + (numbers * tables.pieces - tables.first_piece), squared - (start - tables.floor)
    while True:
        c = load_fields(tables.rows, row, ROW)
        within = t < c[LENGTH]
        if bit_count(mask_bits(within)) == lane_count(t):
            break
        row, t = where(within, row, to_grid(c[FOLLOWING])), where(within, t, t - c[LENGTH])

    value = multiply_add(c[5], t, c[4])
    slope = multiply_add(c[5], t, value)
    half_curvature = multiply_add(c[5], t, slope)
    value = multiply_add(value, t, c[3])
    slope = multiply_add(slope, t, value)
    half_curvature = multiply_add(half_curvature, t, slope)
    value = multiply_add(value, t, c[2])
    slope = multiply_add(slope, t, value)
    half_curvature = multiply_add(half_curvature, t, slope)
    value = multiply_add(value, t, c[1])
    slope = multiply_add(slope, t, value)
    return multiply_add(value, t, c[0]), slope, half_curvature + half_curvature
