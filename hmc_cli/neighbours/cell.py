"""The geometry of `model.cell.Cell` for kernels, which hold a cell as its `box`.

That is an array of three edges, or a triangular matrix of three vectors. A kernel is compiled for the one or
the other, so a rectangular cell pays nothing for tilts.
"""

import math

import numpy as np

from hmc_cli.machine.jit import Array, inlined, specialised

Triple = tuple[float, float, float]
Matrix = tuple[float, ...]  # The diagonal, and then any tilts: xy, xz and yz.


@inlined
def triple(flat: Array, index: int) -> Triple:
    """One vector of a flat array of them."""
    return flat[3 * index], flat[3 * index + 1], flat[3 * index + 2]


@specialised
def in_registers(box: Array) -> Matrix:
    """A box that a loop need not load again after each store."""
    if box.ndim == 1:
        return box[0], box[1], box[2]
    return box[0, 0], box[1, 1], box[2, 2], box[1, 0], box[2, 0], box[2, 1]


@specialised
def inverse(m: Matrix) -> Matrix:
    x, y, z = 1 / m[0], 1 / m[1], 1 / m[2]
    if len(m) == 3:
        return x, y, z
    return x, y, z, -m[3] * x * y, (m[3] * m[5] * y - m[4]) * x * z, -m[5] * y * z


@specialised
def transform(m: Matrix, a: float, b: float, c: float) -> Triple:
    """The row vector (a, b, c) times the matrix."""
    if len(m) == 3:
        return a * m[0], b * m[1], c * m[2]
    return a * m[0] + b * m[3] + c * m[4], b * m[1] + c * m[5], c * m[2]


@specialised
def transform_gradient(m: Matrix, a: float, b: float, c: float) -> Triple:
    """The matrix times the column vector (a, b, c)."""
    if len(m) == 3:
        return a * m[0], b * m[1], c * m[2]
    return a * m[0], a * m[3] + b * m[1], a * m[4] + b * m[5] + c * m[2]


@inlined
def volume(box: Array) -> float:
    m = in_registers(box)
    return m[0] * m[1] * m[2]


@specialised
def edges(box: Array) -> Triple:
    """The lengths of the vectors."""
    if box.ndim == 1:
        return box[0], box[1], box[2]
    m = in_registers(box)
    return _length(m[0], 0.0, 0.0), _length(m[3], m[1], 0.0), _length(m[4], m[5], m[2])


@specialised
def widths(box: Array) -> Triple:
    """The distances between opposite faces."""
    if box.ndim == 1:
        return box[0], box[1], box[2]
    m = inverse(in_registers(box))
    return 1 / _length(m[0], m[3], m[4]), 1 / _length(0.0, m[1], m[5]), box[2, 2]


@inlined
def least_width(box: Array) -> float:
    return min(widths(box))


@inlined
def face_cosines(box: Array) -> Triple:
    """Of a tilted box: between the normals of the faces 2 and 3, 1 and 3, and 1 and 2."""
    m, (a, b, c) = inverse(in_registers(box)), widths(box)
    return m[5] * b * m[2] * c, m[4] * a * m[2] * c, m[3] * a * m[1] * b + m[4] * a * m[5] * b


@specialised
def least_stretch(before: Array, after: Array) -> float:
    """No separation has shrunk by more than this factor as the box went from one to the other."""
    if before.ndim == 1:
        return min(after[0] / before[0], after[1] / before[1], after[2] / before[2])
    m, new = inverse(in_registers(before)), in_registers(after)
    y, z = transform(new, m[3], m[1], 0.0), transform(new, m[4], m[5], m[2])
    return min(m[0] * new[0], y[1], z[2]) - _length(y[0], z[0], z[1])


@specialised
def copy_box(source: Array, target: Array, factor: float) -> None:
    for row in range(3):
        if source.ndim == 1:
            target[row] = factor * source[row]
        else:
            for column in range(3):
                target[row, column] = factor * source[row, column]


@specialised
def to_fractions(box: Array, x: float, y: float, z: float) -> Triple:
    if box.ndim == 1:
        return x / box[0], y / box[1], z / box[2]
    c = z / box[2, 2]
    b = (y - c * box[2, 1]) / box[1, 1]
    return (x - b * box[1, 0] - c * box[2, 0]) / box[0, 0], b, c


@inlined
def from_fractions(box: Array, a: float, b: float, c: float) -> Triple:
    return transform(in_registers(box), a, b, c)


@inlined
def minimum_image(box: Matrix, x: float, y: float, z: float) -> Triple:
    """Multiplies by the inverse, which a loop works out only once."""
    a, b, c = transform(inverse(box), x, y, z)
    shift = transform(box, np.rint(a), np.rint(b), np.rint(c))
    return x - shift[0], y - shift[1], z - shift[2]


@specialised
def stretch(box: Array, positions: Array, factors: Triple) -> None:
    """Lengthen each vector by its factor, and carry the flat `positions` along."""
    if box.ndim == 1:
        for axis in range(3):
            box[axis] *= factors[axis]
            for k in range(axis, len(positions), 3):
                positions[k] *= factors[axis]
    else:
        deform(box, positions, (factors[0], factors[1], factors[2], 0.0, 0.0, 0.0))


@inlined
def deform(box: Array, positions: Array, m: Matrix) -> None:
    """Multiply a tilted box by a matrix from the left, and keep the fractions of the flat `positions`."""
    old = in_registers(box)
    box[0, 0], box[0, 1], box[0, 2] = transform(old, m[0], 0.0, 0.0)
    box[1, 0], box[1, 1], box[1, 2] = transform(old, m[3], m[1], 0.0)
    box[2, 0], box[2, 1], box[2, 2] = transform(old, m[4], m[5], m[2])
    to_old, new = inverse(old), in_registers(box)
    for n in range(len(positions) // 3):
        moved = transform(new, *transform(to_old, *triple(positions, n)))
        positions[3 * n], positions[3 * n + 1], positions[3 * n + 2] = moved


@inlined
def _length(x: float, y: float, z: float) -> float:
    return math.sqrt(np.float64(x * x + y * y + z * z))
