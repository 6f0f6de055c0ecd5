"""Melting and settling. They keep every stable trajectory, and so make progress where no real move would."""

import math
from typing import ClassVar

import numpy as np

from hmc_cli.chain.masses import balanced_inertia, mean_squared_forces
from hmc_cli.chain.settings import FIRST_STEPS, Settings
from hmc_cli.chain.stage import Stage
from hmc_cli.chain.stored import Stored
from hmc_cli.engine.moves.acceptance import WARM_UP
from hmc_cli.engine.moves.integrators import SPLITTINGS
from hmc_cli.engine.moves.momenta import MAXWELL_BOLTZMANN
from hmc_cli.machine.jit import Array
from hmc_cli.model.crystallinity import is_crystal
from hmc_cli.potentials.evaluator import Guide

# A trajectory has blown up if |dH| is above so many kT, and so many more for each component of the momenta.
_STABLE, _STABLE_EACH = 10, 0.05
_SHRINK, _GROW = 0.5, 1.3  # The step gives way quickly to a blow-up, and recovers in three moves.
# A lattice that still stands is heated by this factor again and again, which reaches 38 times the heat.
_HOTTER, _REHEATINGS, _REHEATING_MOVES = 1.5, 10, 30
# The variance of dH grows as n dt^4 for n degrees of freedom, so the likely step is this many safe ones over
# n^(1/4). A few particles are held to the second figure by stability.
_LIKELY_STEP, _LONGEST_LIKELY_STEP = 16, 8.0
_CORRECTED_GAIN = 1.3  # How much longer a step `Corrections` allow.


class Dynamics(Stored):
    """Velocity Verlet from fresh momenta, with a step that shrinks when it is unstable."""

    keys: ClassVar = {"time_step": "warmup_gentle_step"}

    def __init__(self, safe_step: float) -> None:
        self.time_step = self._safe_step = safe_step

    def move(self, stage: Stage, temperature: float, barostat: bool = False) -> Array:
        simulation, verlet = stage.simulation, SPLITTINGS["velocity-verlet"]
        simulation.system.set_guide(Guide())
        stage.settings.apply_barostat(barostat)
        inverse_mass, own = simulation.system.inverse_mass, simulation.sampler(self.time_step, FIRST_STEPS)
        spread = np.sqrt(
            np.divide(temperature, inverse_mass, out=np.zeros_like(inverse_mass), where=inverse_mass > 0)
        )
        tolerance = temperature * (_STABLE + _STABLE_EACH * len(spread))
        sampler = own._replace(
            law=own.law._replace(kind=MAXWELL_BOLTZMANN, spread=spread, persistence=0.0),
            integrator=own.integrator._replace(
                kicks=np.array(verlet.kicks), drifts=np.array(verlet.drifts), isokinetic=False
            ),
            acceptance=own.acceptance._replace(rule=WARM_UP, tolerance=tolerance),
            bias=own.bias.lifted(),
        )
        rows = stage.run(sampler)
        self.time_step = min(self.time_step * (_GROW if rows["accepted"][0] else _SHRINK), self._safe_step)
        return rows


class Melt(Stage):
    trains_guide: ClassVar = False

    def __init__(self, settings: Settings, length: int, dynamics: Dynamics) -> None:
        super().__init__(settings, length)
        self._dynamics = dynamics

    def advance(self, most: int) -> Array:
        system = self.parameters.system
        assert system.periodic
        temperature = max(self.parameters.temperature, system.melting_temperature)
        rows = self._dynamics.move(self, temperature)
        if self.moves == self.length - 1:
            self._reheat(temperature)
        return rows

    def _reheat(self, temperature: float) -> None:
        """Heat a lattice that is still standing, more and more. These moves are not counted."""
        state = self.simulation.state
        for attempt in range(_REHEATINGS):
            if not is_crystal(state.positions.reshape(-1, 3), state.cell):
                return
            for _ in range(_REHEATING_MOVES):
                self._dynamics.move(self, temperature * _HOTTER**attempt)


class Settle(Stage):
    """Dynamics at the run's temperature. The forces of its second half give a first guess at the settings."""

    keys: ClassVar = {"squared_forces": "warmup_squared_forces"}

    def __init__(self, settings: Settings, length: int, dynamics: Dynamics) -> None:
        super().__init__(settings, length)
        self._dynamics = dynamics
        self._freedom = self.simulation.sampler(0.0, 0).law.degrees_of_freedom
        self.squared_forces = np.zeros_like(self.simulation.inertia)  # The mean for each of its entries.

    def advance(self, most: int) -> Array:
        settings, simulation, system = self.settings, self.simulation, self.parameters.system
        temperature = self.parameters.temperature
        rows = self._dynamics.move(self, temperature, barostat=True)
        settings.adapt_barostat(rows[0], self.moves)

        measured = (self.length + 1) // 2
        if self.moves >= self.length - measured:  # The mean squared frequency is beta <F^2 / m>.
            settings.squared_frequency += simulation.squared_forces / (temperature * self._freedom * measured)
            if system.periodic and self.parameters.momenta.masses == "auto":
                self.squared_forces += mean_squared_forces(system, simulation.state.forces) / measured
        if self.moves == self.length - 1:
            self._guess_settings()
        return rows

    def _guess_settings(self) -> None:
        settings, simulation, system = self.settings, self.simulation, self.parameters.system
        step = settings.safe_step * min(_LONGEST_LIKELY_STEP, _LIKELY_STEP * self._freedom**-0.25)
        if system.periodic and self.squared_forces.any():
            simulation.set_inertia(balanced_inertia(system, self.squared_forces))
            squares = self.squared_forces.flat[system.inertia_entries] @ simulation.system.inverse_mass
            squared_frequency = float(squares) / (self.parameters.temperature * self._freedom)
            step *= math.sqrt(settings.squared_frequency / squared_frequency)
            settings.squared_frequency = squared_frequency
        settings.likely_step = step * _CORRECTED_GAIN if settings.corrections else step
        settings.guess_trajectory()
