"""What `integrator = "auto"` fits to a fluid: stronger kicks, the clock, and overrelaxed volume steps."""

import math
from typing import ClassVar

import numpy as np

from hmc_cli.chain.stored import Stored
from hmc_cli.engine.moves.clock import WIDEST, Clock
from hmc_cli.engine.moves.integrators import splitting_for
from hmc_cli.engine.moves.move import Sampler
from hmc_cli.engine.moves.volume import LONGEST_STEP, OFFSETS, SLOPES, SQUARES
from hmc_cli.engine.simulation import Simulation
from hmc_cli.machine.jit import Array

FEWEST_MOVES = 10  # A fit to fewer is mostly noise, and is not used.
_LARGEST_EXCESS = 0.05  # Of the kicks. The fit is linear, and holds only for a small one.
_LARGEST_WORK = 5.0  # In kT. One blow-up must not sway a mean.
_UNIFORM_STEP = 3.3  # In standard deviations of ln V, which accepts 45 %.


def latest_weight(moves: int) -> float:
    """In a running mean that counts each move in proportion to its number, and so forgets a poor start."""
    return 2 / (1 + moves)


class Corrections(Stored):
    keys: ClassVar = {
        "moves": "adaptation_moves",
        "covariance": "adaptation_covariance",
        "variance": "adaptation_variance",
        "guide_error": "adaptation_misfit",
        "squared_forces": "adaptation_squared_forces",
        "clock_variance": "adaptation_clock_variance",
        "volume_sums": "adaptation_volume_sums",
        "volume_stiffness": "adaptation_volume_stiffness",
        "volume_offset": "adaptation_volume_offset",
        "fitted_volume": "adaptation_fitted_volume",
    }

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._shadow = simulation, splitting_for(simulation.parameters).shadow
        self.moves = 0
        self.covariance = 0.0  # The mean of W x, for the W of plain kicks and x = dt^2 dU / kT.
        self.variance = 0.0  # The mean of x^2.
        self.guide_error = 0.0  # The mean of `State.guide_error`.
        self.squared_forces = 0.0  # The mean of sum F^2 / m.
        self.clock_variance = 0.0  # Of the error that the clock goes by, in kT.
        self.volume_sums = np.zeros(3)  # `VolumeMove` explains these four.
        self.volume_stiffness = self.volume_offset = self.fitted_volume = 0.0

    def apply(self, sampler: Sampler) -> Sampler:
        """Correct the simulation's volume move, and return the sampler with its kicks and its clock."""
        volume_move, integrator = self._simulation.volume_move, sampler.integrator
        volume_move.sums, volume_move.stiffness = self.volume_sums, self.volume_stiffness
        volume_move.offset = self.volume_offset if self.volume_stiffness else 0.0
        volume_move.fitted_volume = self.fitted_volume
        integrator = integrator._replace(kicks=integrator.kicks * (1 + self._excess(integrator.time_step)))
        if self.moves >= FEWEST_MOVES:
            beta, shadow = sampler.acceptance.beta, self._shadow * integrator.time_step**2
            mean = beta * (self.guide_error + shadow * self.squared_forces)
            # With this offset, a trajectory has its stated length on average.
            offset = mean + min(self.clock_variance, WIDEST) / 2
            integrator = integrator._replace(clock=Clock(beta, shadow, offset))
        return sampler._replace(integrator=integrator)

    def _excess(self, time_step: float) -> float:
        """Kicks that are stronger by this fraction cancel the part of W that follows dU, about half of it."""
        if self.moves < FEWEST_MOVES or not self.variance:
            return 0.0
        slope = time_step**2 * self.covariance / self.variance
        return min(max(slope, -_LARGEST_EXCESS), _LARGEST_EXCESS)

    @property
    def volume_step(self) -> float:
        """Of the uniform steps, once the stiffness is known."""
        return min(_UNIFORM_STEP / math.sqrt(self.volume_stiffness), LONGEST_STEP)

    def learn(self, sampler: Sampler, row: Array) -> None:
        """From a move that has just been made."""
        beta, time_step = sampler.acceptance.beta, sampler.integrator.time_step
        work, change = float(row["work"] - row["delta_bias"]), beta * float(row["delta_u"])
        plain_work = work + self._excess(time_step) * change
        self.moves += 1
        weight = latest_weight(self.moves)
        if min(abs(work), abs(plain_work)) < _LARGEST_WORK:
            self.covariance += weight * (plain_work * time_step**2 * change - self.covariance)
            self.variance += weight * ((time_step**2 * change) ** 2 - self.variance)
        self._learn_clock(beta, time_step, weight)
        if not self._simulation.volume_move.anisotropic:
            self._learn_volume(weight)

    def _learn_clock(self, beta: float, time_step: float, weight: float) -> None:
        error = float(self._simulation.state.guide_error[0]) - self.guide_error
        squares = self._simulation.squared_forces - self.squared_forces
        self.guide_error += weight * error
        self.squared_forces += weight * squares
        deviation = beta * (error + self._shadow * time_step**2 * squares)
        self.clock_variance = (1 - weight) * (self.clock_variance + weight * deviation**2)

    def _learn_volume(self, weight: float) -> None:
        sums = self.volume_sums
        if self.moves >= FEWEST_MOVES and sums[SQUARES] > 0:
            self.volume_stiffness = max(float(sums[SLOPES] / sums[SQUARES]), 0.0)
            self.volume_offset = float(sums[OFFSETS] / sums[SQUARES])
        sums *= 1 - weight
