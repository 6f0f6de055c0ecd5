"""All the runs of one command: checked together, run in turn or side by side, and summed up."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

from hmc_cli.errors import HmcError, InputError
from hmc_cli.resolve.memory import declared_sites, runs_that_fit
from hmc_cli.running.cpus import available_cpus, share
from hmc_cli.running.events import Listener, Note, Outcome
from hmc_cli.running.plan import Options, Task
from hmc_cli.running.pool import run_in_pool
from hmc_cli.running.runner import execute
from hmc_cli.running.stopping import EXIT_STOPPED, Stop
from hmc_cli.running.until import Judge

_MOST_WARNINGS = 5


class Summary(NamedTuple):
    paths: list[Path]
    outcomes: list[Outcome]  # Runs that never started have none.

    @property
    def counts(self) -> Counter[str]:
        counts = Counter[str](outcome.status.replace("unchanged", "done") for outcome in self.outcomes)
        return counts + Counter({"not started": len(self.paths) - len(self.outcomes)})

    @property
    def exit_status(self) -> int:
        counts = self.counts
        if counts["failed"]:
            return HmcError.exit_status
        if counts["refused"]:
            return InputError.exit_status
        return 0 if counts["done"] == len(self.paths) else EXIT_STOPPED


def run_batch(
    tasks: list[Task],
    stop: Stop,
    listen: Listener,
    *,
    jobs: int | None,
    threads: int | None,
    overwrite: bool,
    checkpoint_seconds: float | None = None,
    judge: Judge | None = None,
) -> Summary:
    """`tasks` have been through `plan.checked`."""
    for note in advice(tasks):
        listen(note)
    cpus = available_cpus()
    at_once = len(tasks)
    if jobs is None:
        at_once = min(
            at_once, runs_that_fit(max(declared_sites(task.run.spec, task.inputs.start) for task in tasks))
        )
    jobs, each = share(cpus, at_once, jobs, threads)
    if jobs > cpus:
        text = f"--jobs asks for {jobs} CPUs where this process may use {cpus}; it will be slow"
        listen(Note(text, warning=True))
    options = Options(each, threads, overwrite, checkpoint_seconds, judge)
    if len(tasks) > 1:
        outcomes = run_in_pool(tasks, jobs, options, stop, listen)
    else:
        outcomes = [execute(tasks[0], options, stop, listen)]
        listen(outcomes[0])
    return Summary([task.path for task in tasks], outcomes)


def advice(tasks: list[Task]) -> list[Note]:
    """What was assumed about start files, and which specs break detailed balance; each said once."""
    starts = [task.inputs.start for task in tasks if task.inputs.start]
    assumptions = dict.fromkeys(note for start in starts for note in start.notes)
    ignored = dict.fromkeys(text for start in starts for text in start.warnings)
    doubted = dict.fromkeys(f"{task.run.spec.source}: {text}" for task in tasks for text in task.doubts)
    specs = [task.run.spec for task in tasks]
    broken = list(dict.fromkeys(f"{s.source}: {s.balance_warning}" for s in specs if s.balance_warning))
    if len(broken) > _MOST_WARNINGS + 1:
        broken[_MOST_WARNINGS:] = [f"{len(broken) - _MOST_WARNINGS} more settings break detailed balance"]
    return [*map(Note, assumptions), *(Note(text, warning=True) for text in (*ignored, *doubted, *broken))]
