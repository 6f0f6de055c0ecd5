"""Keeps the neighbour lists of some sites complete as they move."""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, compact, inlined, kernel
from hmc_cli.machine.simd import CLUSTER
from hmc_cli.machine.structs import Struct
from hmc_cli.machine.team import Team
from hmc_cli.machine.threads import task
from hmc_cli.model.cell import Cell
from hmc_cli.neighbours.cell import copy_box, least_stretch
from hmc_cli.neighbours.lists import FAR, NEAR, Lists, find_neighbours, forget_neighbours, new_lists
from hmc_cli.neighbours.ordering import apply_order, split_down_to
from hmc_cli.neighbours.tree import (
    BLOCK,
    FANOUT,
    REGION,
    Tree,
    anchor_blocks,
    enclose,
    fill_blocks,
    fit_grid,
    grid_rounding,
    new_tree,
)

NO_SPECIES = -1  # Marks the repeats that fill the last cluster.
_SORT_WHEN_LOOSER_BY = 1.06
_SLIGHT_SKIN = 0.005  # Of the cutoff; enough for a volume move.
_STAGES = 3  # Of a step whose forces are split.
_LAST_WITHIN = 0.72  # Of the step: when the near forces are last needed.
_SHORT_DISPLACEMENT = 0.035  # In core sizes.


class Neighbours(NamedTuple):
    cluster: int
    listed: Array  # The clusters whose pairs with it are its to compute, and last itself.


class Share(Struct):
    """The blocks from `start` to `stop`, whose pairs one thread at a time works through."""

    start: int
    stop: int
    lists: Lists
    stack: Array
    widths: float = 0.0  # Summed over its clusters.
    strayed: float = 0.0  # The furthest that a site has gone since the lists were made.


