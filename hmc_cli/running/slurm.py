"""Slurm job arrays: the script, the cluster's limits, and sbatch."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from hmc_cli.errors import HmcError, InputError
from hmc_cli.running.durations import clock
from hmc_cli.running.stopping import EXIT_STOPPED
from hmc_cli.spec.models import Spec

SPEC_SEPARATOR = "---"
DEFAULT_ARRAY_SIZE = 1001
_SCRIPT_BYTES = 4 << 20  # Slurm's default limit.
_TIMEOUT_SECONDS = 120

# The specs travel inside the script, of which Slurm keeps its own copy. No line of TOML is the bare word
# that ends them.
_SCRIPT = """\
#!/bin/bash
{directives}

# Slurm sends USR1 shortly before the time limit, and TERM to cancel. Either makes hmc save and stop.
trap 'late=yes; kill -USR1 $run' USR1
trap 'cancelled=yes; kill -TERM $run' TERM
late= cancelled= run=

cd {folder} || exit 1
{hmc} run --stdin --task $((SLURM_ARRAY_TASK_ID + {first})) {arguments} <<'END_OF_SPECS' &
{specs}
END_OF_SPECS
run=$!
[[ $late ]] && kill -USR1 $run
while wait $run; status=$?; kill -0 $run 2>/dev/null; do :; done

# Requeue a run that stopped early, or that USR1 reached before it had begun; never a failure.
if [[ ! $cancelled ]] && ((status == {stopped} || status == 128 + $(kill -l USR1))); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
"""


@dataclass(frozen=True)
class Resources:
    """What each task asks for. None leaves it to the cluster."""

    seconds: float | None = None
    partition: str | None = None
    account: str | None = None
    cpus: int = 1
    memory: str | None = None
    max_concurrent: int | None = None
    extra: Sequence[str] = ()


def scripts(
    specs: Sequence[Spec], output: Path | None, runs: int, resources: Resources, array_size: int
) -> Iterator[str]:
    """One script for each array; a study larger than the cluster's array size takes several."""
    arguments = ["--", *(str(spec.source) for spec in specs)]
    if output is not None:
        arguments.insert(0, f"--output={output}")
    text = f"\n{SPEC_SEPARATOR}\n".join(spec.to_toml().strip() for spec in specs)
    if len(text.encode()) > _SCRIPT_BYTES:
        raise InputError("these specs are too large for one Slurm script; submit fewer at a time")
    name = re.sub(r"[^A-Za-z0-9_.-]+", "_", specs[0].name).strip("-.")[:40] or "hmc"
    for first in range(0, runs, array_size):
        directives = _directives(name, min(array_size, runs - first), resources)
        yield _SCRIPT.format(
            directives="\n".join(f"#SBATCH {directive}" for directive in directives),
            folder=_quoted(os.getcwd()),
            hmc=f"{_quoted(sys.executable)} -P -m hmc_cli",
            first=first,
            arguments=" ".join(map(_quoted, arguments)),
            specs=text,
            stopped=EXIT_STOPPED,
        )


def array_size() -> int:
    """The most tasks that the cluster takes in one array."""
    try:
        settings = _call(["scontrol", "show", "config"])
    except HmcError:
        return DEFAULT_ARRAY_SIZE
    limits = re.findall(r"(?:^MaxArraySize\s*|max_array_tasks)=\s*(\d+)", settings, re.MULTILINE)
    size = min(map(int, limits), default=DEFAULT_ARRAY_SIZE)
    if size == 0:
        raise HmcError("this cluster has job arrays turned off; submit `hmc run SPEC` as an ordinary job")
    return size


def submit(script: str, after: str | None = None) -> str:
    """Returns the job's id."""
    dependency = [f"--dependency=afterany:{after}"] if after else []
    answer = _call(["sbatch", "--parsable", *dependency], script)
    # Sites wrap sbatch in scripts that print their own lines first.
    found = re.findall(r"^(?:Submitted batch job )?(\d+)", answer, re.MULTILINE)
    if not found:
        raise HmcError(
            f"sbatch gave no job id, but said {answer.strip()!r}; see whether squeue lists the job"
        )
    return found[-1]


def _directives(name: str, tasks: int, resources: Resources) -> list[str]:
    if resources.memory and not re.fullmatch(r"[0-9]+([KMGT]B?)?", resources.memory, re.IGNORECASE):
        raise InputError(f"--memory: {resources.memory!r} is not a size; write 500M or 2G")
    for option, value in (("partition", resources.partition), ("account", resources.account)):
        if value and not re.fullmatch(r"[\w.,:@+/-]+", value):
            raise InputError(f"--{option}: {value!r} is not a Slurm {option} name")
    for option in resources.extra:
        if not (option.startswith("-") and option.isprintable()):
            raise InputError(f"--sbatch: {option!r} is not an sbatch option on one line, such as --qos=long")
    seconds = resources.seconds
    # Slurm may signal up to a minute earlier than asked, which a short job can ill afford.
    warning = 60 if seconds is None else round(min(max(seconds / 20, 10), 120))
    options = {
        "job-name": name,
        "array": f"0-{tasks - 1}" + (f"%{resources.max_concurrent}" if resources.max_concurrent else ""),
        "time": seconds and clock(max(seconds, 60)),
        "partition": resources.partition,
        "account": resources.account,
        "ntasks": 1,
        "cpus-per-task": resources.cpus,
        "mem": resources.memory and resources.memory.upper().removesuffix("B"),
        "output": f"{name}-%A_%a.log",
        "open-mode": "append",
        "signal": f"B:USR1@{warning}",
    }
    return [*(f"--{key}={value}" for key, value in options.items() if value), "--requeue", *resources.extra]


def _quoted(word: str) -> str:
    """One shell word on one line."""
    if word.isprintable():
        return shlex.quote(word)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"


def _call(command: list[str], script: str = "") -> str:
    if shutil.which(command[0]) is None:
        raise HmcError(
            f"{command[0]} was not found, so Slurm is not available here. Submit from a login node, "
            "print the script with --dry-run, or use `hmc run` on this machine"
        )
    try:
        done = subprocess.run(command, input=script.encode(), capture_output=True, timeout=_TIMEOUT_SECONDS)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise HmcError(f"{command[0]} did not answer: {error}") from None
    if done.returncode:
        raise HmcError(f"Slurm's {command[0]} failed: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout.decode(errors="replace")
