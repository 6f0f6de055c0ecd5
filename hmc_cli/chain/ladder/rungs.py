"""The stage that sets up the reference, and lays the rungs of the ladder."""

import math
from typing import ClassVar

import numpy as np

from hmc_cli.chain.ladder.climber import Climber
from hmc_cli.chain.ladder.survey import FindCell
from hmc_cli.chain.settings import Settings
from hmc_cli.chain.stage import Stage, acceptance_estimate
from hmc_cli.machine.jit import Array
from hmc_cli.model.free_energy import IDEAL, MODEL, REFERENCE, Survey
from hmc_cli.potentials.reference.evaluator import SoftSpheres, Springs

# Soft spheres meet with about k T at their diameter. The height is in k T, and the reach in diameters.
_HEIGHT, _REACH = 80.0, 1.15
_MOVES_A_RUNG, _UNSETTLED = 24, 6
_SPACING = 1.3  # Between two rungs: the standard deviation of the difference in their energies, in k T.
_WIDEST_GAP, _GROWTH = 0.2, 1.3  # In the coupling, and from one gap to the next.
_ACCEPTANCE, _GAIN = 0.8, 0.15
_PHASE, _MOST_STEPS = 2.0, 30  # Of a trajectory, in radians of vibration.


class LayRungs(Stage):
    """Goes down from the model. Each rung tunes its trajectory, and shows how far off the next may be."""

    keys: ClassVar = {
        name: f"ladder_{name}" for name in ("moves", "survey", "sums", "origin", "gap", "duration")
    }
    trains_guide: ClassVar = False

    def __init__(self, settings: Settings, finding: FindCell, climber: Climber) -> None:
        super().__init__(settings, 0)
        self._finding, self._climber = finding, climber
        self._end = REFERENCE if isinstance(climber.reference, Springs) else IDEAL
        self.survey = np.zeros(len(Survey._fields))
        self.sums = np.zeros(3)  # Over this rung: dU/ds from `origin`, its square, and sum F^2 / m.
        self.origin = self.gap = self.duration = 0.0

    @property
    def finished(self) -> bool:
        return self._climber.rungs > 0 and self._climber.couplings[self._climber.rungs - 1] == self._end

    def advance(self, most: int) -> Array:
        climber, rung, made = self._climber, self._climber.rungs, self.moves % _MOVES_A_RUNG
        if self.moves == 0:
            self._begin()
        if made == 0:
            climber.step_to(rung)
        self._fill_duration(rung)
        rows = climber.move(rung, 1)
        climber.time_steps[rung] *= math.exp(_GAIN * (acceptance_estimate(rows["work"][0]) - _ACCEPTANCE))

        model, reference = climber.energies(rung)
        slope = model - reference if climber.couplings[rung] > REFERENCE else reference
        if made < _UNSETTLED:
            self.origin, self.sums[:] = slope, 0.0
        else:
            self.sums += slope - self.origin, (slope - self.origin) ** 2, climber.simulation.squared_forces
        if made == _MOVES_A_RUNG - 1:
            self._finish_rung(rung, *self.sums / (_MOVES_A_RUNG - _UNSETTLED))
        return rows

    def _begin(self) -> None:
        climber, reference, settings = self._climber, self._climber.reference, self.settings
        self.survey[:] = survey = self._finding.survey()
        if isinstance(reference, Springs):
            reference.sites[:], reference.constant[0] = self._finding.sites, survey.spring_constant
        else:
            assert isinstance(reference, SoftSpheres)
            reference.shape[:] = _HEIGHT * self.parameters.temperature, _REACH * survey.diameter
        climber.set_out(self._finding.cell.box)
        climber.time_steps[0] = 6 * settings.safe_step
        self.duration = 20 * settings.safe_step

    def _fill_duration(self, rung: int) -> None:
        climber = self._climber
        climber.time_steps[rung] = min(climber.time_steps[rung], self.duration)
        climber.steps[rung] = min(round(self.duration / climber.time_steps[rung]), _MOST_STEPS)

    def _finish_rung(self, rung: int, mean: float, square: float, squared_forces: float) -> None:
        climber, temperature = self._climber, self.parameters.temperature
        count = self.parameters.system.particles
        frequency = math.sqrt(squared_forces / (3 * count * temperature))
        speed = math.sqrt(temperature / climber.simulation.lightest_mass)
        self.duration = _PHASE / max(frequency, 2 * _PHASE * speed / self._finding.cell.spacing(count))
        self._fill_duration(rung)
        climber.rungs, here = rung + 1, climber.couplings[rung]
        if self.finished:
            return

        gap = _SPACING * temperature / max(math.sqrt(max(square - mean**2, 0.0)), 1e-12)
        if here not in (MODEL, REFERENCE):  # A few moves give a noisy spread, and may give far too low a one.
            gap = min(math.sqrt(gap * self.gap), _GROWTH * self.gap)
        self.gap = min(gap, _WIDEST_GAP)
        corner = REFERENCE if here > REFERENCE else IDEAL
        # The spread grows fast as the last of a repulsion goes, so a corner is approached by halves.
        is_near = here - corner < self.gap / 2
        is_full = len(climber.couplings) - rung <= 3  # The verdict reports the gap that this leaves.
        climber.couplings[rung + 1] = (
            corner if is_near or is_full else max(here - self.gap, (here + corner) / 2)
        )
        climber.time_steps[rung + 1] = climber.time_steps[rung]
