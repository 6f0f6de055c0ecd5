"""Vector arithmetic for numba, in LLVM that compiles for any processor.

A vector has one number in each lane, or three (x, y and z). Operators work lane by lane, and a scalar or a
one-axis operand is broadcast. Arrays hold one vector a row: (rows, width) or (rows, 3, width).

Pair kernels work on tiles. Lane 4 r + c of a tile pairs site r of one cluster with site c of another.
"""

from hmc_cli.engine.machine.simd.functions import (
    broadcast,
    dot,
    larger,
    leading_halves,
    magnitude,
    multiply_add,
    nearer_distance,
    rough_inverse_root,
    rough_quotient,
    smaller,
    square_root,
    to_float,
    to_grid,
    where,
    wrapped,
    zeros_like,
)
from hmc_cli.engine.machine.simd.lanes import CLUSTER, DOUBLE_LANES, LANES, Vector
from hmc_cli.engine.machine.simd.memory import (
    add_to_sites,
    gather,
    load,
    load_lane,
    load_members,
    load_run,
    per_axis,
    store,
    tile_columns,
    tile_rows,
)
from hmc_cli.engine.machine.simd.reductions import (
    add_row_sums,
    bit_count,
    column_sums,
    component,
    greatest_lane,
    mask_bits,
    total,
)

__all__ = [
    "CLUSTER",
    "DOUBLE_LANES",
    "LANES",
    "Vector",
    "add_row_sums",
    "add_to_sites",
    "bit_count",
    "broadcast",
    "column_sums",
    "component",
    "dot",
    "gather",
    "greatest_lane",
    "larger",
    "leading_halves",
    "load",
    "load_lane",
    "load_members",
    "load_run",
    "magnitude",
    "mask_bits",
    "multiply_add",
    "nearer_distance",
    "per_axis",
    "rough_inverse_root",
    "rough_quotient",
    "smaller",
    "square_root",
    "store",
    "tile_columns",
    "tile_rows",
    "to_float",
    "to_grid",
    "total",
    "where",
    "wrapped",
    "zeros_like",
]
