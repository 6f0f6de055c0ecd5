"""Slurm job arrays: the script, the cluster's limits, and sbatch."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hmc_cli.errors import HmcError, InputError
from hmc_cli.running.durations import clock
from hmc_cli.running.stopping import EXIT_STOPPED
from hmc_cli.spec.models import Spec

SPEC_SEPARATOR = "---"
DEFAULT_ARRAY_SIZE = 1001
_SCRIPT_BYTES = 4 << 20  # Slurm's default limit.
_TIMEOUT_SECONDS = 120
# One job without progress proves little: it may have compiled the engine, or met a slow file system.
MOST_STALLED_JOBS = 3
# An option's value runs up to the next option, unless it is in quotes.
# Before Python 3.11.5 a possessive group can match wrongly, so this one is atomic.
_NEXT = r" *$| +--?[A-Za-z]"
_OPTION = re.compile(rf"""(--[\w-]++|-\w)(?>=|(?!{_NEXT}) +|)(?:"([^"]*)"|'([^']*)'|(.*?))(?={_NEXT})""")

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
task=${{SLURM_ARRAY_JOB_ID}}_$SLURM_ARRAY_TASK_ID  # One task's SLURM_JOB_ID names the whole array.
stalls=.{name}-$task.stalls  # A line for each job since the last that saved a move.
echo >> $stalls
runs=({runs})

{hmc} run --stdin $(printf ' --task=%s' ${{runs[SLURM_ARRAY_TASK_ID]}}) --remove-on-progress=$stalls \\
    {arguments} <<'END_OF_SPECS' &
{specs}
END_OF_SPECS
run=$!
[[ $late ]] && kill -USR1 $run
while wait $run; status=$?; kill -0 $run 2>/dev/null; do :; done

# Requeue what the time limit cut short, even before it had begun.
if [[ ! $cancelled ]] && [[ $status == {stopped} || ($late && $status != 0) ]]; then
    if [[ ! -e $stalls ]] || (($(wc -l < $stalls) < {most_stalled})); then
        scontrol requeue "$task"
        exit $status
    fi
    echo "error: {most_stalled} jobs in a row saved no move; submit again with a longer --time" >&2
    status=1
fi
rm -f $stalls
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


class Array(NamedTuple):
    script: str
    options: list[str]  # Those of the script's #SBATCH lines, one word each.


def job_name(specs: Sequence[Spec]) -> str:
    """Safe in a shell and in Slurm's file name patterns."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", specs[0].name).strip("-.")[:40] or "hmc"


def dealt(runs: Sequence[int], most_tasks: int | None) -> list[Sequence[int]]:
    """The runs of each task. They are dealt like cards, since neighbours in a sweep cost about the same."""
    tasks = min(len(runs), most_tasks or len(runs))
    return [runs[first::tasks] for first in range(tasks)]


def arrays(
    specs: Sequence[Spec],
    tasks: Sequence[Sequence[int]],
    run_options: Sequence[str],
    resources: Resources,
    array_size: int,
) -> Iterator[Array]:
    """A study larger than the cluster's array size takes several. `run_options` are for `hmc run`."""
    arguments = [*run_options, "--", *(str(spec.source) for spec in specs)]
    text = f"\n{SPEC_SEPARATOR}\n".join(spec.to_toml().strip() for spec in specs)
    name = job_name(specs)
    for first in range(0, len(tasks), array_size):
        own = tasks[first : first + array_size]
        options = _options(name, len(own), resources)
        script = _SCRIPT.format(
            directives="\n".join(map(_directive, options)),
            folder=_quoted(os.getcwd()),
            name=name,
            runs=" ".join(_quoted(" ".join(map(str, runs))) for runs in own),
            hmc=f"{_quoted(sys.executable)} -P -m hmc_cli",
            arguments=" ".join(map(_quoted, arguments)),
            specs=text,
            stopped=EXIT_STOPPED,
            most_stalled=MOST_STALLED_JOBS,
        )
        if len(script.encode()) > _SCRIPT_BYTES:
            raise InputError("these specs are too large for one Slurm script; submit fewer at a time")
        yield Array(script, options)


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


def submit(array: Array, after: str | None = None) -> str:
    """Returns the job's id."""
    dependency = [f"--dependency=afterany:{after}"] if after else []
    try:
        # SBATCH_ACCOUNT and its kin override #SBATCH lines, but not the command line.
        answer = _call(["sbatch", "--parsable", *array.options, *dependency], array.script)
    except HmcError as error:
        if re.search("MaxSubmit|submit limit", str(error)):
            raise HmcError(f"{error}. Every task counts as a job; --max-jobs N puts the runs in N") from None
        raise
    # Sites wrap sbatch in scripts that print their own lines first.
    found = re.findall(r"^(?:Submitted batch job )?(\d+)", answer, re.MULTILINE)
    if not found:
        raise HmcError(
            f"sbatch gave no job id, but said {answer.strip()!r}; see whether squeue lists the job"
        )
    return found[-1]


def _options(name: str, tasks: int, resources: Resources) -> list[str]:
    if resources.memory and not re.fullmatch(r"[0-9]+([KMGT]B?)?", resources.memory, re.IGNORECASE):
        raise InputError(f"--memory: {resources.memory!r} is not a size; write 500M or 2G")
    for option, value in (("partition", resources.partition), ("account", resources.account)):
        if value and not re.fullmatch(r"[\w.,:@+/-]+", value):
            raise InputError(f"--{option}: {value!r} is not a Slurm {option} name")
    extra = [word for typed in resources.extra for word in _words(typed)]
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
    return [*(f"--{key}={value}" for key, value in options.items() if value), "--requeue", *extra]


def _words(typed: str) -> Iterator[str]:
    """Each option in `typed` as one word, whether its value is joined to it, apart from it or in quotes."""
    if not (typed.isprintable() and _OPTION.match(typed)):
        raise InputError(f"--sbatch: {typed!r} is not an sbatch option on one line, such as --qos=long")
    for name, *forms in _OPTION.findall(typed):
        value = "".join(forms)
        joined = f"{name}={value}" if name.startswith("--") else name + value
        yield joined if value or f"{name}=" in typed else name


def _directive(option: str) -> str:
    """sbatch splits these lines itself, and acts on spaces, quotes, backslashes and #."""

    def quoted(awkward: re.Match[str]) -> str:
        return '"' + awkward[0].replace("\\", "\\\\").replace('"', '\\"') + '"'

    return "#SBATCH " + re.sub(r"""[^=]*[ "'\\#].*""", quoted, option)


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
