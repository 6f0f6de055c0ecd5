"""A list of all the pairs of sites within a short distance, with the direction between them."""

import numpy as np

from hmc_cli.machine.jit import Array, kernel
from hmc_cli.machine.simd import axes_of, broadcast, load_run, square_root, store_run
from hmc_cli.machine.structs import Struct
from hmc_cli.model.cell import Cell
from hmc_cli.neighbours.close_pairs import ClosePairs

_SPARE = 16  # Directions beyond the last, for those who read them in vectors.
_RUN = 8  # Directions that are normalised at once.


class Bonds(Struct):
    """The sites are numbered by their slots in the cells, which keeps neighbours together in memory."""

    pairs: ClosePairs
    ends: Array  # (2, room)
    directions: Array  # (3, room) unit vectors, from the second end to the first.
    count: int = 0

    @classmethod
    def of(cls, sites: int, cell: Cell) -> "Bonds":
        bonds = cls(ClosePairs.of(sites, cell), np.empty((2, 0), np.int32), np.empty((3, 0)))
        bonds.make_room(8 * sites + 64)
        return bonds

    def make_room(self, bonds: int) -> None:
        self.ends, self.directions = np.zeros((2, bonds), np.int32), np.zeros((3, bonds + _SPARE))

    @kernel
    def find(self, positions: Array, box: Array, cutoff: float) -> bool:
        """False if they need more room."""
        pairs, ends, directions, count = self.pairs, self.ends, self.directions, 0
        pairs.begin(positions, box, cutoff)
        while pairs.next_batch():
            if count + pairs.count > ends.shape[1]:
                return False
            for pair in range(pairs.count):
                x, y, z, squared = pairs.separation(pair)
                if 0 < squared < cutoff * cutoff:
                    kept = np.uint64(count)
                    ends[0, kept], ends[1, kept] = pairs.firsts[pair], pairs.seconds[pair]
                    directions[0, kept], directions[1, kept], directions[2, kept] = x, y, z
                    count += 1
        for first in range(0, count, _RUN):
            apart = load_run(directions, first, _RUN)
            a, b, c = axes_of(apart)
            store_run(directions, first, apart * (broadcast(1.0, _RUN) / square_root(a * a + b * b + c * c)))
        self.count = count
        return True
