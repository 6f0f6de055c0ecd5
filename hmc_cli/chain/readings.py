"""What is measured from Python, between the compiled stretches of a chain. None of it changes the chain."""

import numpy as np

from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.systems.state import ENERGY
from hmc_cli.machine.jit import Array
from hmc_cli.model.crystallinity import bragg_peak

_ROWS_IN_CACHE = 4096  # Splitting rows into columns is quick while they are still near the processor.
_READINGS_A_PEAK = 20  # Of the thermometer. A Bragg peak is dear, and changes slowly.


class Readings:
    """A system without a box is never interrupted."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._parameters = simulation, simulation.parameters

    def moves_until_next(self, done: int, every: int) -> int:
        """`every` is the number of moves between two readings of the thermometer."""
        return _ROWS_IN_CACHE

    def columns(self, rows: Array, orders: Array, done: int, every: int) -> dict[str, Array]:
        """More columns for the rows that end with move `done`."""
        if not self._parameters.biased:
            return {}
        from hmc_cli.chain.bias_forces import in_a_well

        return {"bias_gradient": in_a_well(self._simulation, self._simulation.learned_bias(), orders, rows)}

    def checkpoint(self) -> dict[str, Array]:
        """The arrays, not copies, that must be restored."""
        return {}


class FluidReadings(Readings):
    def __init__(self, simulation: Simulation) -> None:
        super().__init__(simulation)
        fluid, measure = self._parameters.system, self._parameters.measure
        assert fluid.periodic
        self._is_nested = bool(fluid.calculator and fluid.calculator.fitted)
        self._bias_forces = self._pairs = self._insertions = None
        if self._parameters.biased:
            from hmc_cli.chain.bias_forces import BiasForces

            self._bias_forces = BiasForces(simulation)
        if measure.pair_range:
            from hmc_cli.engine.measurements.pair_distribution import PairDistribution

            self._pairs = PairDistribution(fluid, measure.pair_range)
        if measure.insertions:
            from hmc_cli.engine.measurements.insertions import Insertions

            self._insertions = Insertions(self._parameters, fluid, simulation.system)

    def moves_until_next(self, done: int, every: int) -> int:
        if self._is_nested:
            return 1
        waits = [-done % (_READINGS_A_PEAK * every) + 1]  # The Bragg peak is read after the first move.
        if self._bias_forces:
            waits.append(every - done % every)
        if self._pairs or self._insertions:
            waits.append(self._parameters.measure.every - done % self._parameters.measure.every)
        return min(waits)

    def columns(self, rows: Array, orders: Array, done: int, every: int) -> dict[str, Array]:
        columns = {"pressure": self._simulation.pressure(rows)}
        if len(rows):
            for name, value in self._read(rows[-1], done, every).items():
                columns[name] = np.append(np.full(len(rows) - 1, np.nan), value)
        return columns

    def _read(self, row: Array, done: int, every: int) -> dict[str, float]:
        simulation, state, found = self._simulation, self._simulation.state, {}
        if self._is_nested:
            found["guide_energy"] = float(state.observed[ENERGY])
        if done % (_READINGS_A_PEAK * every) == 1:
            found["bragg_peak"] = bragg_peak(state.positions.reshape(-1, 3), state.cell)
        if self._bias_forces and done % every == 0:
            found |= self._bias_forces.read(row)
        if self._pairs and done % self._parameters.measure.every == 0:
            self._pairs.add(simulation.system.site_positions(state), state.cell, done)
        if self._insertions and done % self._parameters.measure.every == 0:
            simulation.probe(state.copy())  # For what a term keeps, such as the potential on a mesh.
            found |= self._insertions.measure(simulation.system.site_positions(state), state.box, done)
        return found

    def checkpoint(self) -> dict[str, Array]:
        return self._pairs.checkpoint() if self._pairs else {}


def readings_for(simulation: Simulation) -> Readings:
    return FluidReadings(simulation) if simulation.parameters.system.periodic else Readings(simulation)
