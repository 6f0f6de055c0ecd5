"""Neighbour lists: for each cluster, the clusters that hold a site within reach of one of its own.

One search can make two tiers of them, for two reaches.
"""

import math

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel, specialised
from hmc_cli.machine.simd import (
    CLUSTER,
    Vector,
    bit_count,
    broadcast,
    dot,
    larger,
    load,
    load_lane,
    load_run,
    magnitude,
    mask_bits,
    multiply_add,
    nearer_distance,
    per_axis,
    smaller,
    store_set_bits,
    to_float,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.neighbours.cell import edges
from hmc_cli.neighbours.metric import Metric, first_edge, grid_separation, shape_of
from hmc_cli.neighbours.tree import FANOUT, Boxes, Tree, child_count

FAR, NEAR = range(2)

_SPARE = FANOUT  # Entries after a list, which `_append` may overwrite.
_USUAL_LENGTH = 256
_LANE_SHIFT = 24
_SLACK = 1 + 1e-5  # On a squared reach, for rounding in float32.
_EVEN_LANES, _ODD_LANES, _ALL_LANES = 0x5555, 0xAAAA, 0xFFFF


class Lists(Struct):
    """The lists of some blocks, and the working space to make them in."""

    entries: Array  # The lists, one after another. Each ends with its own cluster.
    touched: Array  # Whether each block appears in them.
    near_blocks: Array
    candidates: Array  # Each is one of our clusters and one of those blocks; see `_candidate`.
    marks: Array  # The result of each test: a bit for each child, in each tier.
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
    )


@inlined
def _box_of(level: Boxes, node: int) -> tuple[Vector, Vector]:
    return (
        load_lane(level.centres, node >> 4, node & 15, FANOUT),
        load_lane(level.half_widths, node >> 4, node & 15, FANOUT),
    )


@inlined
def _near_box(level: Boxes, parent: int, box: tuple[Vector, Vector], spacing: Vector, reach: float) -> int:
    """A bit for each child of `parent` whose box comes within `reach` of the given one."""
    centre, half_width = box
    distance = magnitude(to_float(load(level.centres, parent, FANOUT) - centre))
    gap = larger(multiply_add(distance, spacing, -load(level.half_widths, parent, FANOUT)) - half_width, 0.0)
    return mask_bits(dot(gap, gap) < reach * reach * _SLACK)


@inlined
def _near_sites(coarse: Array, block: int, other: int, lane: int, far: int, near: int) -> tuple[int, int]:
    """A bit for each cluster of `other` with a site within each squared reach of one cluster of `block`."""
    nearest = broadcast(np.int32(far), FANOUT)
    for ours in range(CLUSTER):
        site = load_lane(coarse, block * CLUSTER + ours, lane, FANOUT)
        for theirs in range(CLUSTER):
            nearest = nearer_distance(nearest, site, load(coarse, other * CLUSTER + theirs, FANOUT))
    return mask_bits(nearest < far), mask_bits(nearest < near)


@inlined
def _near_tilted_sites(
    anchors: Array, shape: Metric, block: int, other: int, lane: int, far: float, near: float
) -> tuple[int, int]:
    """The same in a tilted cell, with the reaches in grid steps."""
    nearest = broadcast(np.float32(far), FANOUT)
    for ours in range(CLUSTER):
        site = load_lane(anchors, block * CLUSTER + ours, lane, FANOUT)
        for theirs in range(CLUSTER):
            difference = load(anchors, other * CLUSTER + theirs, FANOUT) - site
            nearest = smaller(nearest, grid_separation(shape, difference, False)[1])
    return mask_bits(nearest < far), mask_bits(nearest < near)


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
    box, spacing = _box_of(tree.blocks, block), per_axis(tree.spacing, FANOUT)
    regions, groups = lists.candidates, len(tree.regions.centres)
    for group in range(groups):
        lists.near_blocks[group], lists.marks[group] = (
            group,
            _near_box(tree.regions, group, box, spacing, reach),
        )
    region_count = _append_all(regions, lists.near_blocks, lists.marks, groups)
    for k in range(region_count):
        ours = _blocks_owned(block, regions[k], tree.blocks.size - 1)
        lists.marks[k] = ours & _near_box(tree.blocks, regions[k], box, spacing, reach)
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
def _candidate(lists: Lists, k: int) -> tuple[int, int]:
    """The lane of our cluster, and a block that comes near it."""
    return lists.candidates[k] >> _LANE_SHIFT, lists.near_blocks[lists.candidates[k] & (1 << _LANE_SHIFT) - 1]


