"""Progress on standard error: bars on a terminal, and an occasional plain line in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from hmc_cli.running.durations import clock
from hmc_cli.running.events import Advance, Event, Listener, Note, Outcome
from hmc_cli.text import printable

_LOG_SECONDS = (10.0, 600.0)  # Lines thin out as a run ages, so that a week's log stays short.
_MOST_BARS = 16


@dataclass
class _Phase:
    """The pace of a run since its phase's first block, which may have included compiling."""

    first: Advance
    began: float
    logged: float

    def details(self, now: Advance) -> str:
        parts = [_count(now), now.remark]
        if now.acceptance is not None and 0 <= now.acceptance <= 1:
            parts.append(f"acceptance {now.acceptance:.2f}")
        if now.total and (moves := now.done - self.first.done):
            left = clock((now.total - now.done) * (time.monotonic() - self.began) / moves)
            parts.append(f"{now.bound} {left} left".strip())
        return ", ".join(filter(None, parts))


def _count(advance: Advance) -> str:
    if advance.bound:
        return f"{advance.done:,} of {advance.bound} {advance.total:,}"
    return f"{advance.done:,}/{advance.total:,}" if advance.total else f"{advance.done:,} moves"


class Log:
    """Plain lines. When quiet, only warnings and what did not simply run to its end."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._phases: dict[Path, _Phase] = {}

    def __call__(self, event: Event) -> None:
        match event:
            case Note(text, warning=True):
                self._say(f"warning: {printable(text)}")
            case Note(text) if not self._quiet:
                self._say(printable(text))
            case Advance() if not self._quiet:
                phase = self._phases.get(event.path)
                if phase is None or phase.first.phase != event.phase:
                    phase = self._phases[event.path] = _Phase(event, time.monotonic(), time.monotonic())
                self._advance(event, phase)
            case Outcome(path, status, text, details):
                self._phases.pop(path, None)
                self._end(path)
                if status in ("failed", "refused"):
                    self._say(f"error: {printable(text)}")
                    for line in details.splitlines():
                        self._say(printable(line))
                elif status != "done" or not self._quiet:
                    self._say(printable(text))

    def _say(self, line: str) -> None:
        with suppress(OSError):  # A log on a full disk or a closed pipe must not end the run.
            print(line, file=sys.stderr, flush=True)

    def _advance(self, event: Advance, phase: _Phase) -> None:
        now, (shortest, longest) = time.monotonic(), _LOG_SECONDS
        if event.phase == "starting":
            self._say(printable(f"{event.path}: starting"))
        elif now - phase.logged >= min(max((now - phase.began) / 5, shortest), longest):
            phase.logged = now
            doing = "learning its bias," if event.phase == "learning" else event.phase
            self._say(printable(f"{event.path}: {doing} {phase.details(event)}"))

    def _end(self, path: Path) -> None:
        pass


class Bars(Log):
    """A bar for each run under way, below one for the whole batch."""

    def __init__(self, runs: int) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskID, TextColumn
        from rich.table import Column

        super().__init__()
        self.progress = Progress(
            TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True)),
            BarColumn(bar_width=20),
            # Long details wrap in what is left, and do not squeeze out the name and the bar.
            TextColumn("{task.fields[details]}", markup=False, table_column=Column(ratio=1)),
            expand=True,
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._runs, self._ended = runs, 0
        self._whole = self.progress.add_task("runs", total=runs, visible=runs > 1, details=f"0/{runs:,}")
        self._bars: dict[Path, TaskID] = {}

    def _say(self, line: str) -> None:
        with suppress(OSError):
            self.progress.console.print(line, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def _advance(self, event: Advance, phase: _Phase) -> None:
        if event.path not in self._bars:
            if len(self._bars) >= _MOST_BARS:
                return
            name = printable(event.path.stem)
            shown = name if len(name) <= 24 else f"…{name[-23:]}"
            self._bars[event.path] = self.progress.add_task(shown, details="")
        details = {
            "starting": "starting (a first run compiles)",
            "warm-up": f"warm-up {phase.details(event)}",
            "learning": f"learning {phase.details(event)}",
            "sampling": phase.details(event),
            "frame": f"frame {phase.details(event)}",
        }[event.phase]
        self.progress.update(
            self._bars[event.path], completed=event.done, total=event.total or None, details=details
        )

    def _end(self, path: Path) -> None:
        if path in self._bars:
            self.progress.remove_task(self._bars.pop(path))
        self._ended += 1
        self.progress.update(self._whole, completed=self._ended, details=f"{self._ended:,}/{self._runs:,}")


@contextmanager
def display(runs: int, quiet: bool = False) -> Iterator[Listener]:
    if quiet or not sys.stderr.isatty():
        yield Log(quiet)
        return
    bars = Bars(runs)
    if not bars.progress.console.is_interactive:  # A terminal that cannot redraw.
        yield Log()
        return
    bars.progress.start()
    try:
        yield bars
    finally:
        with suppress(OSError):
            bars.progress.stop()
