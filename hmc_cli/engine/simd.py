"""Vector arithmetic for numba, in generic LLVM that compiles for any processor.

A vector has one number in each lane, or three (x, y and z). Operators work lane by lane, and a scalar or a
one-axis operand is broadcast. Arrays hold one vector a row: (rows, width) or (rows, 3, width).

Pair kernels work on tiles. Lane 4 r + c of a tile pairs particle r of one cluster with particle c of another.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from hmc_cli.engine.jit import CPU_FEATURES

Vector = Any
CLUSTER = 4
LANES = 16 if "+avx512f" in CPU_FEATURES else 8 if "+avx2" in CPU_FEATURES else 4  # Of 32 bits.
DOUBLE_LANES = max(LANES // 2, CLUSTER)

_INT32 = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, dtype: Any, width: int, axes: int = 1) -> None:
        self.dtype, self.width, self.axes = dtype, width, axes
        super().__init__(f"Lanes({dtype}, {width}, {axes})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        vector = ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.width)
        super().__init__(manager, lanes, vector if lanes.axes == 1 else ir.ArrayType(vector, lanes.axes))


def _shuffle(builder: Any, vector: Any, lanes: Iterable[int]) -> Any:
    picks = list(lanes)
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, len(picks)), picks))


def _split(context: Any, builder: Any, value: Any, kind: Any, like: _Lanes) -> list[Any]:
    """One LLVM vector for each axis of `like`."""
    if not isinstance(kind, _Lanes):
        scalar = context.cast(builder, value, kind, like.dtype)
        single = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, 1), None), scalar, _INT32(0))
        return [_shuffle(builder, single, [0] * like.width)] * like.axes
    return [value] * like.axes if kind.axes == 1 else cgutils.unpack_tuple(builder, value)


def _join(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _widest(*kinds: Any) -> Any:
    return max((kind for kind in kinds if isinstance(kind, _Lanes)), key=lambda k: k.axes, default=None)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        like = _widest(*reversed(signature.args))
        operands = [
            _split(context, builder, *pair, like) for pair in zip(values, signature.args, strict=True)
        ]
        return _join(builder, [emit(builder, *parts) for parts in zip(*operands, strict=True)])

    return generate


def _is_integer(vector: Any) -> bool:
    return isinstance(vector.type.element, ir.IntType)


def _llvm(builder: Any, name: str, vector: Any) -> Any:
    suffix = f"v{vector.type.count}{vector.type.element.intrinsic_name}"
    kind = ir.FunctionType(vector.type, [vector.type])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), [vector]
    )


def _define_operator(function: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    def result(left: Any, right: Any) -> Any:
        like = _widest(left, right)
        return _Lanes(types.boolean, like.width) if like and gives_mask else like

    type_callable(function)(lambda context: result)
    for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *operands)(_lanewise(emit))


def _arithmetic(name: str) -> Callable[..., Any]:
    # Integers wrap, and "contract" lets a product fuse with a sum.
    return lambda builder, a, b: (
        getattr(builder, name)(a, b)
        if _is_integer(a)
        else getattr(builder, f"f{name}")(a, b, flags=["contract"])
    )


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: (builder.icmp_signed if _is_integer(a) else builder.fcmp_ordered)(sign, a, b)


for _name, _functions in {
    "add": (operator.add, operator.iadd),
    "sub": (operator.sub, operator.isub),
    "mul": (operator.mul, operator.imul),
    "div": (operator.truediv,),
    "and_": (operator.and_, operator.iand),
}.items():
    for _function in _functions:
        _define_operator(_function, _arithmetic(_name))
for _sign, _function in {"<": operator.lt, "==": operator.eq, "!=": operator.ne}.items():
    _define_operator(_function, _comparison(_sign), gives_mask=True)


def _unary(name: str) -> Any:
    def typer(_: Any, vector: Any) -> Any:
        return vector(vector), _lanewise(lambda builder, part: _llvm(builder, name, part))

    return intrinsic(typer)


def _vector_function(typer: Callable[..., Any]) -> Any:
    return intrinsic(prefer_literal=True)(typer)


magnitude, nearest_integer, square_root = _unary("fabs"), _unary("rint"), _unary("sqrt")


@_vector_function
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where the mask holds, and `otherwise` in the rest."""
    return _widest(chosen, otherwise)(mask, chosen, otherwise), _lanewise(ir.IRBuilder.select)


