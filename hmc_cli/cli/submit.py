"""`hmc submit`."""

from typing import Annotated

import typer

from hmc_cli.cli.options import Overrides
from hmc_cli.cli.run import Output, Specs
from hmc_cli.running.durations import parse_duration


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
    sbatch: Annotated[
        list[str] | None,
        typer.Option(metavar="OPTION", help="Any other sbatch option: `--sbatch=--qos=long`."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the script and submit nothing.")] = False,
) -> None:
    """Send runs to Slurm as a job array, and print its id.

    Each job saves its run before the time limit and requeues itself until the run is done. The script
    carries the specs, so editing them afterwards changes no queued job.
    """
    from hmc_cli.report.progress import Log
    from hmc_cli.running import slurm
    from hmc_cli.running.batch import advice
    from hmc_cli.running.events import Note
    from hmc_cli.running.identity import continued_spec
    from hmc_cli.running.plan import checked, has_file, plan
    from hmc_cli.spec.loading import load_spec
    from hmc_cli.storage.reader import open_run

    seconds = None if time is None else parse_duration(time, "--time", bare_unit=60)
    resources = slurm.Resources(seconds, partition, account, cpus, memory, max_concurrent, sbatch or ())
    loaded = [load_spec(path, overrides or ()) for path in specs]
    tasks = checked(plan(loaded, output), overwrite=False)
    for task in tasks:
        if has_file(task.path):  # A clash is better found now than after hours in the queue.
            continued_spec(open_run(task.path), task.run.spec)
    say = Log()
    for note in advice(tasks):
        say(note)

    scripts = list(slurm.scripts(loaded, output, len(tasks), resources, slurm.array_size()))
    if len(scripts) > 1:
        say(Note(f"{len(tasks):,} runs are more than one array takes, so there are {len(scripts)} scripts."))
    if dry_run:
        print("\n".join(scripts), end="")
        return
    job = None
    for script in scripts:
        # Slurm caps each array by itself, so only one array at a time keeps the cap.
        job = slurm.submit(script, after=job if max_concurrent else None)
        print(job, flush=True)
    runs = "1 run" if len(tasks) == 1 else f"{len(tasks):,} runs"
    say(Note(f"Submitted {runs}; `hmc status` shows those that have begun."))
