"""A walker is a chain under a learned bias. Its slowest motion is the passage from end to end of a range."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hmc_cli.model.learned_bias import LearnedBias, locate
from hmc_cli.model.parameters import Floats, Integers

_KEPT_MOVES = 50_000
_SLOW_MODES = 4  # Along each range. The k-th relaxes k^2 times as fast as the first.


@dataclass(frozen=True, eq=False)
class Walk:
    bias: LearnedBias
    moves: int
    # For each range: the move that first reached an end, and each later one that reached the other end.
    arrivals: dict[str, Integers]
    first_end: dict[str, int]  # -1 for the low end, 1 for the high one, and 0 if it reached neither.
    stride: int
    sample: dict[str, Floats]  # Every `stride`-th move: order parameters, energy and solid outside a cluster.

    def passages(self, name: str) -> int:
        return max(len(self.arrivals[name]) - 1, 0)

    @property
    def fewest_passages(self) -> int:
        return min(map(self.passages, self.bias.ranges))

    def stays(self, name: str) -> tuple[Integers, Integers]:
        """The moves from each arrival to the next, or to the last move; and the end that it arrived at."""
        lengths = np.diff(self.arrivals[name], append=self.moves)
        return lengths, self.first_end[name] * (-1) ** np.arange(len(lengths))


class WalkBuilder:
    """Collects a Walk piece by piece."""

    def __init__(self, bias: LearnedBias, moves: int) -> None:
        self._bias, self._moves, self._stride = bias, moves, max(math.ceil(moves / _KEPT_MOVES), 1)
        self._arrivals = {name: [np.empty(0, np.int64)] for name in bias.ranges}
        self._last_end = dict.fromkeys(bias.ranges, 0)
        self._sample: dict[str, list[Floats]] = {}

    def extend(self, start: int, rows: Mapping[str, np.ndarray]) -> None:
        for name in self._bias.ranges:
            values, (low, high) = rows[f"order/{name}"], self._bias.ends(name)
            moves = np.flatnonzero((values <= low) | (values >= high))
            ends = np.append(self._last_end[name], np.where(values[moves] <= low, -1, 1))
            self._arrivals[name].append(start + moves[np.diff(ends) != 0])
            self._last_end[name] = int(ends[-1])
        for name, values in rows.items():
            if name == "potential_energy" or name.startswith(("order/", "outside/")):
                self._sample.setdefault(name, []).append(values[-start % self._stride :: self._stride].copy())

    def finish(self) -> Walk:
        arrivals = {name: np.concatenate(parts) for name, parts in self._arrivals.items()}
        first_end = {
            name: end * (1 if len(arrivals[name]) % 2 else -1) for name, end in self._last_end.items()
        }
        sample = {name: np.concatenate(parts) for name, parts in self._sample.items()}
        return Walk(self._bias, self._moves, arrivals, first_end, self._stride, sample)


def error_at_an_end(walks: Sequence[Walk], name: str) -> float:
    """The relative error of the time that diffusing walkers spend at one end of a range.

    An identity that holds a bias's force rests on that time. A walker that has seldom been there lacks the
    scatter to show this error, just when it matters.
    """
    return math.sqrt(4 / 3 / max(sum(walk.passages(name) for walk in walks), 1))


def orders_in(bias: LearnedBias, rows: Mapping[str, np.ndarray]) -> dict[str, Floats]:
    """The order parameters that a bias acts on, by their names."""
    return {name: rows[f"order/{name}"] for name in bias.ranges}


def places(bias: LearnedBias, rows: Mapping[str, np.ndarray]) -> Floats:
    """(ranges, samples): 0 at the first knot and 1 at the last, and no further."""
    found = [
        np.add(*locate(knots, rows[f"order/{name}"])) / (len(knots) - 1) for name, knots in bias.knots.items()
    ]
    return np.clip(found, 0.0, 1.0)


def without_memory(residuals: Floats, between: Floats) -> Floats:
    """Sums over blocks with the same variance of their total, but hardly any correlation from passages.

    A few passages leave a faint, long tail in the autocorrelation, which no sum over lags can tell from
    noise. But where a walker stands predicts what it will yet add to a sum. Adding the change of that
    prediction over each block leaves the block's surprise alone, and the total as it was.
    `residuals` is (blocks, sums), and `between` has the `places` before each block and after the last.
    """
    waves = np.pi * np.arange(1, _SLOW_MODES + 1)
    modes = np.cos(between.T[:, :, None] * waves).reshape(between.shape[1], -1)
    steps, middles = np.diff(modes, axis=0), (modes[1:] + modes[:-1]) / 2
    # The least-squares solution of Poisson's equation, for a chain that looks the same backwards.
    prediction = np.linalg.pinv(steps.T @ steps / 2, 1e-8, hermitian=True) @ (middles.T @ residuals)
    return residuals + (steps - steps.mean(axis=0)) @ prediction
