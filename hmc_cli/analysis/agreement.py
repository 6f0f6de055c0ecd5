"""Whether stretches of walks sample the same states.

A walker's energy follows its order parameters, so only the energy at a given place can show that something
else has changed. Errors come from the scatter of a few long blocks, in which a walker forgets its past.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import special

from hmc_cli.analysis.checks.outcome import significance
from hmc_cli.analysis.statistics import Rows
from hmc_cli.analysis.walks import places
from hmc_cli.model.learned_bias import LearnedBias
from hmc_cli.model.parameters import Floats

_PARTS = "low", "middle", "high"
_FEWEST_BLOCKS, _MOST_BLOCKS = 8, 24
_DEGREE = 4  # Of the polynomial that takes most of the place out of the energy.
# Smaller differences are passed over: a share of a quantity's spread, and rounding in the energy.
_NEGLIGIBLE, _ROUNDING = 0.1, 1e-6
_FALSE_ALARMS = 0.0005  # Few and uneven blocks raise several times as many.


class Stretch(NamedTuple):
    """Evenly spaced samples of one chain, with weights that give all stretches one distribution."""

    rows: Rows
    weights: Floats
    passages: float = math.inf  # A window has no need of any.


class Comparison(NamedTuple):
    sigmas: float
    subject: str


class _Blocks(NamedTuple):
    means: Floats
    weights: Floats


def limit(comparisons: int) -> float:
    """The significance that the largest of so many seldom reaches by chance."""
    return -float(special.ndtri(_FALSE_ALARMS / (2 * max(comparisons, 1))))


def changes(stretch: Stretch, bias: LearnedBias) -> Iterator[Comparison]:
    """Each quantity's steady trend, and a step after each block, against the scatter about it."""
    for subject, least, (blocks,) in _quantities([stretch], bias):
        count = len(blocks.means)
        freedom = min(count, 1.5 * _blocks_that_count(blocks)) - 2
        if freedom < 2:
            continue
        for shape in (np.linspace(0, 1, count), *np.tri(count - 1, count)):
            shape = shape - np.average(shape, weights=blocks.weights)
            deviations = blocks.means - np.average(blocks.means, weights=blocks.weights)
            leverage = float(blocks.weights @ shape**2)
            size = float(blocks.weights @ (shape * deviations)) / leverage
            scatter = float(blocks.weights @ np.square(deviations - size * shape)) / (count - 2)
            yield _compared(subject, size, least, scatter / leverage, freedom)


def differences(one: Stretch, others: Sequence[Stretch], bias: LearnedBias) -> Iterator[Comparison]:
    """Each quantity's mean in one stretch against that in the others, by Welch's test."""
    for subject, least, (own, *rest) in _quantities([one, *others], bias):
        sides = own, _Blocks(*np.hstack(rest))
        freedoms = np.array([_blocks_that_count(side) - 1 for side in sides])
        if freedoms.min() < 1:
            continue
        means, variances = np.zeros(2), np.zeros(2)
        for n, side in enumerate(sides):
            means[n] = np.average(side.means, weights=side.weights)
            terms = side.weights * (side.means - means[n]) / side.weights.sum()
            variances[n] = terms @ terms * (1 + 1 / freedoms[n]) + 1e-100
        freedom = variances.sum() ** 2 / np.sum(variances**2 / freedoms)
        yield _compared(subject, means[0] - means[1], least, variances.sum(), freedom)


def _compared(subject: str, size: float, least: float, variance: float, freedom: float) -> Comparison:
    z = max(abs(size) - least, 0.0) / math.sqrt(variance + 1e-100)
    return Comparison(significance(z, freedom), subject)


def _quantities(
    stretches: Sequence[Stretch], bias: LearnedBias
) -> Iterator[tuple[str, float, list[_Blocks]]]:
    """What is compared, the least difference that counts, and its blocks in each stretch."""
    columns = ["potential_energy", *(f"order/{name}" for name in bias.ranges)]
    rows = {name: np.concatenate([each.rows[name] for each in stretches]) for name in columns}
    weights = np.concatenate([each.weights for each in stretches])
    cuts = np.cumsum([len(each.weights) for each in stretches])[:-1]

    def in_blocks(values: Floats, weights: Floats, counts: Sequence[int]) -> list[_Blocks]:
        return list(map(_blocks, np.split(values, cuts), np.split(weights, cuts), counts))

    # The place is remembered for up to a passage, and the energy there for no longer than a visit.
    round_trips = [int(np.clip(each.passages / 2, 1, _MOST_BLOCKS)) for each in stretches]
    visits = [int(np.clip(each.passages, _FEWEST_BLOCKS, _MOST_BLOCKS)) for each in stretches]
    energy = unexplained_energy(rows, weights, bias)
    least = _NEGLIGIBLE * _spread(energy, weights) + _ROUNDING * np.abs(rows["potential_energy"]).max()
    for name, place in zip(bias.ranges, places(bias, rows), strict=True):
        for values in (place, np.abs(place - 0.5)):  # A tilt of the profile, and a bend.
            subject = f"the time spent in each part of {name}"
            yield subject, _NEGLIGIBLE * _spread(values, weights), in_blocks(values, weights, round_trips)
        parts = np.minimum(place * len(_PARTS), len(_PARTS) - 1).astype(int)
        for part, word in enumerate(_PARTS):
            yield f"the energy at {word} {name}", least, in_blocks(energy, weights * (parts == part), visits)


def unexplained_energy(rows: Rows, weights: Floats, bias: LearnedBias) -> Floats:
    """Less the polynomial in the place that fits it best."""
    factors = [np.ones(len(weights))]
    factors += [
        (rows[f"order/{name}"] - low) / (high - low) - 0.5 for name, (low, high) in bias.ranges.items()
    ]
    terms = np.array([np.prod(each, axis=0) for each in combinations_with_replacement(factors, _DEGREE)])
    energy = rows["potential_energy"] - rows["potential_energy"].mean()
    fit = np.linalg.lstsq(terms * weights @ terms.T, terms * weights @ energy, rcond=None)[0]
    return energy - fit @ terms


def _spread(values: Floats, weights: Floats) -> float:
    return math.sqrt(np.average(np.square(values - np.average(values, weights=weights)), weights=weights))


def _blocks(values: Floats, weights: Floats, count: int) -> _Blocks:
    """Those of `count` equal blocks that have any weight."""
    numbers = np.arange(len(values)) * count // len(values)
    sums, totals = np.bincount(numbers, values * weights), np.bincount(numbers, weights).astype(float)
    return _Blocks(sums[totals > 0] / totals[totals > 0], totals[totals > 0])


def _blocks_that_count(blocks: _Blocks) -> float:
    return (
        float(blocks.weights.sum() ** 2 / (blocks.weights @ blocks.weights)) if len(blocks.weights) else 0.0
    )
