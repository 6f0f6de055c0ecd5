"""Measure how often the error bars and the verdict of a walker are right, where its profile is known.

python -m scripts.studies.walkers [--seeds N] [STUDY...]
"""

import statistics
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hmc_cli
from hmc_cli.analysis.profile.result import Profile
from hmc_cli.model.parameters import Floats
from scripts.studies.expectations import (
    Figure,
    at_least,
    at_most,
    between,
    choose_studies,
    one_of,
    parser_for,
    run_studies,
)
from scripts.studies.runs import Settings

SEEDS = 60
_BINS = 26
_GROWTH = 1.2  # Of a run that has too few passages.
_LONG, _MOST = 8, 50  # Times the length of a short run.
_TARGET = 0.6  # In k T, which is about the error of the shortest run with a verdict.


class System(NamedTuple):
    order: dict[str, str]
    ends: list[float]
    free_energy: Callable[[Floats], Floats]  # Along x, in k T.
    short: int  # Moves that make about eight passages.


def _stretched(s: Floats) -> Floats:
    """The oscillator's free energy along `_STRETCH`, whose slope spreads the middle thin."""
    x = np.linspace(-8, 8, 160_001)
    return np.interp(s, x + 3 * np.tanh(x / 0.15), x**2 / 2 + np.log1p(20 / np.cosh(x / 0.15) ** 2))


_STRETCH = """import math

def value(positions, box):
    return positions[0, 0] + 3 * math.tanh(positions[0, 0] / 0.15)
"""
_SPEC = """
system.kind = "harmonic"
ensemble.temperature = 1.0
trajectory = { time_step = 0.3, steps = 1, jitter = 0.5 }
run.moves = 1000
"""
OSCILLATOR = System({"kind": "position"}, [0, 6.6], lambda x: x**2 / 2, 12_000)
DOUBLE_WELL = System({"kind": "python", "function": "stretch.py:value"}, [-4.5, 9.7], _stretched, 18_000)


def profile_after(system: System, folder: Path, settings: Settings) -> Profile:
    """Makes the folder's run, or extends it."""
    (folder / "stretch.py").write_text(_STRETCH)
    (folder / "spec.toml").write_text(_SPEC)
    spec = hmc_cli.load_spec(
        folder / "spec.toml", {"order.x": system.order, "bias.x.range": system.ends, **settings}
    )
    hmc_cli.run(spec, folder / "run.h5", jobs=1, threads=1)
    return hmc_cli.profile(folder / "run.h5", along="x", bins=_BINS)


def stages(system: System, seed: int) -> tuple[Profile, Profile, Profile]:
    """One chain with only just the passages for a verdict, where `until` stops it, and when it is long."""
    with tempfile.TemporaryDirectory() as name:
        folder, moves = Path(name), system.short
        short = profile_after(system, folder, {"run.seed": seed, "run.moves": moves})
        while "moves_needed" in short.checks["passages"].numbers and moves < _MOST * system.short:
            moves = int(moves * _GROWTH)
            short = profile_after(system, folder, {"run.seed": seed, "run.moves": moves})
        until = {"run.seed": seed, "run.moves": _MOST * system.short, "run.until.profile": _TARGET}
        stopped = profile_after(system, folder, until)
        moves = max(stopped.windows[0].moves, _LONG * system.short)
        return short, stopped, profile_after(system, folder, {"run.seed": seed, "run.moves": moves})


def deviations(system: System, profile: Profile) -> tuple[Floats, Floats]:
    """From the truth, with their errors, of every bin but the lowest.

    On a steep slope, the free energy of a bin is far from that at its centre, so each is integrated.
    """
    edges, lowest = profile.edges[0], int(np.nanargmin(profile.free_energy))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    x = profile.centres[:, None] + np.diff(edges)[:, None] / 2 * nodes
    exact = -np.log(np.exp(-system.free_energy(x)) @ weights)
    return np.delete(profile.free_energy - exact + exact[lowest], lowest), np.delete(profile.error, lowest)


def judged(title: str, system: System, profiles: Sequence[Profile]) -> Iterator[Figure]:
    passages = statistics.median(each.checks["passages"].numbers["passages"] for each in profiles)
    passed = [each for each in profiles if each.verdict == "consistent"]
    doubts = Counter(
        check.meaning[-60:]
        for each in profiles
        for check in each.checks.values()
        if check.status == "inconclusive"
    )
    print(f"  {title}: a median of {passages:.0f} passages; doubts: {dict(doubts)}")
    yield one_of(f"{title}, violated", sum(each.verdict == "violated" for each in profiles), 0)
    yield at_least(f"{title}, consistent", len(passed) / len(profiles), 0.95)
    scores = np.abs([np.divide(*deviations(system, each)) for each in passed])
    yield between(f"{title}, within one error", float(np.mean(scores < 1)), 0.60, 0.76)
    yield at_most(f"{title}, beyond three errors", float(np.mean(scores > 3)), 0.02)
    yield at_least(
        f"{title}, height in kT", statistics.median(np.ptp(each.free_energy) for each in passed), 19
    )


def _coverage(system: System, seeds: int) -> Iterator[Figure]:
    chains = [stages(system, seed) for seed in range(seeds)]
    for title, profiles in zip(("Short", "Stopped by until", "Long"), zip(*chains, strict=True), strict=True):
        yield from judged(title, system, profiles)


def oscillator(seeds: int) -> Iterator[Figure]:
    """One error bar covers the oscillator's profile, out to 20 kT, 60 to 76 % of the time."""
    return _coverage(OSCILLATOR, seeds)


def double_well(seeds: int) -> Iterator[Figure]:
    """So it does for two narrow wells, which no bias on knots can flatten."""
    return _coverage(DOUBLE_WELL, seeds)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--seeds", type=int, default=SEEDS)
    studies, options = choose_studies(parser, (oscillator, double_well))
    run_studies(studies, options.seeds)
