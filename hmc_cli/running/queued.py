"""Runs that wait in a queue: which are left to do, the starts they take along, and whether they advance."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

import h5py

from hmc_cli.errors import HmcError
from hmc_cli.resolve.runs import Structure
from hmc_cli.running.identity import continued_spec
from hmc_cli.running.plan import Task, has_file
from hmc_cli.running.status import status_of
from hmc_cli.storage import layout
from hmc_cli.storage.lock import is_being_written
from hmc_cli.storage.reader import open_run
from hmc_cli.text import file_error


def standing(task: Task) -> Literal["to do", "finished", "running"]:
    """Refuses a file that holds another run, which is better found now than after hours in the queue."""
    if not has_file(task.path):
        return "to do"
    stored, spec = open_run(task.path), task.run.spec
    moves = continued_spec(stored, spec).run.moves
    if stored.moves >= moves and stored.progress.status == "done" and stored.info.label == spec.title:
        return "finished"
    # A run that is to be extended is submitted even so: its writer may be done by the time the job begins.
    return "running" if stored.planned_moves >= moves and is_being_written(stored) else "to do"


def freeze_starts(tasks: list[Task], path: Path) -> None:
    """Keep the start of each task as it was read, so that its start file may change while the job waits."""
    stored: dict[int, h5py.Group] = {}  # Runs that share a start share its group.
    try:
        with open(path, "x+b") as raw, h5py.File(raw, "w") as file:
            for task in tasks:
                if task.start is None:
                    continue
                if id(task.start) in stored:
                    file[_key(task)] = stored[id(task.start)]
                else:
                    stored[id(task.start)] = file.create_group(_key(task))
                    layout.write_fields(file[_key(task)], vars(task.start))
    except OSError as error:
        raise HmcError(
            f"cannot write {path}: {error.strerror or error}; submit from another folder"
        ) from None


def with_frozen_starts(tasks: list[Task], path: Path) -> list[Task]:
    """A run that has begun needs nothing from `path`, since its own file holds its start."""

    def start_of(task: Task) -> Structure | None:
        if task.run.spec.system.start_file is None or has_file(task.path):
            return None
        try:
            with h5py.File(path, locking=False) as file:
                return Structure(**layout.read_fields(file[_key(task)]))
        except (OSError, KeyError):
            raise file_error(path, f"the start of {task.path} was to be found here; submit again") from None

    return [replace(task, start=start_of(task)) for task in tasks]


@contextmanager
def removed_on_progress(marker: Path | None, tasks: list[Task]) -> Iterator[None]:
    """Remove `marker` if the tasks' files gain a move, so that a script can tell a stalled job."""
    before = _saved_moves(tasks) if marker else 0
    yield
    if marker and _saved_moves(tasks) > before:
        marker.unlink(missing_ok=True)


def _saved_moves(tasks: list[Task]) -> int:
    states = (status_of(task.path, expected=True) for task in tasks)
    return sum((state.warmup_done or 0) + (state.moves or 0) for state in states)


def _key(task: Task) -> str:
    """A path is no name for a group: it may hold slashes, and bytes that are not text."""
    return hashlib.sha256(os.fsencode(task.path)).hexdigest()
