"""Perfect crystals in a box: which numbers of particles fit, and where they sit."""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Crystal, Floats, Integers

_MOST_OBLONG = 1.8  # The longest edge over the shortest, of a box that is shaped to its crystal.
_MOST_STRAINED = 1.15  # The greatest stretch over the least, of a crystal in a given box.
_MOST_SHEARED = 8  # Degrees. That strain changes no angle by more.


class UnitCell(NamedTuple):
    vectors: Floats  # As rows, in any unit.
    basis: Floats  # In fractions of the vectors.

    @property
    def edges(self) -> Floats:
        return np.linalg.norm(self.vectors, axis=1)


_CUBE = np.eye(3)
_PRISM = np.diag(np.sqrt([1, 3, 8 / 3]))  # The hexagonal axis is z.
_FCC = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2
_HCP = np.array([[0, 0, 0], [3, 3, 0], [0, 2, 3], [3, 5, 3]]) / 6
_RECTANGULAR: dict[Crystal, UnitCell] = {
    "fcc": UnitCell(_CUBE, _FCC),
    "hcp": UnitCell(_PRISM, _HCP),
    "bcc": UnitCell(_CUBE, np.array([[0, 0, 0], [1, 1, 1]]) / 2),
    "diamond": UnitCell(_CUBE, np.vstack([_FCC, _FCC + 1 / 4])),
    "hexagonal-diamond": UnitCell(_PRISM, np.vstack([_HCP, _HCP + np.array([0, 0, 3 / 8])])),
}
_HEXAGONAL = np.array([[1, 0, 0], [-1 / 2, math.sqrt(3) / 2, 0], [0, 0, math.sqrt(8 / 3)]])
_LAYERS = np.array([[0, 0, 0], [2, 4, 3]]) / 6
_PRIMITIVE: dict[Crystal, UnitCell] = {
    "fcc": UnitCell(_FCC[1:], np.zeros((1, 3))),
    "hcp": UnitCell(_HEXAGONAL, _LAYERS),
    "bcc": UnitCell(1 / 2 - _CUBE, np.zeros((1, 3))),
    "diamond": UnitCell(_FCC[1:], np.array([[0, 0, 0], [1, 1, 1]]) / 4),
    "hexagonal-diamond": UnitCell(_HEXAGONAL, np.vstack([_LAYERS, _LAYERS + np.array([0, 0, 3 / 8])])),
}


class _Block(NamedTuple):
    strain: float  # The greatest stretch over the least, in filling the box.
    cell: UnitCell
    repeats: Integers


def repeats(crystal: Crystal, count: int, box: Floats | None = None) -> Integers | None:
    """The unit cells along each axis that best fill the box, or else a cube. None if `count` does not fit."""
    block = _fitting_block(crystal, count, box)
    return block.repeats if block else None


def nearest_counts(crystal: Crystal, count: int, box: Floats | None = None) -> list[int]:
    """The next count below `count` that fits, and the next above, as far as there are any nearby."""
    cells = _cells_for(crystal, _CUBE if box is None else Cell(box).vectors)
    if not cells:
        return []
    size = min(len(cell.basis) for cell in cells)
    reach = 2000 * size
    below = range((count - 1) // size * size, max(0, count - reach), -size)
    above = range((count // size + 1) * size, count + reach, size)
    found = (next((n for n in side if _fitting_block(crystal, n, box, cells)), 0) for side in (below, above))
    return [n for n in found if n]


def unstrained_box(crystal: Crystal, cells: Integers, volume: float) -> Floats:
    edges = cells * _RECTANGULAR[crystal].edges
    return edges * np.cbrt(volume / edges.prod())


def crystal_points(crystal: Crystal, count: int, box: Floats) -> Floats:
    block = _fitting_block(crystal, count, box)
    assert block is not None  # A count that does not fit has been refused.
    corners = np.indices(tuple(block.repeats)).reshape(3, -1).T
    off_the_faces = 1 / 16
    fractions = (corners[:, None] + block.cell.basis + off_the_faces).reshape(-1, 3)
    return Cell((box.T / block.repeats).T).positions(fractions)


def _fitting_block(
    crystal: Crystal, count: int, box: Floats | None, cells: list[UnitCell] | None = None
) -> _Block | None:
    """Of rectangular cells if they fit, so that a sheared box holds the same crystal as an upright one."""
    vectors = _CUBE if box is None else Cell(box).vectors
    limit = _MOST_OBLONG if box is None else _MOST_STRAINED
    blocks = [_best_block(cell, count, vectors) for cell in cells or _cells_for(crystal, vectors)]
    return min(
        (block for block in blocks if block and block.strain <= limit),
        key=lambda block: (block.cell is not _RECTANGULAR[crystal], block.strain),
        default=None,
    )


def _best_block(cell: UnitCell, count: int, vectors: Floats) -> _Block | None:
    cells, left_over = divmod(count, len(cell.basis))
    if left_over or not cells:
        return None
    small = [n for n in range(1, math.isqrt(cells) + 1) if cells % n == 0]
    divisors = sorted({*small, *(cells // n for n in small)})
    choices = np.array([(x, y, cells // (x * y)) for x in divisors for y in divisors if cells % (x * y) == 0])
    stretches = choices * cell.edges / np.linalg.norm(vectors, axis=1)
    best = choices[(stretches.max(axis=1) / stretches.min(axis=1)).argmin()]
    return _Block(float(np.linalg.cond(np.linalg.solve(best[:, None] * cell.vectors, vectors))), cell, best)


def _cells_for(crystal: Crystal, vectors: Floats) -> list[UnitCell]:
    """The unit cells that have nearly the angles of a box."""
    if not np.tril(vectors, -1).any():
        return [_RECTANGULAR[crystal]]
    angles, cells = Cell(vectors).angles, [_RECTANGULAR[crystal], *_primitive_cells(crystal)]
    return [cell for cell in cells if abs(Cell(cell.vectors).angles - angles).max() <= _MOST_SHEARED]


@cache
def _primitive_cells(crystal: Crystal) -> list[UnitCell]:
    """One of each shape whose vectors are sums and differences of the usual ones."""
    usual = _PRIMITIVE[crystal]
    changes = np.array(list(product((0, 1, -1), repeat=9))).reshape(-1, 3, 3)
    changes = changes[abs(np.linalg.det(changes)).round() == 1]
    vectors = changes @ usual.vectors
    _, firsts = np.unique((vectors @ vectors.transpose(0, 2, 1)).round(9) + 0.0, axis=0, return_index=True)
    return [UnitCell(vectors[n], usual.basis @ np.linalg.inv(changes[n]) % 1) for n in firsts]
