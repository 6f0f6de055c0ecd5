"""Reading a table at another place in each lane. None uses the gather instruction, which is slow on AMD."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hmc_cli.machine.simd.lanes import (
    INT32,
    INT64,
    LANES,
    Lanes,
    call,
    concatenate,
    shuffle,
    split,
    vector_function,
)

PERMUTED = 16  # The entries among which `permute` picks: one cache line of float32.


@vector_function
def permute(_: Any, array: Any, row: Any, picks: Any) -> Any:
    """Entry `picks` modulo 16 of one row of a float32 array, whose leading axes count as one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        start = builder.gep(data, [builder.mul(values[1], INT64(PERMUTED))])
        line = builder.load(
            builder.bitcast(start, ir.VectorType(ir.FloatType(), PERMUTED).as_pointer()), align=4
        )
        parts = [shuffle(builder, values[2], range(k, k + LANES)) for k in range(0, picks.width, LANES)]
        return concatenate(builder, [_pick(builder, line, part) for part in parts])

    return Lanes(types.float32, picks.width)(array, types.intp, picks), generate


def _pick(builder: Any, line: Any, picks: Any) -> Any:
    if LANES == 16:
        return call(builder, "llvm.x86.avx512.permvar.sf.512", line, picks)
    if LANES == 8:
        halves = (shuffle(builder, line, range(first, first + 8)) for first in (0, 8))
        low, high = (call(builder, "llvm.x86.avx2.permps", half, picks) for half in halves)
        in_high = builder.icmp_signed("<", builder.shl(picks, picks.type(28)), picks.type(0))
        return builder.select(in_high, high, low)
    picks, picked = builder.and_(picks, picks.type(PERMUTED - 1)), ir.VectorType(ir.FloatType(), LANES)(None)
    for lane in map(INT32, range(LANES)):
        entry = builder.extract_element(line, builder.extract_element(picks, lane))
        picked = builder.insert_element(picked, entry, lane)
    return picked


@vector_function
def load_fields(_: Any, array: Any, rows: Any, count: Any) -> Any:
    """A tuple of vectors: the first number of each lane's row, the second, and so on.

    The rows are `count` long, which is a constant power of two. Leading axes count as one, and nothing is
    tested for its bounds.
    """
    fields: Any = getattr(count, "literal_value", None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        first = builder.bitcast(data, ir.VectorType(context.get_data_type(array.dtype), fields).as_pointer())
        numbers = [
            builder.zext(builder.extract_element(values[1], INT32(k)), INT64) for k in range(rows.width)
        ]
        whole = concatenate(builder, [builder.load(builder.gep(first, [row]), align=4) for row in numbers])
        return cgutils.pack_array(builder, _dealt_out(builder, whole, fields))

    return types.UniTuple(Lanes(array.dtype, rows.width), fields)(array, rows, count), generate


def _dealt_out(builder: Any, whole: Any, hands: int) -> list[Any]:
    """A transposition, by parting even from odd lanes again and again."""
    if hands == 1:
        return [whole]
    halves = (shuffle(builder, whole, range(k, whole.type.count, 2)) for k in (0, 1))
    even, odd = (_dealt_out(builder, half, hands // 2) for half in halves)
    return [hand for pair in zip(even, odd, strict=True) for hand in pair]


@vector_function
def split_octaves(_: Any, vector: Any, bits: Any) -> Any:
    """For positive floats on a grid that cuts each octave into 2^bits equal pieces: the piece, and its start.

    The piece, an int32, is the float's biased exponent followed by the first `bits` of its mantissa.
    """
    size = vector.dtype.bitwidth
    integers, mantissa = Lanes(types.Integer.from_bitwidth(size), vector.width), 23 if size == 32 else 52

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (kept,) = split(context, builder, values[1], types.intp, integers)
        dropped = builder.sub(kept.type(mantissa), kept)
        pattern = builder.bitcast(values[0], kept.type)
        start = builder.and_(pattern, builder.shl(kept.type(-1), dropped))
        piece = builder.trunc(builder.lshr(pattern, dropped), ir.VectorType(INT32, vector.width))
        return context.make_tuple(
            builder, signature.return_type, [piece, builder.bitcast(start, values[0].type)]
        )

    return types.Tuple([Lanes(types.int32, vector.width), vector])(vector, types.intp), generate


@vector_function
def split_whole(_: Any, vector: Any) -> Any:
    """For floats from 0 to 2^31 on an even grid: the whole part as an int32, and the fraction."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = builder.fptosi(values[0], ir.VectorType(INT32, vector.width))
        fraction = builder.fsub(values[0], builder.sitofp(whole, values[0].type))
        return context.make_tuple(builder, signature.return_type, [whole, fraction])

    return types.Tuple([Lanes(types.int32, vector.width), vector])(vector), generate
