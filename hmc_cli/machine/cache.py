"""Compiles the engine's entry points, and keeps their machine code on disk."""

import contextlib
import functools
import gc
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, cast

import numba

from hmc_cli.interrupts import keeping_interrupts
from hmc_cli.machine.jit import CPU_FEATURES, OPTIONS, EntryCompiler, Function

_COMPILED_SOURCES = (
    "machine/**/*.py",
    "neighbours/*.py",
    "potentials/**/*.py",
    "engine/**/*.py",
    "model/records.py",
    "model/learned_bias.py",
)


def entry_point(function: Function, *arguments: Any) -> Function:
    """`function` as machine code for arguments of these types, from the disk cache if it is there."""
    collecting = gc.isenabled()
    gc.disable()  # The compiler makes millions of objects, and searching them for garbage slows it.
    try:
        with keeping_interrupts():  # LLVM calls back into Python through ctypes.
            return _compile(function, tuple(numba.typeof(argument) for argument in arguments))
    finally:
        if collecting:
            gc.enable()


def compiled(function: Function) -> Function:
    """An entry point that is compiled at its first call with each kind of struct and of box."""
    codes: dict[tuple[object, ...], Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        kinds = tuple(map(_kind, arguments))
        if kinds not in codes:
            codes[kinds] = entry_point(function, *arguments)
        return codes[kinds](*arguments)

    return cast(Function, call)


def _kind(argument: Any) -> object:
    """Asking numba for the whole type would take longer than many entry points do."""
    if isinstance(argument, tuple):
        return tuple(map(_kind, argument))
    return getattr(argument, "_numba_type_", None) or getattr(argument, "ndim", 0)


def _on_a_roomy_stack(function: Function) -> Function:
    """Spares the compiler's deep recursion from mapping and unmapping a piece of stack 100,000 times.

    CPython takes its stack in small pieces, or in the next power of two for a frame that does not fit. So a
    frame of just over 512 kB leaves nearly as much again for the calls beneath it.
    """
    function.__code__ = function.__code__.replace(co_stacksize=2**16)
    return function


@functools.cache
@_on_a_roomy_stack
def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    jit = numba.njit(nogil=True, pipeline_class=EntryCompiler, **OPTIONS)
    dispatcher = jit(function)
    folder = _cache_folder(f"{function.__name__}{signature}")
    if folder is not None:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
    try:
        return dispatcher.compile(signature)
    except (OSError, EOFError, pickle.UnpicklingError):
        if dispatcher.signatures:  # Compiled, but the disk is too full to keep it.
            return dispatcher.get_overload(signature)
        if folder:
            for damaged in folder.rglob("*.nb[ic]"):
                with contextlib.suppress(OSError):
                    damaged.unlink()
        return jit(function).compile(signature)


def _cache_folder(variant: str) -> Path | None:
    """A writable folder for one entry point, signature, CPU and version of the sources.

    numba would serve stale code after a change in another file, and takes no lock when it numbers the
    entries of one folder. With a folder for each variant, writers that race can only write the same thing.
    """
    digest = hashlib.sha256(
        f"{variant} {sys.version} {numba.__version__} {numba.config.CPU_NAME} {CPU_FEATURES}".encode()
    )
    for pattern in _COMPILED_SOURCES:
        for source in sorted(Path(__file__).parents[1].glob(pattern)):
            digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:20]
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "hmc")
    with contextlib.suppress(RuntimeError):  # No home folder at all.
        yield Path.home() / ".cache" / "hmc"
    with contextlib.suppress(OSError):
        shared = Path(tempfile.gettempdir(), f"hmc-cache-{os.getuid()}")
        shared.mkdir(mode=0o700, exist_ok=True)
        if shared.lstat().st_uid == os.getuid():  # The cache holds code, so it must be nobody else's.
            yield shared
