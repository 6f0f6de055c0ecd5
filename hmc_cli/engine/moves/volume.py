"""The volume move of the isothermal-isobaric ensemble."""

import math

from numpy.random import Generator

from hmc_cli.engine.measurements.thermodynamics import record_edges
from hmc_cli.engine.moves.bias import Bias, bias_change, bias_energy, bias_slope
from hmc_cli.engine.moves.move import Move, Sampler
from hmc_cli.engine.systems.state import ENERGY, VIRIAL, State, copy_state, scale_state
from hmc_cli.engine.systems.system import System
from hmc_cli.machine.jit import Array, Record, compact, inlined
from hmc_cli.neighbours.cell import least_width, volume
from hmc_cli.potentials.evaluator import GUIDE

SQUARES, SLOPES, OFFSETS = range(3)
LONGEST_STEP = 2.0  # In ln V. Even a gas of one particle needs no longer one.

_REJECTED, _ACCEPTED, _OUT_OF_BOUNDS = range(3)
_OVERSHOOT = 0.7  # An overrelaxed step ends this far beyond the middle, as a share of where it began.
_UNIFORM_SHARE = 0.1  # Of the steps, which keeps the box moving if its stiffness changes after warm-up.


class VolumeMove(Move):
    """Every schedule holds one, so that constant volume and constant pressure share a compiled loop."""

    pressure: float
    anisotropic: bool
    power: int  # Of V'/V in the acceptance probability: N + 1.
    least_width: float  # Two cutoffs, below which the minimum image misses pairs.
    largest_volume: float
    sums: Array  # Over the proposals. Warm-up fits `stiffness` and `offset` to them.
    step: float = 0.0  # The largest uniform change in ln V; zero at constant volume.
    stiffness: float = 0.0  # -d `_force` / d ln V. If it is zero, every step is uniform.
    offset: float = 0.0  # What the virial lacks of the true force: N + 1, the tail and the cutoff's impulse.
    # If a chain walks a range of densities, those two hold at this volume, and grow with the density.
    fitted_volume: float = 0.0

    @inlined
    def make(
        self, system: System, sampler: Sampler, current: State, proposal: State, rng: Generator, row: Record
    ) -> bool:
        if self.step == 0:
            return True
        outcome = _change_volume(self, system, sampler.bias, sampler.acceptance.beta, current, proposal, rng)
        row.volume_accepted = outcome == _ACCEPTED
        record_edges(current, row)
        return outcome != _OUT_OF_BOUNDS


@inlined
def _compression(move: VolumeMove, state: State) -> float:
    return move.fitted_volume / volume(state.box) if move.fitted_volume else 1.0


@inlined
def _force(move: VolumeMove, bias: Bias, beta: float, state: State) -> float:
    """The force on ln V in kT: nearly d ln P / d ln V, with the particles' centres scaled along."""
    work = state.observed[VIRIAL] / 3 - move.pressure * volume(state.box)
    return beta * work + _offset(move, _compression(move, state)) - bias_slope(bias, state)


@inlined
def _offset(move: VolumeMove, compression: float) -> float:
    return move.offset + (move.offset - move.power) * (compression - 1)


@inlined
def _log_density(move: VolumeMove, compression: float, step: float, force: float) -> float:
    """Of an overrelaxed step, up to a constant."""
    stiffness = move.stiffness * compression
    noise = step - (1 + _OVERSHOOT) * force / stiffness
    return -0.5 * stiffness * noise**2 / (1 - _OVERSHOOT**2) + 0.5 * math.log(compression)


@compact
def _change_volume(
    move: VolumeMove,
    system: System,
    bias: Bias,
    beta: float,
    current: State,
    proposal: State,
    rng: Generator,
) -> int:
    """Scale the box and the particles' centres, and keep the result or not.

    A uniform step in ln V, or one in the logarithm of each edge, is accepted with
    min(1, exp(-beta (dU + P dV + dW)) (V'/V)^(N + 1)).

    At fixed scaled positions ln V is nearly Gaussian, and the virial says where its middle is. An overrelaxed
    step (Adler, Phys. Rev. D 23, 2901) goes to the other side of that, and is hardly ever rejected.
    """
    force, before = _force(move, bias, beta, current), _compression(move, current)
    overrelaxed = move.stiffness > 0 and rng.random() > _UNIFORM_SHARE
    if overrelaxed:
        stiffness = move.stiffness * before
        noise = math.sqrt((1 - _OVERSHOOT**2) / stiffness) * rng.standard_normal()
        step = (1 + _OVERSHOOT) * force / stiffness + noise
    else:
        step = move.step * (2 * rng.random() - 1)
    x = y = z = step / 3
    if move.anisotropic:
        y, z = move.step * (2 * rng.random() - 1) / 3, move.step * (2 * rng.random() - 1) / 3
        step = x + y + z
    if abs(step) > LONGEST_STEP:
        return _REJECTED
    scale_state(current, proposal, (math.exp(x), math.exp(y), math.exp(z)))
    bias.order.forget(proposal)
    system.measure(proposal)

    delta_u = proposal.observed[ENERGY] - current.observed[ENERGY]
    exponent = (
        beta * (delta_u + move.pressure * (volume(proposal.box) - volume(current.box))) - move.power * step
    )
    force_after, after = _force(move, bias, beta, proposal), _compression(move, proposal)
    if math.isfinite(exponent):
        unbiased = (force + bias_slope(bias, current) + force_after + bias_slope(bias, proposal)) / 2
        midway = (before + after) / 2
        move.sums[SQUARES] += midway * step**2
        move.sums[SLOPES] += step * (force - force_after)
        move.sums[OFFSETS] -= step * (exponent + step * (unbiased - midway * move.offset))
    if overrelaxed:
        exponent += _log_density(move, before, step, force) - _log_density(move, after, -step, force_after)

    variate = rng.random()
    # A window's W cannot fall below zero, so most rejections are certain before its new value is known.
    if not bias.table.axes and not variate < math.exp(bias_energy(bias, current) - exponent):
        return _REJECTED
    if not variate < math.exp(-exponent - bias_change(bias, current, proposal)):
        return _REJECTED
    if least_width(proposal.box) < move.least_width or not system.potential.fits(proposal.box):
        return _OUT_OF_BOUNDS
    if volume(proposal.box) > move.largest_volume:
        return _OUT_OF_BOUNDS
    system.update_forces(proposal, GUIDE)
    copy_state(proposal, current)
    return _ACCEPTED
