"""The state of runs, as their files and locks tell it."""

import os
from pathlib import Path
from typing import NamedTuple

from hmc_cli.errors import InputError
from hmc_cli.storage.lock import is_being_written
from hmc_cli.storage.reader import COPY_AGAIN, open_run


class RunStatus(NamedTuple):
    file: str
    status: str  # done, running, stopped, failed, pending, torn or unreadable
    label: str | None = None
    moves: int | None = None
    planned_moves: int | None = None
    warmup_done: int | None = None
    planned_warmup: int | None = None
    message: str = ""
    learning: bool = False  # Its bias.

    @property
    def progress(self) -> str:
        if self.moves is None or not self.planned_moves:
            return ""
        if self.learning:
            return f"  0%  learning {self.warmup_done:,}"
        if not self.moves and (self.warmup_done or 0) < (self.planned_warmup or 0):
            return f"  0%  warm-up {self.warmup_done:,}/{self.planned_warmup:,}"
        return f"{100 * self.moves // self.planned_moves:3}%  {self.moves:,}/{self.planned_moves:,}"


def status_of(path: Path, expected: bool = False) -> RunStatus:
    """An `expected` file is one that a spec will write, so its absence is no fault."""
    if expected and not os.path.exists(path):
        return RunStatus(str(path), "pending")
    try:
        run = open_run(path)
        live = is_being_written(run)
        if run.progress.status == "running" and not live:
            run = open_run(path)  # It may have ended between the two looks.
    except InputError as error:
        return RunStatus(str(path), "unreadable", message=str(error))
    progress = run.progress
    status: str = progress.status
    message = progress.message
    if run.torn:
        status, message = "torn", f"its sound moves can be analysed; to resume it, {COPY_AGAIN}"
    elif status == "running" and not live:
        status, message = "stopped", "ended without warning; its last checkpoint is safe"
    counts = progress.moves, progress.planned_moves, progress.warmup_done, progress.planned_warmup
    return RunStatus(str(path), status, run.info.label, *counts, message, progress.learning)
