"""What a bias adds to the identities that the checks test. It has no force, so these are differences.

For a bias b in kT and a small displacement e each way, [tanh(db+ / 2) - tanh(db- / 2)] / e is the slope of a
smooth b. Where b jumps, as with the size of a cluster, its mean is the jump in the density, which is what the
identities need.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from hmc_cli.engine.moves.bias import bias_difference
from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.systems.state import ENERGY
from hmc_cli.machine.callbacks import raise_what_was_raised
from hmc_cli.machine.jit import Array
from hmc_cli.model.jumps import strain_for
from hmc_cli.model.learned_bias import LearnedBias

_NUDGE = 1e-8  # Of a range.


class BiasForces:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._parameters = simulation, simulation.parameters
        self._here, self._displaced = simulation.state.copy(), simulation.state.copy()
        self._step = strain_for(simulation.parameters)
        self._biased = self._parameters.biased

    def read(self, row: Array) -> dict[str, float]:
        """For the chain's state, just after the move of this row, on which the thermometer was read."""
        state, field = self._simulation.state, self._simulation.proposal.momenta.copy()
        moving, turning = field[: len(state.positions)], field[len(state.positions) :].reshape(-1, 3)
        self._here.become(state)
        self._here.observed[ENERGY] = row["potential_energy"]  # The state's own may be a fitted guide's.
        kinds = {each.kind for each in self._biased}
        readings = {"bias_gradient": 0.0 if kinds == {"density"} else self._slope(shift=moving)}
        if len(turning):
            feels = any(each.species or each.kind == "energy" for each in self._biased)
            readings["bias_turning"] = self._slope(turn=turning) if feels else 0.0
        if not math.isnan(row["mechanical_pressure"]):
            readings["bias_pressure"] = -self._slope(strain=1.0) / state.cell.volume
        return readings

    def _slope(self, shift: Array | float = 0.0, turn: Array | None = None, strain: float = 0.0) -> float:
        simulation, state, displaced, rise = self._simulation, self._here, self._displaced, 0.0
        for step in (self._step, -self._step):
            scale = math.exp(step * strain / 3)
            displaced.positions[:] = (state.positions + step * shift) * scale
            displaced.box[:] = state.box * scale
            displaced.orientations[:], displaced.order[:] = state.orientations, np.nan
            if turn is not None:
                turned = Rotation.from_quat(np.roll(state.orientations, -1, 1)) * Rotation.from_rotvec(
                    step * turn
                )
                displaced.orientations[:] = np.roll(turned.as_quat(), 1, 1)
            displaced.observed[ENERGY] = 0.0
            if any(each.kind == "energy" for each in self._biased):
                simulation.probe(displaced)
                displaced.observed[ENERGY] += state.observed[ENERGY] - simulation.state.observed[ENERGY]
            change = bias_difference(simulation.bias, state, displaced)
            raise_what_was_raised()
            rise += math.tanh(change / 2) / step
        return self._parameters.temperature * rise


def in_a_well(simulation: Simulation, learned: LearnedBias | None, orders: Array, rows: Array) -> Array:
    """grad U . grad U_bias of each move; NaN for a function of the user's."""
    parameters, well = simulation.parameters, simulation.parameters.system
    assert not well.periodic
    total = np.zeros(len(rows))
    values = dict(zip((order.name for order in parameters.order), orders.T, strict=True))
    for order in parameters.biased:
        x = values[order.name]
        if order.window:
            slope = (x - order.window.centre) / order.window.width**2
        else:
            assert learned and order.range
            step = _NUDGE * (order.range.high - order.range.low)
            slope = (learned.energy(values | {order.name: x + step}) - learned.energy(values)) / step
        along = {"position": well.spring_constant * x, "energy": rows["force_squared"] / well.particles}
        total += parameters.temperature * slope * along.get(order.kind, np.nan)
    return total
