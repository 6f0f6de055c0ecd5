"""Every pair of sites within a short distance, with the direction between them."""

import math

import numpy as np

from hmc_cli.engine.machine.jit import Array, kernel
from hmc_cli.engine.machine.simd import (
    bit_count,
    broadcast,
    dot,
    load,
    load_run,
    mask_bits,
    per_axis,
    spread_column,
    store,
    to_float,
)
from hmc_cli.engine.machine.structs import Struct
from hmc_cli.engine.neighbours.cells import Cells
from hmc_cli.engine.neighbours.lists import SET_BITS
from hmc_cli.engine.neighbours.tree import GRID_POINTS

_RUN = 8  # Sites tested at once.
_SPARE = 16  # Directions beyond the last, for those who read them in vectors.


class Bonds(Struct):
    """The sites are numbered by their slots in the cells, which keeps neighbours together in memory."""

    cells: Cells
    grid: Array  # (3, sites): 32-bit fractions of the box, for a first test.
    spacing: Array
    ends: Array  # (2, room)
    directions: Array  # (3, room) unit vectors, from the second end to the first.
    count: int = 0

    @classmethod
    def of(cls, sites: int) -> "Bonds":
        grid, spacing = np.zeros((3, sites + _RUN), np.int32), np.zeros(3, np.float32)
        bonds = cls(Cells.of(sites), grid, spacing, np.empty((2, 0), np.int32), np.empty((3, 0)))
        bonds.make_room(8 * sites + 64)
        return bonds

    def make_room(self, bonds: int) -> None:
        self.ends, self.directions = np.zeros((2, bonds), np.int32), np.zeros((3, bonds + _SPARE))

    @kernel
    def find(self, positions: Array, box: Array, cutoff: float) -> bool:
        """False if they need more room."""
        cells = self.cells
        cells.fill(positions, box, cutoff)
        for axis in range(3):
            self.spacing[axis] = box[axis] / GRID_POINTS
            for slot in range(len(cells.sites)):
                self.grid[axis, slot] = int(cells.fractions[slot, axis] * GRID_POINTS)
        reach = cutoff * (1 + 1e-5) + 4 * (box[0] + box[1] + box[2]) / GRID_POINTS
        count = cell = 0
        for x in range(cells.shape[0]):
            for y in range(cells.shape[1]):
                for z in range(cells.shape[2]):
                    if count >= 0 and cells.starts[cell] < cells.starts[cell + 1]:
                        count = self._list_candidates(cell, cells.find_runs(x, y, z), reach, count)
                    cell += 1
        self._keep_within(cutoff, count)
        return count >= 0

    @kernel
    def _list_candidates(self, cell: int, runs: int, reach: float, count: int) -> int:
        """Pair the sites of one cell with the later sites round it. Returns the new count, or -1."""
        cells, spacing = self.cells, per_axis(self.spacing, _RUN)
        firsts, seconds = self.ends[0], self.ends[1]
        for slot in range(cells.starts[cell], cells.starts[cell + 1]):
            place = spread_column(self.grid, slot, _RUN)
            for run in range(runs):
                start, stop = max(cells.runs[run, 0], slot + 1), cells.runs[run, 1]
                if count + stop - start + _RUN > len(firsts):
                    return -1
                while start < stop:
                    apart = to_float(place - load_run(self.grid, start, _RUN)) * spacing
                    near = mask_bits(dot(apart, apart) < reach * reach) & (1 << min(stop - start, _RUN)) - 1
                    store(firsts, count, broadcast(np.int32(slot), _RUN))
                    store(seconds, count, load(SET_BITS, near, _RUN) + start)
                    count, start = count + bit_count(near), start + _RUN
        return count

    @kernel
    def _keep_within(self, cutoff: float, candidates: int) -> None:
        fractions, box, ends, count = self.cells.fractions, self.cells.box, self.ends, 0
        for n in range(candidates):
            i, j = np.uint32(ends[0, n]), np.uint32(ends[1, n])
            x, y, z = (
                fractions[i, 0] - fractions[j, 0],
                fractions[i, 1] - fractions[j, 1],
                fractions[i, 2] - fractions[j, 2],
            )
            x, y, z = (x - np.rint(x)) * box[0], (y - np.rint(y)) * box[1], (z - np.rint(z)) * box[2]
            squared = x * x + y * y + z * z
            if 0 < squared < cutoff * cutoff:
                scale, kept = 1 / math.sqrt(squared), np.uint64(count)
                ends[0, kept], ends[1, kept] = i, j
                self.directions[0, kept], self.directions[1, kept] = x * scale, y * scale
                self.directions[2, kept] = z * scale
                count += 1
        self.count = count
