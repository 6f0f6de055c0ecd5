"""Functions of vectors that keep to their lanes."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hmc_cli.machine.jit import CPU_FEATURES
from hmc_cli.machine.simd.lanes import (
    INT32,
    INT64,
    LANES,
    Lanes,
    call,
    choose,
    concatenate,
    fused,
    join,
    lanewise,
    shuffle,
    split,
    vector_function,
    widest,
    width_of,
)


def _unary(name: str) -> Any:
    def typer(_: Any, vector: Any) -> Any:
        full_name = f"llvm.{name}.v{vector.width}f{vector.dtype.bitwidth}"
        return vector(vector), lanewise(lambda builder, part: call(builder, full_name, part))

    return intrinsic(typer)


magnitude, square_root = _unary("fabs"), _unary("sqrt")
logarithm = _unary("log")  # Slow: it calls the C library for each lane.

_LN2 = 0.693145751953125, 1.4286068203094173e-06  # The first part has few bits, so its multiples are exact.


@vector_function
def exponential(_: Any, vector: Any) -> Any:
    """exp(vector) to the last bit or two. It levels off at the ends of the range of normal numbers."""
    bits = vector.dtype.bitwidth
    mantissa, bias, degree = (23, 127, 7) if bits == 32 else (52, 1023, 13)
    limit, integers = (bias - 2) * math.log(2), ir.VectorType(ir.IntType(bits), vector.width)

    def emit(builder: Any, x: Any) -> Any:
        number = x.type
        x = choose("<")(builder, number(limit), choose(">")(builder, number(-limit), x))
        # Adding this leaves the biased exponent of the nearest power of two in the low bits of the mantissa.
        shift = number(1.5 * 2**mantissa + bias)
        shifted = fused(builder, x, number(1 / math.log(2)), shift)
        for part in _LN2:
            x = fused(builder, builder.fsub(shifted, shift), number(-part), x)
        series = number(1 / math.factorial(degree))
        for power in reversed(range(degree)):
            series = fused(builder, series, x, number(1 / math.factorial(power)))
        octave = builder.shl(builder.bitcast(shifted, integers), integers(mantissa))
        return builder.fmul(series, builder.bitcast(octave, number))

    return vector(vector), lanewise(emit)


@vector_function
def broadcast(_: Any, number: Any, width: Any) -> Any:
    """One number in every lane."""
    lanes = Lanes(number, width_of(width))
    return lanes(number, width), lambda context, builder, _, values: split(
        context, builder, values[0], number, lanes
    )[0]


@vector_function
def from_axes(_: Any, x: Any, y: Any, z: Any, like: Any) -> Any:
    """Three numbers or one-axis vectors as one vector, of the type of `y` and as wide as `like`."""
    single = y if isinstance(y, Lanes) else Lanes(y, width_of(like))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = zip(values[:3], signature.args[:3], strict=True)
        return join(builder, [split(context, builder, *part, single)[0] for part in parts])

    return Lanes(single.dtype, single.width, 3)(x, y, z, like), generate


@vector_function
def axes_of(_: Any, vector: Any) -> Any:
    """x, y and z as three vectors."""
    axes = types.UniTuple(Lanes(vector.dtype, vector.width), 3)
    return axes(vector), lambda context, builder, signature, values: values[0]


@vector_function
def zeros_like(_: Any, vector: Any) -> Any:
    """Zero in every lane, even where `vector` is not finite."""
    return vector(vector), lanewise(lambda builder, part: part.type(None))


@vector_function
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where the mask holds, and `otherwise` in the rest."""
    return widest(chosen, otherwise)(mask, chosen, otherwise), lanewise(ir.IRBuilder.select)


@vector_function
def larger(_: Any, left: Any, right: Any) -> Any:
    return left(left, right), lanewise(choose(">"))


@vector_function
def smaller(_: Any, left: Any, right: Any) -> Any:
    return left(left, right), lanewise(choose("<"))


@vector_function
def with_sign_of(_: Any, size: Any, signed: Any) -> Any:
    name = f"llvm.copysign.v{size.width}f{size.dtype.bitwidth}"
    return size(size, signed), lanewise(lambda builder, *parts: call(builder, name, *parts))


@vector_function
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend."""
    return widest(left, right, addend)(left, right, addend), lanewise(fused)


@vector_function
def rough_quotient(_: Any, top: Any, bottom: Any) -> Any:
    """top / bottom in float32, to at least 14 bits."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        if LANES < 16:
            return builder.fdiv(a, b)
        return builder.fmul(a, call(builder, "llvm.x86.avx512.rcp14.ps.512", b, b, ir.IntType(16)(-1)))

    return top(top, bottom), lanewise(emit)