@_vector_function
def positive_part(_: Any, vector: Any) -> Any:
    """max(vector, 0)."""

    def emit(builder: Any, part: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", part, part.type(None)), part, part.type(None))

    return vector(vector), _lanewise(emit)


@_vector_function
def to_float(_: Any, vector: Any) -> Any:
    """Integers as float32."""
    floats = ir.VectorType(ir.FloatType(), vector.width)
    emit = _lanewise(lambda builder, part: builder.sitofp(part, floats))
    return _Lanes(types.float32, vector.width, vector.axes)(vector), emit


@_vector_function
def dot(_: Any, left: Any, right: Any) -> Any:
    """The scalar product over x, y and z in each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y, z = cgutils.unpack_tuple(
            builder, _lanewise(_arithmetic("mul"))(context, builder, signature, values)
        )
        return _arithmetic("add")(builder, _arithmetic("add")(builder, x, y), z)

    return _Lanes(left.dtype, left.width)(left, right), generate


@_vector_function
def mask_bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, with lane 0 in the lowest bit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), generate


@_vector_function
def zeros_like(_: Any, vector: Any) -> Any:
    """Zero in every lane, even where `vector` is not finite."""
    return vector(vector), _lanewise(lambda builder, part: part.type(None))


def _width(width: Any) -> Any:
    """A width is given as a constant, or as a vector to match."""
    return width.width if isinstance(width, _Lanes) else getattr(width, "literal_value", None)


def _pointers(
    context: Any, builder: Any, signature: Any, values: Any, row: int, count: int, first: Any
) -> Any:
    """For each axis of row `values[1]` of the array `values[0]`, a pointer to `count` numbers from `first`."""
    kind = signature.args[0]
    axes = 3 if kind.ndim == 3 else 1
    data = context.make_array(kind)(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.add(builder.mul(index, index.type(axes * row)), first)])
    pointer = ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer()
    return [builder.bitcast(builder.gep(start, [_INT32(axis * row)]), pointer) for axis in range(axes)]


def _loader(array: Any, row: int, count: int, lanes: list[int], offset: bool = False) -> tuple[_Lanes, Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = values[2] if offset else ir.IntType(64)(0)
        pointers = _pointers(context, builder, signature, values, row, count, first)
        return _join(builder, [_shuffle(builder, builder.load(p, align=4), lanes) for p in pointers])

    return _Lanes(array.dtype, len(lanes), 3 if array.ndim == 3 else 1), generate


@_vector_function
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """Row `index` of an array whose rows are `width` long."""
    lanes, generate = _loader(array, _width(width), _width(width), list(range(_width(width))))
    return lanes(array, index, width), generate


@_vector_function
def load_lane(_: Any, array: Any, index: Any, lane: Any, width: Any) -> Any:
    """One lane of a row, in every lane."""
    lanes, generate = _loader(array, _width(width), 1, [0] * _width(width), offset=True)
    return lanes(array, index, types.intp, width), generate


@_vector_function
def per_axis(_: Any, triple: Any, width: Any) -> Any:
    """An array of three numbers as x, y and z in every lane."""
    single = _Lanes(triple.dtype, _width(width))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(triple)(context, builder, values[0]).data
        numbers = [builder.load(builder.gep(data, [_INT32(axis)])) for axis in range(3)]
        return _join(
            builder, [_split(context, builder, number, triple.dtype, single)[0] for number in numbers]
        )

    return _Lanes(triple.dtype, single.width, 3)(triple, width), generate


@_vector_function
def tile_columns(_: Any, array: Any, cluster: Any, width: Any) -> Any:
    """A cluster's four values, one for each column of a tile."""
    lanes, generate = _loader(array, CLUSTER, CLUSTER, [lane % CLUSTER for lane in range(_width(width))])
    return lanes(array, cluster, width), generate


@_vector_function
def tile_rows(_: Any, array: Any, cluster: Any, first: Any, width: Any) -> Any:
    """A cluster's values from `first` on, one for each row of a tile."""
    picks = [lane // CLUSTER for lane in range(_width(width))]
    lanes, generate = _loader(array, CLUSTER, _width(width) // CLUSTER, picks, offset=True)
    return lanes(array, cluster, types.intp, width), generate


@_vector_function
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Overwrite a row with a vector; in a flat array, the elements from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        row = 1 if array.ndim == 1 else vector.width
        pointers = _pointers(context, builder, signature, values, row, vector.width, ir.IntType(64)(0))
        for pointer, part in zip(pointers, _split(context, builder, values[2], vector, vector), strict=True):
            builder.store(part, pointer, align=4)

    return types.void(array, index, vector), generate


def _add_lanes(builder: Any, vector: Any, groups: list[list[int]]) -> Any:
    """Lane k of the result is the sum of lanes `groups[k]`, added in halves."""
    size, count = len(groups[0]), len(groups)
    vector = _shuffle(builder, vector, [group[member] for member in range(size) for group in groups])
    while vector.type.count > count:
        half = vector.type.count // 2
        vector = builder.fadd(
            _shuffle(builder, vector, range(half)), _shuffle(builder, vector, range(half, 2 * half))
        )
    return vector


@_vector_function
def add_row_sums(_: Any, array: Any, index: Any, first: Any, tile: Any) -> Any:
    """Add the sum of each of the tile's rows to the lanes from `first` on of row `index`."""
    rows = [list(range(start, start + CLUSTER)) for start in range(0, tile.width, CLUSTER)]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = _pointers(context, builder, signature, values, tile.width, len(rows), values[2])
        for pointer, part in zip(pointers, _split(context, builder, values[3], tile, tile), strict=True):
            updated = builder.fadd(builder.load(pointer, align=4), _add_lanes(builder, part, rows))
            builder.store(updated, pointer, align=4)

    return types.void(array, index, types.intp, tile), generate


@_vector_function
def column_sums(_: Any, tile: Any) -> Any:
    """The four sums down a tile's columns."""
    columns = [list(range(column, tile.width, CLUSTER)) for column in range(CLUSTER)]
    emit = _lanewise(lambda builder, part: _add_lanes(builder, part, columns))
    return _Lanes(tile.dtype, CLUSTER, tile.axes)(tile), emit


@_vector_function
def total(_: Any, vector: Any) -> Any:
    """The sum of all lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(_add_lanes(builder, values[0], [list(range(vector.width))]), _INT32(0))

    return vector.dtype(vector), generate


@_vector_function
def component(_: Any, vector: Any, axis: Any, lane: Any) -> Any:
    """One number of a three-axis vector; the axis is a constant."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(builder.extract_value(values[0], axis.literal_value), values[2])

    return vector.dtype(vector, axis, types.intp), generate
