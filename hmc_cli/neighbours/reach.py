"""The tests that a search is made of: which of sixteen boxes, or clusters of sites, come within reach."""

from typing import NamedTuple

import numpy as np

from hmc_cli.machine.jit import Array, inlined, specialised
from hmc_cli.machine.simd import (
    CLUSTER,
    Vector,
    axes_of,
    broadcast,
    dot,
    from_axes,
    larger,
    load,
    load_lane,
    magnitude,
    mask_bits,
    multiply_add,
    nearer_distance,
    per_axis,
    smaller,
    store,
    to_float,
    where,
    with_sign_of,
    zeros_like,
)
from hmc_cli.neighbours.cell import face_cosines
from hmc_cli.neighbours.metric import Metric, grid_separation
from hmc_cli.neighbours.tree import FANOUT, GRID_POINTS, Boxes

SLACK = 1 + 1e-5  # On a squared reach, for rounding in float32.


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
def measure_clusters(
    anchors: Array, spacing: Vector, shape: Metric, block: int, reach: float, arms: Array
) -> int:
    """Fill `arms` for `nearest_by_arms`. Returns a bit for each cluster of the block that is small enough."""
    first = load(anchors, block * CLUSTER, FANOUT)
    extent = zeros_like(spacing)
    for member in range(1, CLUSTER):
        difference = load(anchors, block * CLUSTER + member, FANOUT) - first
        arm, squared = grid_separation(shape, difference, True)
        store(arms, 2 * member, -2.0 * arm * (shape.diagonal * shape.diagonal))
        store(arms, 2 * member + 1, from_axes(squared, squared, squared, squared) / SLACK)
        extent = larger(extent, magnitude(to_float(difference)))
    excess = larger(reach * SLACK - (GRID_POINTS / (2 * SLACK) - extent) * spacing, 0.0)
    return mask_bits(dot(excess, excess) == 0.0)


@inlined
def nearest_by_arms(anchors: Array, shape: Metric, arms: Array, block: int, other: int, lane: int) -> Vector:
    """In any cell, the least squared distance from one cluster of `block` to each of `other`.

    All four of our sites take the images that are nearest to the first, which halves the work. Their
    distances then follow from |r - arm|^2 = r^2 - 2 r . arm + arm^2.
    """
    site, nearest = load_lane(anchors, block * CLUSTER, lane, FANOUT), broadcast(np.float32(np.inf), FANOUT)
    second = third = fourth = nearest
    for theirs in range(CLUSTER):
        r, squared = grid_separation(shape, load(anchors, other * CLUSTER + theirs, FANOUT) - site, True)
        nearest = smaller(nearest, squared)
        second = smaller(second, _add_dot(squared, r, load_lane(arms, 2, lane, FANOUT)))
        third = smaller(third, _add_dot(squared, r, load_lane(arms, 4, lane, FANOUT)))
        fourth = smaller(fourth, _add_dot(squared, r, load_lane(arms, 6, lane, FANOUT)))
    nearest = smaller(nearest, second + arms[3, 0, lane])
    return smaller(nearest, smaller(third + arms[5, 0, lane], fourth + arms[7, 0, lane]))


@inlined
def nearest_by_sites(anchors: Array, shape: Metric, block: int, other: int, lane: int) -> Vector:
    """The same for a cluster of any size."""
    nearest = broadcast(np.float32(np.inf), FANOUT)
    for ours in range(CLUSTER):
        site = load_lane(anchors, block * CLUSTER + ours, lane, FANOUT)
        for theirs in range(CLUSTER):
            difference = load(anchors, other * CLUSTER + theirs, FANOUT) - site
            nearest = smaller(nearest, grid_separation(shape, difference, True)[1])
    return nearest


@inlined
def _add_dot(addend: Vector, left: Vector, right: Vector) -> Vector:
    (a, b, c), (x, y, z) = axes_of(left), axes_of(right)
    return multiply_add(c, z, multiply_add(b, y, multiply_add(a, x, addend)))
