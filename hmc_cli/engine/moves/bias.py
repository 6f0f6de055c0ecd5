"""Windows and learned biases. A bias enters the accept step alone, so what it acts on needs no force."""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.engine.measurements.order.reader import DENSITY, OrderReader
from hmc_cli.engine.systems.state import ENERGY, State
from hmc_cli.machine.cache import compiled
from hmc_cli.machine.jit import Array, compact, inlined
from hmc_cli.machine.structs import Struct
from hmc_cli.model.learned_bias import OUTSIDE_WALL, WALL
from hmc_cli.model.parameters import Parameters
from hmc_cli.model.records import order_layout
from hmc_cli.neighbours.cell import volume

_KNOTS = {0: 2, 1: 33, 2: 17}  # Along each axis, by the number of axes.
_CLUSTER_KNOTS = 25  # A size is a whole number, so closer ones would have none between them.
_NUDGE = 1e-6  # Of the density, for a slope.


class BiasTable(Struct):
    """A `LearnedBias`, which is flat and has no walls until warm-up fills it in."""

    entries: Array  # Of its order parameters, in `State.order`.
    knots: Array  # (axes, knots)
    values: Array  # (knots, knots or 1)
    limits: Array  # (axes, 2): where the walls are.
    cluster_tables: Array  # (axes, 2): where the sizes and the counts of all clusters begin in `State.order`.
    most_outside: Array
    axes: int = 0  # In use. Zero lifts the bias.

    @classmethod
    def of(cls, parameters: Parameters) -> "BiasTable":
        ranged = {entry: each for entry, each in enumerate(parameters.order) if each.range}
        count, layout, tables = _KNOTS[len(ranged)], order_layout(parameters), np.zeros((len(ranged), 2), int)
        for axis, each in enumerate(ranged.values()):
            if place := layout.get(f"clusters/{each.name}"):
                count, tables[axis] = (
                    min(count, _CLUSTER_KNOTS),
                    (place.start, (place.start + place.stop) // 2),
                )
        return cls(
            entries=np.array(list(ranged), np.int64),
            knots=np.array([np.linspace(*ends, count) for ends in parameters.ranges.values()]).reshape(
                -1, count
            ),
            values=np.zeros((count, count if len(ranged) > 1 else 1)),
            limits=np.full((len(ranged), 2), (-np.inf, np.inf)),
            cluster_tables=tables,
            most_outside=np.full(len(ranged), np.inf),
        )

    @compact
    def energy(self, order: OrderReader, state: State, compression: float) -> float:
        """With any density that it acts on multiplied by `compression`."""
        i = j = 0
        s = t = walls = 0.0
        for axis in range(self.axes):
            knots, x = self.knots[axis], order.value(state, self.entries[axis])
            if order.kinds[self.entries[axis]] == DENSITY:
                x *= compression
            below = 0
            while below < len(knots) - 2 and knots[below + 1] < x:
                below += 1
            spacing = knots[below + 1] - knots[below]
            if axis == 0:
                i, s = below, (x - knots[below]) / spacing
            else:
                j, t = below, (x - knots[below]) / spacing
            beyond = max(self.limits[axis, 0] - x, x - self.limits[axis, 1], 0.0)
            walls += 0.5 * (beyond / (WALL * spacing)) ** 2 + self._outside_wall(state, axis)
        values, across = self.values, min(j + 1, self.values.shape[1] - 1)
        near, far = values[i, j] * (1 - s) + values[i + 1, j] * s, values[i, across] * (1 - s)
        return walls + near * (1 - t) + (far + values[i + 1, across] * s) * t

    @inlined
    def _outside_wall(self, state: State, axis: int) -> float:
        """Beyond the barrier, crystal would grow for good in pieces that the largest cluster leaves out."""
        sizes, counts, solid = self.cluster_tables[axis, 0], self.cluster_tables[axis, 1], 0.0
        for n in range(counts - sizes):
            solid += state.order[sizes + n] * state.order[counts + n]
        excess = (solid - state.order[sizes]) / self.most_outside[axis] - 1
        return 0.5 * (excess / OUTSIDE_WALL) ** 2 if counts and excess > 0 else 0.0


class Bias(NamedTuple):
    order: OrderReader
    entries: Array  # Of the order parameters that have a window, in `State.order`.
    centres: Array
    widths: Array
    table: BiasTable

    def lifted(self) -> "Bias":
        """Without its windows."""
        return self._replace(entries=self.entries[:0])


def bias_of(reader: OrderReader, parameters: Parameters) -> Bias:
    windows = {entry: each.window for entry, each in enumerate(parameters.order) if each.window}
    return Bias(
        reader,
        np.array(list(windows), np.int64),
        np.array([window.centre for window in windows.values()], float),
        np.array([window.width for window in windows.values()], float),
        BiasTable.of(parameters),
    )


@inlined
def bias_energy(bias: Bias, state: State) -> float:
    """W / k T: that of the table, and (x - centre)^2 / (2 width^2) for each window."""
    energy = bias.table.energy(bias.order, state, 1.0) if bias.table.axes else 0.0
    for n in range(len(bias.entries)):
        energy += 0.5 * ((bias.order.value(state, bias.entries[n]) - bias.centres[n]) / bias.widths[n]) ** 2
    return energy


@compact
def bias_slope(bias: Bias, state: State) -> float:
    """d(W / k T) / d ln V, as far as it comes from a bias on the density."""
    slope, table = 0.0, bias.table
    for n in range(len(bias.entries)):
        if bias.order.kinds[bias.entries[n]] == DENSITY:
            density = bias.order.amount / volume(state.box)
            slope -= density * (density - bias.centres[n]) / bias.widths[n] ** 2
    for axis in range(table.axes):
        if bias.order.kinds[table.entries[axis]] == DENSITY and math.isfinite(state.observed[ENERGY]):
            rise = table.energy(bias.order, state, 1 + _NUDGE) - table.energy(bias.order, state, 1.0)
            return slope - rise / _NUDGE
    return slope


@inlined
def bias_change(bias: Bias, current: State, proposal: State) -> float:
    """dW / k T for a new configuration. One that blew up is rejected without being looked at."""
    if not (len(bias.entries) or bias.table.axes) or not math.isfinite(proposal.observed[ENERGY]):
        return 0.0
    return bias_energy(bias, proposal) - bias_energy(bias, current)


@compiled
def bias_difference(bias: Bias, current: State, other: State) -> float:
    """The same for Python."""
    return bias_change(bias, current, other)