def _inverse_root(builder: Any, vector: Any, bits: int) -> Any:
    """By the processor's own estimate, where that has so many bits."""
    width = vector.type.count
    pieces = [shuffle(builder, vector, range(first, first + LANES)) for first in range(0, width, LANES)]
    if LANES == 16:
        name, everywhere = "llvm.x86.avx512.rsqrt14.ps.512", ir.IntType(16)(-1)
        return concatenate(builder, [call(builder, name, piece, piece, everywhere) for piece in pieces])
    if LANES == 8 and bits <= 11:
        return concatenate(builder, [call(builder, "llvm.x86.avx.rsqrt.ps.256", piece) for piece in pieces])
    return builder.fdiv(vector.type(1.0), call(builder, f"llvm.sqrt.v{width}f32", vector))


@vector_function
def rough_inverse_root(_: Any, vector: Any) -> Any:
    """1 / sqrt(vector) in float32, to at least 14 bits."""
    return vector(vector), lanewise(lambda builder, part: _inverse_root(builder, part, 14))


@vector_function
def coarse_inverse_root(_: Any, vector: Any) -> Any:
    """The same to at least 11 bits."""
    return vector(vector), lanewise(lambda builder, part: _inverse_root(builder, part, 11))


@vector_function
def dot(_: Any, left: Any, right: Any) -> Any:
    """The scalar product over x, y and z in each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y, z = zip(*(cgutils.unpack_tuple(builder, value) for value in values), strict=True)
        return fused(builder, *z, fused(builder, *y, builder.fmul(*x)))

    return Lanes(left.dtype, left.width)(left, right), generate


@vector_function
def wrapped(_: Any, vector: Any) -> Any:
    """The difference from the nearest integer, in float64."""

    def emit(builder: Any, part: Any) -> Any:
        if "+avx512dq" in CPU_FEATURES and vector.width % 8 == 0:
            name, everywhere = "llvm.x86.avx512.mask.reduce.pd.512", ir.IntType(8)(-1)
            pieces = [shuffle(builder, part, range(first, first + 8)) for first in range(0, vector.width, 8)]
            return concatenate(
                builder, [call(builder, name, p, INT32(8), p, everywhere, INT32(4)) for p in pieces]
            )
        return builder.fsub(part, call(builder, f"llvm.rint.v{vector.width}f64", part))

    return vector(vector), lanewise(emit)


@vector_function
def to_float(_: Any, vector: Any) -> Any:
    """Integers or float64 as float32."""
    floats = ir.VectorType(ir.FloatType(), vector.width)
    convert = ir.IRBuilder.fptrunc if vector.dtype == types.float64 else ir.IRBuilder.sitofp
    emit = lanewise(lambda builder, part: convert(builder, part, floats))
    return Lanes(types.float32, vector.width, vector.axes)(vector), emit


@vector_function
def to_integer(_: Any, vector: Any) -> Any:
    """Float32 that fits, cut off to int32."""
    emit = lanewise(lambda builder, part: builder.fptosi(part, ir.VectorType(INT32, vector.width)))
    return Lanes(types.int32, vector.width, vector.axes)(vector), emit


@vector_function
def to_grid(_: Any, vector: Any) -> Any:
    """Float64 below 2^51 in size, rounded and wrapped into int32."""

    def emit(builder: Any, part: Any) -> Any:
        # Adding this leaves the integer in the low bits of the mantissa.
        bits = builder.bitcast(builder.fadd(part, part.type(1.5 * 2**52)), ir.VectorType(INT64, vector.width))
        return builder.trunc(bits, ir.VectorType(INT32, vector.width))

    return Lanes(types.int32, vector.width, vector.axes)(vector), lanewise(emit)


@vector_function
def leading_halves(_: Any, vector: Any) -> Any:
    """The top 16 bits of 32-bit x, y and z, packed as (x and y, z, nothing)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y, z = (builder.lshr(part, part.type(16)) for part in cgutils.unpack_tuple(builder, values[0]))
        return join(builder, [builder.or_(x, builder.shl(y, y.type(16))), z, z.type(None)])

    return vector(vector), generate


@vector_function
def nearer_distance(_: Any, best: Any, left: Any, right: Any) -> Any:
    """The lesser of `best` and the squared distance between two `leading_halves`, whose differences wrap."""
    halves, wide = (ir.VectorType(ir.IntType(bits), 2 * left.width) for bits in (16, 32))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = []
        for part in range(2):
            a, b = (builder.bitcast(builder.extract_value(value, part), halves) for value in values[1:])
            difference = builder.sext(builder.sub(a, b), wide)
            squares = builder.mul(difference, difference)
            sums += [builder.add(*(shuffle(builder, squares, range(k, wide.count, 2)) for k in (0, 1)))]
        squared = builder.add(*sums)
        return builder.select(builder.icmp_unsigned("<", squared, values[0]), squared, values[0])

    return best(best, left, right), generate
