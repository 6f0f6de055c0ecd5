"""Moving vectors between registers and arrays."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hmc_cli.machine.simd.lanes import (
    CLUSTER,
    INT32,
    INT64,
    Lanes,
    concatenate,
    join,
    shuffle,
    split,
    vector_function,
    width_of,
)


def row_pointers(
    context: Any, builder: Any, signature: Any, values: Any, row: int, count: int, first: Any
) -> Any:
    """For each axis of row `values[1]` of array `values[0]`, a pointer to `count` numbers from `first`."""
    kind = signature.args[0]
    axes = 3 if kind.ndim == 3 else 1
    data = context.make_array(kind)(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.add(builder.mul(index, index.type(axes * row)), first)])
    pointer = ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer()
    return [builder.bitcast(builder.gep(start, [INT32(axis * row)]), pointer) for axis in range(axes)]


def _loader(array: Any, row: int, count: int, lanes: list[int], offset: bool = False) -> tuple[Lanes, Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = values[2] if offset else ir.IntType(64)(0)
        pointers = row_pointers(context, builder, signature, values, row, count, first)
        return join(builder, [shuffle(builder, builder.load(p, align=4), lanes) for p in pointers])

    return Lanes(array.dtype, len(lanes), 3 if array.ndim == 3 else 1), generate


@vector_function
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """Row `index` of an array whose rows are `width` long."""
    lanes, generate = _loader(array, width_of(width), width_of(width), list(range(width_of(width))))
    return lanes(array, index, width), generate


def _run_pointers(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list[Any]:
    """Pointers to `count` numbers from `values[1]` on, in a flat array or in each of three rows."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    starts = [builder.gep(array.data, [context.cast(builder, values[1], signature.args[1], types.intp)])]
    for _ in range(2 if kind.ndim == 2 else 0):
        starts.append(builder.gep(starts[-1], [builder.extract_value(array.shape, 1)]))
    pointer = ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer()
    return [builder.bitcast(start, pointer) for start in starts]


@vector_function
def load_run(_: Any, array: Any, index: Any, width: Any) -> Any:
    """The elements from `index` on, of a flat array or of one with a row for each axis."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _run_pointers(context, builder, signature, values, width_of(width))
        return join(builder, [builder.load(pointer, align=4) for pointer in pointers])

    return Lanes(array.dtype, width_of(width), 3 if array.ndim == 2 else 1)(array, index, width), generate


@vector_function
def load_backwards(_: Any, flat: Any, index: Any, width: Any) -> Any:
    """The elements from `index` down."""
    count = width_of(width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lowest = builder.sub(values[1], values[1].type(count - 1))
        (pointer,) = _run_pointers(context, builder, signature, (values[0], lowest), count)
        return shuffle(builder, builder.load(pointer, align=4), reversed(range(count)))

    return Lanes(flat.dtype, count)(flat, types.intp, width), generate


@vector_function
def spread_column(_: Any, array: Any, index: Any, width: Any) -> Any:
    """The first element that `load_run` would read, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _run_pointers(context, builder, signature, values, 1)
        return join(builder, [shuffle(builder, builder.load(p), [0] * width_of(width)) for p in pointers])

    return Lanes(array.dtype, width_of(width), 3 if array.ndim == 2 else 1)(array, index, width), generate


@vector_function
def load_strided(_: Any, flat: Any, index: Any, stride: Any) -> Any:
    """Four elements from `index` on, a constant stride apart."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (first,) = _run_pointers(context, builder, signature, values, 1)
        pointers = [builder.gep(first, [INT32(k * stride.literal_value)]) for k in range(4)]
        return concatenate(builder, [builder.load(pointer) for pointer in pointers])

    return Lanes(flat.dtype, 4)(flat, index, stride), generate


@vector_function
def store_run(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Overwrite what `load_run` would read."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = _run_pointers(context, builder, signature, values, vector.width)
        for pointer, part in zip(pointers, split(context, builder, values[2], vector, vector), strict=True):
            builder.store(part, pointer, align=4)

    return types.void(array, index, vector), generate


@vector_function
def load_member(_: Any, array: Any, cluster: Any, member: Any, width: Any) -> Any:
    """One of a cluster's four values, in every lane."""
    lanes, generate = _loader(array, CLUSTER, 1, [0] * width_of(width), offset=True)
    return lanes(array, cluster, types.intp, width), generate


@vector_function
def load_lane(_: Any, array: Any, index: Any, lane: Any, width: Any) -> Any:
    """One lane of a row, in every lane."""
    lanes, generate = _loader(array, width_of(width), 1, [0] * width_of(width), offset=True)
    return lanes(array, index, types.intp, width), generate


