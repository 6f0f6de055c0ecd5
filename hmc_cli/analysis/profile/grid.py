"""The equal bins of a profile."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from hmc_cli.analysis.statistics import Rows
from hmc_cli.model.parameters import Floats

_USUAL_BINS = {1: 50, 2: 25}  # By the number of axes.
_MOST_WHOLE_BINS = {1: 1000, 2: 60}


@dataclass(frozen=True, eq=False)
class Grid:
    columns: tuple[str, ...]
    edges: tuple[Floats, ...]
    # By column, what walkers have sampled. The few samples in their walls would have enormous weights.
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    def parts(self) -> np.ndarray:
        """For each bin, the number of its part. Parts join neighbours where bins are finer than usual."""
        numbers = np.array(0)
        for bins in self.shape:
            numbers = np.add.outer(
                numbers * bins, np.arange(bins) // math.ceil(bins / _USUAL_BINS[len(self.shape)])
            )
        return numbers.ravel()

    def numbers(self, rows: Rows) -> Floats:
        """The flat bin of each sample, or -1. The last bin holds its upper edge."""
        numbers, inside = np.int64(0), np.True_
        for name, edges in zip(self.columns, self.edges, strict=True):
            values, bins = rows[name], len(edges) - 1
            inside = inside & (edges[0] <= values) & (values <= edges[-1])
            places = (values - edges[0]) * (bins / (edges[-1] - edges[0])) + 1e-9
            numbers = numbers * bins + np.clip(places, 0, bins - 1).astype(np.int64)
        return np.where(inside, numbers, -1)

    def tally(self, rows: Rows) -> Any:
        """A column for each bin, and a last one that holds every sample within the limits."""
        numbers, everything = self.numbers(rows), math.prod(self.shape)
        last = np.full(len(numbers), everything)
        for name, (low, high) in self.limits.items():
            beyond = (rows[name] < low) | (rows[name] > high)
            last[beyond] = -1
            if name not in self.columns:
                numbers[beyond] = -1
        entries = np.column_stack([numbers, last]).ravel()
        starts = np.append(0, np.cumsum((numbers >= 0).astype(int) + (last >= 0)))
        return sparse.csr_array(
            (np.ones(starts[-1]), entries[entries >= 0], starts), shape=(len(numbers), everything + 1)
        )


def edges_for(extent: Sequence[float], bins: int | None, whole: bool, given: bool, axes: int) -> Floats:
    """Unless both are given, the bins of a `whole` number lie round whole numbers, the same count in each."""
    low, high = extent
    if whole and not (given and bins):
        low, high = math.ceil(low) - 0.5, max(math.floor(high), math.ceil(low)) + 0.5
        width = math.ceil((high - low) / (bins or _MOST_WHOLE_BINS[axes]))
        return low + width * np.arange((bins or math.ceil((high - low) / width)) + 1, dtype=float)
    if low == high:
        low, high = low - 0.5 * (abs(low) or 1), high + 0.5 * (abs(low) or 1)
    return np.linspace(low, high, (bins or _USUAL_BINS[axes]) + 1)
