"""`hmc submit`."""

import secrets
from pathlib import Path
from typing import Annotated

import typer

from hmc_cli.cli.options import Overrides
from hmc_cli.cli.run import CheckpointInterval, Output, Specs
from hmc_cli.running.durations import optional_duration


def command(
    specs: Specs,
    output: Output = None,
    overrides: Overrides = None,
    time: Annotated[
        str | None,
        typer.Option("--time", "-t", help="Time limit of each job: `2h`, `1:30:00`, or minutes as in Slurm."),
    ] = None,
    partition: Annotated[str | None, typer.Option("--partition", "-p", help="Slurm partition.")] = None,
    account: Annotated[str | None, typer.Option("--account", "-A", help="Account to charge.")] = None,
    cpus: Annotated[
        int, typer.Option("--cpus", "--cpus-per-task", "-c", min=1, help="CPUs of each run.")
    ] = 1,
    memory: Annotated[str | None, typer.Option("--memory", "--mem", help="Memory of each run: `2G`.")] = None,
    max_concurrent: Annotated[int | None, typer.Option(min=1, help="The most runs at one time.")] = None,
    max_jobs: Annotated[
        int | None,
        typer.Option(min=1, help="The most tasks to put in the queue; each then does several runs in turn."),
    ] = None,
    checkpoint_interval: CheckpointInterval = "1m",
    sbatch: Annotated[
        list[str] | None,
        typer.Option(metavar="OPTION", help="Any other sbatch option: `--sbatch=--qos=long`."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the script and submit nothing.")] = False,
) -> None:
    """Send runs to Slurm as a job array, and print its id.

    Each job saves its run before the time limit and requeues itself until the run is done. Specs, start
    files, potentials and your own functions are read now, so editing them afterwards changes no queued job.
    Finished runs are left out.
    """
    from hmc_cli.report.progress import Log
    from hmc_cli.running import slurm
    from hmc_cli.running.batch import advice
    from hmc_cli.running.events import Note
    from hmc_cli.running.plan import checked, plan
    from hmc_cli.running.queued import freeze_inputs, standing
    from hmc_cli.spec.loading import load_spec

    seconds = optional_duration(time, "--time", bare_unit=60)
    interval = optional_duration(checkpoint_interval, "--checkpoint-interval")
    resources = slurm.Resources(seconds, partition, account, cpus, memory, max_concurrent, sbatch or ())
    loaded = [load_spec(path, overrides or ()) for path in specs]
    tasks = checked(plan(loaded, output), overwrite=False)
    standings = [standing(task) for task in tasks]
    runs = [number for number, state in enumerate(standings) if state == "to do"]
    say = Log()
    for note in advice(tasks):
        say(note)
    for state in ("finished", "running"):
        if state in standings:
            say(Note(f"Left out {_count(standings.count(state))}, already {state}."))
    if not runs:
        say(Note("There is nothing to submit."))
        return

    # A task has the CPUs and the memory of one run, however many it is dealt.
    run_options = ["--jobs=1", f"--checkpoint-interval={interval:g}"]
    if output is not None:
        run_options.append(f"--output={output}")
    starts = None
    if not dry_run and any(task.inputs for task in tasks):
        starts = Path(f"{slurm.job_name(loaded)}-{secrets.token_hex(4)}.starts")
        run_options.append(f"--frozen-starts={starts}")
    arrays = list(
        slurm.arrays(loaded, slurm.dealt(runs, max_jobs), run_options, resources, slurm.array_size())
    )
    if len(arrays) > 1:
        say(Note(f"{len(runs):,} runs are more than one array takes, so there are {len(arrays)} scripts."))
    if dry_run:
        print("\n".join(array.script for array in arrays), end="")
        return
    if starts is not None:
        freeze_inputs(tasks, starts)
        if any(task.inputs.code or task.inputs.files for task in tasks):
            what = "code" if any(task.inputs.code for task in tasks) else "potential"
            say(Note(f"{starts} holds your {what} as it is now; keep it until every run is done."))
        else:
            say(Note(f"{starts} holds the starts; keep it until every run has begun."))
    job = None
    for array in arrays:
        # Slurm caps each array by itself, so only one array at a time keeps the cap.
        job = slurm.submit(array, after=job if max_concurrent else None)
        print(job, flush=True)
    say(Note(f"Submitted {_count(len(runs))}; `hmc status` shows those that have begun."))


def _count(runs: int) -> str:
    return "1 run" if runs == 1 else f"{runs:,} runs"
