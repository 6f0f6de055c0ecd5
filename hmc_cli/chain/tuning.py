"""Tunes the "auto" settings and the volume step, a little after every move, and never by timing them.

Each setting is the running mean of Robbins and Monro's search for an acceptance, and none is the winner of a
trial, so that every seed arrives at nearly the same ones.
"""

import math
from typing import ClassVar

import numpy as np

from hmc_cli.chain.corrections import FEWEST_MOVES, latest_weight
from hmc_cli.chain.guides import harmless_guide, shortest_guide
from hmc_cli.chain.settings import Settings
from hmc_cli.chain.stage import Stage, acceptance_estimate
from hmc_cli.engine.moves.move import Sampler
from hmc_cli.engine.systems.state import State, unwrapped_centres
from hmc_cli.machine.jit import Array
from hmc_cli.model.crystallinity import is_crystal

# The acceptances that give the most samples of U for the work.
_CORRECTED_ACCEPTANCE = 0.88  # Higher than is usual, because a rejection also turns persistent momenta round.
_ONE_STAGE_ACCEPTANCE = 0.76  # Above the textbook 0.65, since rejections come in runs.
_MULTISTAGE_ACCEPTANCE = 0.84  # Their error rises more steeply with the step, so a rejection buys less.
_WELL_ACCEPTANCE = 0.86  # In a well, a further step costs little beside drawing the momenta.
_FIXED_STEPS_ACCEPTANCE = 0.65  # A longer step then also gives a longer trajectory.
_BIASED_ACCEPTANCE = 0.72  # Where a bias rejects half of the moves anyway.
_LEAST_ACCEPTANCE = 0.3  # Of the whole rule. Below it, a shorter trajectory gains more than it loses.
_GUIDE_MARGIN = 0.03  # If a guide is shortened, the step aims this much higher and the guide this much lower.
_NEARLY_WHOLE = 0.9  # A longer guide saves little, and misses the jump that a whole one smooths.
# Below this share of the likely step, the rejections have a cause that the step cannot cure. The share is
# larger with charges, whose guide has noise of its own.
_SUSPECT_STEP, _SUSPECT_WITH_CHARGES = 0.5, 0.8
_SHORTEST_STEP = 0.15  # Of the likely one, so that a move stays affordable even if none is accepted.
_GAIN = 4.0  # The acceptance falls by about a quarter as the step grows by a factor e.
_LARGEST_CHANGE = 0.1  # Of a setting's logarithm in one move, whose acceptance is a noisy guide.
_STEP_SLACK = 0.2  # So small a part of a step is not worth a further one.
_WATCHED = 256  # Particles. They give the diffusion to 5 %, and keep the checkpoint small.
_BRISK = 200.0  # A simple liquid's particles diffuse one spacing in under so many radians of vibration.
_LONGEST_STRETCH = 6.0  # In a glass the stretch would otherwise have no end.


