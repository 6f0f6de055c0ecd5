"""Every pair of sites within a short distance, once, and a batch at a time so that no list can overflow."""

import numpy as np

from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.simd import (
    LANES,
    bit_count,
    broadcast,
    dot,
    load_run,
    mask_bits,
    spread_column,
    store,
    store_set_bits,
    to_float,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.model.cell import Cell
from hmc_cli.neighbours.cell import copy_box
from hmc_cli.neighbours.cell_list import CellList
from hmc_cli.neighbours.metric import metric_of, to_lengths
from hmc_cli.neighbours.tree import GRID_POINTS, grid_rounding

_RUN = max(LANES, 8)  # Sites tested at once.
_SPARE = 16  # For `store_set_bits`.
_BATCH = 1024  # Pairs, after which the site in hand is the last.
_FARTHEST = 1e9


@inlined
def are_finite(positions: Array) -> bool:
    """Whether they can be sorted into cells, as those of a trajectory that has blown up cannot."""
    finite = True
    for coordinate in positions:
        finite &= abs(coordinate) < _FARTHEST
    return finite


class ClosePairs(Struct):
    """Call `begin`, and then `next_batch` until it fails. Rounding may add a pair just out of reach."""

    cells: CellList
    grid: Array  # (3, slots): 32-bit fractions of the box.
    steps: Array  # The box of one step of that grid.
    firsts: Array  # The slots of each pair in the batch.
    seconds: Array
    count: int = 0
    reach: float = 0.0
    cell: int = 0  # Where the next batch begins.
    slot: int = 0

    @classmethod
    def of(cls, sites: int, cell: Cell) -> "ClosePairs":
        grid, pairs = np.zeros((3, sites + _RUN), np.int32), np.zeros((2, _BATCH + sites + _SPARE), np.uint32)
        return cls(CellList.of(sites, cell), grid, np.zeros(cell.box.shape, np.float32), *pairs)

    @kernel
    def begin(self, positions: Array, box: Array, reach: float) -> None:
        cells = self.cells
        cells.fill(positions, box, reach)
        copy_box(box, self.steps, 1 / GRID_POINTS)
        for axis in range(3):
            for slot in range(len(cells.sites)):
                self.grid[axis, slot] = int(cells.fractions[slot, axis] * GRID_POINTS)
        self.reach = reach * (1 + 1e-5) + grid_rounding(self.steps)
        self.cell = self.slot = 0

    @kernel
    def next_batch(self) -> bool:
        cells, cell, slot, count = self.cells, self.cell, self.slot, 0
        while slot < len(cells.sites) and count < _BATCH:
            while cells.starts[cell + 1] <= slot:
                cell += 1
            row, z = divmod(cell, cells.shape[2])
            runs = self._later_runs(slot, cells.find_runs(row // cells.shape[1], row % cells.shape[1], z))
            while slot < cells.starts[cell + 1] and count < _BATCH:
                count, slot = self._pair_with_later(slot, runs, count), slot + 1
        self.cell, self.slot, self.count = cell, slot, count
        return count > 0

    @inlined
    def sites(self, pair: int) -> tuple[int, int]:
        return self.cells.sites[self.firsts[pair]], self.cells.sites[self.seconds[pair]]

    @inlined
    def separation(self, pair: int) -> tuple[float, float, float, float]:
        """The vector from the second site to the first, in float64, and its square."""
        fractions, first = self.cells.fractions, self.firsts[pair]
        point = fractions[first, 0], fractions[first, 1], fractions[first, 2]
        return self.cells.separation(point, self.seconds[pair])

    @inlined
    def _later_runs(self, slot: int, found: int) -> int:
        """Keep only the runs that hold a later slot, about half, and return how many they are."""
        runs, kept = self.cells.runs, 0
        for run in range(found):
            start, stop = runs[run, 0], runs[run, 1]
            runs[np.uint64(kept), 0], runs[np.uint64(kept), 1] = start, stop
            kept += max(start, slot + 1) < stop
        return kept

    @inlined
    def _pair_with_later(self, slot: int, runs: int, count: int) -> int:
        place = spread_column(self.grid, slot, _RUN)
        metric = metric_of(self.steps, place)
        for run in range(runs):
            start, stop = max(self.cells.runs[run, 0], slot + 1), self.cells.runs[run, 1]
            while start < stop:
                apart = to_lengths(metric, to_float(place - load_run(self.grid, start, _RUN)))
                near = mask_bits(dot(apart, apart) < self.reach**2) & (1 << min(stop - start, _RUN)) - 1
                store(self.firsts, count, broadcast(np.int32(slot), _RUN))
                store_set_bits(self.seconds, count, start, near)
                count, start = count + bit_count(near), start + _RUN
        return count
