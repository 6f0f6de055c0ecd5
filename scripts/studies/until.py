"""Measure whether the error bars of runs that `run.until` ended cover the truth as others do.

python -m scripts.studies.until [STUDY...]
"""

import math
import statistics
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

from hmc_cli.analysis.series import Series
from hmc_cli.model.targets import Finding, Target, Until
from hmc_cli.running.until import Pursuit
from scripts.studies.expectations import (
    Figure,
    at_most,
    between,
    choose_studies,
    one_of,
    parser_for,
    run_studies,
)
from scripts.studies.runs import Settings, analysed

_SEEDS = 250
_COVERED = 0.60, 0.76  # Nearly three standard errors about 68 %, for that many seeds.
_SLOW = {"trajectory.time_step": 0.3}


def easy() -> Iterator[Figure]:
    """A target that any length meets, so that the verdict and the count of samples end the run."""
    yield from _coverage(_SLOW, 1.0)


def middling() -> Iterator[Figure]:
    """A target that is met just as the error becomes reliable, where a low one is likeliest to be chosen."""
    yield from _coverage(_SLOW, 0.033)


def hard() -> Iterator[Figure]:
    """A target that takes thousands of independent samples."""
    yield from _coverage({}, 0.01)


def stuck() -> Iterator[Figure]:
    """No run that hardly moves ends before `run.moves`, though its error is far under the target."""
    settings = {"trajectory.time_step": 1e-4, "run.until.energy_per_particle": 0.1, "run.moves": 10_000}
    lengths = [analysed("harmonic", settings | {"run.seed": seed}).moves for seed in range(20)]
    yield one_of("Ended early", sum(moves < 10_000 for moves in lengths), 0)


def _coverage(settings: Settings, error: float) -> Iterator[Figure]:
    aiming = {**settings, "run.until.energy_per_particle": error}
    results = [analysed("harmonic", aiming | {"run.seed": seed}) for seed in range(_SEEDS)]
    energies = [result.observables["energy_per_particle"] for result in results]
    share = statistics.mean(abs(energy.mean - 0.5) < energy.error for energy in energies)
    moves = statistics.median_low(result.moves for result in results)
    yield between(f"Covered, after a median of {moves:,} moves", share, *_COVERED)
    yield at_most("Largest error", max(energy.error for energy in energies), error)
    yield one_of("Inconclusive", sum(result.verdict == "inconclusive" for result in results), 0)


def modelled_coverage(correlation: float, error: float, seeds: int) -> float:
    """The same rule on an autoregressive series of mean 0 and variance 1, which needs no files."""
    covered, most = 0, 20_000
    for seed in range(seeds):
        noise = np.random.default_rng(seed).standard_normal(most)
        series = lfilter([math.sqrt(1 - correlation**2)], [1, -correlation], noise)
        pursuit, moves = Pursuit(Until({"x": Target(error, "")}), most), 0
        while not pursuit.ends_at(moves):
            moves = pursuit.next_look(moves)
            found = Series.of(series[:moves]).estimate()
            pursuit = pursuit.after(moves, {"x": Finding(found.error, found.effective_samples)})
        covered += abs(found.mean) < found.error
    return covered / seeds


STUDIES = (easy, middling, hard, stuck)

if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*run.until is not met")
    run_studies(choose_studies(parser_for(__doc__), STUDIES)[0])
