"""The nested move (Gelb, J. Chem. Phys. 118, 7747): a stretch of moves on the guide, judged by one call.

A stretch keeps detailed balance for the guide's energy, with any pressure and bias. So its end is accepted
with min(1, exp(-W)), where W is the change in (U - U_guide) / k T, and the chain samples U exactly.
"""

import math
from typing import ClassVar

import numpy as np

from hmc_cli.chain.settings import Settings
from hmc_cli.chain.stored import Stored
from hmc_cli.engine.measurements.instruments import FluidInstruments
from hmc_cli.engine.moves.bias import bias_difference
from hmc_cli.engine.moves.move import Sampler
from hmc_cli.engine.simulation import UNRECORDED
from hmc_cli.engine.systems.state import ENERGY, VIRIAL
from hmc_cli.machine.callbacks import raise_what_was_raised
from hmc_cli.machine.jit import Array
from hmc_cli.model.records import ANGLES, EDGES
from hmc_cli.potentials.fitted.evaluator import FittedGuide

_PRESSURE_EVERY = 50  # Moves between two readings by strain, each of which takes two calls.


class NestedMove(Stored):
    keys: ClassVar = {
        name: f"nested_{name}" for name in ("length", "energy", "forces", "correction", "missing_virial")
    }
    reading_intervals: ClassVar = 1, _PRESSURE_EVERY  # Every call gives the thermometer its forces.

    def __init__(self, settings: Settings, guide: FittedGuide) -> None:
        self._settings, self._simulation, self._calls = settings, settings.simulation, guide.calls
        self._temperature, state = settings.parameters.temperature, settings.simulation.state
        self._before, self._exact = state.copy(), state.copy()
        self.length = 1.0  # Of a stretch, in whole trajectories.
        # The calculator's word on the chain's configuration:
        self.energy, self.forces = math.nan, np.zeros_like(state.positions)
        self.correction = math.nan  # See `_correction`.
        self.missing_virial = 0.0  # What the guide's lacked at the last reading.

    @property
    def moves(self) -> int:
        """Each kind of move of the cell needs its place between two trajectories."""
        settings = self._settings
        return max(round(self.length), 4 if settings.shape_step else 2 if settings.volume_step else 1)

    @property
    def steps(self) -> int:
        """Of each of those moves."""
        return max(round(self._settings.steps * min(self.length / self.moves, 1.0)), 1)

    def begin(self) -> None:
        """Once the guide is frozen."""
        state = self._simulation.state
        self._simulation.evaluate()
        self.energy, virial, self.forces[:] = self._calls(state.positions, state.cell, with_virial=True)
        if math.isnan(self.energy):
            raise self._calls.no_finite_energy("the end of the warm-up")
        self.correction = self._correction(self.energy)
        self._note_virial(virial)

    def advance(self, sampler: Sampler, moves: int, first_move: int, orders: Array) -> Array:
        """As `Simulation.advance`."""
        rows = []
        for number in range(moves):
            rows.append(self.make(sampler, first_move + number, orders[number:]))
            if not len(rows[-1]):
                break
        return np.concatenate(rows)

    def make(self, sampler: Sampler, count: int | None = None, orders: Array = UNRECORDED) -> Array:
        """The row of one move, or none if the box left its limits. Production gives the moves so far."""
        state, rng = self._simulation.state, self._simulation.rng
        self._before.become(state)
        inner = self.stretch(sampler)
        if len(inner) < self.moves:
            state.become(self._before)
            return inner[:0]

        answer = self._calls(state.positions, state.cell)
        correction = self._correction(answer.energy)
        guide_change = state.observed[ENERGY] - self._before.observed[ENERGY]
        work, delta_u = correction - self.correction, answer.energy - self.energy
        work = math.inf if math.isnan(work) else work
        exponent = self.exponent(work)
        if accepted := exponent < rng.exponential():
            self.energy, self.forces[:], self.correction = answer.energy, answer.forces, correction
            self._note_virial(answer.virial)
        else:
            state.become(self._before)

        rows = inner[-1:].copy()
        if count is not None:
            rows = self._measure(sampler, count, orders, lacks_stress=math.isnan(answer.virial))
        for name in "kinetic_energy", "volume_accepted":
            rows[name] = inner[name][0]
        rows["shape_acceptance"] = inner["shape_acceptance"][1 % len(inner)]
        # If the guide's own rule is not the true ratio, the checks find that here.
        made = inner[inner["accepted"]]
        rows["work"], rows["exponent"] = work + np.sum(made["work"] - made["exponent"]), exponent
        rows["delta_u"], rows["delta_k"], rows["delta_h"] = delta_u, -guide_change, delta_u - guide_change
        rows["accepted"], rows["delta_bias"] = accepted, work - (delta_u - guide_change) / self._temperature
        return rows

    def exponent(self, work: float) -> float:
        """The x in min(1, exp(-x))."""
        return work

    def stretch(self, sampler: Sampler) -> Array:
        """Fresh momenta, and then trajectories with one move of the cell between each two.

        Detailed balance needs an order that reads the same backwards. So a triclinic cell changes its volume
        and its shape by turns, counting from the nearer end.
        """
        simulation, settings, rows = self._simulation, self._settings, []
        instruments, rng = simulation.instruments, simulation.rng
        assert isinstance(instruments, FluidInstruments)
        every, instruments.every = instruments.every, 0
        sampler = _with_steps(sampler, self.steps)
        simulation.state.momenta[:] = rng.normal(0, sampler.law.spread)
        # A move of the cell cannot be shortened, so a short stretch has one only now and then.
        moves_cell = rng.random() * self.moves < self.length + 0.5
        for number in range(self.moves):
            settings.apply_barostat(moves_cell and number < self.moves - 1)
            if settings.shape_step:
                odd = min(number, self.moves - 2 - number) % 2
                (simulation.volume_move if odd else simulation.shape_move).step = 0.0
            rows.append(simulation.advance(sampler, 1))
            if not len(rows[-1]):
                break
        instruments.every = every
        return np.concatenate(rows)

    def _correction(self, energy: float) -> float:
        """In k T: what the exact energy adds to the guide's, there and in any bias on the energy."""
        simulation, state, exact = self._simulation, self._simulation.state, self._exact
        correction = float(energy - state.observed[ENERGY]) / self._temperature
        if any(each.kind == "energy" for each in simulation.parameters.biased):
            exact.become(state)
            exact.observed[ENERGY] = energy
            correction += bias_difference(simulation.bias, state, exact)
            raise_what_was_raised()
        return correction

    def _note_virial(self, virial: float) -> None:
        if math.isfinite(virial):
            self.missing_virial = virial - self._simulation.state.observed[VIRIAL]

    def _measure(self, sampler: Sampler, count: int, orders: Array, lacks_stress: bool) -> Array:
        """The engine measures the configuration, and the calculator's numbers replace the guide's."""
        simulation, state, parameters = self._simulation, self._simulation.state, self._simulation.parameters
        rows = simulation.advance(_with_steps(sampler, 0), 1, count, orders)
        rows["potential_energy"], rows["force_squared"] = self.energy, self.forces @ self.forces
        rows["field_gradient"] = -simulation.proposal.momenta @ self.forces  # The thermometer left B there.
        for entry, order in enumerate(parameters.order):
            if order.kind == "energy":
                orders[0, entry] = self.energy / parameters.system.particles
        for name, value in zip((*EDGES, *ANGLES), (*state.cell.edges, *state.cell.angles), strict=True):
            rows[name] = value

        if (count + 1) % _PRESSURE_EVERY == 0 and (
            lacks_stress or np.isfinite(rows["mechanical_pressure"][0])
        ):
            rows["virial"] = virial = self._calls.virial_by_strain(state.positions, state.cell)
            rows["mechanical_pressure"] = simulation.pressure(rows)
            if lacks_stress:
                self._note_virial(virial)
        rows["virial"] = state.observed[VIRIAL] + self.missing_virial
        return rows


def _with_steps(sampler: Sampler, steps: int) -> Sampler:
    return sampler._replace(integrator=sampler.integrator._replace(steps=steps))
