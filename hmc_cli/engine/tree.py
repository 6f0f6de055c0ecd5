"""The neighbour search: a tree of bounding boxes over clusters of four sites.

Sixteen clusters make a block and sixteen blocks a region, so one vector comparison tests all the children of
a node. The boxes are measured afresh from the positions for every force evaluation. There is no buffer for a
particle to outrun: the order of the sites affects the speed, and never which pairs are found.

Coordinates are 32-bit fractions of the box, whose wrapping subtraction is the minimum image.
"""

from typing import NamedTuple

import numpy as np

from hmc_cli.engine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.engine.simd import (
    CLUSTER,
    Vector,
    dot,
    load,
    load_lane,
    magnitude,
    mask_bits,
    per_axis,
    positive_part,
    store,
    to_float,
)

FANOUT = 16
BLOCK = CLUSTER * FANOUT
REGION = BLOCK * FANOUT
GRID_POINTS = 2.0**32

_SET_BITS = np.array([sorted(range(8), key=lambda bit: not byte >> bit & 1) for byte in range(256)], np.int32)
_BIT_COUNT = np.array([byte.bit_count() for byte in range(256)], np.uint8)


class Boxes(NamedTuple):
    """The bounding boxes of one level, as (parents, 3, FANOUT). An absent box has a half-width of -inf."""

    centres: Array
    half_widths: Array
    size: int


class Tree(NamedTuple):
    order: Array  # The site in each slot; the last cluster is filled up with repeats.
    grid: Array  # (clusters, 3, CLUSTER) coordinates.
    spacing: Array  # The length of one grid step along each axis.
    clusters: Boxes
    blocks: Boxes
    regions: Boxes


def new_tree(sites: int) -> Tree:
    def level(span: int) -> Boxes:
        size = -(-sites // span)
        shape = (-(-size // FANOUT), 3, FANOUT)
        half_widths = aligned_zeros(shape, np.float32)
        half_widths[:] = -np.inf
        return Boxes(aligned_zeros(shape, np.int32), half_widths, size)

    clusters = level(CLUSTER)
    return Tree(
        order=np.minimum(np.arange(clusters.size * CLUSTER), sites - 1).astype(np.uint32),
        grid=aligned_zeros((clusters.size, 3, CLUSTER), np.int32),
        spacing=np.zeros(3, np.float32),
        clusters=clusters,
        blocks=level(BLOCK),
        regions=level(REGION),
    )


@inlined
def children(level: Boxes, parent: int) -> range:
    return range(parent * FANOUT, min((parent + 1) * FANOUT, level.size))


@inlined
def _set_box(level: Boxes, node: int, axis: int, centre: int, half_width: float, spacing: float) -> None:
    level.centres[node >> 4, axis, node & 15] = centre
    # The margin covers the grid's rounding and float32's.
    level.half_widths[node >> 4, axis, node & 15] = half_width * (1 + 1e-6) + 2 * spacing


@kernel
def bound_clusters(tree: Tree, block: int) -> float:
    """Measure the boxes of a block's clusters, and return the sum of their widths."""
    widths = 0.0
    for axis in range(3):
        spacing = tree.spacing[axis]
        for cluster in children(tree.clusters, block):
            first = tree.grid[cluster, axis, 0]
            low = high = 0
            for member in range(1, CLUSTER):
                offset = np.int32(tree.grid[cluster, axis, member] - first)
                low, high = min(low, offset), max(high, offset)
            width = (high - low) * spacing
            _set_box(tree.clusters, cluster, axis, first + (low + high >> 1), 0.5 * width, spacing)
            widths += width
    return widths


@kernel
def enclose(lower: Boxes, upper: Boxes, parent: int, spacings: Array) -> None:
    """Fit a parent's box round its children's."""
    for axis in range(3):
        spacing = spacings[axis]
        first = lower.centres[parent, axis, 0]
        low = high = np.float32(0)
        for child in range(FANOUT):
            offset = np.float32(np.int32(lower.centres[parent, axis, child] - first)) * spacing
            half_width = lower.half_widths[parent, axis, child]
            low, high = min(low, offset - half_width), max(high, offset + half_width)
        _set_box(upper, parent, axis, first + int(0.5 * (low + high) / spacing), 0.5 * (high - low), spacing)


@inlined
def _box_of(level: Boxes, node: int) -> tuple[Vector, Vector]:
    return (
        load_lane(level.centres, node >> 4, node & 15, FANOUT),
        load_lane(level.half_widths, node >> 4, node & 15, FANOUT),
    )


@inlined
def _within_reach(
    level: Boxes, parent: int, box: tuple[Vector, Vector], spacing: Vector, reach: float
) -> int:
    """A bit for each child of `parent` that comes within `reach` of the box."""
    centre, half_width = box
    distance = magnitude(to_float(load(level.centres, parent, FANOUT) - centre))
    gap = positive_part(distance * spacing - load(level.half_widths, parent, FANOUT) - half_width)
    return mask_bits(dot(gap, gap) < reach * reach * (1 + 1e-5))


@inlined
def _append(found: Array, count: int, parent: int, bits: int) -> int:
    """Append the marked children of `parent` without a branch; `found` needs FANOUT entries to spare."""
    for first in (0, 8):
        byte = bits >> first & 255
        store(found, count, load(_SET_BITS, byte, 8) + (parent * FANOUT + first))
        count += _BIT_COUNT[byte]
    return count


@kernel
def find_blocks(tree: Tree, block: int, reach: float, found: Array, scratch: Array) -> int:
    """List the other blocks in reach whose pairs with `block` are for `block` to compute."""
    box, spacing = _box_of(tree.blocks, block), per_axis(tree.spacing, FANOUT)
    regions = candidates = count = 0
    for group in range(len(tree.regions.centres)):
        regions = _append(scratch, regions, group, _within_reach(tree.regions, group, box, spacing, reach))
    for k in range(regions):
        region = scratch[k]
        candidates = _append(
            found, candidates, region, _within_reach(tree.blocks, region, box, spacing, reach)
        )
    last = tree.blocks.size - 1
    for k in range(candidates):
        other = found[k]
        # A chequerboard gives every block half of its neighbours, which balances the threads. The last block
        # takes all of its own, so that its repeated sites only ever appear in the rows of a tile.
        ours = (other != last) & ((block == last) | ((other < block) == ((other + block) & 1 == 1)))
        found[count] = other
        count += ours & (other != block)
    return count


@inlined
def find_clusters(
    tree: Tree, cluster: int, reach: float, blocks: Array, block_count: int, found: Array
) -> int:
    """List the clusters in reach: those of `blocks`, and those before `cluster` in its own block."""
    box, spacing = _box_of(tree.clusters, cluster), per_axis(tree.spacing, FANOUT)
    earlier = (1 << (cluster & 15)) - 1
    own = cluster >> 4
    count = _append(found, 0, own, _within_reach(tree.clusters, own, box, spacing, reach) & earlier)
    for k in range(block_count):
        count = _append(found, count, blocks[k], _within_reach(tree.clusters, blocks[k], box, spacing, reach))
    return count
