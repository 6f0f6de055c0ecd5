"""The settings of a chain's moves. The stages of the warm-up find them, and production leaves them alone."""

import math
from typing import ClassVar

from hmc_cli.chain.corrections import Corrections
from hmc_cli.chain.guides import guide_for
from hmc_cli.chain.stored import Stored
from hmc_cli.engine.moves.integrators import splitting_for
from hmc_cli.engine.moves.move import Sampler
from hmc_cli.engine.moves.volume import LONGEST_STEP
from hmc_cli.engine.simulation import Simulation
from hmc_cli.machine.jit import Array
from hmc_cli.potentials.evaluator import Guide

FIRST_STEPS = 20  # Of the safe length, which in a liquid is about a quarter of a vibration.
_FIRST_VOLUME_STEP = 0.3  # Over the root of N, as ln V fluctuates. It lies between a liquid's and a gas's.
_VOLUME_ACCEPTANCE = 0.45  # That at which a walk in one dimension mixes fastest.
_SHAPE_ACCEPTANCE = 0.3  # The same in five.
_LONGEST_STRAIN = 0.1  # A fluid accepts any.
_DENSE = 1.4  # The spacing, in cores, under which the acceptance alone limits the step.
_LONGEST_TRAJECTORY = 400  # In safe steps. A thin gas hardly vibrates, which would leave it no limit.

# The longest trajectory worth following, in radians of vibration. U forgets itself in a quarter of a period
# in a well, and a little more in a fluid. Isokinetic trajectories go on gaining for longer, but less so if
# the next one carries on where they stop.
_WELL_PHASE, _FLUID_PHASE, _ISOKINETIC_PHASE, _PERSISTENT_PHASE = math.pi / 2, 2.3, 3.2, 2.7


class Settings(Stored):
    keys: ClassVar = {
        "time_step": "warmup_time_step",
        "steps": "warmup_steps",
        "guide_fraction": "warmup_guide",
        "volume_step": "warmup_volume_step",
        "shape_step": "warmup_shape_step",
        "squared_frequency": "warmup_stiffness",
        "likely_step": "warmup_likely_step",
        "bias_stretch": "warmup_stretch",
        "diffusion_stretch": "adaptation_stretch",
        "shortening": "warmup_shortening",
    }

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self.parameters = parameters = simulation.parameters
        system, trajectory = parameters.system, parameters.trajectory
        self.splitting = splitting_for(parameters)
        self.safe_step = system.safe_time_step(parameters.temperature)
        self.left_to_tune = "auto" in (trajectory.time_step, trajectory.steps, trajectory.guide_cutoff)
        self.corrections = Corrections(simulation) if trajectory.corrected else None

        self.time_step = self.safe_step if trajectory.time_step == "auto" else float(trajectory.time_step)
        self.steps = FIRST_STEPS if trajectory.steps == "auto" else trajectory.steps
        self.guide_fraction = 1.0  # The guide cutoff over the longest cutoff, where it is "auto".
        self.volume_step = 0.0
        if parameters.pressure is not None:
            self.volume_step = _FIRST_VOLUME_STEP / math.sqrt(system.particles)
        self.shape_step = self.volume_step / 3 if parameters.barostat == "triclinic" else 0.0

        self.squared_frequency = 0.0  # The mean over all vibrations, once the chain has settled.
        self.likely_step = 0.0  # A guess at the best time between two force evaluations.
        self.bias_stretch = 1.0  # The factor by which a bias lengthens or shortens the trajectory.
        self.diffusion_stretch = 1.0  # The factor by which slow diffusion lengthens it.
        self.shortening = 1.0  # The factor on it where the rule rejects even an exact trajectory.

    @property
    def guide(self) -> Guide:
        return guide_for(self.parameters, self.time_step, self.guide_fraction, self.simulation.lightest_mass)

    def apply(self) -> Sampler:
        """Give the simulation its guide and its barostat, and return the sampler that goes with them."""
        self.simulation.system.set_guide(self.guide)
        self.apply_barostat()
        sampler = self.simulation.sampler(self.time_step, self.steps)
        return self.corrections.apply(sampler) if self.corrections else sampler

    def apply_barostat(self, on: bool = True) -> None:
        self.simulation.volume_move.step = on * self.volume_step
        self.simulation.shape_move.step = on * self.shape_step

    @property
    def duration(self) -> float:
        """Of the longest trajectory worth following."""
        phase = self._useful_phase()
        least_frequency = phase / (_LONGEST_TRAJECTORY * self.safe_step)
        stretch = self.bias_stretch * self.shortening
        return stretch * phase / max(math.sqrt(self.squared_frequency), least_frequency)

    def _useful_phase(self) -> float:
        parameters, system = self.parameters, self.parameters.system
        if not system.periodic:
            return _WELL_PHASE
        phase = _ISOKINETIC_PHASE if self.splitting.isokinetic else _FLUID_PHASE
        if self.corrections and parameters.momenta.persistence and not parameters.biased:
            phase = _PERSISTENT_PHASE
        # In a network or a slow liquid, U follows the structure and not the vibrations. A long trajectory
        # lets that change, but leaves fewer volume moves.
        memory = max(self.diffusion_stretch, *(term.memory for term in system.terms))
        return phase * (memory if parameters.pressure is None else math.sqrt(memory))

    @property
    def longest_step(self) -> float:
        """In a thin gas nearly any step is accepted, and a long one would let no pair form or break."""
        system, temperature = self.parameters.system, self.parameters.temperature
        if not (system.periodic and system.interacting):
            return math.inf
        if self.simulation.state.cell.volume < system.particles * (_DENSE * system.core_sizes.max()) ** 3:
            return math.inf
        return self.splitting.stages * system.bound_pair_step(temperature, self.simulation.inertia)

    def guess_trajectory(self, fraction: float = 1.0) -> None:
        """Fill the duration with steps of this fraction of the likely one, as far as they are "auto"."""
        trajectory = self.parameters.trajectory
        if trajectory.time_step == "auto":
            self.time_step = fraction * self.likely_step * self.splitting.stages
        if trajectory.steps == "auto":
            self.steps = max(1, round(self.duration / self.time_step))
        if trajectory.time_step == "auto":
            self.time_step = min(self.time_step, self.duration / self.steps)

    def adapt_barostat(self, row: Array, earlier_moves: int) -> None:
        gain = falling_gain(earlier_moves)
        if self.corrections and self.corrections.volume_stiffness:
            self.volume_step = self.corrections.volume_step
        else:
            change = math.exp(gain * (row["volume_accepted"] - _VOLUME_ACCEPTANCE))
            self.volume_step = min(self.volume_step * change, LONGEST_STEP)
        change = math.exp(gain * (float(row["shape_acceptance"]) - _SHAPE_ACCEPTANCE))
        self.shape_step = min(self.shape_step * change, _LONGEST_STRAIN)


def falling_gain(moves: int) -> float:
    """Of Robbins and Monro's search, which converges for any power between 1/2 and 1. It starts at 1/2."""
    return 2 / (10 + moves) ** 0.6
