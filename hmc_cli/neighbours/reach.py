"""The tests that a search is made of: which of sixteen boxes, or clusters of sites, come within reach."""

from typing import NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, inlined, specialised
from hmc_cli.machine.simd import (
    CLUSTER,
    Vector,
    as_halves,
    axes_of,
    broadcast,
    dot,
    from_axes,
    high_product,
    larger,
    leading_halves,
    lesser_half,
    load,
    load_lane,
    magnitude,
    mask_bits,
    multiply_add,
    nearer_distance,
    paired_halves,
    per_axis,
    smaller,
    store,
    to_float,
    to_integer,
    where,
    with_sign_of,
    zeros_like,
)
from hmc_cli.neighbours.cell import edges, face_cosines, in_registers
from hmc_cli.neighbours.metric import Metric, grid_separation, in_units_of, metric_of, to_lengths
from hmc_cli.neighbours.tree import FANOUT, GRID_POINTS, Boxes, Tree

SLACK = 1 + 1e-5  # On a squared reach, for rounding in float32.
_HALVES = 2 * FANOUT
_LOCAL_POINTS = 2**14  # From the centre to the rim. No difference then overflows 16 bits.


class Faces(NamedTuple):
    spacing: Vector  # The distance between the faces of one grid step.
    cosines: Vector | None  # Between their normals: yz, xz and xy. None in a rectangular cell.


@specialised
def faces_of(steps: Array, spacing: Array) -> Faces:
    if steps.ndim == 1:
        return Faces(per_axis(spacing, FANOUT), None)
    yz, xz, xy = face_cosines(steps)
    return Faces(per_axis(spacing, FANOUT), from_axes(yz, np.float32(xz), xy, FANOUT))


@inlined
def box_of(level: Boxes, node: int) -> tuple[Vector, Vector]:
    return (
        load_lane(level.centres, node >> 4, node & 15, FANOUT),
        load_lane(level.half_widths, node >> 4, node & 15, FANOUT),
    )


@inlined
def near_boxes(level: Boxes, parent: int, box: tuple[Vector, Vector], faces: Faces, reach: float) -> int:
    """A bit for each child of `parent` whose box may come within `reach` of the given one."""
    (centre, half_width), spacing = box, faces.spacing
    offset = to_float(load(level.centres, parent, FANOUT) - centre)
    theirs = load(level.half_widths, parent, FANOUT)
    gap = larger(multiply_add(magnitude(offset), spacing, -theirs) - half_width, 0.0)
    far_gap = (GRID_POINTS - magnitude(offset)) * spacing - theirs - half_width  # The other way round.
    return mask_bits(
        _least_square(with_sign_of(gap, offset), far_gap, reach, faces.cosines) < reach**2 * SLACK
    )


@specialised
def _least_square(gap: Vector, far_gap: Vector, reach: float, cosines: Vector | None) -> Vector:
    """A lower bound on the squared distance of two boxes with these gaps between their faces.

    It is their distance along the sum of the faces' normals, each weighted by its gap. Where the boxes may
    also meet the other way round the cell, the signs of the gaps are taken at their worst.
    """
    squares = dot(gap, gap)
    if cosines is None:
        return squares
    x, y, z = axes_of(gap)
    products, overlap = from_axes(y * z, x * z, x * y, x), larger(reach * SLACK - far_gap, 0.0)
    either_way = zeros_like(squares) < dot(overlap, overlap)
    across = where(either_way, dot(magnitude(products), magnitude(cosines)), dot(products, cosines))
    return squares * (squares / larger(multiply_add(across, 2.0, SLACK * squares), 1e-30))


@inlined
def near_sites(coarse: Array, block: int, other: int, lane: int, far: int, near: int) -> tuple[int, int]:
    """A bit for each cluster of `other` with a site within each squared reach of one cluster of `block`."""
    nearest = broadcast(np.int32(far), FANOUT)
    for ours in range(CLUSTER):
        site = load_lane(coarse, block * CLUSTER + ours, lane, FANOUT)
        for theirs in range(CLUSTER):
            nearest = nearer_distance(nearest, site, load(coarse, other * CLUSTER + theirs, FANOUT))
    return mask_bits(nearest < far), mask_bits(nearest < near)


