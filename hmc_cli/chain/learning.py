"""Learns the bias under which a chain walks the whole of its ranges.

A window drags the chain through round trips (`drag.py`) on top of the bias so far, and each trip gives a
better one (`landscape.py`). The trips grow slower until the two ways agree. Nothing is deposited where the
chain lingers, so the bias cannot run ahead of something slow, such as a nucleus.

Dragging can leave a barrier some kT too low with no sign in the hysteresis, as it does for ice. So the chain
then walks freely (`free_walk.py`), and its stays go on correcting the bias.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from hmc_cli.chain.drag import Drag
from hmc_cli.chain.free_walk import PASSAGES, FreeWalk
from hmc_cli.chain.landscape import DOWN, UP, Landscape
from hmc_cli.chain.settings import Settings
from hmc_cli.chain.stage import ChainFailure, Stage, acceptance_estimate
from hmc_cli.chain.steering import BEST_ACCEPTANCE, stretch_by
from hmc_cli.chain.tuning import Tune
from hmc_cli.machine.jit import Array
from hmc_cli.model.learned_bias import Place, locate, solid_outside
from hmc_cli.schema.units import as_reported

# The wall on other solid lies so many deviations above the liquid's own, plus this share of the range.
_OUTSIDE_SPREADS, _OUTSIDE_SHARE = 5.0, 0.25
_BLOCKS, _SHORTEST_BLOCK, _LONGEST_BLOCK = 100, 5, 200  # The window moves once a block.
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 3.0
# Hysteresis in kT. A trip with h is wrong by about the root of h / 2, and takes 8 / h of a free passage.
_ENOUGH, _AMPLE, _FORGETTABLE = 8.0, 2.0, 15.0
_CHEAP = 8000  # Moves. So many are spent in any case, unless the hysteresis is ample.
_DRAGGED_WEIGHT = 0.25  # Of a dragged stay, beside a free one.
_LONGEST_WALK = 2  # Over the moves of the trips. The verdict deals with a walker that is trapped.
_LEAST_ALLOWED = 0.03  # A block is too short to show a lower acceptance.
_FRESH_TUNER = 50  # The tuner goes on as if it had seen only so many moves, since the chain now roams.


class Learn(Stage):
    keys: ClassVar = {
        name: f"learning_{name}"
        for name in (
            *("moves", "blocks", "block", "filled", "waits"),
            *("hysteresis", "free_energy", "stays", "accepted"),
            *("knots", "values", "limits", "most_outside"),
        )
    }

    def __init__(self, settings: Settings, tuner: Tune) -> None:
        super().__init__(settings, 0)
        self._tuner, self._table = tuner, self.simulation.bias.table
        table, self._ranges = self._table, self.parameters.ranges
        self._axes, last = len(table.entries), table.knots.shape[1] - 1
        self._drag, self._walk = Drag(self._axes, last), FreeWalk(self._axes, last)
        self._landscape = Landscape(table.values.shape[: self._axes])
        self.knots, self.limits, self.most_outside = table.knots, table.limits, table.most_outside
        self.values = table.values.reshape(self._landscape.accepted.shape)
        self.stays, self.accepted = self._landscape.stays, self._landscape.accepted

        self.blocks = 0  # The first has no bias, and shows what clusters the liquid has by itself.
        self.hysteresis = np.full(self._axes, np.inf)  # Of the last trip; infinite if it stalled.
        self.free_energy = np.zeros_like(self.values)
        self.waits = np.zeros(2)  # Over this trip's blocks: the moves for each that the bias allows, and 1.
        self.block = np.zeros((_LONGEST_BLOCK, 2 * self._axes + 2))  # As `advance` fills it.
        self.filled = 0

    @property
    def finished(self) -> bool:
        return self._walk.finished

    @property
    def progress(self) -> str:
        """For the user."""
        if self._walk.begun:
            return f"walking freely, {self._walk.passages.min():.0f} of {PASSAGES} passages"
        drag = self._drag
        share = drag.within(drag.centre) / drag.last
        words = f"trip {drag.trips + 1}, {'up' if drag.goal > 0 else 'down'} at {share:.0%}"
        if math.isfinite(worst := self.hysteresis.max()):
            words += f", hysteresis {worst:.1f} kT (aim {_ENOUGH:g})"
        return words

    def checkpoint(self) -> dict[str, Array]:
        return super().checkpoint() | self._drag.checkpoint() | self._walk.checkpoint()

    def resume(self, checkpoint: Mapping[str, Array], moves: int) -> None:
        self.restore(checkpoint)
        self._drag.restore(checkpoint)
        self._walk.restore(checkpoint)
        self._table.axes = self._axes if self.blocks else 0

    def advance(self, most: int) -> Array:
        simulation, sampler, drag = self.simulation, self.settings.apply(), self._drag
        length = int(np.clip(drag.duration[drag.axis] / _BLOCKS, _SHORTEST_BLOCK, _LONGEST_BLOCK))
        length = length if self.blocks and not self._walk.begun else _LONGEST_BLOCK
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
                self._count(self._locate(values), accepted, allowed.mean())
            else:
                self._lay_out(values, outside)
            self._set_bias(values[:, -1])
            self.blocks, self.filled = self.blocks + 1, 0
        return rows

    def _solid_outside(self, orders: Array) -> Array:
        """Zero along an axis that is not a cluster's."""
        tables = self._table.cluster_tables
        return np.column_stack([solid_outside(orders[:, a:b], orders[:, b : 2 * b - a]) for a, b in tables])

    def _lay_out(self, values: Array, outside: Array) -> None:
        """Knots are even in what diffuses evenly: the logarithm of a density, and the root of a size."""
        knots = self.knots.shape[1]
        for axis, (low, high) in enumerate(self._ranges.values()):
            if self.parameters.order[self._table.entries[axis]].kind == "density":
                self.knots[axis] = np.geomspace(low, high, knots)
                if self.settings.corrections:
                    self.settings.corrections.fitted_volume = self.simulation.state.cell.volume
            if self._table.cluster_tables[axis].any():
                usual = np.quantile(values[axis], 0.25)  # A liquid is hardly ever free of all clusters.
                first = usual if low < usual < (low + high) / 2 else low
                self.knots[axis] = np.linspace(math.sqrt(first), math.sqrt(high), knots) ** 2
                self.knots[axis, [0, -1]] = first, high
                liquid = outside[axis].mean() + _OUTSIDE_SPREADS * outside[axis].std()
                self.most_outside[axis] = liquid + _OUTSIDE_SHARE * high
        self._table.axes = self._axes
        self._drag.centre = self._drag.within(self._place(self._locate(values)))
        stretch_by(self.settings, 1.0)  # Into the limits for these order parameters.
        if corrections := self.settings.corrections:
            corrections.moves = min(corrections.moves, _FRESH_TUNER)

    def _locate(self, values: Array) -> list[Place]:
        return [locate(knots, each) for knots, each in zip(self.knots, values, strict=True)]

    def _place(self, places: list[Place]) -> float:
        """The mean along the window's axis, which may lie beyond the knots."""
        return float(np.mean(np.add(*places[self._drag.axis])))

    def _count(self, places: list[Place], accepted: Array, allowed: float) -> None:
        self._landscape.add(UP if self._drag.goal > 0 else DOWN, places, accepted, self.values)
        if self._walk.begun:
            self._walk.follow(np.sum(places, axis=1))
            self.free_energy[:] = self._landscape.free_energy()
        else:
            self._move_window(places, len(accepted), allowed)

    def _move_window(self, places: list[Place], moves: int, allowed: float) -> None:
        drag, place = self._drag, self._place(places)
        slope = np.diff(self.values, axis=drag.axis)[tuple(below for below, _ in places)].mean()
        drag.follow(place, moves, allowed, slope)
        if (arrived := drag.has_arrived(place)) or drag.is_overdue:
            drag.stalled |= not arrived
            went_down = drag.goal < 0
            if went_down and drag.legs:
                self._end_trip(drag.axis)
            drag.legs, drag.leg_moves = drag.legs + 1, 0
            if went_down or not arrived:  # The new bias holds the chain by itself, as far as it is right.
                drag.centre = drag.within(self._place(places))

    def _end_trip(self, axis: int) -> None:
        before = self.free_energy.copy()
        self.free_energy[:] = self._landscape.free_energy()
        change = np.ptp((self.free_energy - before)[self.accepted > 0]) if self.accepted.any() else np.inf
        hysteresis = self._landscape.hysteresis(axis, self.free_energy)
        self._landscape.close_trip(min(1.0, _FORGETTABLE / max(hysteresis, _AMPLE)))
        self.hysteresis[axis] = np.inf if self._drag.stalled else hysteresis
        self._drag.end_trip(float(np.clip(hysteresis / _ENOUGH, _LEAST_GROWTH, _MOST_GROWTH)))
        if self._drag.hopeless:
            raise ChainFailure("range_not_reached")

        worst = max(self.hysteresis.max(), change)
        if worst < _AMPLE or (worst < _ENOUGH and self._drag.all_moves >= _CHEAP):
            self._landscape.close_trip(_DRAGGED_WEIGHT)
            self._walk.begin(_LONGEST_WALK * self._drag.all_moves)
        elif self.settings.left_to_tune:
            # The harmonic mean, since the steepest part of the range sets the time of a passage.
            stretch_by(self.settings, math.sqrt(self.waits[1] / self.waits[0] / BEST_ACCEPTANCE))
        self.waits[:] = 0

    def _set_bias(self, values: Array) -> None:
        for axis, (low, high) in enumerate(self._ranges.values()):
            # From far outside, a wall would drag far too hard.
            if self._walk.begun or low <= values[axis] <= high:
                self.limits[axis] = low, high
        self.values[:] = self.free_energy.max() - self.free_energy
        if not self._walk.begun:
            np.moveaxis(self.values, self._drag.axis, -1)[...] += self._drag.energy

    def unreached(self) -> str:
        """What to tell the user of the range that the chain could not walk."""
        axis, furthest = self._drag.axis, self._drag.furthest[self._drag.axis]
        order, knots = self.parameters.order[self._table.entries[axis]], self.knots[axis]
        beyond = (furthest - np.clip(furthest, 0, self._drag.last)) * np.diff(knots)[[0, -1]]
        low, high = (
            as_reported(value, order.dimension, self.parameters.units).strip()
            for value in np.interp(furthest, np.arange(len(knots)), knots) + beyond
        )
        if furthest[0] <= 1 and furthest[1] >= self._drag.last - 1:
            return (
                f"bias.{order.name}.range: the chain went from {low} to {high}, but no bias brings it back; "
                "something that the order parameter does not see has changed, so narrow the range or bias "
                "that too"
            )
        return (
            f"bias.{order.name}.range: it is never reached: {order.name} got only from {low} to {high}, "
            "however hard it was pulled; narrow the range to within that, or check the order parameter"
        )
