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
from llvmlite import binding
from numba.core import compiler, typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary, get_host_cpu_features
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.core.typing.templates import signature as signature_of
from numba.extending import lower_builtin
from numpy.typing import DTypeLike, NDArray

from hmc_cli.machine.builtins import InlineBuiltins

Array = NDArray[Any]
Record = Any  # One element of a structured array, which kernels change in place.
Function = TypeVar("Function", bound=Callable[..., Any])

CPU_FEATURES: str = (
    get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
)

# Kernels allocate nothing, so they run without reference counts. None uses numba's full fastmath, under
# which NaN compares as a number.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Unless they are stated, numba takes these from whichever caller is compiled first.
_UNINHERITED = {"forceinline": False, "fastmath": False}
_PRUNING = untyped_passes.RewriteSemanticConstants, untyped_passes.DeadBranchPrune


class _Fragment(JITCodeLibrary):
    """LLVM code that is neither optimised nor linked until an entry point takes it in."""

    attribute = ""  # LLVM's, for the kernel. As a flag of numba's, it would have each builtin compiled again.

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if self.attribute and function.blocks and not function.linkage:
                function.attributes.add(self.attribute)
        self.add_llvm_module(binding.parse_assembly(str(module)))  # The entry point verifies the whole.

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    @functools.cached_property
    def with_callees(self) -> list[JITCodeLibrary]:
        """Callers first, since the linker drops what nothing has asked for yet."""
        return [self, *reversed(dict.fromkeys(reversed(self._linking_libraries)))]


class _KernelCompiler(compiler.CompilerBase):
    """Numba's passes, less those for closures, array expressions and reference counts, which kernels lack."""

    prunes = False

    def define_pipelines(self) -> list[PassManager]:
        passes = PassManager("kernel")
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            *(_PRUNING if self.prunes else ()),
            InlineBuiltins,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.AnnotateTypes,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(each)
        passes.finalize()
        return [passes]


class _Whole(JITCodeLibrary):
    """An entry point. With no reference counts to prune, it needs only the second of numba's two passes."""

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class EntryCompiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        library = _Whole(target.codegen(), "entry point")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)


class _KernelTyping(AbstractTemplate):
    translate: Callable[[tuple[types.Type, ...]], Any]
    this: types.Type | None = None  # Numba sets this to the owner of a method.

    def generic(self, arguments: tuple[types.Type, ...], keywords: Any) -> Any:
        arguments = tuple(types.unliteral(argument) for argument in arguments)
        if self.this is None:
            return self.translate(arguments).signature
        result = self.translate((self.this, *arguments)).signature.return_type
        return signature_of(result, *arguments, recvr=self.this)


KERNELS: dict[Callable[..., Any], type[_KernelTyping]] = {}


def _declare(function: Function, attribute: str = "", prunes: bool = False, **options: Any) -> Function:
    @functools.cache
    def translate(arguments: tuple[types.Type, ...]) -> Any:
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, OPTIONS | _UNINHERITED | options | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = True
        context = cpu_target.target_context
        library = _Fragment(context.codegen(), function.__name__)
        library.attribute = attribute
        pipeline = _KernelCompiler(cpu_target.typing_context, context, library, arguments, None, flags, {})
        pipeline.prunes = prunes
        return pipeline.compile_extra(function)

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        translated = translate(signature.args)
        context.add_linking_libs(translated.library.with_callees)
        return context.call_internal(builder, translated.fndesc, signature, values)

    members = {"key": staticmethod(function), "translate": staticmethod(translate)}
    KERNELS[function] = type(function.__name__, (_KernelTyping,), members)
    infer_global(function, types.Function(KERNELS[function]))
    return function


def kernel(function: Function) -> Function:
    """A function, or a method of a `Struct`, that compiled code may call."""
    return _declare(function)


def inlined(function: Function) -> Function:
    """A kernel that must dissolve into its caller's loop."""
    return _declare(function, "alwaysinline")


def specialised(function: Function) -> Function:
    """An inlined kernel whose branches on an argument's `ndim`, `len` or `is None` may differ in type."""
    return _declare(function, "alwaysinline", prunes=True)


def compact(function: Function) -> Function:
    """A kernel whose loops are too short or too seldom run to repay unrolling, which is slow to compile."""
    return _declare(function, "optsize")


def reduction(function: Function) -> Function:
    """A kernel whose sums may be reordered into vector lanes."""
    return _declare(function, fastmath={"reassoc"})


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned(array: Array) -> Array:
    """A copy that starts on a cache line."""
    copy = aligned_zeros(array.shape, array.dtype)
    copy[...] = array
    return copy
