"""Evaluates a run's order parameters, each at most once for a configuration.

Those that take a search or a user's function are reached through Python. That costs little beside them, and
lets every run share one compiled loop, with only the order parameters that it uses compiled beside it.
"""

import math
from collections.abc import Callable

import numpy as np

from hmc_cli.engine.systems.state import ENERGY, State, copy_state, volume
from hmc_cli.engine.systems.system import System
from hmc_cli.machine.cache import compiled
from hmc_cli.machine.callbacks import Callback, raise_what_was_raised
from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.structs import Struct
from hmc_cli.model.order import OrderParameter
from hmc_cli.model.parameters import Parameters
from hmc_cli.model.records import order_layout

_PLAIN_KINDS = ("density", "energy", "position")
DENSITY, _ENERGY, _POSITION, _THROUGH_PYTHON = range(4)


class OrderReader(Struct):
    kinds: Array
    amount: float  # The mass for a physical spec, and the number of particles for a reduced one.
    particles: int
    subject: State  # What the callback looks at,
    asked: Array  # and which order parameter it is to set there.
    callback: Callback

    @classmethod
    def of(cls, parameters: Parameters, system: System, state: State, halt: Array) -> "OrderReader":
        """Also gives `state` room for the values. A failure in Python sets `halt`."""
        model, places = parameters.system, order_layout(parameters).values()
        state.order = np.full(max((place.stop for place in places), default=0), np.nan)
        kinds = [each.kind for each in parameters.order]
        numbers = [_PLAIN_KINDS.index(kind) if kind in _PLAIN_KINDS else _THROUGH_PYTHON for kind in kinds]
        subject, asked = state.copy() if _THROUGH_PYTHON in numbers else state, np.zeros(1, np.int64)
        evaluators = {
            entry: _evaluator(each, parameters, system, subject)
            for entry, each in enumerate(parameters.order)
            if each.kind not in _PLAIN_KINDS
        }

        def evaluate() -> None:
            try:
                subject.order[asked[0]] = evaluators[asked[0]]()
            except BaseException:
                halt[0] = 1
                raise

        amount = float(model.particles)
        if model.periodic and parameters.units.physical:
            amount = float(model.masses @ model.species_counts)
        return cls(
            np.array(numbers, np.int64), amount, model.particles, subject, asked, Callback.to(evaluate)
        )

    @inlined
    def forget(self, state: State) -> None:
        for entry in range(len(self.kinds)):
            state.order[entry] = np.nan

    @kernel
    def value(self, state: State, entry: int) -> float:
        kind = self.kinds[entry]
        if kind == DENSITY:
            state.order[entry] = self.amount / volume(state)
        elif kind == _ENERGY:
            state.order[entry] = state.observed[ENERGY] / self.particles
        elif kind == _POSITION:
            state.order[entry] = state.positions[0]
        elif math.isnan(state.order[entry]):
            copy_state(state, self.subject)
            self.asked[0] = entry
            self.callback.call()
            for k in range(len(state.order)):
                state.order[k] = self.subject.order[k]
        return state.order[entry]

    @kernel
    def record(self, state: State, row: Array) -> None:
        for entry in range(len(self.kinds)):
            self.value(state, entry)
        for k in range(len(row)):
            row[k] = state.order[k]

    def values(self, state: State) -> Array:
        """All the order parameters, for a caller in Python. The state's energy must be known."""
        if len(self.kinds):
            _record(self, state)
            raise_what_was_raised()
        return state.order[: len(self.kinds)].copy()


@compiled
def _record(reader: OrderReader, state: State) -> None:
    reader.record(state, state.order)


def _evaluator(
    order: OrderParameter, parameters: Parameters, system: System, state: State
) -> Callable[[], float]:
    model, chosen = parameters.system, None
    if model.periodic and order.species:
        chosen = np.flatnonzero(np.isin(model.site_species, order.species))

    def points() -> Array:
        if chosen is None:
            return state.positions
        return system.site_positions(state).reshape(-1, 3)[chosen].ravel()

    if order.kind == "python":
        from hmc_cli.engine.measurements.order.scripted import Scripted

        scripted = Scripted(order, parameters)
        return lambda: scripted(points(), state.cell)

    from hmc_cli.engine.measurements.order.clusters import largest_cluster
    from hmc_cli.engine.measurements.order.harmonics import steinhardt

    count = model.particles if chosen is None else len(chosen)
    if order.kind == "steinhardt":
        function = steinhardt(order, count, state.cell)
    else:
        function = largest_cluster(
            order, count, state.cell, state.order[order_layout(parameters)[f"clusters/{order.name}"]]
        )
    return lambda: function(points(), state.box)
