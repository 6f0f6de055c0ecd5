"""The state of runs, as their files and locks tell it."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from hmc_cli.errors import InputError
from hmc_cli.running import until_words
from hmc_cli.running.durations import clock
from hmc_cli.running.until import Pursuit
from hmc_cli.storage.layout import PACE
from hmc_cli.storage.lock import is_being_written
from hmc_cli.storage.reader import COPY_AGAIN, StoredRun, open_run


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
    until: dict[str, Any] | None = None  # As in the JSON; None without `run.until`.

    @property
    def progress(self) -> str:
        if self.moves is None or not self.planned_moves:
            return ""
        if self.learning:
            return f"  0%  learning its bias, {self.warmup_done:,} moves"
        if not self.moves and (self.warmup_done or 0) < (self.planned_warmup or 0):
            return f"  0%  warm-up {self.warmup_done:,}/{self.planned_warmup:,}"
        if self.until and self.status != "done":
            end, bound = self.until["expected_moves"], self.until["bound"]
            return f"{100 * self.moves // end:3}%  {self.moves:,} of {bound} {end:,}"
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
    state = RunStatus(str(path), status, run.info.label, *counts, message, progress.learning)
    return _with_errors(state, run, Pursuit(run.until, run.planned_moves)) if run.until else state


def _with_errors(state: RunStatus, run: StoredRun, pursuit: Pursuit) -> RunStatus:
    done, pace = state.status == "done", run.session.get(PACE)
    end, bound = pursuit.forecast(run.moves)
    left = None if done or pace is None else (end - run.moves) * pace
    until = {
        "targets": {
            key: {"target": target.error, "error": pursuit.findings[key].error, "unit": target.unit}
            for key, target in pursuit.until.targets.items()
        },
        "met": pursuit.met_at(run.moves),
        "doubt": pursuit.doubt,
        "expected_moves": run.moves if done else end,
        "bound": None if done else bound,
        "seconds_left": left,
    }
    words = [state.message]
    if run.moves and state.status in ("done", "running", "stopped"):
        words.append(until_words.errors(pursuit, run.info.energy_unit))
        missed = done and not until["met"]
        words.append(f"not met: {until_words.shortfall(pursuit, run.moves)}" if missed else pursuit.doubt)
        words += [pursuit.violation, "" if left is None else f"{bound} {clock(left)} left"]
    return state._replace(until=until, message="; ".join(filter(None, words)))
