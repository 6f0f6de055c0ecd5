"""The sites near a point, for measurements.

The tree's lists are for the long reach of a term, and are part of a chain's state. These cells are filled
afresh for each configuration, in float64, and leave the chain alone.
"""

import numpy as np

from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.structs import Struct
from hmc_cli.model.cell import Cell
from hmc_cli.neighbours.cell import copy_box, from_fractions, to_fractions, triple, widths


class CellList(Struct):
    """Call `fill` and then `near`. A grid with more cells than sites is folded onto itself."""

    starts: Array  # Where each cell begins in `sites` and `fractions`.
    sites: Array
    fractions: Array  # (sites, 3), of the box.
    divisions: Array  # Of each edge: a multiple of the cells along it.
    shape: Array
    box: Array
    runs: Array  # The start and the end of each.
    found: Array  # What `near` found,
    separations: Array  # and for each the vector from it to the point, and its square.
    reach: float = 0.0

    @classmethod
    def of(cls, sites: int, cell: Cell) -> "CellList":
        """For cells of this one's kind."""
        return cls(
            starts=np.zeros(2 * sites + 2, np.int32),
            sites=np.zeros(sites, np.int32),
            fractions=np.zeros((sites, 3)),
            divisions=np.ones(3, np.int64),
            shape=np.ones(3, np.int64),
            box=np.array(cell.box, float),
            runs=np.zeros((18, 2), np.int64),
            found=np.zeros(sites + 1, np.int32),
            separations=np.zeros((sites + 1, 4)),
        )

    @kernel
    def fill(self, positions: Array, box: Array, reach: float) -> None:
        """`positions` are flat. Only the nearest image of a site is ever found."""
        self._lay_out(box, reach)
        starts, cells = self.starts, self.found
        for cell in range(len(starts)):
            starts[cell] = 0
        for site in range(len(self.sites)):
            cell, fractions = 0, to_fractions(box, *triple(positions, site))
            for axis in range(3):
                cell = cell * self.shape[axis] + self._index(fractions[axis], axis)
            cells[site] = cell
            starts[cell] += 1
        for cell in range(1, len(starts)):
            starts[cell] += starts[cell - 1]
        for site in range(len(self.sites)):
            starts[cells[site]] -= 1
            slot = starts[cells[site]]
            self.sites[slot] = site
            kept = self.fractions[slot]
            kept[0], kept[1], kept[2] = to_fractions(box, *triple(positions, site))

    @kernel
    def near(self, x: float, y: float, z: float) -> int:
        """List the sites within reach of a point, and return how many there are."""
        point, count = to_fractions(self.box, x, y, z), 0
        for run in range(
            self.find_runs(self._index(point[0], 0), self._index(point[1], 1), self._index(point[2], 2))
        ):
            for slot in range(np.uint32(self.runs[run, 0]), np.uint32(self.runs[run, 1])):
                # Writing every site and counting only the near ones spares a branch that cannot be predicted.
                entry = self.separations[np.uint64(count)]
                entry[0], entry[1], entry[2], entry[3] = separation = self.separation(point, slot)
                self.found[np.uint64(count)] = self.sites[slot]
                count += separation[3] < self.reach**2
        return count

    @inlined
    def separation(self, point: tuple[float, float, float], slot: int) -> tuple[float, float, float, float]:
        """The vector from a site to a point that is given in fractions of the box, and its square."""
        fractions, box = self.fractions, self.box
        x, y, z = point[0] - fractions[slot, 0], point[1] - fractions[slot, 1], point[2] - fractions[slot, 2]
        x, y, z = from_fractions(box, x - np.rint(x), y - np.rint(y), z - np.rint(z))
        return x, y, z, x * x + y * y + z * z

    @kernel
    def find_runs(self, x: int, y: int, z: int) -> int:
        """Set the `runs` of slots in one cell and those round it, and return how many there are."""
        shape, starts, runs, count = self.shape, self.starts, self.runs, 0
        first_x, first_y, first_z = self._before(x, 0), self._before(y, 1), self._before(z, 2)
        last_z = first_z + min(shape[2], 3)
        for i in range(first_x, first_x + min(shape[0], 3)):
            for j in range(first_y, first_y + min(shape[1], 3)):
                row = (_wrapped(i, shape[0]) * shape[1] + _wrapped(j, shape[1])) * shape[2]
                runs[count, 0], runs[count, 1] = starts[row + first_z], starts[row + min(last_z, shape[2])]
                count += 1
                if last_z > shape[2]:
                    runs[count, 0], runs[count, 1] = starts[row], starts[row + last_z - shape[2]]
                    count += 1
        return count

    @inlined
    def _lay_out(self, box: Array, reach: float) -> None:
        shape, across, self.reach = self.shape, widths(box), reach
        copy_box(box, self.box, 1.0)
        for axis in range(3):
            shape[axis] = self.divisions[axis] = max(1, int(min(across[axis] / reach, 1e6)))
        while shape[0] * shape[1] * shape[2] >= len(self.starts):
            longest = 0 if shape[0] >= max(shape[1], shape[2]) else 1 if shape[1] >= shape[2] else 2
            shape[longest] = shape[longest] * 3 // 4
        for axis in range(3):
            self.divisions[axis] -= self.divisions[axis] % shape[axis]

    @inlined
    def _index(self, fraction: float, axis: int) -> int:
        index = int((fraction - np.floor(fraction)) * self.divisions[axis])
        return index if 0 <= index < self.shape[axis] else index % self.shape[axis]

    @inlined
    def _before(self, index: int, axis: int) -> int:
        return _wrapped(index - 1 + self.shape[axis], self.shape[axis])


@inlined
def _wrapped(index: int, length: int) -> int:
    return index - length if index >= length else index
