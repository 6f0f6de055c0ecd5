"""Neighbour lists: for each cluster, the clusters that hold a site within reach of one of its own."""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.engine.machine.jit import Array, inlined, kernel
from hmc_cli.engine.machine.simd import (
    CLUSTER,
    Vector,
    bit_count,
    broadcast,
    dot,
    larger,
    load,
    load_lane,
    magnitude,
    mask_bits,
    multiply_add,
    nearer_distance,
    per_axis,
    store,
    to_float,
)
from hmc_cli.engine.machine.team import thread_rows
from hmc_cli.engine.neighbours.tree import FANOUT, Boxes, Tree

END, OVERFLOWED = range(2)
_SPARE = 8  # Entries after a list, which `_append` may overwrite.
_USUAL_LENGTH = 256
_SET_BITS = np.array([sorted(range(8), key=lambda bit: not byte >> bit & 1) for byte in range(256)], np.int32)


class Neighbours(NamedTuple):
    """One thread's lists and working space, or with one more leading axis, the team's."""

    entries: Array  # The lists, one after another. Each ends with its own cluster.
    touched: Array  # The blocks that appear in them.
    cursor: Array  # The end of the entries, and whether they ran out of room and started over.
    blocks: Array
    meetings: Array  # FANOUT times another block, plus the lane of one of our clusters that comes near it.
    marks: Array  # The result of each test, a bit for each child.


def new_neighbours(tree: Tree, threads: int) -> Neighbours:
    clusters = tree.blocks.size * FANOUT
    # Always room for one block's lists, and for all of them unless the cutoff is very long. Only the pages
    # that are written take memory.
    entries = FANOUT * (clusters + _SPARE) + _USUAL_LENGTH * (clusters // threads + FANOUT)
    return Neighbours(
        entries=thread_rows(threads, entries, np.int32),
        touched=thread_rows(threads, tree.blocks.size, np.bool_),
        cursor=thread_rows(threads, 2, np.int64),
        blocks=thread_rows(threads, tree.blocks.size + _SPARE, np.int32),
        meetings=thread_rows(threads, clusters + _SPARE, np.int32),
        marks=thread_rows(threads, clusters, np.int32),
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
    return mask_bits(dot(gap, gap) < reach * reach * (1 + 1e-5))


@inlined
def _near_sites(coarse: Array, block: int, other: int, lane: int, reach_squared: int) -> int:
    """A bit for each cluster of `other` with a site in reach of a site of one cluster of `block`."""
    nearest = broadcast(np.int32(reach_squared), FANOUT)
    for ours in range(CLUSTER):
        site = load_lane(coarse, block * CLUSTER + ours, lane, FANOUT)
        for theirs in range(CLUSTER):
            nearest = nearer_distance(nearest, site, load(coarse, other * CLUSTER + theirs, FANOUT))
    return mask_bits(nearest < reach_squared)


@inlined
def _append(found: Array, count: int, parent: int, bits: int) -> int:
    """Append the marked children of `parent`, without a branch."""
    low, high = bits & 255, bits >> 8 & 255
    first, second = load(_SET_BITS, low, 8), load(_SET_BITS, high, 8)
    store(found, count, first + parent * FANOUT)
    store(found, count + bit_count(low), second + (parent * FANOUT + 8))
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
def _find_blocks(tree: Tree, block: int, reach: float, lists: Neighbours) -> int:
    """List the blocks in reach whose pairs with `block` are for `block` to compute, itself included."""
    box, spacing = _box_of(tree.blocks, block), per_axis(tree.spacing, FANOUT)
    regions, groups, last = lists.meetings, len(tree.regions.centres), tree.blocks.size - 1
    for group in range(groups):
        lists.blocks[group], lists.marks[group] = group, _near_box(tree.regions, group, box, spacing, reach)
    region_count = _append_all(regions, lists.blocks, lists.marks, groups)
    for k in range(region_count):
        # A chequerboard gives every block half of its neighbours, which balances the threads. The last block
        # takes all of its own, so that its repeated sites only ever appear in the rows of a tile.
        first = regions[k] * FANOUT
        earlier = (1 << min(max(block - first, 0), FANOUT)) - 1
        before_last = (1 << min(last - first, FANOUT)) - 1
        ours = -1 if block == last else (0x5555 << (block & 1) ^ earlier) & before_last
        lists.marks[k] = ours & _near_box(tree.blocks, regions[k], box, spacing, reach)
    return _append_all(lists.blocks, regions, lists.marks, region_count)


@inlined
def _mark_meetings(tree: Tree, block: int, reach: float, lists: Neighbours, meetings: int) -> None:
    """Find the clusters in reach at each meeting."""
    # Testing the sites themselves leaves a third fewer tiles than testing boxes. The box must be nearly a
    # cube, and small enough for 16 bits. Rounding moves each axis of a separation by under one step.
    spacing, steps = per_axis(tree.spacing, FANOUT), (tree.spacing[0], tree.spacing[1], tree.spacing[2])
    coarse_reach = reach / (min(steps) * 2**16) + math.sqrt(3)
    by_site = 50 < coarse_reach < 46_000 and max(steps) < 1.1 * min(steps)
    coarse_squared = int(coarse_reach**2) + 1 if by_site else 0
    for k in range(meetings):
        other, lane = lists.meetings[k] >> 4, lists.meetings[k] & 15
        if by_site:
            bits = _near_sites(tree.coarse, block, other, lane, coarse_squared)
        else:
            bits = _near_box(
                tree.clusters, other, _box_of(tree.clusters, block * FANOUT + lane), spacing, reach
            )
        lists.marks[k] = bits & (1 << (lane if other == block else FANOUT)) - 1


@kernel
def forget_neighbours(lists: Neighbours) -> None:
    lists.cursor[END] = lists.cursor[OVERFLOWED] = 0
    for block in range(len(lists.touched)):
        lists.touched[block] = False


@kernel
def find_neighbours(tree: Tree, block: int, reach: float, lists: Neighbours) -> None:
    """Make the lists of one block's clusters. Each pair of clusters appears in one list only."""
    spacing = per_axis(tree.spacing, FANOUT)
    block_count = _find_blocks(tree, block, reach, lists)
    for k in range(block_count):
        lists.touched[lists.blocks[k]] = True
        lists.marks[k] = _near_box(
            tree.clusters, block, _box_of(tree.blocks, lists.blocks[k]), spacing, reach
        )
    meetings = _append_all(lists.meetings, lists.blocks, lists.marks, block_count)
    _mark_meetings(tree, block, reach, lists, meetings)

    starts, stops = tree.list_starts[block * FANOUT :], tree.list_stops[block * FANOUT :]
    for lane in range(FANOUT):
        stops[lane] = _SPARE
    needed = FANOUT * _SPARE
    for k in range(meetings):
        stops[lists.meetings[k] & 15] += bit_count(lists.marks[k])
        needed += bit_count(lists.marks[k])
    end = lists.cursor[END]
    if end + needed > len(lists.entries):  # The earlier blocks are done with, until the next evaluation.
        end, lists.cursor[OVERFLOWED] = 0, True
    for lane in range(FANOUT):
        room = stops[lane]
        starts[lane] = stops[lane] = end
        end += room
    lists.cursor[END] = end

    for k in range(meetings):
        other, lane = lists.meetings[k] >> 4, lists.meetings[k] & 15
        stops[lane] = _append(lists.entries, stops[lane], other, lists.marks[k])
    for lane in range(FANOUT):
        lists.entries[stops[lane]] = block * FANOUT + lane
        stops[lane] += 1
