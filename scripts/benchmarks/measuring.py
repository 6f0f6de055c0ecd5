"""Running a program on pinned cores, and what a timed run reports. Linux only."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

from .systems import Configuration

# MD codes can loop for ever once a trajectory has blown up.
CPU_SECONDS_LIMIT = 1800
_SERIAL_LIBRARIES = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class BenchmarkError(Exception):
    """A program failed, or did not compute the system it was given."""


@dataclass(frozen=True)
class Finished:
    output: str
    seconds: float
    peak_megabytes: float


@dataclass(frozen=True)
class Timing:
    """One run of `steps` integration steps, which took `seconds` without start-up."""

    steps: int
    seconds: float
    peak_megabytes: float
    start_energy: float  # Of the pairs, in reduced units.
    acceptance: float | None = None

    @property
    def per_step(self) -> float:
        return self.seconds / self.steps


class Program(Protocol):
    @property
    def name(self) -> str: ...

    def version(self) -> str | None:
        """None if the program is not installed."""

    def time(self, start: Configuration, steps: int) -> Timing: ...


def usable_cores() -> list[int]:
    """The cores this process may use, last first, since the first one serves most interrupts."""
    return sorted(os.sched_getaffinity(0), reverse=True)


def probe(name: str) -> list[str | Path]:
    """The command for one of the scripts that time a Python program from inside."""
    return [sys.executable, Path(__file__).with_name("probes") / f"{name}.py"]


def execute(
    command: Sequence[str | Path], folder: Path, cores: int = 1, environment: Mapping[str, str] | None = None
) -> Finished:
    """Run a command to its end on so many cores, always the same ones."""
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        began = time.perf_counter()
        process = subprocess.Popen(
            command,
            cwd=folder,
            env={**os.environ, **_SERIAL_LIBRARIES, **(environment or {})},
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            preexec_fn=partial(_confine, cores),
        )
        _, status, usage = os.wait4(process.pid, 0)  # Unlike Popen.wait, this reports the peak memory.
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        stdout.seek(0)
        stderr.seek(0)
        output, errors = stdout.read().decode(errors="replace"), stderr.read().decode(errors="replace")
    if process.returncode:
        ending = (output[-500:] + errors[-1500:]).strip()
        raise BenchmarkError(f"{' '.join(map(str, command))} exited with {process.returncode}:\n{ending}")
    return Finished(output, seconds, usage.ru_maxrss * 1024 / 1e6)


def launch(
    command: Sequence[str | Path], folder: Path, environment: Mapping[str, str]
) -> "subprocess.Popen[str]":
    """Start a command on the core that `execute` uses, to be spoken to through its input and output."""
    return subprocess.Popen(
        command,
        cwd=folder,
        env={**os.environ, **_SERIAL_LIBRARIES, **environment},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=partial(_confine, 1),
    )


def _confine(cores: int) -> None:
    os.sched_setaffinity(0, usable_cores()[:cores])
    if resource.getrlimit(resource.RLIMIT_CPU)[1] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS_LIMIT, CPU_SECONDS_LIMIT))
