"""Chains of hmc that take many short turns on one core, so that the ratio of their speeds has an error."""

import json
import math
import statistics
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hmc_cli.analysis.series import Estimate, Series

from .measuring import BenchmarkError, launch, probe

Measured = tuple[float, float]  # A value and its standard error.


@dataclass(frozen=True)
class Variant:
    name: str
    spec: Path
    overrides: Mapping[str, Any]
    checkout: Path | None = None  # Of the hmc that runs it, if that is not this one.


@dataclass
class Turns:
    moves: list[int] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)  # Of CPU time.
    energies: list[float] = field(default_factory=list)

    @property
    def energy(self) -> Estimate:
        return Series.of(self.energies).estimate()

    @property
    def speeds(self) -> list[float]:
        return [moves / seconds for moves, seconds in zip(self.moves, self.seconds, strict=True)]


def take_turns(variants: Sequence[Variant], rounds: int, seconds: float, folder: Path) -> dict[str, Turns]:
    """Each samples for so many `seconds` a round, and the order is reversed from one round to the next."""
    found = {variant.name: Turns() for variant in variants}
    with ExitStack() as stack:
        chains = [(variant.name, stack.enter_context(_ready(variant, folder))) for variant in variants]
        for _ in range(rounds):
            for name, process in chains:
                print(seconds, file=process.stdin, flush=True)
                turn = _answer(name, process)
                found[name].moves.append(len(turn["energies"]))
                found[name].seconds.append(turn["seconds"])
                found[name].energies += turn["energies"]
            chains.reverse()
    return found


def _ready(variant: Variant, folder: Path) -> "subprocess.Popen[str]":
    settings = [f"{key}={value}" for key, value in variant.overrides.items()]
    environment = {"PYTHONPATH": str(variant.checkout)} if variant.checkout else {}
    process = launch([*probe("time_chain"), variant.spec, *settings], folder, environment)
    source = _answer(variant.name, process)
    if variant.checkout and not Path(source).is_relative_to(variant.checkout):
        process.communicate()
        raise BenchmarkError(f"{variant.name} ran {source}, which is not in {variant.checkout}")
    return process


def _answer(name: str, process: "subprocess.Popen[str]") -> Any:
    assert process.stdout
    if not (line := process.stdout.readline()):
        raise BenchmarkError(f"the chain of {name} exited with {process.wait()}")
    return json.loads(line)


def speed_ratio(ours: Turns, theirs: Turns) -> Measured:
    """Of moves a second: the geometric mean over the rounds."""
    logs = [math.log(a / b) for a, b in zip(ours.speeds, theirs.speeds, strict=True)]
    ratio = math.exp(statistics.mean(logs))
    return ratio, ratio * statistics.stdev(logs) / math.sqrt(len(logs))


def samples_a_second(samples: float, seconds: float) -> Measured:
    """A count of n independent samples is good to sqrt(10 / n)."""
    return samples / seconds, math.sqrt(10 * samples) / seconds


def quotient(ours: Measured, theirs: Measured) -> Measured:
    ratio = ours[0] / theirs[0]
    return ratio, ratio * math.hypot(ours[1] / ours[0], theirs[1] / theirs[0])
