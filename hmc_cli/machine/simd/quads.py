"""Consecutive rows of four numbers, turned so that each row is a lane."""

from typing import Any

from numba import types

from hmc_cli.machine.simd.lanes import INT64, Lanes, join, shuffle, split, vector_function, width_of
from hmc_cli.machine.simd.memory import row_pointers


def _parted(builder: Any, whole: Any) -> list[Any]:
    return [shuffle(builder, whole, range(first, whole.type.count, 2)) for first in (0, 1)]


def _interleaved(builder: Any, even: Any, odd: Any) -> Any:
    count = even.type.count
    return shuffle(builder, even, [lane // 2 + lane % 2 * count for lane in range(2 * count)], odd)


@vector_function
def load_quads(_: Any, array: Any, first: Any, width: Any) -> Any:
    """The rows from `first` on, as a vector of x, y and z and a vector of their fourth numbers."""
    lanes = width_of(width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (pointer,) = row_pointers(context, builder, signature, values, 4, 4 * lanes, INT64(0))
        (x, z), (y, fourth) = (
            _parted(builder, half) for half in _parted(builder, builder.load(pointer, align=4))
        )
        return context.make_tuple(builder, signature.return_type, [join(builder, [x, y, z]), fourth])

    result = types.Tuple([Lanes(array.dtype, lanes, 3), Lanes(array.dtype, lanes)])
    return result(array, first, width), generate


@vector_function
def store_quads(_: Any, array: Any, first: Any, vector: Any, fourth: Any) -> Any:
    """Overwrite what `load_quads` would read. `fourth` may be one number for all."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (pointer,) = row_pointers(context, builder, signature, values, 4, 4 * vector.width, INT64(0))
        x, y, z = split(context, builder, values[2], vector, vector)
        (last,) = split(context, builder, values[3], signature.args[3], Lanes(vector.dtype, vector.width))
        whole = _interleaved(builder, _interleaved(builder, x, z), _interleaved(builder, y, last))
        builder.store(whole, pointer, align=4)

    return types.void(array, first, vector, fourth), generate
