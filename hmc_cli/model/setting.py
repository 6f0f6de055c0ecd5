"""From any three vectors to a `Cell` of the same lattice, as wide as it needs to be.

A lattice has many cells. The minimum image holds to half a cell's least width, so a skewed one wastes room.
"""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmc_cli.model.cell import Cell, Floats

Basis = NDArray[np.int64]  # Each row gives a new vector as a sum of the old ones.

_TILT_NOISE = 1e-6  # Of the longest edge: several times what a right angle in float32 leaves behind.
_ROUNDING = 1e-14  # Of the longest edge.
_FLAT = 1e-12  # The volume, over the product of the edges.
_WORTHWHILE = 1.2  # A gain in width. GROMACS's square dodecahedron would gain 1.15, and is left as it is.
_SAME_BASIS: Basis = np.eye(3, dtype=np.int64)


class Setting(NamedTuple):
    """The cell `box` has the vectors `basis @ given @ rotation`."""

    box: Floats
    basis: Basis
    rotation: Floats | None  # Never a reflection, which would turn a chiral molecule into its mirror image.

    @property
    def rebased(self) -> bool:
        """Whether its vectors are other than the given ones or their opposites."""
        return bool((abs(self.basis) != _SAME_BASIS).any())

    def turned(self, positions: Floats) -> Floats:
        return positions if self.rotation is None else positions @ self.rotation


def standard_setting(vectors: Floats, wanted_width: float = 0.0) -> Setting:
    """The given vectors are kept, unless others make the cell rectangular or much wider.

    A cell that is narrower than `wanted_width` takes any gain. Raises ValueError if the vectors span none.
    """
    require_volume(vectors)
    given = upright(vectors)
    if given.box.ndim == 1:
        return given
    widest = upright(vectors, _widest_basis(given.box) @ given.basis)
    before, after = (np.sort(Cell(setting.box).widths) for setting in (given, widest))
    is_needed = before[0] < wanted_width and after[0] > before[0] * (1 + _TILT_NOISE)
    return widest if is_needed or widest.box.ndim == 1 or (after / before).max() > _WORTHWHILE else given


def upright(vectors: Floats, basis: Basis = _SAME_BASIS) -> Setting:
    """Turn `basis @ vectors` until the first lies along x and the second in the xy plane."""
    box, rotation = basis @ vectors, None
    if not _is_rectangular(box) and abs(np.triu(box, 1)).max() > _ROUNDING * abs(box).max():
        rotation = np.linalg.qr(box.T)[0]
        rotation *= np.sign((box @ rotation).diagonal())
        rotation[:, 2] *= np.sign(np.linalg.det(rotation))
        box = box @ rotation
    # A vector and its opposite make the same lattice, which mends a left-handed set.
    signs = np.where(box.diagonal() < 0, -1, 1)[:, None]
    box = np.tril(signs * box)
    if _is_rectangular(box):
        return Setting(box.diagonal().copy(), signs * basis, rotation)
    return Setting(np.where(abs(box) > _ROUNDING * abs(box).max(), box, 0.0), signs * basis, rotation)


def least_tilted(box: Floats) -> Floats:
    """The same lattice, with no tilt over half the edge that it lies along, as LAMMPS asks."""
    box = box.copy()
    if box.ndim == 2:
        for vector, along in ((2, 1), (2, 0), (1, 0)):
            box[vector] -= np.round(box[vector, along] / box[along, along]) * box[along]
    return box


def same_lattice(first: Floats, second: Floats, tolerance: float) -> bool:
    """Whether two boxes differ only in their setting. Rectangular ones must have their axes in one order."""
    if first.ndim == second.ndim == 1:
        return np.allclose(first, second, rtol=tolerance, atol=0)
    ours, theirs = (_reduced(Cell(box).reciprocal)[0] for box in (first, second))
    # Any two reduced bases of a lattice are related by coefficients of -1, 0 and 1.
    sums = np.array(list(product((-1, 0, 1), repeat=3))) @ theirs
    lengths = np.linalg.norm(ours, axis=1)
    alike = [sums[abs(np.linalg.norm(sums, axis=1) / length - 1) <= tolerance] for length in lengths]
    trials = np.array(list(product(*alike))).reshape(-1, 3, 3)
    misfits = abs(trials @ trials.transpose(0, 2, 1) - ours @ ours.T) / np.outer(lengths, lengths)
    same_volume = abs(Cell(first).volume / Cell(second).volume - 1) <= 3 * tolerance
    return same_volume and bool((misfits <= 2 * tolerance).all(axis=(1, 2)).any())


def require_volume(vectors: Floats) -> None:
    if not (np.isfinite(vectors).all() and vectors.any(axis=1).all()):
        raise ValueError("has an edge that is zero or not finite, or angles that no cell can have")
    if abs(np.linalg.det(vectors / abs(vectors).max(axis=1, keepdims=True))) < _FLAT:
        raise ValueError("has no volume, since its three vectors lie in one plane")


def _is_rectangular(box: Floats) -> bool:
    tilts = box[~np.eye(3, dtype=bool)]
    return bool(abs(tilts).max() <= _TILT_NOISE * abs(box).max() and box.diagonal().all())


def _widest_basis(box: Floats) -> Basis:
    """The widths are the inverse lengths of the reciprocal vectors, so those are made shortest."""
    _, change = _reduced(Cell(box).reciprocal)
    basis = np.linalg.inv(change).T.round().astype(np.int64)
    # In the order that lies nearest to x, y and z, which mostly spares the cell a turn.
    orders = (basis[list(order)] for order in permutations(range(3)))
    return max(orders, key=lambda rows: abs((rows @ box).diagonal().prod()))


def _reduced(vectors: Floats) -> tuple[Floats, Basis]:
    """Minkowski's basis, of the three shortest independent vectors, and the change that gives it."""
    from ase.geometry import minkowski_reduce

    _, change = minkowski_reduce(vectors / np.cbrt(abs(np.linalg.det(vectors))))  # Its tolerance is absolute.
    return change @ vectors, change