@vector_function
def per_axis(_: Any, triple: Any, width: Any) -> Any:
    """An array of three numbers as x, y and z in every lane."""
    single = Lanes(triple.dtype, width_of(width))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(triple)(context, builder, values[0]).data
        numbers = [builder.load(builder.gep(data, [INT32(axis)])) for axis in range(3)]
        return join(builder, [split(context, builder, number, triple.dtype, single)[0] for number in numbers])

    return Lanes(triple.dtype, single.width, 3)(triple, width), generate


@vector_function
def tile_columns(_: Any, array: Any, cluster: Any, width: Any) -> Any:
    """A cluster's four values, one for each column of a tile."""
    lanes, generate = _loader(array, CLUSTER, CLUSTER, [lane % CLUSTER for lane in range(width_of(width))])
    return lanes(array, cluster, width), generate


@vector_function
def tile_rows(_: Any, array: Any, cluster: Any, first: Any, width: Any) -> Any:
    """A cluster's values from `first` on, one for each row of a tile."""
    picks = [lane // CLUSTER for lane in range(width_of(width))]
    lanes, generate = _loader(array, CLUSTER, width_of(width) // CLUSTER, picks, offset=True)
    return lanes(array, cluster, types.intp, width), generate


@vector_function
def load_members(_: Any, array: Any, block: Any) -> Any:
    """Sixteen clusters as four vectors: their first members, their second members, and so on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        start = builder.gep(data, [builder.mul(values[1], INT64(16 * 3 * CLUSTER))])
        quads = builder.bitcast(start, ir.VectorType(INT32, CLUSTER).as_pointer())
        axes = []
        for axis in range(3):
            parts = [builder.load(builder.gep(quads, [INT32(3 * cluster + axis)])) for cluster in range(16)]
            axes.append(concatenate(builder, parts))
        members = [
            [shuffle(builder, whole, range(k, 16 * CLUSTER, CLUSTER)) for whole in axes]
            for k in range(CLUSTER)
        ]
        return cgutils.pack_array(builder, [join(builder, member) for member in members])

    return types.UniTuple(Lanes(types.int32, 16, 3), CLUSTER)(array, types.intp), generate


@vector_function
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Overwrite a row with a vector; in a flat array, the elements from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        row = 1 if array.ndim == 1 else vector.width
        pointers = row_pointers(context, builder, signature, values, row, vector.width, ir.IntType(64)(0))
        for pointer, part in zip(pointers, split(context, builder, values[2], vector, vector), strict=True):
            builder.store(part, pointer, align=4)

    return types.void(array, index, vector), generate


@vector_function
def gather(_: Any, flat: Any, sites: Any) -> Any:
    """x, y and z of a cluster's sites, from a flat float64 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(flat)(context, builder, values[0]).data
        parts = [ir.VectorType(ir.DoubleType(), CLUSTER)(None)] * 3
        for lane in map(INT32, range(CLUSTER)):
            site = builder.zext(builder.extract_element(values[1], lane), INT64)
            first = builder.gep(data, [builder.mul(site, INT64(3))])
            for axis in range(3):
                number = builder.load(builder.gep(first, [INT32(axis)]))
                parts[axis] = builder.insert_element(parts[axis], number, lane)
        return join(builder, parts)

    return Lanes(types.float64, CLUSTER, 3)(flat, sites), generate


@vector_function
def site_by_site(_: Any, vector: Any) -> Any:
    """A cluster's x, y and z as four rows of four numbers, each ending in a repeat of z."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y, z = cgutils.unpack_tuple(builder, values[0])
        lanes = [axis * CLUSTER + site for site in range(CLUSTER) for axis in range(4)]
        return shuffle(builder, concatenate(builder, [x, y, z, z]), lanes)

    return Lanes(vector.dtype, 4 * CLUSTER)(vector), generate


@vector_function
def load_triples(_: Any, flat: Any, rows: Any) -> Any:
    """The x, y and z in four such rows of float32, end to end, as three vectors of float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(flat)(context, builder, values[0]).data
        first = builder.bitcast(data, ir.VectorType(ir.FloatType(), 4).as_pointer())
        numbers = [builder.extract_element(values[1], INT32(lane)) for lane in range(CLUSTER)]
        whole = concatenate(builder, [builder.load(builder.gep(first, [row]), align=4) for row in numbers])
        lanes, doubles = [k for k in range(4 * CLUSTER) if k % 4 < 3], ir.VectorType(ir.DoubleType(), CLUSTER)
        parts = [shuffle(builder, whole, lanes[k : k + CLUSTER]) for k in range(0, len(lanes), CLUSTER)]
        return cgutils.pack_array(builder, [builder.fpext(part, doubles) for part in parts])

    return types.UniTuple(Lanes(types.float64, CLUSTER), 3)(flat, rows), generate
