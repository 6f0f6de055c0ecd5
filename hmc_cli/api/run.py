"""`hmc_cli.run`, the scripting form of `hmc run`."""

import os
import signal
import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path

from hmc_cli.api.findings import findings
from hmc_cli.errors import HmcError, InputError
from hmc_cli.report.progress import display
from hmc_cli.running.batch import run_batch
from hmc_cli.running.durations import optional_duration
from hmc_cli.running.events import Event, Note
from hmc_cli.running.plan import checked, plan
from hmc_cli.running.stopping import Stop
from hmc_cli.spec.loading import load_spec
from hmc_cli.spec.models import Spec

SpecLike = Spec | str | os.PathLike[str]


def run(
    spec: SpecLike | Iterable[SpecLike],
    output: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    threads: int | None = None,
    max_wall_time: float | str | None = None,
    checkpoint_interval: float | str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Path | list[Path]:
    """Sample, resume or extend, as `hmc run` does. Returns the file, or a list for a sweep or several specs.

    Raises InputError for bad input and HmcError if a run failed, once the others have ended. After
    `max_wall_time` (seconds, or text such as "10m") it returns the files so far. A signal takes its usual
    effect, such as KeyboardInterrupt, once the files are saved. `checkpoint_interval` is a time too, by
    default a few seconds. `progress` shows progress on standard error.
    """
    for name, count in (("jobs", jobs), ("threads", threads)):
        if count is not None and count < 1:
            raise InputError(f"{name} must be at least 1, not {count}")
    stop = Stop(optional_duration(max_wall_time, "max_wall_time"))
    interval = optional_duration(checkpoint_interval, "checkpoint_interval")
    given = [spec] if isinstance(spec, Spec | str | os.PathLike) else list(spec)
    specs = [each if isinstance(each, Spec) else load_spec(Path(each)) for each in given]
    if not specs:
        return []
    tasks = checked(plan(specs, None if output is None else Path(output)), overwrite)
    with stop.on_signals(), display(len(tasks)) if progress else nullcontext(_warn) as listen:
        summary = run_batch(
            tasks,
            stop,
            listen,
            jobs=jobs,
            threads=threads,
            overwrite=overwrite,
            checkpoint_seconds=interval,
            judge=findings,
        )
    if stop.signal is not None:
        signal.raise_signal(stop.signal)
    failures = [outcome for outcome in summary.outcomes if outcome.status in ("failed", "refused")]
    if problems := [text for outcome in failures for text in (outcome.text, outcome.details) if text]:
        raise (HmcError if summary.counts["failed"] else InputError)("\n".join(problems))
    if given[0] is spec and specs[0].sweep is None:
        return summary.paths[0]
    return [path for path in summary.paths if path.exists()]


def _warn(event: Event) -> None:
    if isinstance(event, Note) and event.warning:
        warnings.warn(event.text, stacklevel=1)
