"""The pairs within the cutoff, picked out of the tiles.

The cutoff is so short that only about a tenth of a tile's lanes hold one, so all else is done pair by pair.
"""

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    LANES,
    bit_count,
    broadcast,
    load_run,
    mask_bits,
    store_run,
    store_set_bits,
    tile_columns,
    tile_rows,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.neighbours.metric import first_edge, grid_separation, shape_of
from hmc_cli.neighbours.search import Search

TILE = CLUSTER * CLUSTER
_BELOW_DIAGONAL = 0x7310  # The lanes of a cluster's tile with itself that hold each pair once.
_BATCH = 512  # Tiles that are tested before their pairs are listed.


class Pairs(Struct):
    """One share's. Which they are and their order do not depend on how far the search's lists reach."""

    firsts: Array  # Slots of the tree, like the seconds.
    seconds: Array
    tiles: Array  # Of a batch: the two clusters, and a bit for each pair within the cutoff.
    room: int
    count: int = 0
    overflowed: bool = False  # There are more than there is room for, and none is listed.

    @classmethod
    def of(cls, search: Search, room: int) -> "Pairs":
        firsts, seconds = (aligned_zeros((room + TILE,), np.int32) for _ in range(2))
        return cls(firsts, seconds, aligned_zeros((_BATCH + search.tree.clusters.size, 3), np.int32), room)

    @kernel
    def find(self, search: Search, share: int, cutoff: float) -> None:
        grid, tiles, tested = search.tree.grid, self.tiles, 0
        shape = shape_of(search.tree.steps, broadcast(np.float32(0), TILE))
        limit = np.float32((cutoff / first_edge(search.tree.steps)) ** 2)
        self.count, self.overflowed = 0, False
        for cluster in search.clusters_of(share):
            rows = tile_rows(grid, cluster, 0, TILE)
            real = (1 << CLUSTER * min(len(search.keys) - cluster * CLUSTER, CLUSTER)) - 1
            for other in search.neighbours_of(cluster, share).listed:
                squared = grid_separation(shape, tile_columns(grid, other, TILE) - rows, True)[1]
                tile = np.uint32(tested)
                tiles[tile, 0], tiles[tile, 1] = cluster, other
                tiles[tile, 2] = mask_bits(squared < limit) & real
                tested += 1
            tiles[tested - 1, 2] &= _BELOW_DIAGONAL
            if tested >= _BATCH:
                self._append(tested)
                tested = 0
        self._append(tested)
        if self.overflowed:
            self.count = 0
        self._to_slots()

    @kernel
    def _append(self, tested: int) -> None:
        """Note each pair as its first cluster, and as its second cluster and its lane.

        It is a loop of its own so that no test waits for the address of a store.
        """
        count, room = self.count, self.room
        for tile in self.tiles[:tested]:
            cluster, other, bits = tile[0], tile[1], tile[2]
            store_run(self.firsts, count, broadcast(cluster, TILE))
            store_set_bits(self.seconds, count, other * TILE, bits)
            count += bit_count(bits)
            if count > room:
                self.overflowed = True
                return
        self.count = count

    @inlined
    def _to_slots(self) -> None:
        for n in range(0, self.count, LANES):
            clusters, lanes = load_run(self.firsts, n, LANES), load_run(self.seconds, n, LANES)
            store_run(self.firsts, n, clusters * CLUSTER + (lanes >> 2 & 3))
            store_run(self.seconds, n, (lanes >> 4) * CLUSTER + (lanes & 3))

    @inlined
    def ends(self, n: int) -> tuple[np.uint32, np.uint32]:
        return np.uint32(self.firsts[n]), np.uint32(self.seconds[n])
