"""Vectors of 16-bit integers, which hold two numbers in the room of one 32-bit lane."""

from typing import Any

from llvmlite import ir
from numba import types

from hmc_cli.machine.simd.lanes import INT32, Lanes, choose, join, lanewise, split, vector_function

_INT16 = ir.IntType(16)


@vector_function
def paired_halves(_: Any, low: Any, high: Any) -> Any:
    """The top 16 bits of two int32, side by side in one."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.or_(builder.lshr(a, a.type(16)), builder.and_(b, b.type(-(2**16))))

    return low(low, high), lanewise(emit)


@vector_function
def as_halves(_: Any, vector: Any) -> Any:
    """The bits of int32 as twice as many int16."""
    halves = ir.VectorType(_INT16, 2 * vector.width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = split(context, builder, values[0], vector, vector)
        return join(builder, [builder.bitcast(part, halves) for part in parts])

    return Lanes(types.int16, halves.count, vector.axes)(vector), generate


@vector_function
def high_product(_: Any, left: Any, right: Any) -> Any:
    """left * right / 2^16 of int16, rounded down."""
    wide = ir.VectorType(INT32, left.width)

    def emit(builder: Any, a: Any, b: Any) -> Any:
        product = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
        return builder.trunc(builder.lshr(product, wide(16)), a.type)

    return left(left, right), lanewise(emit)


@vector_function
def lesser_half(_: Any, halves: Any) -> Any:
    """The lesser of each two int16 that share a lane, as int32."""
    whole = ir.VectorType(INT32, halves.width // 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = builder.bitcast(values[0], whole)
        low, high = (builder.ashr(bits, whole(16)) for bits in (builder.shl(both, whole(16)), both))
        return choose("<")(builder, low, high)

    return Lanes(types.int32, whole.count)(halves), generate
