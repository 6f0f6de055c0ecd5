"""`hmc run`."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hmc_cli.cli.options import Overrides
from hmc_cli.errors import InputError
from hmc_cli.running.cpus import SERIAL_BLAS
from hmc_cli.running.durations import optional_duration
from hmc_cli.running.stopping import EXIT_STOPPED, Stop

if TYPE_CHECKING:
    from hmc_cli.spec.models import Spec

Specs = Annotated[list[Path], typer.Argument(metavar="SPEC...", help="TOML run specs.", show_default=False)]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        help="A `.h5` file, or else a folder. By default `./NAME.h5`, or the folder `./NAME` for a sweep.",
        show_default=False,
    ),
]
CheckpointInterval = Annotated[
    str | None, typer.Option(metavar="TIME", help="Time between checkpoints. A signal saves at once.")
]


def command(
    specs: Specs,
    output: Output = None,
    overrides: Overrides = None,
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", "-j", min=1, help="Runs side by side. By default one for each CPU."),
    ] = None,
    threads: Annotated[
        int | None,
        typer.Option(min=1, max=1024, help="Threads of each run. By default as many as help and are free."),
    ] = None,
    max_wall_time: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Stop, resumably, after this long: `90` (seconds), `10m`, `1:30:00`."
        ),
    ] = None,
    checkpoint_interval: CheckpointInterval = None,
    task: Annotated[
        list[int] | None,
        typer.Option(metavar="I", help="Do only this run, counted from 0; for job arrays. Repeatable."),
    ] = None,
    stdin: Annotated[
        bool,
        typer.Option(
            "--stdin", help="Take the text of each SPEC from standard input, with `---` lines between."
        ),
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Start again, replacing the file.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    # These two are for the script of `hmc submit`.
    frozen_starts: Annotated[Path | None, typer.Option(hidden=True)] = None,
    remove_on_progress: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Sample, into one HDF5 file for each run.

    The same command again resumes a run that was stopped or killed, and a larger `run.moves` or a smaller
    target in `run.until` extends a finished one. Exit status: 0 done, 1 failed, 2 bad input, 75 stopped early
    and resumable.
    """
    stop = Stop(optional_duration(max_wall_time, "--max-wall-time"))
    interval = optional_duration(checkpoint_interval, "--checkpoint-interval")
    os.environ.update(SERIAL_BLAS)
    with stop.on_signals():
        from hmc_cli.api.findings import findings
        from hmc_cli.report.progress import display
        from hmc_cli.running.batch import run_batch
        from hmc_cli.running.events import Note
        from hmc_cli.running.plan import checked, plan
        from hmc_cli.running.queued import removed_on_progress, with_frozen_inputs

        with stop.preparing():
            tasks = plan(_load(specs, overrides or [], stdin), output, task or ())
            if frozen_starts is not None:
                tasks = with_frozen_inputs(tasks, frozen_starts)
            tasks = checked(tasks, overwrite)
        with display(len(tasks), quiet) as listen, removed_on_progress(remove_on_progress, tasks):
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
            if len(tasks) > 1:
                listen(Note(", ".join(f"{count:,} {status}" for status, count in summary.counts.items())))
            if summary.exit_status == EXIT_STOPPED:
                same = "the same command without --overwrite" if overwrite else "the same command"
                listen(Note(f"To resume, run {same} again."))
        if stop.requested:
            # The engine's thread may still be compiling, and Python would wait for it. The files are closed.
            with suppress(OSError):
                sys.stderr.flush()
            os._exit(summary.exit_status)
    raise typer.Exit(summary.exit_status)


def _load(paths: list[Path], overrides: list[str], stdin: bool) -> "list[Spec]":
    from hmc_cli.running.slurm import SPEC_SEPARATOR
    from hmc_cli.schema.limits import SPEC_BYTES
    from hmc_cli.spec.loading import load_spec, parse_spec
    from hmc_cli.text import read_text

    if not stdin:
        return [load_spec(path, overrides) for path in paths]
    texts = read_text("/dev/stdin", SPEC_BYTES * len(paths)).split(f"\n{SPEC_SEPARATOR}\n")
    if len(texts) != len(paths):
        raise InputError(f"--stdin: {len(paths)} specs are named, but standard input holds {len(texts)}")
    return [parse_spec(text, path, overrides) for text, path in zip(texts, paths, strict=True)]
