"""Neighbour lists: for each cluster, the clusters that hold a site within reach of one of its own.

One search can make two tiers of them, for two reaches.
"""

import math

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    bit_count,
    broadcast,
    load_run,
    mask_bits,
    store_set_bits,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.neighbours.cell import edges
from hmc_cli.neighbours.metric import first_edge, hides_images, shape_of
from hmc_cli.neighbours.reach import (
    SLACK,
    box_of,
    faces_of,
    in_halves,
    local_step,
    near_boxes,
    near_sites,
    nearest_by_pairs,
    nearest_by_sites,
    place_in_pairs,
    place_locally,
)
from hmc_cli.neighbours.tree import FANOUT, GRID_POINTS, Tree, child_count

FAR, NEAR = range(2)

_SPARE = FANOUT  # Entries after a list, which `_append` may overwrite.
_USUAL_LENGTH = 256
_FEWEST, _MOST = 50, 46_000  # 16-bit steps in a reach: fewer are too coarse, and more overflow.
_ROUNDING = 1.01 * math.sqrt(3)
_FEWEST_PAIRED = 2500  # Steps in a reach, whose square keeps only its top 16 bits.
_PAIRED_ROUNDING = 8  # Steps: about two for each product, of which the axes have three, two and one.
_LANE_SHIFT = 24
_EVEN_LANES, _ODD_LANES, _ALL_LANES = 0x5555, 0xAAAA, 0xFFFF


class Lists(Struct):
    """The lists of some blocks, and the working space to make them in."""

    entries: Array  # The lists, one after another. Each ends with its own cluster.
    touched: Array  # Whether each block appears in them.
    near_blocks: Array
    candidates: Array  # Each is one of our clusters and one of those blocks; see `_candidate`.
    marks: Array  # The result of each test: a bit for each child, in each tier.
    local: Array  # The sites of the near blocks and then our own, in 16 bits.
    end: int = 0
    overflowed: bool = False  # The entries ran out of room and started over.


