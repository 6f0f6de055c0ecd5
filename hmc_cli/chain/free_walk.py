"""The last part of learning a bias, in which the chain must cross its ranges with nothing to drag it."""

from typing import ClassVar

import numpy as np

from hmc_cli.chain.stored import Stored
from hmc_cli.machine.jit import Array

PASSAGES = 4  # They give the free energy between the ends to about 1 kT.


class FreeWalk(Stored):
    """Counts the passages along each axis. Places are counted in knots, from the first to `last`."""

    keys: ClassVar = {name: f"learning_free_{name}" for name in ("begun", "moves_left", "end", "passages")}

    def __init__(self, axes: int, last: int) -> None:
        self._last = last
        self.begun = False
        self.moves_left = 0
        self.end = np.zeros(axes)  # Where the chain was last: -1 for the low end, and 1 for the high one.
        self.passages = np.zeros(axes)

    @property
    def finished(self) -> bool:
        return bool(self.begun and (self.passages.min() >= PASSAGES or self.moves_left <= 0))

    def begin(self, most_moves: int) -> None:
        self.begun, self.moves_left = True, most_moves

    def follow(self, places: Array) -> None:
        """`places` is (axes, moves)."""
        for axis, along in enumerate(places):
            ends = np.where(along <= 1, -1, along >= self._last - 1)
            ends = np.append(self.end[axis], ends)
            ends = ends[ends != 0]
            if len(ends):
                self.passages[axis] += np.count_nonzero(np.diff(ends))
                self.end[axis] = ends[-1]
        self.moves_left -= places.shape[1]
