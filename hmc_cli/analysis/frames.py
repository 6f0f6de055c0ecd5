"""Statistics of a trajectory whose length is not known beforehand, in memory that does not grow with it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from hmc_cli.analysis.checks.frames import check_frames
from hmc_cli.analysis.checks.overlaps import Extremes, overlaps
from hmc_cli.analysis.observables import Observable, observables
from hmc_cli.analysis.series import Series
from hmc_cli.analysis.settling import SLOW_COLUMNS, common_settling_point, mark_unsettled
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.analysis.summary import Result
from hmc_cli.model.run_info import RunInfo

_MOST_BLOCKS = 4096


class FrameSums:
    """Sums over blocks of frames. When all the blocks are full, neighbours merge."""

    def __init__(self, most_blocks: int = _MOST_BLOCKS) -> None:
        self.frames = 0
        self.block = 1  # Frames in each.
        self.extremes = Extremes()
        self._most_blocks = most_blocks
        self._origins: dict[str, float] = {}
        self._sums: dict[str, np.ndarray] = {}  # Counts, sums and sums of squares, by block.

    def add(self, readings: Mapping[str, float]) -> None:
        """One frame. A quantity that it lacks, or that is not finite, is left out."""
        if self.frames == self.block * self._most_blocks:
            self._merge()
        for name, value in readings.items():
            if not math.isfinite(value):
                continue
            if name not in self._sums:
                self._origins[name], self._sums[name] = value, np.zeros((self._most_blocks, 3))
            distance = value - self._origins[name]
            self._sums[name][self.frames // self.block] += 1, distance, distance * distance
        self.extremes.add(self.frames, readings.get("field_excess", 0.0))
        self.frames += 1

    def statistics(self, first_block: int = 0) -> Statistics:
        kept = slice(first_block, math.ceil(self.frames / self.block))
        series = {}
        for name, table in self._sums.items():
            counts, sums, squares = table[kept].T.copy()
            series[name] = Series(self._origins[name], counts, sums, squares, np.zeros(len(counts)))
        return Statistics(self.frames - first_block * self.block, 1, series)

    def _merge(self) -> None:
        half = self._most_blocks // 2
        for sums in self._sums.values():
            sums[:half] = sums[0::2] + sums[1::2]
            sums[half:] = 0
        self.block *= 2


def summarize_frames(sums: FrameSums, info: RunInfo, discard: int | Literal["auto"]) -> Result:
    """A number of frames to `discard` was left out of the sums already; `auto` is applied here."""
    statistics, settled = sums.statistics(), True
    if discard == "auto":
        point = common_settling_point(statistics[name] for name in SLOW_COLUMNS if name in statistics.series)
        statistics, settled = sums.statistics(math.ceil((point or 0) / sums.block)), point is not None
        discard = sums.frames - statistics.moves

    found, checks = observables(statistics, info), check_frames(statistics, info)
    first = sums.frames - statistics.moves
    wild = [
        frame - first for frame in sums.extremes.impossible(statistics, info.temperature) if frame >= first
    ]
    checks = {"impossible_frames": overlaps(wild, statistics.moves, discard)} | checks
    for name, motion in ("configurational_temperature", "field"), ("rotational_temperature", "turning"):
        if name in checks:  # Which withholds a temperature that rounding has spoilt.
            excess, numbers = statistics[f"{motion}_excess"].estimate(), checks[name].numbers
            measured = replace(excess, mean=numbers["mean"], error=numbers["error"])
            found[name] = Observable.of(measured, unit=info.units.reported("temperature")[1])
    result = Result(
        (info.label,),
        info.label,
        statistics.moves,
        math.nan,
        found,
        checks,
        discarded=discard,
        counted="frames",
        energy_unit=info.energy_unit,
    )
    return result if settled else mark_unsettled(result)