def new_lists(tree: Tree, shares: int) -> Lists:
    clusters = tree.blocks.size * FANOUT
    # Always room for one block's lists, and for all of them unless the cutoff is very long. Only the pages
    # that are written take memory.
    entries = FANOUT * (clusters + _SPARE) + _USUAL_LENGTH * (clusters // shares + FANOUT)
    return Lists(
        entries=aligned_zeros((entries,), np.int32),
        touched=aligned_zeros((tree.blocks.size,), np.bool_),
        near_blocks=aligned_zeros((tree.blocks.size + _SPARE,), np.int32),
        candidates=aligned_zeros((clusters + _SPARE,), np.int32),
        marks=aligned_zeros((clusters,), np.int32),
        local=aligned_zeros(((tree.blocks.size + 1) * CLUSTER, 3, FANOUT), np.int32),
    )


@inlined
def _append(found: Array, count: int, parent: int, bits: int) -> int:
    """Append the marked children of `parent`, without a branch."""
    store_set_bits(found, count, parent * FANOUT, bits)
    return count + bit_count(bits)


@kernel
def _append_all(found: Array, parents: Array, marks: Array, parent_count: int) -> int:
    """List the marked children of several parents.

    Testing and listing are separate loops: where a processor may not let a load pass a store whose address is
    still unknown, as in most virtual machines, each test would otherwise wait for the one before.
    """
    count = 0
    for k in range(parent_count):
        count = _append(found, count, parents[k], marks[k])
    return count


@inlined
def _lanes_below(lane: int) -> int:
    return (1 << min(max(lane, 0), FANOUT)) - 1


@inlined
def _blocks_owned(block: int, region: int, last: int) -> int:
    """A bit for each block of `region` whose pairs with `block` are for `block` to compute.

    A chequerboard gives every block half of its neighbours, which balances the shares: the later ones of its
    own parity, and the earlier ones of the other. The last block takes all of its own, so that its repeated
    sites only ever appear in the rows of a tile.
    """
    if block == last:
        return _ALL_LANES
    same_parity = _ODD_LANES if block % 2 else _EVEN_LANES
    earlier = _lanes_below(block - region * FANOUT)
    owned = (same_parity & ~earlier) | (~same_parity & earlier)
    return owned & _lanes_below(last - region * FANOUT)


@inlined
def _find_blocks(tree: Tree, block: int, reach: float, lists: Lists) -> int:
    """List the blocks in reach whose pairs with `block` are for `block` to compute, itself included."""
    box, faces = box_of(tree.blocks, block), faces_of(tree.steps, tree.spacing)
    regions, groups = lists.candidates, len(tree.regions.centres)
    for group in range(groups):
        lists.near_blocks[group], lists.marks[group] = (
            group,
            near_boxes(tree.regions, group, box, faces, reach),
        )
    region_count = _append_all(regions, lists.near_blocks, lists.marks, groups)
    for k in range(region_count):
        ours = _blocks_owned(block, regions[k], tree.blocks.size - 1)
        lists.marks[k] = ours & near_boxes(tree.blocks, regions[k], box, faces, reach)
    return _append_all(lists.near_blocks, regions, lists.marks, region_count)


@inlined
def _list_candidates(lists: Lists, block_count: int) -> int:
    """Turn a mark for each near block into a run of blocks for each of our clusters."""
    count = 0
    for lane in range(FANOUT):
        for first in range(0, block_count, FANOUT):
            marked = mask_bits(load_run(lists.marks, first, FANOUT) & 1 << lane != 0)
            parent = (lane << _LANE_SHIFT | first) // FANOUT
            count = _append(lists.candidates, count, parent, marked & _lanes_below(block_count - first))
    return count


@inlined
def _candidate(lists: Lists, k: int) -> tuple[int, int, int]:
    """The lane of our cluster, a block that comes near it, and that block's place among the near ones."""
    place = lists.candidates[k] & (1 << _LANE_SHIFT) - 1
    return lists.candidates[k] >> _LANE_SHIFT, lists.near_blocks[place], place


@inlined
def _mark_candidates(
    tree: Tree, block: int, reach: float, near: float, lists: Lists, block_count: int, candidates: int
) -> None:
    """Find the clusters in reach in each candidate block.

    Testing the sites themselves leaves a third fewer tiles than testing boxes, and is quickest in 16 bits.
    The tree's coarse grid serves a box that is small and nearly a cube. Else a block needs a grid of its own,
    and where the cell is too narrow for that, each pair of sites needs its own nearest image.
    """
    steps = edges(tree.steps)
    step = min(steps) * 2**16
    shared = tree.steps.ndim == 1 and max(steps) < 1.1 * min(steps) and _FEWEST < reach / step < _MOST
    if not shared:
        step = local_step(tree, block, reach)
        if not 0 < step < reach / _FEWEST:
            _mark_without_grid(tree, block, reach, near, lists, block_count, candidates)
            return
        for place in range(block_count + 1):
            other = lists.near_blocks[place] if place < block_count else block
            place_locally(tree, block, other, step, lists.local, place)
    grid, ours = (tree.coarse, block) if shared else (lists.local, block_count)
    # Rounding moves each axis of a separation by under one step.
    squares = int((reach / step + _ROUNDING) ** 2) + 1, int((near / step + _ROUNDING) ** 2) + 1
    for k in range(candidates):
        lane, other, place = _candidate(lists, k)
        far_bits, near_bits = near_sites(grid, ours, other if shared else place, lane, *squares)
        lists.marks[k] = _mark(far_bits, near_bits, lane, other == block)


@kernel
def _mark_without_grid(
    tree: Tree, block: int, reach: float, near: float, lists: Lists, block_count: int, candidates: int
) -> None:
    step = 2.001 * max(edges(tree.steps)) * 2**16  # Keeps the factors of `in_halves` within 16 bits.
    if hides_images(tree.steps, reach / GRID_POINTS):
        _mark_by_boxes(tree, block, reach, near, lists, candidates)
    elif reach / step < _FEWEST_PAIRED:
        _mark_in_float32(tree, block, reach, near, lists, candidates)
    else:
        for place in range(block_count + 1):
            other = lists.near_blocks[place] if place < block_count else block
            place_in_pairs(tree.anchors, other, lists.local, place)
        matrix = in_halves(tree.steps, step)
        far_square = int((reach / step + _PAIRED_ROUNDING) ** 2 / 2**16) + 1
        near_square = int((near / step + _PAIRED_ROUNDING) ** 2 / 2**16) + 1
        for k in range(candidates):
            lane, other, place = _candidate(lists, k)
            nearest = nearest_by_pairs(lists.local, matrix, block_count, place, lane)
            far_bits, near_bits = mask_bits(nearest < far_square), mask_bits(nearest < near_square)
            lists.marks[k] = _mark(far_bits, near_bits, lane, other == block)


@inlined
def _mark_by_boxes(tree: Tree, block: int, reach: float, near: float, lists: Lists, candidates: int) -> None:
    """Boxes are tested both ways round the cell."""
    faces = faces_of(tree.steps, tree.spacing)
    for k in range(candidates):
        lane, other, _ = _candidate(lists, k)
        box = box_of(tree.clusters, block * FANOUT + lane)
        far_bits = near_boxes(tree.clusters, other, box, faces, reach)
        near_bits = near_boxes(tree.clusters, other, box, faces, near)
        lists.marks[k] = _mark(far_bits, near_bits, lane, other == block)


@inlined
def _mark_in_float32(
    tree: Tree, block: int, reach: float, near: float, lists: Lists, candidates: int
) -> None:
    shape, per_square = shape_of(tree.steps, broadcast(0.0, FANOUT)), SLACK / first_edge(tree.steps) ** 2
    for k in range(candidates):
        lane, other, _ = _candidate(lists, k)
        nearest = nearest_by_sites(tree.anchors, shape, block, other, lane)
        far_bits, near_bits = (
            mask_bits(nearest < reach**2 * per_square),
            mask_bits(nearest < near**2 * per_square),
        )
        lists.marks[k] = _mark(far_bits, near_bits, lane, other == block)


@inlined
def _mark(far_bits: int, near_bits: int, lane: int, own_block: bool) -> int:
    ours = _ALL_LANES >> (FANOUT - lane) * own_block  # In our own block, only the earlier ones.
    return (far_bits & ours) | (near_bits & ours) << FANOUT


@kernel
def forget_neighbours(lists: Lists) -> None:
    lists.end, lists.overflowed = 0, False
    for block in range(len(lists.touched)):
        lists.touched[block] = False


@kernel
def find_neighbours(tree: Tree, block: int, reach: float, near: float, lists: Lists) -> None:
    """Make the lists of one block's clusters, and their near tier unless `near` is zero.

    In a tier, each pair of clusters appears in one list only.
    """
    faces = faces_of(tree.steps, tree.spacing)
    block_count = _find_blocks(tree, block, reach, lists)
    for k in range(block_count):
        lists.touched[lists.near_blocks[k]] = True
        lists.marks[k] = near_boxes(
            tree.clusters, block, box_of(tree.blocks, lists.near_blocks[k]), faces, reach
        )
    candidates = _list_candidates(lists, block_count)
    _mark_candidates(tree, block, reach, near, lists, block_count, candidates)
    for tier in range(NEAR if near else FAR, -1, -1):  # The far tier is wanted now, so nothing may follow it.
        _write_lists(tree, block, tier, lists, candidates)


@inlined
def _write_lists(tree: Tree, block: int, tier: int, lists: Lists, candidates: int) -> None:
    starts, stops = tree.list_starts[tier, block * FANOUT :], tree.list_stops[tier, block * FANOUT :]
    if lists.end + FANOUT * (candidates + 1) > len(lists.entries):
        lists.end, lists.overflowed = 0, True  # The earlier blocks are done with, until the next evaluation.
    start = end = lists.end
    for k in range(candidates):  # Every cluster has one, its own block. A gap is left after each list.
        lane, other, _ = _candidate(lists, k)
        end = _append(lists.entries, end + lane, other, lists.marks[k] >> tier * FANOUT & _ALL_LANES) - lane
        stops[lane] = end + lane + 1
    for lane in range(child_count(tree.clusters, block)):
        starts[lane], start = start, stops[lane]
        lists.entries[start - 1] = block * FANOUT + lane
    lists.end = start