@inlined
def local_step(tree: Tree, block: int, reach: float) -> float:
    """The step of a 16-bit grid round a block that takes in all within its reach.

    Zero if the block is so large that its sites may differ in which image of a neighbour is the nearest.
    """
    extent = 0.0
    for axis in range(3):
        half_width, spacing = tree.blocks.half_widths[block >> 4, axis, block & 15], tree.spacing[axis]
        if (half_width + reach) * SLACK > GRID_POINTS / 2 * spacing:
            return 0.0
        extent += half_width / spacing * edges(tree.steps)[axis]
    return (extent + 2 * reach) / _LOCAL_POINTS


@inlined
def place_locally(tree: Tree, block: int, other: int, step: float, local: Array, place: int) -> None:
    """Put the sites of `other` on the grid round `block`, for `near_sites`. Distant ones stop at its rim."""
    centre, rim = box_of(tree.blocks, block)[0], _LOCAL_POINTS * 2.0**16
    metric = in_units_of(step / 2**16, metric_of(tree.steps, centre))
    for member in range(CLUSTER):
        offset = to_lengths(metric, to_float(load(tree.anchors, other * CLUSTER + member, FANOUT) - centre))
        store(local, place * CLUSTER + member, leading_halves(to_integer(smaller(larger(offset, -rim), rim))))


@inlined
def place_in_pairs(anchors: Array, block: int, paired: Array, place: int) -> None:
    """Put each 16-bit site of a block beside the next of its cluster, for `nearest_by_pairs`."""
    for member in range(CLUSTER):
        site = load(anchors, block * CLUSTER + member, FANOUT)
        following = load(anchors, block * CLUSTER + (member + 1) % CLUSTER, FANOUT)
        store(paired, place * CLUSTER + member, paired_halves(site, following))


@specialised
def in_halves(steps: Array, step: float) -> tuple[Vector, Vector]:
    """The diagonal and the tilts whose `high_product` turns 16-bit fractions into multiples of `step`."""
    m, scale = in_registers(steps), 2**16 * GRID_POINTS / step
    diagonal = _doubled(from_axes(m[0], m[1], m[2], FANOUT) * scale)
    if steps.ndim == 1:
        return diagonal, zeros_like(diagonal)
    return diagonal, _doubled(from_axes(m[3], m[4], m[5], FANOUT) * scale)


@inlined
def _doubled(vector: Vector) -> Vector:
    return as_halves(paired_halves(to_integer(vector), to_integer(vector)))


@inlined
def nearest_by_pairs(
    paired: Array, matrix: tuple[Vector, Vector], block: int, other: int, lane: int
) -> Vector:
    """The least squared distance from one cluster of `block` to each of `other`, in 2^16 squared steps.

    It takes the nearest image of each pair of sites, two pairs to a lane. An overflow only makes it less.
    """
    (xx, yy, zz), (xy, xz, yz) = axes_of(matrix[0]), axes_of(matrix[1])
    nearest = broadcast(np.int16(2**15 - 1), _HALVES)
    for ours in range(0, CLUSTER, 2):
        sites = as_halves(load_lane(paired, block * CLUSTER + ours, lane, FANOUT))
        for theirs in range(CLUSTER):
            a, b, c = axes_of(as_halves(load(paired, other * CLUSTER + theirs, FANOUT)) - sites)
            x = high_product(a, xx) + high_product(b, xy) + high_product(c, xz)
            y, z = high_product(b, yy) + high_product(c, yz), high_product(c, zz)
            nearest = smaller(nearest, high_product(x, x) + high_product(y, y) + high_product(z, z))
    return lesser_half(nearest)


@inlined
def nearest_by_sites(anchors: Array, shape: Metric, block: int, other: int, lane: int) -> Vector:
    """The least squared `grid_separation` from one cluster of `block` to each of `other`, at any scale."""
    nearest = broadcast(np.float32(np.inf), FANOUT)
    for ours in range(CLUSTER):
        site = load_lane(anchors, block * CLUSTER + ours, lane, FANOUT)
        for theirs in range(CLUSTER):
            difference = load(anchors, other * CLUSTER + theirs, FANOUT) - site
            nearest = smaller(nearest, grid_separation(shape, difference, True)[1])
    return nearest
