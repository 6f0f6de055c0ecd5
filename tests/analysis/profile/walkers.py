"""Walkers on the oscillator whose samples follow the biased distribution exactly, and need no engine."""

from dataclasses import replace

import numpy as np

from hmc_cli.analysis.checks import walking
from hmc_cli.analysis.checks.outcome import Check
from hmc_cli.analysis.profile.windows import Run, Window
from hmc_cli.analysis.statistics import Source
from hmc_cli.model.learned_bias import LearnedBias
from hmc_cli.model.order import Range
from tests.analysis.profile.test_profile_statistics import INFO, noise


def diffusing(rng, moves, passages):
    """Uniform between 0 and 1, with about so many passages."""
    steps = rng.standard_normal(moves) * np.sqrt(passages / moves)
    return np.abs((rng.uniform(0, 2) + np.cumsum(steps)) % 2 - 1)


def hopping(rng, moves, passages):
    """Quick within each half and slow between them, which is the worst case for an autocorrelation time."""
    half = (rng.integers(2) + np.cumsum(rng.random(moves) < passages / moves)) % 2
    return (half + diffusing(rng, moves, moves / 10)) / 2


def run_of(name, columns, bias, **info):
    """With the one check of a run's own that looks at these columns."""
    moves = len(columns["potential_energy"])

    def source(names):
        return Source(moves, lambda start, stop: {name: columns[name][start:stop] for name in names}, bias)

    ranges = {name: ends._asdict() for name, ends in bias.ranges.items()}
    run = Run(name, replace(INFO, ranges=ranges, **info), source, {})
    walk = Window.survey(run, [name for name in columns if not name.startswith("clusters")], 500).walk
    checks = {"acceptance_rule": Check("", "consistent", ""), "drift": walking.drift([walk])}
    return run._replace(checks=checks | {"one_nucleus": walking.one_nucleus([walk])})


def walker(rng, name="walker", moves=8000, passages=40, motion=diffusing, ends=(0, 6), hidden=0.0, tilt=0.0):
    """Its bias is imperfect. `hidden` shifts a second coordinate, and `tilt` is a hidden force."""
    knots, fine = np.linspace(*ends, 33), np.linspace(ends[0] - 0.5, ends[1] + 0.5, 4001)
    values = -(knots**2) / 2 + np.cumsum(rng.normal(0, 0.1, 33))
    bias = LearnedBias({"x": Range(*ends)}, {"x": knots}, values, {})
    density = np.exp(-(fine**2) / 2 - tilt * fine - bias.energy({"x": fine}))
    shares = np.append(0, np.cumsum(density[1:] + density[:-1]))
    x = np.interp(motion(rng, moves, passages), shares / shares[-1], fine)
    y = noise(rng, moves, 0.8) + hidden
    columns = {"order/x": x, "order/y": y, "potential_energy": (x**2 + y**2) / 2}
    return run_of(name, columns, bias, order={"x": "position", "y": "python"})


SIZES = np.arange(1, 101)
CLASSICAL = 1 + 14 * (3 * (SIZES / 27) ** (2 / 3) - 2 * SIZES / 27)  # G(n), with a barrier of 15 at 27.


def nucleating(rng, name="walker", moves=4000, passages=30, high=50, most_outside=1000.0):
    """Independent clusters in a classical landscape. The wall is only declared, and holds nothing back."""
    means, small = 2000 * np.exp(-CLASSICAL), SIZES <= 20  # Two larger ones hardly ever meet.
    none_above = np.exp(np.cumsum(means * small) - np.sum(means * small))
    chances = np.where(small, 1 - np.exp(-means), means) * none_above
    knots = np.linspace(np.sqrt(2), np.sqrt(high), 25) ** 2
    values = np.interp(knots, SIZES, np.log(chances))
    bias = LearnedBias({"n": Range(0, high)}, {"n": knots}, values, {"n": most_outside})
    shares = np.cumsum(chances * np.exp(-bias.energy({"n": SIZES.astype(float)})))
    largest = SIZES[np.searchsorted(shares / shares[-1], diffusing(rng, moves, passages))]

    mean = means[largest - 1] * small[largest - 1]  # Of the largest size there is at least one.
    others = rng.poisson(mean + np.log1p(rng.random(moves) * np.expm1(-mean)).clip(-mean))
    counts = rng.poisson(means[:20] * (SIZES[:20] < largest[:, None]))[:, ::-1]
    sizes = np.column_stack([largest, SIZES[19::-1] * (counts > 0)])
    counts = np.column_stack([1 + others, counts])
    columns = {
        "order/n": largest.astype(float),
        "clusters/n": np.stack([sizes, counts], axis=1),
        "outside/n": (sizes * counts).sum(axis=1) - largest.astype(float),
        "potential_energy": noise(rng, moves, 0.8) - 0.1 * largest,
    }
    return run_of(name, columns, bias, order={"n": "largest-cluster"}, members={"n": 2000})
