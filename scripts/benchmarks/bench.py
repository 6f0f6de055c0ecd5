"""What the suites share: equilibrated starts, and the fair comparison of programs on one of them.

Every program starts from the same configuration, with the same time step, on the same pinned core, and its
starting energy must agree with `hmc energy`. A trial run sizes each program's runs. The programs then take
turns, so that a slow spell of the machine falls on all of them, and each figure is a median over the rounds.
A ratio is the median of the rounds' ratios.
"""

import math
import statistics
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .measuring import BenchmarkError, Program, Timing
from .own import Hmc, equilibrate
from .systems import STEPS_PER_MOVE, Configuration, System

# GROMACS sums in single precision and prints six digits.
ENERGY_TOLERANCE = 1e-4

# Larger systems are periodic copies of a smaller equilibrated one.
_LARGEST_MELT = 8000
_TRIAL_SITE_STEPS = 200_000


@dataclass(frozen=True)
class Comparison:
    """Each program's runs from one start, round by round. Ratios are to the first program."""

    system: str
    particles: int
    pair_energy: float
    timings: dict[str, list[Timing]]

    def per_step(self, name: str) -> float:
        return statistics.median(timing.per_step for timing in self.timings[name])

    def ratio(self, name: str) -> float:
        """How many times as long as the first program this one takes."""
        rounds = zip(self.timings[name], next(iter(self.timings.values())), strict=False)
        return statistics.median(theirs.per_step / first.per_step for theirs, first in rounds)


@dataclass
class Bench:
    scratch: Path
    repeats: int
    seconds: float  # Of one timed run of a peer. The suites' fixed lengths are in proportion.
    quick: bool
    baseline: Path | None = None  # A checkout of another commit.
    versions: dict[str, str | None] = field(default_factory=dict)
    comparisons: list[Comparison] = field(default_factory=list)
    _starts: dict[tuple[str, int], Configuration] = field(default_factory=dict)

    def scaled(self, moves: int) -> int:
        return max(2, round(moves * self.seconds))

    def folder(self, name: str) -> Path:
        (path := self.scratch / name).mkdir(exist_ok=True)
        return path

    def start(self, system: System, particles: int) -> Configuration:
        if (key := (system.name, particles)) not in self._starts:
            folder = self.folder(f"{system.name}-{particles}")
            if particles <= _LARGEST_MELT:
                say(f"equilibrating {system.name}, N = {particles:,}")
                self._starts[key] = equilibrate(system, particles, 200 if self.quick else 500, folder)
            else:
                copies = next(
                    n for n in range(2, 100) if particles % n**3 == 0 and particles / n**3 <= _LARGEST_MELT
                )
                self._starts[key] = self.start(system, particles // copies**3).tiled(copies, folder)
        return self._starts[key]

    def compare(self, system: System, particles: int, programs: Sequence[Program]) -> Comparison:
        start = self.start(system, particles)
        programs = [program for program in programs if self.is_installed(program)]
        say(f"timing {system.name}, N = {particles:,}")
        trial_steps = _whole_moves(_TRIAL_SITE_STEPS / len(start.positions))
        runs = {
            program.name: [timed(program, start, trial_steps * (10 if isinstance(program, Hmc) else 1))]
            for program in programs
        }
        for _ in range(self.repeats):
            for program in programs:
                # hmc ends with a checkpoint, which a long run takes at most every two seconds.
                seconds = self.seconds * (2 if isinstance(program, Hmc) else 1)
                steps = _whole_moves(seconds / runs[program.name][-1].per_step)
                runs[program.name].append(timed(program, start, steps))
        return self.record(start, {name: timings[1:] for name, timings in runs.items()})

    def record(self, start: Configuration, timings: dict[str, list[Timing]]) -> Comparison:
        self.comparisons.append(Comparison(start.system.name, start.particles, start.pair_energy, timings))
        return self.comparisons[-1]

    def is_installed(self, program: Program) -> bool:
        package = program.name.split()[0].rstrip(",")
        if package not in self.versions:
            self.versions[package] = program.version()
            if self.versions[package] is None:
                say(f"skipping {package}: not installed")
        return self.versions[package] is not None


def timed(program: Program, start: Configuration, steps: int) -> Timing:
    timing = program.time(start, steps)
    if not math.isclose(timing.start_energy, start.pair_energy, rel_tol=ENERGY_TOLERANCE):
        raise BenchmarkError(
            f"{program.name} gives U = {timing.start_energy} for the start of {start.system.name}, "
            f"N = {start.particles:,}, where `hmc energy` gives {start.pair_energy}"
        )
    return timing


def say(text: str) -> None:
    print(f"... {text}", file=sys.stderr, flush=True)


def _whole_moves(steps: float) -> int:
    return max(2, round(steps / STEPS_PER_MOVE)) * STEPS_PER_MOVE
