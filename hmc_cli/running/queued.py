"""Runs that wait in a queue: which are left to do, what they take along, and whether they advance."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

import h5py

from hmc_cli.errors import HmcError
from hmc_cli.resolve.runs import Structure
from hmc_cli.running.identity import continued_spec, require_same_inputs
from hmc_cli.running.inputs import Inputs
from hmc_cli.running.plan import Task, has_file
from hmc_cli.running.status import status_of
from hmc_cli.running.until import is_finished, pursuit_of
from hmc_cli.spec.models import Spec
from hmc_cli.storage import layout
from hmc_cli.storage.lock import is_being_written
from hmc_cli.storage.reader import StoredRun, open_run
from hmc_cli.text import file_error
from hmc_cli.user_code import Code


def standing(task: Task) -> Literal["to do", "finished", "running"]:
    """Refuses a file that holds another run, which is better found now than after hours in the queue."""
    if not has_file(task.path):
        return "to do"
    stored, spec = open_run(task.path), task.run.spec
    moves = continued_spec(stored, spec).run.moves
    require_same_inputs(stored, spec, task.inputs)
    if is_finished(stored, spec):
        return "finished"
    # A run that is to be extended is submitted even so: its writer may be done by the time the job begins.
    extended = stored.planned_moves < moves or _may_end_sooner(stored, spec)
    return "running" if not extended and is_being_written(stored) else "to do"


def _may_end_sooner(stored: StoredRun, spec: Spec) -> bool:
    """Whether the file's own targets might end it before `spec` would."""
    if stored.until is None:
        return False
    pursuit, own = pursuit_of(spec, stored.info, None), stored.until.targets
    return pursuit is None or any(
        key not in own or target.error < own[key].error for key, target in pursuit.until.targets.items()
    )


def freeze_inputs(tasks: list[Task], path: Path) -> None:
    """Keep the inputs of each task as they were read, so that the originals may change meanwhile."""
    starts: dict[int, h5py.Group] = {}  # Runs that share a start share its group.
    contents: dict[bytes, h5py.Dataset] = {}

    def keep(file: h5py.File, name: str, inputs: Inputs) -> None:
        if id(inputs.start) in starts:
            file[name] = starts[id(inputs.start)]
        elif inputs.start is not None:
            starts[id(inputs.start)] = file.create_group(name)
            layout.write_fields(file[name], vars(inputs.start))
        for key, code in inputs.code.items():
            group = file.create_group(f"{layout.CODE}/{name}/{key}")
            layout.write_fields(group, {"path": str(code.path)})
            layout.write_bytes(group, code.sources, contents)
        if inputs.files:
            layout.write_bytes(file.create_group(f"{layout.FILES}/{name}"), inputs.files, contents)

    try:
        with open(path, "x+b") as raw, h5py.File(raw, "w") as file:
            for task in tasks:
                keep(file, _key(task), task.inputs)
    except OSError as error:
        raise HmcError(
            f"cannot write {path}: {error.strerror or error}; submit from another folder"
        ) from None


def with_frozen_inputs(tasks: list[Task], path: Path) -> list[Task]:
    """A run that has begun can do without `path`: its own file holds all but its code, and can check that."""

    def thawed(task: Task) -> Task:
        spec, begun, name = task.run.spec, has_file(task.path), _key(task)
        needs_start = spec.system.start_file is not None and not begun
        if not (needs_start or spec.functions or spec.system.files()):
            return task
        try:
            with h5py.File(path, locking=False) as file:
                start = Structure(**layout.read_fields(file[name])) if needs_start else None
                files = layout.read_bytes(file.get(f"{layout.FILES}/{name}", {}))
                return replace(task, inputs=Inputs(start, _frozen_code(file, name), files))
        except (OSError, KeyError):
            if begun:
                return task
            raise file_error(path, f"the inputs of {task.path} were to be found here; submit again") from None

    return [thawed(task) for task in tasks]


def _frozen_code(file: h5py.File, name: str) -> dict[str, Code]:
    """Empty for a job of an earlier release, which froze none."""
    files: dict[Path, Code] = {}  # Functions of one file share its module.
    found = {}
    for key, group in file.get(f"{layout.CODE}/{name}", {}).items():
        path = Path(json.loads(group.attrs["path"]))
        found[key] = files.setdefault(path, Code(path, layout.read_bytes(group)))
    return found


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
