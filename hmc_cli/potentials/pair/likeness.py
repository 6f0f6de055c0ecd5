"""The Lennard-Jones potential that a pair most resembles, by which the sampler takes its bearings."""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.potentials.pair.profile import Profile

_WALL = 4.0  # In k T. A lower shoulder is not the core.
_DEEPEST = 3000.0  # In k T: the most that crowding can press a core in.
_KINK = 16.0  # A step F in the force limits the time step as a curvature of so many F^2 / k T does.
_SOFTEST, _HARDEST = 0.7, 100.0  # A soft core has many neighbours, which stiffen it together.


class Likeness(NamedTuple):
    sigma: float
    epsilon: float


def likeness(profile: Profile) -> Likeness:
    """Epsilon is the depth of the well, or k T / 2 if that is more. Sigma makes the two reach k T together.

    A physical spec takes its reduced units from these, so a change would leave stored runs unable to resume.
    """
    kt = profile.temperature
    epsilon = max(-float(profile.values.min()), kt / 2)
    return Likeness(_collision_diameter(profile) / _lennard_jones_reaches(kt / epsilon), epsilon)


def _collision_diameter(profile: Profile) -> float:
    """Where the repulsion has fallen to k T, or to half its height if it is that soft."""
    r, values, kt = profile.distances, profile.values, profile.temperature
    if profile.cause and values.max() < kt:
        return profile.core
    if values.max() < -1e-3 * values.min() and not profile.core:  # It only attracts.
        values = -values
    level, wall = min(kt, values.max() / 2), np.flatnonzero(values >= min(_WALL * kt, values.max()))[-1]
    below = wall + 1 + np.flatnonzero(values[wall + 1 :] < level)
    if not len(below):
        return profile.cutoff
    return float(np.interp(level, values[[below[0], below[0] - 1]], r[[below[0], below[0] - 1]]))


def _lennard_jones_reaches(energy: float) -> float:
    """The distance in sigma at which it has this energy in epsilon."""
    return ((1 + math.sqrt(1 + energy)) / 2) ** (-1 / 6)


def pressed(profile: Profile, sigma: float, factor: float) -> float:
    """A soft core's size in a fluid so dense that its neighbours are this factor nearer."""
    rigid = profile.distances[profile.values > _DEEPEST * profile.temperature]
    return min(sigma, max(sigma * factor, rigid.max(initial=profile.core)))


def hardness(profile: Profile, like: Likeness) -> float:
    """How much faster than its likeness a colliding pair vibrates."""
    r, values, kt = profile.distances, profile.values, profile.temperature
    diameter = like.sigma * _lennard_jones_reaches(kt / like.epsilon)
    curvature = np.gradient(np.gradient(values, r), r)
    met = (values < max(np.interp(diameter, r, values), 0) + 2 * kt) & (r > diameter / 4)
    if profile.charges < 0:  # They pull the pair far up its core.
        totals = profile.with_charges(r)
        met |= (totals < totals.min() + 3 * kt) & (r > diameter / 4)
    kinks = [0.0]
    for place in profile.breaks:
        far_in, inner, outer, far_out = profile(place * (1 + np.array([-1e-6, -1e-11, 1e-11, 1e-6])))
        if met[np.abs(r - place).argmin()]:
            kinks.append(_KINK * ((far_out - outer - inner + far_in) / (1e-6 * place)) ** 2 / kt)
    for place in profile.breaks:
        met &= np.abs(r - place) > 1e-3 * profile.cutoff
    x = _lennard_jones_reaches(3 * kt / like.epsilon)
    theirs = like.epsilon / like.sigma**2 * (624 * x**-14 - 168 * x**-8)
    return float(np.clip(math.sqrt(curvature[met].max(initial=max(kinks)) / theirs), _SOFTEST, _HARDEST))
