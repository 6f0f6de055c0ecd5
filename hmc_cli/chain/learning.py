"""Learns the bias under which a chain walks the whole of its ranges.

A soft window drags the chain from end to end and back, on top of the bias so far, and each round trip gives a
better one; see `landscape.py`. The trips grow slower until the two ways agree. Nothing is deposited where the
chain lingers, so the bias cannot run ahead of something slow, such as a nucleus.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from hmc_cli.chain.landscape import DOWN, UP, Landscape
from hmc_cli.chain.settings import Settings
from hmc_cli.chain.stage import ChainFailure, Stage, acceptance_estimate
from hmc_cli.chain.steering import BEST_ACCEPTANCE, stretch_by
from hmc_cli.chain.tuning import Tune
from hmc_cli.machine.jit import Array
from hmc_cli.model.learned_bias import Place, locate
from hmc_cli.schema.units import as_reported

_SURVEY = 200  # Moves without a bias, which show what clusters the liquid has by itself.
_OUTSIDE_SPREADS, _OUTSIDE_SHARE = (
    5.0,
    0.25,
)  # The wall is so far above the liquid's, and so much of the range.

_WIDTH = 0.1  # Of the window, over the range.
_SLOWING_LAG, _HARDEST_PULL = 3.0, 8.0  # The window waits for a chain that is so many widths behind.
_USEFUL = 0.15  # The least acceptance of the bias at which a harder pull still moves the chain faster.
_PATIENCE = 3.0  # After so many times its duration, a leg has stalled and turns back.
_BLOCKS, _SHORTEST_BLOCK, _LONGEST_BLOCK = 100, 5, _SURVEY  # The window moves once a block.
_FIRST_DURATION = 300.0  # Of one way, in moves.
_LEAST_GROWTH, _STALLED_GROWTH, _MOST_GROWTH = 1.5, 2.0, 3.0
# Hysteresis in kT. A trip with h is wrong by about the root of h / 2, and takes 8 / h of a free passage.
_ENOUGH, _AMPLE, _FORGETTABLE = 8.0, 2.0, 15.0
_CHEAP = 8000  # Moves. So many are spent in any case, unless the hysteresis is ample.
_MOST_FUTILE_TRIPS, _MOST_STALLS = 4, 11
_LEAST_ALLOWED = 0.03  # A block is too short to show a lower acceptance.
_FRESH_TUNER = (
    50  # The tuner goes on as if it had seen only so many moves, since the chain now goes elsewhere.
)


class Learn(Stage):
    """Places are counted in knots, from the first."""

    keys: ClassVar = {
        name: f"learning_{name}"
        for name in (
            *("moves", "done", "blocks", "legs", "leg_moves", "duration", "centre", "pull"),
            *("stalled", "stalls", "futile_trips", "furthest", "reached", "hysteresis", "waits"),
            *("free_energy", "stays", "accepted", "block", "filled"),
            *("knots", "values", "limits", "most_outside"),
        )
    }

    def __init__(self, settings: Settings, tuner: Tune) -> None:
        super().__init__(settings, 0)
        self._tuner, self._table = tuner, self.simulation.bias.table
        table, self._ranges = self._table, self.parameters.ranges
        self._axes, self._last = len(table.entries), table.knots.shape[1] - 1
        self._landscape = Landscape(table.values.shape[: self._axes])
        self.knots, self.limits, self.most_outside = table.knots, table.limits, table.most_outside
        self.values = table.values.reshape(self._landscape.accepted.shape)
        self.stays, self.accepted = self._landscape.stays, self._landscape.accepted

        self.done = False
        self.blocks = 0  # The first is the survey.
        self.legs = (
            0  # The first goes down to the start. Then up and down make a trip, along each axis in turn.
        )
        self.leg_moves = 0
        self.duration = np.full(self._axes, _FIRST_DURATION)
        self.centre = 0.0
        self.stalled = False  # On this trip.
        self.pull = 1.0  # The factor on the lag. It grows for a slope that the window cannot climb.
        self.stalls = np.zeros(self._axes)
        self.futile_trips = np.zeros(self._axes)  # In a row: they stalled, and got no further than before.
        self.furthest = np.full((self._axes, 2), (np.inf, -np.inf))  # The lowest and highest place so far,
        self.reached = self.furthest.copy()  # and the same before this trip.
        self.hysteresis = np.full(self._axes, np.inf)  # Of the last trip; infinite if it stalled.
        self.free_energy = np.zeros_like(self.values)
        self.waits = np.zeros(2)  # Over this trip's blocks: the moves for each that the bias allows, and 1.
        self.block = np.zeros((_LONGEST_BLOCK, 2 * self._axes + 2))  # As `advance` fills it.
        self.filled = 0

    @property
    def finished(self) -> bool:
        return self.done

    @property
    def progress(self) -> str:
        """For the user."""
        share = min(max(self.centre / self._last, 0.0), 1.0)
        words = f"trip {max(self.legs - 1, 0) // 2 + 1}, {'up' if self._goal > 0 else 'down'} at {share:.0%}"
        if math.isfinite(worst := self.hysteresis.max()):
            words += f", hysteresis {worst:.1f} kT (aim {_ENOUGH:g})"
        return words

    @property
    def _goal(self) -> int:
        return 1 if self.legs % 2 else -1

    @property
    def _axis(self) -> int:
        return max(self.legs - 1, 0) // 2 % self._axes

    def resume(self, checkpoint: Mapping[str, Array], moves: int) -> None:
        self.restore(checkpoint)
        self._table.axes = self._axes if self.blocks else 0

    def advance(self, most: int) -> Array:
        simulation, sampler = self.simulation, self.settings.apply()
        length = int(np.clip(self.duration[self._axis] / _BLOCKS, _SHORTEST_BLOCK, _LONGEST_BLOCK))
        length = length if self.blocks else _SURVEY
        if not self.filled:
            simulation.refresh_forces()  # The guide has changed.
        orders = np.empty((min(most, length - self.filled), len(simulation.state.order)))
        rows = self.run(sampler, len(orders), self.moves, orders)
        allowed = np.array([acceptance_estimate(change) for change in rows["delta_bias"]])
        recorded = [orders[:, self._table.entries], self._solid_outside(orders), rows["accepted"], allowed]
        self.block[self.filled : self.filled + len(rows)] = np.column_stack(recorded)
        self.filled += len(rows)
        if self.filled == length:
            values, outside, (accepted, allowed) = np.split(self.block[:length].T, [self._axes, -2])
            if self.blocks:
                self.waits += 1 / max(allowed.mean(), _LEAST_ALLOWED), 1
                self._tuner.follow(sampler, rows[-1], _FRESH_TUNER + self.blocks)
                self._drag(values, accepted, allowed.mean())
            else:
                self._lay_out(values, outside)
            self._set_bias(values[:, -1])
            self.blocks, self.filled = self.blocks + 1, 0
        return rows

    def _solid_outside(self, orders: Array) -> Array:
        """Zero along an axis that is not a cluster's."""
        amounts = []
        for sizes, counts in self._table.cluster_tables:
            solid = np.sum(orders[:, sizes:counts] * orders[:, counts : 2 * counts - sizes], axis=1)
            amounts.append(solid - orders[:, sizes] * (counts > 0))
        return np.column_stack(amounts)

    def _lay_out(self, values: Array, outside: Array) -> None:
        """Knots are even in what diffuses evenly: the logarithm of a density, and the root of a size."""
        for axis, (low, high) in enumerate(self._ranges.values()):
            if self.parameters.order[self._table.entries[axis]].kind == "density":
                self.knots[axis] = np.geomspace(low, high, self._last + 1)
                if self.settings.corrections:
                    self.settings.corrections.fitted_volume = self.simulation.state.cell.volume
            if self._table.cluster_tables[axis].any():
                usual = np.quantile(values[axis], 0.25)  # A liquid is hardly ever free of all clusters.
                first = usual if low < usual < (low + high) / 2 else low
                self.knots[axis] = np.linspace(math.sqrt(first), math.sqrt(high), self._last + 1) ** 2
                self.knots[axis, [0, -1]] = first, high
                liquid = outside[axis].mean() + _OUTSIDE_SPREADS * outside[axis].std()
                self.most_outside[axis] = liquid + _OUTSIDE_SHARE * high
        self._table.axes, self.centre = self._axes, self._nearest_place(0, values[0])
        stretch_by(self.settings, 1.0)  # Into the limits for these order parameters.
        if corrections := self.settings.corrections:
            corrections.moves = min(corrections.moves, _FRESH_TUNER)

    def _place(self, axis: int, values: Array) -> float:
        """The mean, which may lie beyond the knots."""
        return float(np.mean(np.add(*locate(self.knots[axis], values))))

    def _nearest_place(self, axis: int, values: Array) -> float:
        return min(max(self._place(axis, values), 0.0), self._last)

    def _drag(self, values: Array, accepted: Array, allowed: float) -> None:
        axis, goal = self._axis, self._goal
        places = [locate(knots, each) for knots, each in zip(self.knots, values, strict=True)]
        self._landscape.add(UP if goal > 0 else DOWN, places, accepted, self.values)
        place, (lowest, highest) = self._place(axis, values[axis]), self.furthest[axis]
        self.furthest[axis] = min(lowest, place), max(highest, place)

        pace = self._pace(values, places, allowed)
        self.centre += goal * pace * len(accepted) * self._last / self.duration[axis]
        self.leg_moves += len(accepted)
        arrived = min(place, self.centre) >= self._last - 1 if goal > 0 else max(place, self.centre) <= 1
        if arrived or self.leg_moves > _PATIENCE * self.duration[axis]:
            self.stalled |= not arrived
            if goal < 0 and self.legs:
                self._end_trip(axis)
            self.legs, self.leg_moves = self.legs + 1, 0
            if not arrived or goal < 0:  # The new bias holds the chain by itself, as far as it is right.
                self.centre = self._nearest_place(self._axis, values[self._axis])

    def _pace(self, values: Array, places: list[Place], allowed: float) -> float:
        """Of the window, up to 1. It backs off where its pull gets every move rejected."""
        axis, goal = self._axis, self._goal
        lag = max(goal * (self.centre - self._nearest_place(axis, values[axis])), 0) / (_WIDTH * self._last)
        pace = 1 / (1 + (lag / (_SLOWING_LAG * self.pull)) ** 4)
        slope = np.diff(self.values, axis=axis)[tuple(below for below, _ in places)].mean()
        return min(pace, allowed / _USEFUL - 1) if goal * slope < 0 else pace

    def _end_trip(self, axis: int) -> None:
        before = self.free_energy.copy()
        self.free_energy[:] = self._landscape.free_energy()
        change = np.ptp((self.free_energy - before)[self.accepted > 0]) if self.accepted.any() else np.inf
        hysteresis = self._landscape.hysteresis(axis, self.free_energy)
        self._landscape.close_trip(min(1.0, _FORGETTABLE / max(hysteresis, _AMPLE)))
        self.hysteresis[axis] = np.inf if self.stalled else hysteresis

        self.stalls[axis] += self.stalled
        gained = np.max((self.furthest[axis] - self.reached[axis]) * (-1, 1)) > 0.5
        self.futile_trips[axis] = self.futile_trips[axis] + 1 if self.stalled and not gained else 0
        growth = np.clip(hysteresis / _ENOUGH, _LEAST_GROWTH, _MOST_GROWTH)
        self.duration[axis] *= _STALLED_GROWTH if self.stalled else growth
        if self.stalled and (
            self.futile_trips[axis] > _MOST_FUTILE_TRIPS or self.stalls[axis] > _MOST_STALLS
        ):
            raise ChainFailure("range_not_reached")
        self.pull = min(2 * self.pull, _HARDEST_PULL) if self.stalled else max(self.pull / 2, 1.0)
        self.reached[axis], self.stalled = self.furthest[axis], False

        worst = max(self.hysteresis.max(), change)
        self.done = bool(worst < _AMPLE or (worst < _ENOUGH and self.moves >= _CHEAP))
        if not self.done and self.settings.left_to_tune:
            # The harmonic mean, since the steepest part of the range sets the time of a passage.
            stretch_by(self.settings, math.sqrt(self.waits[1] / self.waits[0] / BEST_ACCEPTANCE))
        self.waits[:] = 0

    def _set_bias(self, values: Array) -> None:
        for axis, (low, high) in enumerate(self._ranges.values()):
            if low <= values[axis] <= high:  # From far outside, a wall would drag far too hard.
                self.limits[axis] = low, high
        window = 0.5 * ((np.arange(self._last + 1) - self.centre) / (_WIDTH * self._last)) ** 2
        self.values[:] = self.free_energy.max() - self.free_energy
        if not self.done:
            np.moveaxis(self.values, self._axis, -1)[...] += window

    def unreached(self) -> str:
        """What to tell the user of the range that the chain could not walk."""
        axis = self._axis
        order, knots = self.parameters.order[self._table.entries[axis]], self.knots[axis]
        beyond = (self.furthest[axis] - np.clip(self.furthest[axis], 0, self._last)) * np.diff(knots)[[0, -1]]
        low, high = (
            as_reported(value, order.dimension, self.parameters.units).strip()
            for value in np.interp(self.furthest[axis], np.arange(len(knots)), knots) + beyond
        )
        if self.furthest[axis, 0] <= 1 and self.furthest[axis, 1] >= self._last - 1:
            return (
                f"bias.{order.name}.range: the chain went from {low} to {high}, but no bias brings it back; "
                "something that the order parameter does not see has changed, so narrow the range or bias "
                "that too"
            )
        return (
            f"bias.{order.name}.range: it is never reached: {order.name} got only from {low} to {high}, "
            "however hard it was pulled; narrow the range to within that, or check the order parameter"
        )
