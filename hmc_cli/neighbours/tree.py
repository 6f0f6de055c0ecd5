"""A tree of bounding boxes over clusters of four sites.

Sixteen clusters make a block and sixteen blocks a region, so one vector comparison tests all the children of
a node. The boxes are measured from the positions, so the order of the sites affects the speed of a search and
never its result. Unlike a grid of cells, the tree does not grow with the box.

Coordinates are 32-bit fractions of the box, whose wrapping subtraction is the minimum image. In a tilted cell
the bounding boxes lean as the cell does, and are measured between their faces.
"""

import math

import numpy as np

from hmc_cli.machine.jit import Array, aligned_zeros, inlined, kernel
from hmc_cli.machine.simd import (
    CLUSTER,
    Vector,
    broadcast,
    component,
    dot,
    gather,
    greatest_lane,
    larger,
    leading_halves,
    load,
    load_lane,
    load_members,
    per_axis,
    smaller,
    store,
    to_float,
    to_grid,
    total,
    where,
    zeros_like,
)
from hmc_cli.machine.structs import Struct
from hmc_cli.neighbours.cell import copy_box, edges, widths
from hmc_cli.neighbours.metric import metric_of, to_lengths, unsheared

FANOUT = 16
BLOCK = CLUSTER * FANOUT
REGION = BLOCK * FANOUT
GRID_POINTS = 2.0**32

_ESCAPED = 2.0**51  # Grid steps: half a million boxes away, a trajectory has blown up.
_ROUNDING = 1 + 1e-6  # With two grid steps, this covers the rounding of every half-width.
_LANE_NUMBERS = np.arange(FANOUT, dtype=np.int32).reshape(1, FANOUT)


class Boxes(Struct):
    """The bounding boxes of one level, as (parents, 3, FANOUT). An absent box has a half-width of -inf."""

    centres: Array
    half_widths: Array
    size: int


class Tree(Struct):
    order: Array  # (clusters, CLUSTER): the site in each slot. The last block is filled up with repeats.
    grid: Array  # (clusters, 3, CLUSTER) coordinates.
    anchors: Array  # The grid at the last search, in the layout of `load_members`.
    coarse: Array  # The anchors in 16 bits.
    steps: Array  # The box of one grid step, in float32.
    spacing: Array  # Its widths.
    list_starts: Array  # (tiers, clusters): where the neighbours are, among those of the cluster's share.
    list_stops: Array
    clusters: Boxes
    blocks: Boxes
    regions: Boxes


