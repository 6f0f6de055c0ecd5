"""Listing the lanes that passed a test, without a branch."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from hmc_cli.machine.jit import Array, inlined
from hmc_cli.machine.simd.lanes import INT32, INT64, LANES, Lanes, call, shuffle, vector_function
from hmc_cli.machine.simd.memory import load, store
from hmc_cli.machine.simd.reductions import bit_count

SET_BITS = np.array([sorted(range(8), key=lambda bit: not byte >> bit & 1) for byte in range(256)], np.int32)


@vector_function
def _compress(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = ir.VectorType(INT32, 16)(list(range(16)))
        mask = builder.bitcast(builder.trunc(values[0], ir.IntType(16)), ir.VectorType(ir.IntType(1), 16))
        return call(builder, "llvm.x86.avx512.mask.compress.v16i32", numbers, numbers, mask)

    return Lanes(types.int32, 16)(types.int64), generate


@inlined
def _by_instruction(found: Array, index: int, first: int, bits: int) -> None:
    store(found, index, _compress(bits) + first)


@inlined
def _by_table(found: Array, index: int, first: int, bits: int) -> None:
    low, high = bits & 255, bits >> 8 & 255
    store(found, index, load(SET_BITS, low, 8) + first)
    store(found, index + bit_count(low), load(SET_BITS, high, 8) + (first + 8))


# From `found[index]` on, write `first` plus the number of each set bit. This may overwrite 16 entries.
store_set_bits = _by_instruction if LANES == 16 else _by_table


@vector_function
def store_where(_: Any, flat: Any, index: Any, vector: Any, mask: Any) -> Any:
    """From `flat[index]` on, write the lanes in which the mask holds. This may overwrite a whole vector."""
    bits = vector.dtype.bitwidth
    group = 512 // bits if LANES == 16 else 1

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.gep(context.make_array(flat)(context, builder, values[0]).data, [values[1]])
        for first in range(0, vector.width, group):
            part, kept = (shuffle(builder, value, range(first, first + group)) for value in values[2:])
            if group > 1:
                name = f"llvm.x86.avx512.mask.compress.v{group}{part.type.element.intrinsic_name}"
                part = call(builder, name, part, part, kept)
            builder.store(part, builder.bitcast(place, part.type.as_pointer()), align=4)
            count = builder.ctpop(builder.zext(builder.bitcast(kept, ir.IntType(group)), INT64))
            place = builder.gep(place, [count])

    return types.void(flat, types.intp, vector, mask), generate
