"""One cell that changes smoothly, from those that a trajectory's frames state."""

import numpy as np

from hmc_cli.model.cell import Cell, Floats
from hmc_cli.model.setting import Basis, Setting, standard_setting, upright


class MovingCell:
    """LAMMPS flips a cell that leans too far, and a frame may lie in any orientation.

    Neither moves a particle, so both are undone. The vectors change only when the cell has grown too skewed.
    """

    def __init__(self, vectors: Floats, setting: Setting, least_width: float) -> None:
        self._vectors, self._setting, self._least_width = vectors, setting, least_width

    def follow(self, vectors: Floats) -> tuple[Setting, Setting | None]:
        """The setting of the next frame's vectors, and any change from the vectors followed so far."""
        if np.array_equal(vectors, self._vectors):
            return self._setting, None
        before = Cell(self._setting.box).vectors
        setting = min(
            (upright(vectors, basis) for basis in self._bases(vectors)),
            key=lambda setting: abs(Cell(setting.box).vectors - before).max(),
        )
        change = standard_setting(Cell(setting.box).vectors, self._least_width)
        if change.rebased:
            rotation = change.turned(setting.turned(np.eye(3)))
            setting = Setting(change.box, change.basis @ setting.basis, rotation)
        self._vectors, self._setting = vectors, setting
        return setting, change if change.rebased else None

    def _bases(self, vectors: Floats) -> list[Basis]:
        """The same as before, and those that undo a flip, of a frame that has turned or has not."""
        kept = self._setting.basis
        before, now = (upright(each).turned(each) for each in (self._vectors, vectors))
        flips = self._vectors @ np.linalg.inv(vectors), before @ np.linalg.inv(now)
        trials = (np.round(kept @ flip).astype(np.int64) for flip in flips)
        return [kept, *(basis for basis in trials if round(abs(np.linalg.det(basis))) == 1)]
