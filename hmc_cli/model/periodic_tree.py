"""SciPy's k-d tree in a periodic cell, for the searches that need no compiled code."""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from hmc_cli.model.cell import Cell, Floats
from hmc_cli.model.parameters import Integers

if TYPE_CHECKING:
    from scipy.spatial import KDTree


def periodic_tree(points: Floats, cell: Cell, reach: float) -> tuple["KDTree", Integers]:
    """A tree that finds all neighbours within `reach` of a place in the cell, and each entry's point.

    `points` are wrapped, and are the first entries. SciPy wraps only a rectangular box, so a tilted one is
    padded with images.
    """
    from scipy.spatial import KDTree

    entries, indices = [points], [np.arange(len(points))]
    if cell.tilted and reach:
        fractions, margins = cell.fractions(points), reach / cell.widths
        for shift in filter(any, product((-1, 0, 1), repeat=3)):
            near = np.flatnonzero((abs(fractions + shift - 0.5) <= 0.5 + margins).all(axis=1))
            entries.append(points[near] + cell.positions(np.array(shift)))
            indices.append(near)
    edges = None if cell.tilted else cell.box
    tree = KDTree(np.concatenate(entries), boxsize=edges, balanced_tree=False, compact_nodes=False)
    return tree, np.concatenate(indices)
