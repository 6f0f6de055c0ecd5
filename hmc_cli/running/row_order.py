"""Noticing that the rows of a trajectory without ids do not keep to their particles."""

import numpy as np

from hmc_cli.model.cell import Cell, Floats
from hmc_cli.model.periodic_tree import periodic_tree

# Both are in units of the distance between nearest neighbours.
_FAR = 0.6
_SAME_PLACE = 0.3  # About a tenth of a liquid's volume is this close to a particle.
_SUSPECT_SHARE = 2 / 3
_FEWEST_JUMPS = 16
_WATCHED = 256  # Rows.
_MAY_DRIFT = range(48, 5000)  # Particles. Fewer can be overlaid by chance, and more hardly drift.
_DRIFT_EVERY = 10  # Frames, since finding the drift costs as much as the energy.
_POINTS = 5  # Of the grid, in a mean spacing.


class RowOrder:
    """A particle that goes far between two frames lands anywhere. A row that has passed to another
    particle lands where that one was. If most of the far jumps end so, the rows have changed order.

    Frames so far apart that no arrangement survives hide this, but then the particles have moved anyway.
    """

    def __init__(self) -> None:
        self._before: Floats | None = None  # Fractions of the box.
        self._jumps = self._onto_others = 0
        self._upheavals = 0  # Frames in which most rows jumped.

    def has_changed(self, centres: Floats, cell: Cell) -> bool:
        """Takes each frame in turn."""
        before, self._before = self._before, cell.fractions(centres)
        if before is None or len(centres) < 2:
            return False
        rows = np.arange(0, len(centres), -(-len(centres) // _WATCHED))
        steps = (self._before - before)[rows]
        steps -= steps.round()
        steps -= np.median(steps, axis=0)  # A crystal that drifts lands on itself too.
        lengths = np.linalg.norm(cell.positions(steps - steps.round()), axis=1)

        earlier = cell.wrapped(cell.positions(before))
        tree, _ = periodic_tree(earlier, cell, cell.spacing(len(centres)))
        spacing = np.median(tree.query(tree.data[rows[:: len(rows) // 32 + 1]], k=[2])[0])
        jumped = centres[rows[lengths > _FAR * spacing]]
        if len(jumped) > len(rows) / 2 and len(centres) in _MAY_DRIFT:
            if self._upheavals % _DRIFT_EVERY == 0:
                jumped = jumped - _drift(before, self._before, cell)
            self._upheavals += 1
        self._jumps += len(jumped)
        self._onto_others += int((tree.query(cell.wrapped(jumped))[0] < _SAME_PLACE * spacing).sum())

        # Fewer than half the rows could not move the median displacement.
        if self._jumps < max(len(rows) / 2, _FEWEST_JUMPS):
            return False
        share = self._onto_others / self._jumps
        self._jumps = self._onto_others = 0
        return share > _SUSPECT_SHARE


def _drift(before: Floats, after: Floats, cell: Cell) -> Floats:
    """The shift that best overlays two sets of fractional positions, whatever the order of their rows."""
    shape = np.ceil(_POINTS * cell.edges / cell.spacing(len(before))).astype(int)
    earlier, later = (
        np.fft.rfftn(np.histogramdd(fractions % 1, shape, [(0, 1)] * 3)[0]) for fractions in (before, after)
    )
    overlap = np.fft.irfftn(later * earlier.conj(), tuple(shape), axes=(0, 1, 2))
    return cell.positions(np.array(np.unravel_index(overlap.argmax(), overlap.shape)) / shape)
