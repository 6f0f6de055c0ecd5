"""From specs to tasks: which runs there are, and which file each one writes."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from hmc_cli.errors import InputError
from hmc_cli.resolve.code import read_users_code
from hmc_cli.resolve.doubts import doubts
from hmc_cli.resolve.files import FileReader
from hmc_cli.resolve.runs import resolve_all
from hmc_cli.running.identity import continued_spec, stored_files
from hmc_cli.running.inputs import Inputs
from hmc_cli.running.until import Judge
from hmc_cli.spec.models import Files, Spec
from hmc_cli.spec.sweep import PlannedRun, expand
from hmc_cli.storage.layout import SUFFIX
from hmc_cli.storage.reader import open_run
from hmc_cli.user_code import Code


@dataclass(frozen=True, eq=False)
class Task:
    run: PlannedRun
    path: Path
    inputs: Inputs = field(default_factory=Inputs)
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Options:
    cpus: int  # This run's share.
    threads: int | None
    overwrite: bool
    checkpoint_seconds: float | None = None  # None is every few seconds, as the cost of one allows.
    judge: Judge | None = None  # For `run.until`. It needs the analysis of whole files, which lies above.


def plan(specs: Sequence[Spec], output: Path | None, only: Sequence[int] = ()) -> list[Task]:
    """Every run of every spec in order, or `only` those with these numbers."""
    runs = [run for spec in specs for run in _tasks_of(spec, output)]
    if output is not None and _names_a_file(output):
        if len(runs) > 1:
            raise InputError(f"-o {output} is one file, but there are {len(runs):,} runs; name a folder")
        runs = [replace(runs[0], path=output)]
    writers: dict[Path, Task] = {}
    for task in runs:
        if (other := writers.setdefault(task.path, task)) is not task:
            raise InputError(
                f"{other.run.spec.source} and {task.run.spec.source} would both write {task.path}; "
                "rename one, or run them apart with -o"
            )
    for number in only:
        if not 0 <= number < len(runs):
            raise InputError(f"--task {number}: the tasks are numbered from 0 to {len(runs) - 1}")
    return [runs[number] for number in dict.fromkeys(only)] or runs


def checked(tasks: list[Task], overwrite: bool) -> list[Task]:
    """Read each task's inputs, and refuse an impossible run before any file is made.

    A run that has its file takes its start from there. One that brings its inputs has been checked.
    """
    unchecked = [task for task in tasks if not task.inputs]
    new = [task for task in unchecked if overwrite or not has_file(task.path)]
    reader = FileReader({} if overwrite else _copies_of_lost_files(new, tasks))
    resolved = resolve_all((task.run for task in new), reader)
    ready = {
        task: replace(task, inputs=Inputs(start, files=run.spec.files), doubts=tuple(doubts(parameters)))
        for task, (run, start, parameters) in zip(new, resolved, strict=True)
    }
    return _with_what_is_readable([ready.get(task, task) for task in tasks], reader)


def _copies_of_lost_files(new: list[Task], tasks: list[Task]) -> dict[Path, bytes]:
    """So that a study that was stopped part way can begin its other runs without the potential's files."""
    needed = {path for task in new for path in task.run.spec.file_paths.values()}
    lost = {path for path in needed if not os.path.exists(path)}
    copies: dict[Path, bytes] = {}
    for task in tasks:
        if not lost - copies.keys():
            break
        spec = task.run.spec
        wanted = {key: path for key, path in spec.file_paths.items() if path in lost and path not in copies}
        if wanted and has_file(task.path):
            with suppress(InputError):  # That run will say what is wrong with it.
                stored = open_run(task.path)
                if continued_spec(stored, spec).system.files() == spec.system.files():
                    files = stored_files(stored)
                    copies |= {path: files[key] for key, path in wanted.items()}
    return copies


def _with_what_is_readable(tasks: list[Task], reader: FileReader) -> list[Task]:
    """Add the code and files that each lacks. A run that cannot do without one will say what is wrong."""
    read: dict[object, dict[str, Code]] = {}

    def code_of(spec: Spec) -> dict[str, Code]:
        named = spec.source, *spec.functions.items()
        if named not in read:
            read[named] = {}
            with suppress(InputError):
                read[named] = read_users_code(spec)
        return read[named]

    def files_of(spec: Spec) -> Files:
        files = {}
        for key in spec.system.files():
            with suppress(InputError):
                files[key] = reader.content(spec, key)
        return files

    def filled(inputs: Inputs, spec: Spec) -> Inputs:
        return replace(inputs, code=inputs.code or code_of(spec), files=inputs.files or files_of(spec))

    return [replace(task, inputs=filled(task.inputs, task.run.spec)) for task in tasks]


def has_file(path: Path) -> bool:
    """An empty file, such as mktemp leaves, holds nothing to lose."""
    return os.path.exists(path) and not (os.path.isfile(path) and os.path.getsize(path) == 0)


def _names_a_file(output: Path) -> bool:
    return output.suffix.lower() in (SUFFIX, ".hdf5", ".h5md") and not os.path.isdir(output)


def _tasks_of(spec: Spec, output: Path | None) -> list[Task]:
    folder = output or Path(spec.name if spec.sweep else "")
    return [Task(run, folder / f"{run.name}{SUFFIX}") for run in expand(spec)]
