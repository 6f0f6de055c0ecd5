"""Chooses "auto" time steps and trajectory lengths from the moves of the warm-up, never from a clock."""

import math
from typing import NamedTuple

from hmc_cli.engine.integrators import SPLITTINGS
from hmc_cli.parameters import Trajectory

# A move costs its force evaluations and about this many more, for the float64 energy and the momenta.
_OVERHEAD = 3.0
# Each round tries three settings in turn, which differ by this factor in one respect, and keeps the best.
ROUNDS = (
    ("resolution", 2.0),
    ("resolution", 1.6),
    ("resolution", 1.3),
    ("length", 1.4),
    ("resolution", 1.2),
    ("step", 1.12),
)
CANDIDATES = 3


class Setting(NamedTuple):
    time_step: float
    steps: int


class Tuner(NamedTuple):
    """Maximises the decorrelation of U for each force evaluation."""

    trajectory: Trajectory
    duration: float  # The longest trajectory worth following.

    def first_guess(self, time_per_force: float) -> Setting:
        time_step, steps = self.trajectory.time_step, self.trajectory.steps
        guess = time_per_force * stages(self.trajectory) if time_step == "auto" else time_step
        count = max(1, round(self.duration / guess)) if steps == "auto" else steps
        return Setting(min(guess, self.duration / count) if time_step == "auto" else guess, count)

    def candidates(self, centre: Setting, round_number: int) -> list[Setting]:
        """The settings of one round, the most cautious first, so that it wins if none is ever accepted."""
        respect, factor = ROUNDS[round_number]
        time_step, steps = centre
        fewer, more = max(1, min(steps - 1, round(steps / factor))), max(steps + 1, round(steps * factor))
        if self.trajectory.time_step != "auto" or (respect == "length" and self.trajectory.steps == "auto"):
            return [Setting(time_step, count) for count in (fewer, steps, more)]
        if self.trajectory.steps != "auto" or respect == "step":
            return [Setting(time_step * scale, steps) for scale in (1 / factor, 1, factor)]
        return [Setting(time_step * steps / count, count) for count in (more, steps, fewer)]

    def merit(self, setting: Setting, exponent: float) -> float:
        """One move's estimate of the efficiency of its setting.

        In equilibrium the mean of 2 / (1 + exp|x|) is the acceptance rate, with far less noise than a count.
        A trajectory decorrelates U as its length squared at first, and then saturates. One longer than
        `duration` is discounted, since in a harmonic well it begins to come back.
        """
        acceptance = 1 - math.tanh(abs(exponent) / 2)
        length = setting.time_step * setting.steps / self.duration
        progress = length**2 / (1 + length**2) if length <= 1 else 0.5 / length
        return acceptance * progress / (setting.steps * stages(self.trajectory) + _OVERHEAD)


def stages(trajectory: Trajectory) -> int:
    """Force evaluations in one step."""
    return len(SPLITTINGS[trajectory.integrator].drifts)
