"""Kernels: functions that are compiled into whichever entry point calls them.

`numba.njit` optimises and assembles every function together with all that it calls, so a deep call tree is
compiled once for each level. A kernel is only translated to LLVM; the entry point optimises the whole, once.
That more than halves the first run's wait, and lets the engine be written as many small functions.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary, get_host_cpu_features
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

CPU_FEATURES: str = (
    get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
)

# Kernels allocate nothing, so they run without reference counts. None uses numba's full fastmath, under
# which NaN compares as a number.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Fragment(JITCodeLibrary):
    """LLVM code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def declare(name: Function, choose: Callable[..., Callable[..., Any]], **options: Any) -> Function:
    """Compile calls to `name` as calls to the function that `choose` picks from the arguments' types."""

    @functools.cache
    def translate(arguments: tuple[types.Type, ...]) -> Any:
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, OPTIONS | options | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = True
        context = cpu_target.target_context
        library = _Fragment(context.codegen(), name.__name__)
        return compiler.compile_extra(
            cpu_target.typing_context, context, choose(*arguments), arguments, None, flags, {}, library
        )

    class Typing(AbstractTemplate):
        key = staticmethod(name)

        def generic(self, arguments: tuple[types.Type, ...], keywords: Any) -> Any:
            return translate(tuple(types.unliteral(argument) for argument in arguments)).signature

    @lower_builtin(name, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        translated = translate(signature.args)
        context.add_linking_libs([translated.library])
        return context.call_internal(builder, translated.fndesc, signature, values)

    infer_global(name, types.Function(Typing))
    return name


def kernel(function: Function) -> Function:
    return declare(function, lambda *_: function)


def inlined(function: Function) -> Function:
    """A kernel that must dissolve into its caller's loop."""
    return declare(function, lambda *_: function, forceinline=True)


def reduction(function: Function) -> Function:
    """A kernel whose sums may be reordered into vector lanes."""
    return declare(function, lambda *_: function, fastmath={"reassoc"})


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
