"""What kernels over tiles of pairs have in common: sites on the way in, and forces on the way out."""

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    LANES,
    Vector,
    add_products,
    broadcast,
    column_sums,
    gather,
    load,
    load_run,
    load_triples,
    multiply_add,
    site_by_site,
    store,
    store_run,
    tile_columns,
    tile_rows,
    zeros_like,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.machine.threads import task
from hmc_cli.neighbours.metric import from_lengths, metric_of
from hmc_cli.neighbours.search import Search
from hmc_cli.neighbours.tree import FANOUT, child_count

_MEMBERS = np.arange(CLUSTER, dtype=np.int32).reshape(1, CLUSTER)


@inlined
def below_diagonal(first_row: int, like: Vector) -> Vector:
    """The lanes of a cluster's tile with itself that hold each pair once."""
    return tile_columns(_MEMBERS, 0, like) < tile_rows(_MEMBERS, 0, first_row, like)


class ExactSites(Struct):
    """The sites in the tree's order, as (clusters, 3, CLUSTER) float64."""

    search: Search
    fractions: Array  # Of the box.
    arms: Array  # From the centre of the site's molecule; empty without molecules.

    @classmethod
    def of(cls, search: Search, molecular: bool) -> "ExactSites":
        clusters = search.tree.clusters.size
        arms = aligned_zeros((clusters if molecular else 0, 3, CLUSTER), float)
        return cls(search, aligned_zeros((clusters, 3, CLUSTER), float), arms)

    @kernel
    def fill(self, positions: Array, arms: Array, box: Array) -> None:
        self.search.team.share_out(task(_fill, self, positions, arms, box))


@kernel
def _fill(share: int, sites: ExactSites, positions: Array, arms: Array, box: Array) -> None:
    metric = metric_of(box, broadcast(0.0, CLUSTER))
    for cluster in sites.search.clusters_of(share):
        members = load(sites.search.tree.order, cluster, CLUSTER)
        store(sites.fractions, cluster, from_lengths(metric, gather(positions, members)))
        if len(arms):
            store(sites.arms, cluster, gather(arms, members))


class TileForces(Struct):
    """Float32 forces along `grid_separation`s. Each share adds to its sums and `fold`s; then `add_to`."""

    search: Search
    sums: Array  # (shares, clusters, 3, LANES): the force on each site, still spread down a column of a tile.
    folded: Array  # (shares, clusters, 3, CLUSTER): those columns summed.
    merged: Array  # Flat, with four numbers for each slot: the total of all shares. A last slot stays zero.

    @classmethod
    def of(cls, search: Search) -> "TileForces":
        shape = (search.team.shares, search.tree.clusters.size, 3)
        sums, folded = (aligned_zeros((*shape, width), np.float32) for width in (LANES, CLUSTER))
        return cls(search, sums, folded, aligned_zeros((4 * (search.tree.order.size + 1),), np.float32))

    @kernel
    def fold(self, share: int) -> None:
        """Sum one share's tiles down their columns and clear them, which leaves others little to fetch."""
        tree, touched = self.search.tree, self.search.shares[share].lists.touched
        sums, folded = self.sums[share], self.folded[share]
        for block in range(tree.blocks.size):
            if touched[block]:
                for cluster in range(block * FANOUT, block * FANOUT + child_count(tree.clusters, block)):
                    tile = load(sums, cluster, LANES)
                    store(folded, cluster, column_sums(tile))
                    store(sums, cluster, zeros_like(tile))

    @kernel
    def add_to(self, forces: Array, factor: float) -> None:
        """Add `factor` times the total of all shares to `forces`, which are in the sites' own order."""
        self.search.team.share_out(task(_merge, self, factor))
        self.search.team.share_out(task(_hand_back, self, forces))


@inlined
def apply_forces(sums: Array, other: int, on_rows: Vector, force: Vector, separation: Vector) -> Vector:
    """Apply a tile's forces, given over distance: to the columns in `sums`, and to the rows in the result."""
    store(sums, other, add_products(load(sums, other, LANES), force, separation))
    return multiply_add(-force, separation, on_rows)


@kernel
def _merge(share: int, tiles: TileForces, factor: float) -> None:
    search, own = tiles.search, tiles.folded[share]
    for source in range(len(tiles.folded)):
        touched, theirs = search.shares[source].lists.touched, tiles.folded[source]
        for cluster in search.clusters_of(share) if source != share else range(0):
            if touched[cluster // FANOUT]:
                store(own, cluster, load(own, cluster, CLUSTER) + load(theirs, cluster, CLUSTER))
    scale = metric_of(search.tree.steps, broadcast(0.0, CLUSTER)).diagonal * factor
    for cluster in search.clusters_of(share):
        store_run(tiles.merged, 4 * CLUSTER * cluster, site_by_site(load(own, cluster, CLUSTER) * scale))


@kernel
def _hand_back(share: int, tiles: TileForces, forces: Array) -> None:
    """Go in the sites' own order, since scattered writes miss the cache and make threads fight over it."""
    slots, shares = tiles.search.site_slots, len(tiles.folded)
    groups = len(slots) // CLUSTER
    for group in range(groups * share // shares, groups * (share + 1) // shares):
        parts = load_triples(tiles.merged, load_run(slots, CLUSTER * group, CLUSTER))
        for part in range(3):
            first = CLUSTER * (3 * group + part)
            store_run(forces, first, load_run(forces, first, CLUSTER) + parts[part])
    if share == shares - 1:
        for k in range(3 * CLUSTER * groups, 3 * len(slots)):
            forces[k] += tiles.merged[4 * slots[k // 3] + k % 3]