class Tune(Stage):
    keys: ClassVar = {"origins": "adaptation_marks", "elapsed": "adaptation_elapsed"}

    def __init__(self, settings: Settings, length: int, earlier_moves: int) -> None:
        """`earlier_moves` have already adapted the volume step."""
        super().__init__(settings, length)
        self._earlier_moves = earlier_moves
        self.origins = np.zeros((_WATCHED, 3))  # Where some particles began, as fractions of the cell.
        self.elapsed = 0.0  # The duration of all trajectories since then.

        system = self.parameters.system
        self._longest_guide = self._shortest_guide = 1.0
        if system.periodic and self.parameters.trajectory.guide_cutoff == "auto":
            self._longest_guide = self._shortest_guide = harmless_guide(system, self.parameters.temperature)
            if not settings.corrections:  # A corrected step already spares most of the distant pairs.
                self._shortest_guide = min(shortest_guide(system), self._longest_guide)

    def advance(self, most: int) -> Array:
        settings, corrections = self.settings, self.settings.corrections
        if not self.elapsed:
            self._begin()
        self.simulation.refresh_forces()
        sampler = settings.apply()
        rows = self.run(sampler)
        self.elapsed += settings.time_step * settings.steps
        if corrections:
            corrections.learn(sampler, rows[0])
        settings.adapt_barostat(rows[0], self._earlier_moves + self.moves)
        if settings.left_to_tune:
            self._adapt_trajectory(rows[0], self.moves + 1)
        return rows

    def follow(self, sampler: Sampler, row: Array, moves: int) -> None:
        """Go on tuning the steps for a later stage, as at move number `moves`."""
        settings = self.settings
        if settings.corrections:
            settings.corrections.learn(sampler, row)
        settings.adapt_barostat(row, moves)
        if settings.left_to_tune:
            settings.likely_step = settings.likely_step or settings.time_step / settings.splitting.stages
            self._adapt_step(
                acceptance_estimate(self._integration_error(row)), self._wanted_acceptance(), moves
            )
            self._fill_duration(last=False)

    def _begin(self) -> None:
        """At the first move, or amid the stage for a checkpoint from a release that tuned by trials."""
        settings = self.settings
        settings.likely_step = settings.likely_step or settings.time_step / settings.splitting.stages
        settings.guide_fraction = min(settings.guide_fraction, self._longest_guide)
        if settings.corrections:
            fractions = _watched(self.simulation.state)
            self.origins[: len(fractions)] = fractions

    def _adapt_trajectory(self, row: Array, moves: int) -> None:
        settings, half = self.settings, self.length // 2
        if not settings.corrections:
            whole_rule = acceptance_estimate(float(row["exponent"] - row["delta_bias"]))
            shortening = settings.shortening * _factor(whole_rule - _LEAST_ACCEPTANCE, moves)
            settings.shortening = min(shortening, 1.0)
        elif moves == half and not self.parameters.biased:
            self._stretch_for_diffusion()

        found, wanted = acceptance_estimate(self._integration_error(row)), self._wanted_acceptance()
        if self._shortest_guide == self._longest_guide:
            self._adapt_step(found, wanted, moves)
        elif moves < half:  # The step comes first, and leaves some of the rejections to the guide.
            self._adapt_step(found, wanted + _GUIDE_MARGIN, moves)
        elif moves == half:  # From the other end, the search would stop at a crystal's outermost shell.
            settings.guide_fraction = self._shortest_guide
        else:
            self._adapt_guide(found, wanted - _GUIDE_MARGIN, moves)
        self._fill_duration(last=moves == self.length)

    def _integration_error(self, row: Array) -> float:
        """The part of the exponent that a shorter step and a longer guide would remove."""
        if self.settings.splitting.isokinetic:
            return float(row["work"] - row["delta_bias"])
        return float(row["delta_h"]) / self.parameters.temperature

    def _wanted_acceptance(self) -> float:
        if self.settings.bias_stretch > 1:
            return _BIASED_ACCEPTANCE
        if self.settings.corrections:
            return _CORRECTED_ACCEPTANCE
        if self.parameters.trajectory.steps != "auto":
            return _FIXED_STEPS_ACCEPTANCE
        if not self.parameters.system.periodic:
            return _WELL_ACCEPTANCE
        return _ONE_STAGE_ACCEPTANCE if self.settings.splitting.stages == 1 else _MULTISTAGE_ACCEPTANCE

    def _adapt_step(self, found: float, wanted: float, moves: int) -> None:
        settings = self.settings
        if self.parameters.trajectory.time_step != "auto" or moves < 2 * FEWEST_MOVES:
            return  # Until then, any corrections are still changing the acceptance.
        likely = settings.splitting.stages * settings.likely_step
        suspect = _SUSPECT_WITH_CHARGES if self.parameters.system.charges else _SUSPECT_STEP
        wanted *= min(1.0, settings.time_step / (likely * suspect))
        settings.time_step = max(settings.time_step * _factor(found - wanted, moves), _SHORTEST_STEP * likely)

    def _adapt_guide(self, found: float, wanted: float, moves: int) -> None:
        fraction = self.settings.guide_fraction / _factor(found - wanted, moves - self.length // 2)
        if moves == self.length and fraction > _NEARLY_WHOLE:
            fraction = 1.0
        self.settings.guide_fraction = float(np.clip(fraction, self._shortest_guide, self._longest_guide))

    def _fill_duration(self, last: bool) -> None:
        settings, trajectory, duration = self.settings, self.parameters.trajectory, self.settings.duration
        if trajectory.time_step == "auto":
            # Uncorrected fixed steps must share the duration, or `shortening` could not act on them.
            steps = 1 if trajectory.steps == "auto" or settings.corrections else trajectory.steps
            settings.time_step = min(settings.time_step, duration / steps, settings.longest_step)
        if trajectory.steps == "auto":
            settings.steps = max(1, round(duration / settings.time_step))
        both_free = trajectory.time_step == trajectory.steps == "auto"
        if last and both_free and not self.parameters.system.periodic:
            # A well has one period, so a trajectory that misses its quarter brings U back.
            settings.steps = math.ceil(duration / settings.time_step - _STEP_SLACK)
            settings.time_step = duration / settings.steps

    def _stretch_for_diffusion(self) -> None:
        """In a slow liquid even U waits for diffusion, which long trajectories serve best."""
        state, frequency = self.simulation.state, math.sqrt(self.settings.squared_frequency)
        centres, fractions = state.positions.reshape(-1, 3), _watched(state)
        squared = np.var(state.cell.positions(fractions - self.origins[: len(fractions)]), axis=0).sum()
        if squared > 0 and not is_crystal(centres, state.cell):
            radians = frequency * self.elapsed * (state.cell.volume / len(centres)) ** (2 / 3) / squared
            self.settings.diffusion_stretch = float(np.clip(math.sqrt(radians / _BRISK), 1, _LONGEST_STRETCH))


def _factor(surplus: float, moves: int) -> float:
    """By which a setting grows bolder, after a move whose acceptance was this much above the aim."""
    return math.exp(np.clip(_GAIN * latest_weight(moves) * surplus, -_LARGEST_CHANGE, _LARGEST_CHANGE))


def _watched(state: State) -> Array:
    """The unwrapped fractions of an even sample of the particles."""
    centres = unwrapped_centres(state)
    return state.cell.fractions(centres[:: math.ceil(len(centres) / _WATCHED)])
