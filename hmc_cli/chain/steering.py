"""Draws a biased chain into its window, and fits the trajectory to the window's width."""

import math
from typing import ClassVar

import numpy as np

from hmc_cli.chain.settings import Settings, falling_gain
from hmc_cli.chain.stage import Stage, acceptance_estimate
from hmc_cli.machine.jit import Array
from hmc_cli.model.parameters import Parameters

_TRAVEL = 0.7  # Of the stage. For the rest of it, the window is in its place.
BEST_ACCEPTANCE = 0.44  # Of the bias alone: that at which a walk in one dimension mixes fastest.
_SAFE_ACCEPTANCE = 0.7  # Of the trajectory alone. Its step is tuned properly once the chain has arrived.
_SHORTEST_STEP = 0.05  # Of the likely one, so that a move stays affordable even if none is accepted.
_LEAST_GAIN = 0.05  # The best settings change as the window travels, so the search must not come to rest.
# The least and the greatest stretch of the trajectory. Structure changes by diffusion, which long ones
# favour. The size of a cluster also flickers, and short ones do not cure that.
_STRETCHES = {"steinhardt": (1e-3, 5.0), "python": (1e-3, 5.0), "largest-cluster": (6.0, 6.0)}
_USUAL_STRETCHES = 1e-3, 1.0
_FURTHEST = 5.0  # Widths from the centre. Chance alone does not take a chain so far.


class Steer(Stage):
    keys: ClassVar = {"origins": "warmup_origins", "step_fraction": "warmup_caution"}

    def __init__(self, settings: Settings, length: int, earlier_moves: int) -> None:
        """`earlier_moves` have already adapted the volume step."""
        super().__init__(settings, length)
        self._earlier_moves = earlier_moves
        self.origins = np.zeros(len(self.parameters.windows))  # Where each window sets out.
        self.step_fraction = 1.0  # The time step over the likely one.

    def advance(self, most: int) -> Array:
        simulation, sampler = self.simulation, self.settings.apply()
        simulation.refresh_forces()
        if self.moves == 0:
            simulation.evaluate()
            self.origins[:] = simulation.order.values(simulation.state)[sampler.bias.entries]
        # The window sets out from where the chain is. If the chain lags behind, the pull grows.
        share = min(1.0, (self.moves + 1) / (_TRAVEL * self.length))
        centres = self.origins + share * (sampler.bias.centres - self.origins)
        rows = self.run(sampler._replace(bias=sampler.bias._replace(centres=centres)))
        self.settings.adapt_barostat(rows[0], self._earlier_moves + self.moves)
        if self.settings.left_to_tune:
            self._adapt_trajectory(rows[0])
        return rows

    def _adapt_trajectory(self, row: Array) -> None:
        """Its duration goes by what the bias alone would accept, and its step by what the rest would."""
        settings, gain = self.settings, max(falling_gain(self.moves), _LEAST_GAIN)
        change = gain * (acceptance_estimate(float(row["delta_bias"])) - BEST_ACCEPTANCE)
        stretch_by(settings, math.exp(change))
        change = gain * (acceptance_estimate(float(row["exponent"] - row["delta_bias"])) - _SAFE_ACCEPTANCE)
        self.step_fraction = float(np.clip(self.step_fraction * math.exp(change / 2), _SHORTEST_STEP, 1))
        settings.guess_trajectory(self.step_fraction)


def stretch_by(settings: Settings, factor: float) -> None:
    stretch = settings.bias_stretch * factor
    settings.bias_stretch = float(np.clip(stretch, *_stretch_limits(settings.parameters)))


def _stretch_limits(parameters: Parameters) -> tuple[float, float]:
    if not parameters.system.periodic:
        return _USUAL_STRETCHES
    limits = [_STRETCHES.get(each.kind, _USUAL_STRETCHES) for each in parameters.biased]
    return min(least for least, _ in limits), max(greatest for _, greatest in limits)


def missed_windows(parameters: Parameters, values: Array) -> list[str]:
    """What to tell the user about each order parameter that is far from its window."""
    warnings = []
    for order, value in zip(parameters.order, values, strict=True):
        if order.window and (miss := abs(value - order.window.centre) / order.window.width) > _FURTHEST:
            scale, key = parameters.units.shown(order.dimension)[0], f"bias.{order.name}"
            warnings.append(
                f"the warm-up did not reach its window: {order.name} = {value * scale:.4g} is "
                f"{miss:.0f} widths from {key}.centre = {order.window.centre * scale:.4g}; raise run.warmup, "
                f"or lower {key}.width for a stronger pull"
            )
    return warnings