def new_tree(sites: Array, box: Array) -> Tree:
    """A tree over the sites with these numbers, for boxes of this one's kind."""

    def level(span: int) -> Boxes:
        size = -(-len(sites) // span)
        shape = (-(-size // FANOUT), 3, FANOUT)
        half_widths = aligned_zeros(shape, np.float32)
        half_widths[:] = -np.inf
        return Boxes(aligned_zeros(shape, np.int32), half_widths, size)

    blocks = level(BLOCK)
    return Tree(
        order=np.pad(sites.astype(np.uint32), (0, -len(sites) % BLOCK), "edge").reshape(-1, CLUSTER),
        grid=aligned_zeros((blocks.size * FANOUT, 3, CLUSTER), np.int32),
        anchors=aligned_zeros((blocks.size * CLUSTER, 3, FANOUT), np.int32),
        coarse=aligned_zeros((blocks.size * CLUSTER, 3, FANOUT), np.int32),
        steps=np.zeros(box.shape, np.float32),
        spacing=np.zeros(3, np.float32),
        list_starts=aligned_zeros((2, blocks.size * FANOUT), np.uint32),
        list_stops=aligned_zeros((2, blocks.size * FANOUT), np.uint32),
        clusters=level(CLUSTER),
        blocks=blocks,
        regions=level(REGION),
    )


@inlined
def child_count(level: Boxes, parent: int) -> int:
    return min(FANOUT, level.size - parent * FANOUT)


@inlined
def fit_grid(tree: Tree, box: Array) -> None:
    copy_box(box, tree.steps, 1 / GRID_POINTS)
    across = widths(box)
    for axis in range(3):
        tree.spacing[axis] = across[axis] / GRID_POINTS


@inlined
def grid_rounding(steps: Array) -> float:
    """More than rounding to a grid of these steps can change a distance."""
    a, b, c = edges(steps)
    return 4 * (a + b + c)


@kernel
def fill_blocks(tree: Tree, positions: Array, box: Array, start: int, stop: int) -> tuple[float, float]:
    """Put blocks `start` to `stop` on the grid.

    Returns the sum of their clusters' widths, which is infinite if a position has blown up, and the furthest
    that a site has strayed from its anchor.
    """
    cell, spacing = metric_of(box, broadcast(0.0, CLUSTER)), per_axis(tree.spacing, FANOUT)
    scale, metric = GRID_POINTS / cell.diagonal, metric_of(tree.steps, spacing)
    extents, strayed = zeros_like(spacing), broadcast(np.float32(0), FANOUT)
    for block in range(start, stop):
        squares = zeros_like(scale)
        for cluster in range(block * FANOUT, (block + 1) * FANOUT):
            steps = unsheared(gather(positions, load(tree.order, cluster, CLUSTER)) * scale, cell.tilts)
            squares += steps * steps
            store(tree.grid, cluster, to_grid(steps))
        if not total(dot(squares, squares)) < _ESCAPED**4:
            return np.inf, np.inf
    for block in range(start, stop):
        members = load_members(tree.grid, block)
        low, high = _extents(members)
        extents += to_float(high) - to_float(low)
        for member in range(CLUSTER):
            anchor = load(tree.anchors, block * CLUSTER + member, FANOUT)
            shift = to_lengths(metric, to_float(members[member] - anchor))
            strayed = larger(strayed, dot(shift, shift))
    return total(dot(extents, spacing)), math.sqrt(component(greatest_lane(strayed), 0, 0))


@inlined
def _extents(members: tuple[Vector, ...]) -> tuple[Vector, Vector]:
    """How far each of a block's clusters reaches below and above its first member."""
    low = high = zeros_like(members[0])
    for member in range(1, CLUSTER):
        offset = members[member] - members[0]
        low, high = smaller(low, offset), larger(high, offset)
    return low, high


@kernel
def anchor_blocks(tree: Tree, start: int, stop: int) -> None:
    """Prepare blocks `start` to `stop` for a search at their present positions."""
    spacing = per_axis(tree.spacing, FANOUT)
    for block in range(start, stop):
        members = load_members(tree.grid, block)
        for member in range(CLUSTER):
            store(tree.anchors, block * CLUSTER + member, members[member])
            store(tree.coarse, block * CLUSTER + member, leading_halves(members[member]))
        low, high = _extents(members)
        half_widths = (0.5 * _ROUNDING * (to_float(high) - to_float(low)) + 2.0) * spacing
        present = load(_LANE_NUMBERS, 0, FANOUT) < child_count(tree.clusters, block)
        store(tree.clusters.centres, block, members[0] + ((low + high) >> 1))
        store(tree.clusters.half_widths, block, where(present, half_widths, -np.inf))
        enclose(tree.clusters, tree.blocks, block, tree.spacing)


@kernel
def enclose(lower: Boxes, upper: Boxes, parent: int, spacing: Array) -> None:
    """Fit a parent's box round its children's."""
    offsets = to_float(load(lower.centres, parent, FANOUT) - load_lane(lower.centres, parent, 0, FANOUT))
    offsets *= per_axis(spacing, FANOUT)
    half_widths = load(lower.half_widths, parent, FANOUT)
    above, below = greatest_lane(half_widths + offsets), greatest_lane(half_widths - offsets)
    for axis in range(3):
        high, low = component(above, axis, 0), -component(below, axis, 0)
        centre = lower.centres[parent, axis, 0] + int(0.5 * (low + high) / spacing[axis])
        upper.centres[parent >> 4, axis, parent & 15] = centre
        upper.half_widths[parent >> 4, axis, parent & 15] = 0.5 * _ROUNDING * (high - low) + 2 * spacing[axis]
