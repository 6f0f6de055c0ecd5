"""From each pair's profile to the polynomials that the kernels read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmc_cli.model.cell import Floats
from hmc_cli.potentials.pair.term import Interaction
from hmc_cli.potentials.radial.cubics import Cubics, fit_force
from hmc_cli.potentials.radial.splines import Curve

_PUSH = 1e12  # In the energy scale and the core: enough for relaxation to see it nearly at the centre.
_CLIMB, _OF_THE_PRESSED = (
    30.0,
    3.0,
)  # The guide follows a core up so many k T, and so much of its usual energy.
_FADED = 1e-6  # In k T: an energy that a guide need not follow.
_CROWDED = 3.0  # About the greatest g(r).


class Ramp(NamedTuple):
    place: float
    work: float
    width: float


def curve(interaction: Interaction, cutoff: float, ramps: Sequence[Ramp] = ()) -> Curve:
    """The pair's energy, and the work of ramps that are shaped as in `splitting.ramp`."""
    profile = interaction.profile
    scale = max(interaction.like.epsilon, profile.temperature)
    push = _PUSH * scale / profile.core**2 if profile.core else 0.0
    plain = Curve(profile, cutoff, scale, profile.core, list(profile.breaks), profile.source.tolerance, push)
    ramps = [ramp for ramp in ramps if ramp.work]
    if not ramps:
        return plain

    def ramped(r: Floats) -> Floats:
        values = np.where(r < cutoff, profile(r), 0.0)
        for place, work, width in ramps:
            x = np.clip((r**2 - place**2) / (width * place), -1, 1)
            values += work * (x - x * np.abs(x) / 2)
        return values

    corners = [np.sqrt(place**2 + side * width * place) for place, _, width in ramps for side in (-1, 0, 1)]
    return plain._replace(
        function=ramped, cutoff=max(cutoff, *corners), breaks=[*plain.breaks, cutoff, *corners]
    )


class GuideFit(NamedTuple):
    cubics: Cubics
    end: float
    noise: float  # The integral of 4 pi r^2 g(r) (error / k T)^2, for a rough g(r).


def fit_guide(interaction: Interaction, cutoff: float, room: float) -> GuideFit:
    """Its pieces are spent on the distances that pairs have. `room` is `PairPotential.room`."""
    profile = interaction.profile
    r, values, kt = profile.distances, profile.values, profile.temperature
    felt = np.flatnonzero(np.abs(values) > _FADED * kt)
    if not len(felt):
        return GuideFit(fit_force(np.zeros_like, 0.0, cutoff), 0.0, 0.0)
    end = min(cutoff, r[min(felt[-1] + 1, len(r) - 1)])

    # In a dense, soft fluid every neighbour is far up the core, and unlike charges pull a pair up it.
    usual = max(float(np.interp(room * interaction.like.sigma, r, values)), 0.0)
    climbed = values + min(profile.charges, 0.0) / r
    excess = np.minimum(values, climbed - climbed.min()) - usual if profile.charges < 0 else values - usual
    inner = np.logical_and.accumulate(excess > _CLIMB * kt + _OF_THE_PRESSED * usual)
    start = min(max(r[max(inner.sum() - 1, 0)], 1e-3 * cutoff), (r[0] + end) / 2)
    cubics = fit_force(profile, start, end)

    fine = np.linspace(start, end, 20_000)
    step, force = fine[1] - fine[0], cubics(fine) * fine
    work = step * (np.cumsum(force[::-1])[::-1] - (force + force[-1]) / 2)
    errors = (profile(fine) - profile(fine[-1]) - work) / kt
    density = np.exp(np.minimum((usual - np.interp(fine, r, excess)) / kt, np.log(_CROWDED)))
    return GuideFit(cubics, float(end), float(step * np.sum(4 * np.pi * fine**2 * density * errors**2)))