@specialised
def _mark_candidates(
    tree: Tree, steps: Array, block: int, reach: float, near: float, lists: Lists, candidates: int
) -> None:
    """Find the clusters in reach in each candidate block.

    Testing the sites themselves leaves a third fewer tiles than testing boxes.
    """
    spacing = per_axis(tree.spacing, FANOUT)
    if steps.ndim == 1:
        # The box must be nearly a cube, and small enough for 16 bits. Rounding moves each axis of a
        # separation by under one step.
        least, most = min(edges(steps)), max(edges(steps))
        coarse_reach = reach / (least * 2**16) + math.sqrt(3)
        coarse_near = near / (least * 2**16) + math.sqrt(3)
        by_site = 50 < coarse_reach < 46_000 and most < 1.1 * least
        squares = (int(coarse_reach**2) + 1, int(coarse_near**2) + 1) if by_site else (0, 0)
    else:
        shape, per_square = shape_of(steps, spacing), _SLACK / first_edge(steps) ** 2
        limits = reach**2 * per_square, near**2 * per_square
    for k in range(candidates):
        lane, other = _candidate(lists, k)
        if steps.ndim == 2:
            far_bits, near_bits = _near_tilted_sites(tree.anchors, shape, block, other, lane, *limits)
        elif by_site:
            far_bits, near_bits = _near_sites(tree.coarse, block, other, lane, *squares)
        else:
            box = _box_of(tree.clusters, block * FANOUT + lane)
            far_bits = _near_box(tree.clusters, other, box, spacing, reach)
            near_bits = _near_box(tree.clusters, other, box, spacing, near)
        ours = _ALL_LANES >> (FANOUT - lane) * (other == block)  # In our own block, only the earlier ones.
        lists.marks[k] = (far_bits & ours) | (near_bits & ours) << FANOUT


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
    spacing, between_faces = per_axis(tree.spacing, FANOUT), reach * tree.skewness
    block_count = _find_blocks(tree, block, between_faces, lists)
    for k in range(block_count):
        lists.touched[lists.near_blocks[k]] = True
        lists.marks[k] = _near_box(
            tree.clusters, block, _box_of(tree.blocks, lists.near_blocks[k]), spacing, between_faces
        )
    candidates = _list_candidates(lists, block_count)
    _mark_candidates(tree, tree.steps, block, reach, near, lists, candidates)
    for tier in range(NEAR if near else FAR, -1, -1):  # The far tier is wanted now, so nothing may follow it.
        _write_lists(tree, block, tier, lists, candidates)


@inlined
def _write_lists(tree: Tree, block: int, tier: int, lists: Lists, candidates: int) -> None:
    starts, stops = tree.list_starts[tier, block * FANOUT :], tree.list_stops[tier, block * FANOUT :]
    if lists.end + FANOUT * (candidates + 1) > len(lists.entries):
        lists.end, lists.overflowed = 0, True  # The earlier blocks are done with, until the next evaluation.
    start = end = lists.end
    for k in range(candidates):  # Every cluster has one, its own block. A gap is left after each list.
        lane, other = _candidate(lists, k)
        end = _append(lists.entries, end + lane, other, lists.marks[k] >> tier * FANOUT & _ALL_LANES) - lane
        stops[lane] = end + lane + 1
    for lane in range(child_count(tree.clusters, block)):
        starts[lane], start = start, stops[lane]
        lists.entries[start - 1] = block * FANOUT + lane
    lists.end = start
