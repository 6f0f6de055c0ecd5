"""Threads that share the tasks of one chain.

A force evaluation is three short tasks, so the threads wait for each other by spinning on a shared board.
One that has waited long naps instead, in case it is keeping the other off its processor.
Thread 0 runs the chain and posts the tasks. Every thread always takes the same share of the work, which
makes a run reproducible for a given thread count.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hmc_cli.engine.machine.jit import Array, aligned_zeros, inlined, kernel

DISMISSED = -1
TASK_KINDS = 8
_LINE = 16  # Entries between two threads' words on the board, to keep them on separate cache lines.
_SPINS_BEFORE_NAPPING = 10_000


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


@intrinsic
def read_shared(_: Any, words: Any, index: Any) -> Any:
    """Read a word that another thread writes, and see all that it wrote before."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, values), "acquire", 8)

    return types.int64(words, types.intp), generate


@intrinsic
def _write_shared(_: Any, words: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store_atomic(values[2], _address(context, builder, signature, values), "release", 8)

    return types.void(words, types.intp, types.int64), generate


@intrinsic
def _nap(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.IntType(32), [ir.IntType(32)])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "usleep"), [ir.IntType(32)(1)])

    return types.void(), generate


@intrinsic
def _pause(_: Any) -> Any:
    """Tell an x86 core that this is a spin, so that it favours its other hardware thread."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if platform.machine() == "x86_64":
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), [])

    return types.void(), generate


def thread_rows(threads: int, length: int, dtype: type) -> Array:
    """A row of at least `length` zeros for each thread, sharing no cache line with another."""
    return aligned_zeros((threads, -(-length // 128) * 128), dtype)


def new_board(threads: int) -> Array:
    """Word 0 is the ticket of the latest task; each other thread's word is the last ticket it finished."""
    return aligned_zeros((threads * _LINE,), "int64")


@inlined
def team_size(board: Array) -> int:
    return len(board) // _LINE


@inlined
def share(board: Array, thread: int, count: int) -> tuple[int, int]:
    """The start and end of one thread's part of `count` items."""
    return count * thread // team_size(board), count * (thread + 1) // team_size(board)


@kernel
def _await_change(board: Array, index: int, old: int) -> int:
    spins = 0
    while read_shared(board, index) == old:
        spins += 1
        _pause()
        if spins > _SPINS_BEFORE_NAPPING:
            _nap()
    return read_shared(board, index)


@inlined
def post(board: Array, task: int) -> None:
    _write_shared(board, 0, (board[0] // TASK_KINDS + 1) * TASK_KINDS + task)


@kernel
def await_team(board: Array) -> None:
    for thread in range(1, team_size(board)):
        finished = read_shared(board, thread * _LINE)
        if finished != board[0]:
            _await_change(board, thread * _LINE, finished)


@inlined
def await_ticket(board: Array, thread: int) -> int:
    return _await_change(board, 0, board[thread * _LINE])


@inlined
def hand_in(board: Array, thread: int, ticket: int) -> None:
    _write_shared(board, thread * _LINE, ticket)
