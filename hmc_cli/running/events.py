"""What runs tell whoever is watching. Events are plain values, so they cross a pipe."""

from collections.abc import Callable
from pathlib import Path
from traceback import extract_tb
from typing import Literal, NamedTuple

from hmc_cli.errors import HmcError
from hmc_cli.storage.journal import Overtaken


class Forecast(NamedTuple):
    """The length of a run that its errors will end."""

    moves: int
    bound: Literal["about", "at least", "at most"]


class Advance(NamedTuple):
    """A block has ended, or the run is about to begin its first."""

    path: Path
    phase: Literal["starting", "warm-up", "learning", "sampling", "frame"]
    done: int
    total: int  # Zero if it is not known.
    acceptance: float | None = None
    remark: str = ""
    bound: str = ""  # As in a `Forecast`, if `total` is one.


class Note(NamedTuple):
    text: str
    warning: bool = False


class Outcome(NamedTuple):
    """How a run ended. A refused or unchanged run left its file as it was."""

    path: Path
    status: Literal["done", "unchanged", "stopped", "failed", "refused"]
    text: str = ""
    details: str = ""  # Further lines.


Event = Advance | Note | Outcome
Listener = Callable[[Event], None]


def explain(error: Exception) -> str:
    """Why a run failed, in a user's terms."""
    if isinstance(error, HmcError):
        return str(error)
    if isinstance(error, Overtaken):
        return "another process has written to the file, so this one gave way"
    if isinstance(error, OSError) and error.strerror:
        return f"cannot write: {error.strerror}"
    if isinstance(error, MemoryError):
        return "out of memory"
    places = [f" at {Path(frame.filename).name}:{frame.lineno}" for frame in extract_tb(error.__traceback__)]
    return f"internal error{''.join(places[-1:])} ({type(error).__name__}: {error}); please report it"
