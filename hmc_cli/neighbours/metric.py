"""The cell's geometry for vectors of pairs.

A separation in fractions of a tilted cell is sheared, at three operations, into one in fractions of the
rectangle that has the cell's diagonal for its edges. From there on, all cells are alike.
"""

from typing import NamedTuple

from hmc_cli.machine.jit import Array, inlined, specialised
from hmc_cli.machine.simd import Vector, axes_of, dot, from_axes, multiply_add, to_float, wrapped
from hmc_cli.neighbours.cell import in_registers, least_width


class Metric(NamedTuple):
    """Make it before a loop, with `metric_of` or `shape_of`."""

    diagonal: Vector
    tilts: Vector | None  # xy / xx, xz / xx and yz / yy; None for a rectangular cell.


@specialised
def metric_of(box: Array, like: Vector) -> Metric:
    """Of a box in float64, or of a tree's `steps` in float32, with as many lanes as `like`."""
    m = in_registers(box)
    if box.ndim == 1:
        return Metric(from_axes(m[0], m[1], m[2], like), None)
    return Metric(from_axes(m[0], m[1], m[2], like), from_axes(m[3] / m[0], m[4] / m[0], m[5] / m[1], like))


@inlined
def shape_of(box: Array, like: Vector) -> Metric:
    """The same in units of the `first_edge`, which spares a cube all multiplications."""
    m = in_registers(box)
    return Metric(from_axes(1, m[1] / m[0], m[2] / m[0], like), metric_of(box, like).tilts)


@inlined
def in_units_of(length: float, metric: Metric) -> Metric:
    return Metric(metric.diagonal / length, metric.tilts)


@inlined
def first_edge(box: Array) -> float:
    return in_registers(box)[0]


@specialised
def is_oblong(box: Array) -> bool:
    """Whether it is rectangular and no cube. Only that needs to be told apart as a kernel runs."""
    if box.ndim == 1:
        return box[0] != box[1] or box[0] != box[2]
    return False


@specialised
def hides_images(box: Array, reach: float) -> bool:
    """Whether a pair within `reach` may look further apart once its fractions are wrapped.

    That takes a tilted cell and a reach of half its width, which a cutoff never has but a skin may add up to.
    """
    if box.ndim == 1:
        return False
    return 2.001 * reach > least_width(box)


@inlined
def to_lengths(metric: Metric, fractions: Vector) -> Vector:
    return sheared(fractions, metric.tilts) * metric.diagonal


@inlined
def from_lengths(metric: Metric, positions: Vector) -> Vector:
    return unsheared(positions / metric.diagonal, metric.tilts)


@inlined
def grid_separation(shape: Metric, difference: Vector, oblong: bool) -> tuple[Vector, Vector]:
    """From a difference on the tree's grid: the separation that `TileForces` takes, in grid steps along each
    axis, and the squared distance in steps along x."""
    separation = sheared(to_float(difference), shape.tilts)
    weighted = separation * (shape.diagonal * shape.diagonal)
    if shape.tilts is not None:  # From z to x, which is the order in which the shear has them ready.
        (x, y, z), (_, weighted_y, weighted_z) = axes_of(separation), axes_of(weighted)
        return separation, multiply_add(x, x, multiply_add(weighted_y, y, weighted_z * z))
    if oblong:
        return separation, dot(weighted, separation)
    return separation, dot(separation, separation)


@inlined
def exact_separation(shape: Metric, difference: Vector, oblong: bool) -> tuple[Vector, Vector]:
    """From a difference of float64 fractions: the minimum image and its square, in the first edge."""
    separation = wrapped(difference)
    if oblong or shape.tilts is not None:
        separation = to_lengths(shape, separation)
    return separation, dot(separation, separation)


@specialised
def sheared(vector: Vector, tilts: Vector | None) -> Vector:
    if tilts is None:
        return vector
    (a, b, c), (xy, xz, yz) = axes_of(vector), axes_of(tilts)
    return from_axes(multiply_add(c, xz, multiply_add(b, xy, a)), multiply_add(c, yz, b), c, c)


@specialised
def unsheared(vector: Vector, tilts: Vector | None) -> Vector:
    if tilts is None:
        return vector
    (x, y, z), (xy, xz, yz) = axes_of(vector), axes_of(tilts)
    b = multiply_add(-z, yz, y)
    return from_axes(multiply_add(-z, xz, multiply_add(-b, xy, x)), b, z, z)