class Search(Struct):
    """Call `locate`, and then, in a task of the team, ask for the `neighbours_of` each cluster in turn."""

    team: Team
    tree: Tree
    shares: tuple[Share, ...]
    keys: Array
    site_species: Array
    site_particles: Array  # Sites of one particle do not interact.
    site_slots: Array  # Where each site is in the tree; just past its end for one that is left out.
    species: Array  # The labels again, for each slot.
    particles: Array
    bonded: bool  # Some belong to one particle.
    sorted_widths: Array  # One number: the sum of the clusters' widths just after the last sort.
    listed_box: Array  # The box in which the lists were made.
    skin: float = 0.0  # How much further than needed a search reaches, so that its lists last a few steps.
    near: float = 0.0  # The reach of a second, shorter tier of lists, with its skin; zero for none.
    listed_reach: float = 0.0  # Of the lists, in that box.
    listed_near: float = 0.0
    tier: int = FAR  # In use.
    labelled: bool = False  # The slots and their labels are those of the present order.
    due_reach: float = 0.0  # Of the lists that are to be made now; zero if the old ones are good.

    @classmethod
    def over(cls, sites: Array, species: Array, particles: Array, cell: Cell, team: Team) -> "Search":
        """A search among the numbered `sites`. The labels are those of all the system's sites."""

        def in_slots(labels: Array) -> Array:
            padded = np.pad(labels[sites], (0, -len(sites) % CLUSTER), constant_values=NO_SPECIES)
            return padded.reshape(-1, CLUSTER)

        tree = new_tree(sites, cell.box)
        species, particles = species.astype(np.int32, copy=False), particles.astype(np.int32, copy=False)
        return cls(
            team=team,
            tree=tree,
            shares=tuple(
                Share(start, stop, new_lists(tree, team.shares), aligned_zeros((64,), np.int64))
                for start, stop in team.ranges(tree.blocks.size)
            ),
            keys=np.zeros(len(sites), np.int64),
            site_species=species,
            site_particles=particles,
            site_slots=np.full(len(species), tree.order.size, np.int32),
            species=in_slots(species),
            particles=in_slots(particles),
            bonded=not np.diff(particles[sites]).all(),
            sorted_widths=np.zeros(1),
            listed_box=np.array(cell.box, float),
        )

    def checkpoint(self, prefix: str = "") -> dict[str, Array]:
        """The order of the sites sets the order of float32 sums, and so the last bits of the forces."""
        self.labelled = False  # The caller may overwrite the order.
        return {f"{prefix}site_order": self.tree.order, f"{prefix}sorted_widths": self.sorted_widths}

    def fit_skin(self, displacement: float, volume: float, cutoff: float) -> None:
        """Balance searching often against computing idle pairs, for this longest displacement in a step."""
        spacing = (volume / len(self.keys)) ** (1 / 3)
        search_cost = 1.0 if len(self.keys) < 1500 else 1.5  # A small box has fewer blocks to look through.
        self.skin = min(search_cost * math.sqrt(displacement * spacing), 0.4 * cutoff)

    def fit_tiers(self, displacement: float, volume: float, cutoff: float, near: float, size: float) -> None:
        """The same if forces reach only `near` within a step, unless that is zero. `size` is a core's."""
        self.fit_skin(displacement, volume, cutoff)
        self.near = 0.0
        if near:  # Searches happen at the ends of steps: of each, or of every other if they are short.
            short = displacement < _SHORT_DISPLACEMENT * size
            self.skin = _SLIGHT_SKIN * cutoff + (2 * _STAGES * displacement if short else 0.0)
            self.near = near + self.skin + 2 * _STAGES * _LAST_WITHIN * displacement

    @kernel
    def locate(self, positions: Array, box: Array, reach: float, probing: bool) -> bool:
        """Put the sites on the grid, and call for new lists unless the old hold every pair within `reach`.

        Lists are kept only while no two sites can have closed the gap, so none is ever missed. A longer list
        adds exact zeros, so the results do not depend on when the searches happen. False after a blow-up.
        """
        fit_grid(self.tree, box)
        widths = self._pack(positions, box)
        if not math.isfinite(widths):
            return False
        if widths > _SORT_WHEN_LOOSER_BY * self.sorted_widths[0] and not probing:
            self._sort(box)
            self.sorted_widths[0] = self._pack(positions, box)
            self.listed_reach = self.listed_near = 0.0
        if not self.labelled:
            self.team.share_out(task(_label, self))
            self.labelled = True

        rounding, scale = 1e-5 * reach + grid_rounding(self.tree.steps), least_stretch(self.listed_box, box)
        margin = scale * self.listed_reach - reach - rounding
        wasteful = margin > max(1.5 * self.skin, 0.1 * reach)
        self.due_reach, self.tier = 0.0, FAR
        if self._lists_hold(scale * self.listed_near - reach - rounding):
            self.tier = NEAR
        elif wasteful or not self._lists_hold(margin):
            self.due_reach = max(reach + rounding + self.skin, self.near)
            self.listed_reach, self.listed_near = self.due_reach, self.near
            copy_box(box, self.listed_box, 1.0)
            self.team.share_out(task(_anchor, self))
            for region in range(self.tree.regions.size):
                enclose(self.tree.blocks, self.tree.regions, region, self.tree.spacing)
        return True

    @inlined
    def keep_lists(self) -> None:
        """After a pass over all the clusters, spare a second pass the search, unless lists were lost."""
        whole = True
        for share in self.shares:
            whole &= not share.lists.overflowed
        if whole:
            self.due_reach = 0.0

    @inlined
    def clusters_of(self, share: int) -> range:
        own = self.shares[share]
        return range(own.start * FANOUT, min(own.stop * FANOUT, self.tree.clusters.size))

    @inlined
    def slots_of(self, share: int) -> range:
        own = self.shares[share]
        return range(own.start * BLOCK, min(own.stop * BLOCK, len(self.keys)))

    @inlined
    def site_in(self, slot: int) -> int:
        return int(self.tree.order[slot >> 2, slot & 3])

    @inlined
    def neighbours_of(self, cluster: int, share: int) -> Neighbours:
        """Lists that are due are made a block at a time, just before use, while its sites are cached."""
        tree, lists = self.tree, self.shares[share].lists
        if self.due_reach and cluster % FANOUT == 0:
            find_neighbours(tree, cluster // FANOUT, self.due_reach, self.near, lists)
        entry = np.uint32(self.tier), np.uint32(cluster)  # Unsigned indices are not tested for a sign.
        return Neighbours(cluster, lists.entries[tree.list_starts[entry] : tree.list_stops[entry]])

    @kernel
    def _pack(self, positions: Array, box: Array) -> float:
        self.team.share_out(task(_fill, self, positions, box))
        widths = 0.0
        for share in self.shares:
            widths += share.widths
        return widths

    @compact
    def _sort(self, box: Array) -> None:
        for slot in range(len(self.keys)):
            self.keys[slot] = slot
        split_down_to(REGION, self.keys, self.tree.grid, box, 0, len(self.keys), self.shares[0].stack)
        self.team.share_out(task(_sort_regions, self, box))
        apply_order(self.keys, self.tree.order)
        self.labelled = False

    @inlined
    def _lists_hold(self, margin: float) -> bool:
        """Whether the lists are whole, and no two sites can have crossed this margin."""
        strayed, overflowed = 0.0, False
        for share in self.shares:
            strayed, overflowed = max(strayed, share.strayed), overflowed or share.lists.overflowed
        return margin >= 2 * strayed and not overflowed


@kernel
def _fill(share: int, search: Search, positions: Array, box: Array) -> None:
    own = search.shares[share]
    own.widths, own.strayed = fill_blocks(search.tree, positions, box, own.start, own.stop)


@kernel
def _sort_regions(share: int, search: Search, box: Array) -> None:
    keys, stack = search.keys, search.shares[share].stack
    for region in range(share, search.tree.regions.size, len(search.shares)):
        end = min((region + 1) * REGION, len(keys))
        split_down_to(CLUSTER, keys, search.tree.grid, box, region * REGION, end, stack)


@kernel
def _anchor(share: int, search: Search) -> None:
    own = search.shares[share]
    anchor_blocks(search.tree, own.start, own.stop)
    forget_neighbours(own.lists)


@kernel
def _label(share: int, search: Search) -> None:
    for slot in search.slots_of(share):
        cluster, member, site = slot >> 2, slot & 3, search.site_in(slot)
        search.site_slots[site] = slot
        search.species[cluster, member] = search.site_species[site]
        search.particles[cluster, member] = search.site_particles[site]
