"""The volume move of the isothermal-isobaric ensemble."""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.engine.machine.jit import kernel
from hmc_cli.engine.moves.bias import Bias, bias_change, bias_energy
from hmc_cli.engine.systems.state import ENERGY, State, copy_state, scale_state, volume
from hmc_cli.engine.systems.system import System
from hmc_cli.engine.terms.term import GUIDE

REJECTED, ACCEPTED, TOO_SMALL, TOO_LARGE = range(4)


class Barostat(NamedTuple):
    pressure: float
    step: float  # The largest change in ln V; zero at constant volume.
    anisotropic: bool
    power: int  # Of V'/V in the acceptance probability: N + 1.
    shortest_edge: float  # Two cutoffs, below which the minimum image misses pairs.
    largest_volume: float


@kernel
def volume_move(
    system: System,
    barostat: Barostat,
    bias: Bias,
    beta: float,
    current: State,
    proposal: State,
    rng: np.random.Generator,
) -> int:
    """Scale the box and the particles' centres, and keep the result or not.

    A uniform step in ln V, or one in the logarithm of each edge, is accepted with
    min(1, exp(-beta (dU + P dV + dW)) (V'/V)^(N + 1)).
    """
    log_ratio = barostat.step * (2 * rng.random() - 1)
    x = y = z = log_ratio / 3
    if barostat.anisotropic:
        y, z = barostat.step * (2 * rng.random() - 1) / 3, barostat.step * (2 * rng.random() - 1) / 3
        log_ratio = x + y + z
    scale_state(current, proposal, (math.exp(x), math.exp(y), math.exp(z)))
    system.measure(proposal)

    delta_u = proposal.observed[ENERGY] - current.observed[ENERGY]
    delta_enthalpy = delta_u + barostat.pressure * (volume(proposal) - volume(current))
    exponent, variate = beta * delta_enthalpy - barostat.power * log_ratio, rng.random()
    # W cannot fall below zero, so most rejections are certain before its new value is known.
    if not variate < math.exp(bias_energy(bias, current) - exponent):
        return REJECTED
    if not variate < math.exp(-exponent - bias_change(bias, current, proposal)):
        return REJECTED
    shortest = min(proposal.box[0], proposal.box[1], proposal.box[2])
    if shortest < barostat.shortest_edge or not system.potential.fits(proposal.box):
        return TOO_SMALL
    if volume(proposal) > barostat.largest_volume:
        return TOO_LARGE
    system.update_forces(proposal, GUIDE)
    copy_state(proposal, current)
    return ACCEPTED
