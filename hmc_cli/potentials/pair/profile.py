"""One pair's potential as a run uses it: truncated, checked, and with a hard core wherever it needs one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from hmc_cli.model.cell import Floats
from hmc_cli.potentials.pair.fluid import Truncation
from hmc_cli.potentials.pair.formula import Formula
from hmc_cli.potentials.pair.tabulated import Tabulated
from hmc_cli.potentials.radial import Radial

# Of the cutoff: the closest that a singular potential is followed, and a core that hardly any pair meets.
_CLOSEST, _TINY = 1e-6, 1e-3
# In k T: an energy that counts as infinite, one that shows a pole, one that no pair gains, and none at all.
_WALL, _POLE, OUT_OF_REACH, _NOTHING = 1e12, 1e8, 25.0, 1e-7
_BESIDE = 1e-13  # Relative: just to one side of a break.
_SCAN = np.union1d(np.geomspace(_CLOSEST, 1, 2000), np.linspace(_TINY, 1, 4000))


class Jump(NamedTuple):
    place: float
    rise: float  # As a pair parts.
    force: float  # Its size just there.


class Fault(ValueError):
    """Of a potential. Its words have a `{}` for the distance at which it lies, if any."""

    def __init__(self, words: str, distance: float = 0.0) -> None:
        super().__init__(words)
        self.words, self.distance = words, distance


@dataclass(frozen=True, eq=False)
class Profile:
    """U(r) in reduced units, from `core`, inside which it is infinite, to `cutoff`."""

    source: Formula | Tabulated
    length: float  # The reduced units, in those of the source.
    energy: float
    cutoff: float
    truncation: Truncation
    charges: float  # Their product. Coulomb's term is not part of U, but decides whether a pair collapses.
    temperature: float = 1.0  # It only says which energies are large.
    core: float = 0.0
    cause: Literal["barrier", "table", None] = None  # Of a core that the potential itself does not have.

    def untruncated(self, r: Floats) -> Floats:
        return self.source(r * self.length) / self.energy

    def __call__(self, r: Floats) -> Floats:
        r = np.minimum(r, self.cutoff * (1 - _BESIDE))
        values = self.untruncated(r)
        if self.truncation in ("shifted", "force-shifted"):
            values = values - self.last_value
        if self.truncation == "force-shifted":
            values = values - self.last_slope * (r - self.cutoff)
        return values

    def with_charges(self, r: Floats) -> Floats:
        return self(r) + self.charges / r

    @cached_property
    def last_value(self) -> float:
        return float(self.untruncated(np.array(self.cutoff * (1 - _BESIDE))))

    @cached_property
    def last_slope(self) -> float:
        """From a polynomial through the last stretch before the cutoff."""
        first = max([0.99 * self.cutoff, self.source.start / self.length, *self.breaks])
        r = first + (self.cutoff - first) * (np.polynomial.chebyshev.chebpts1(8) + 1) / 2
        values = self.untruncated(r)
        if not np.isfinite(values).all():
            return np.nan
        return float(np.polynomial.Chebyshev.fit(r, values, 7).deriv()(self.cutoff))

    @cached_property
    def breaks(self) -> Floats:
        low, high = max(self.core, _CLOSEST * self.cutoff) * (1 + 1e-9), self.cutoff * (1 - 1e-9)
        return self.source.breaks(low * self.length, high * self.length) / self.length

    @cached_property
    def distances(self) -> Floats:
        """A fine grid from the core to the cutoff."""
        first = max(self.core, _CLOSEST * self.cutoff)
        return np.append(first, _SCAN[_SCAN * self.cutoff > first * (1 + 1e-6)] * self.cutoff)

    @cached_property
    def values(self) -> Floats:
        return self(self.distances)

    @property
    def at_cutoff(self) -> Jump:
        rise = -float(self.values[-1])
        force = 0.0 if self.truncation == "force-shifted" else abs(self.last_slope)
        return Jump(self.cutoff, rise if abs(rise) > _NOTHING * self.temperature else 0.0, force)

    @cached_property
    def core_height(self) -> float:
        """In k T, above the least energy outside it."""
        totals = self.with_charges(self.distances)
        return float(totals[0] - totals.min()) / self.temperature

    def jumps(self) -> Iterator[Jump]:
        """Those inside the cutoff, and a hard core that a pair may reach."""
        places = list(self.breaks)
        if self.cause and self.core_height < OUT_OF_REACH:
            places.append(self.core)
        for place in places:
            r = np.maximum(place * (1 + np.array([-1e-4, -1e-11, 1e-11, 1e-4])), self.core)
            far_in, inner, outer, far_out = self(r)
            rise = -np.inf if place == self.core else outer - inner
            if abs(rise) > _NOTHING * (self.temperature + abs(outer)):
                force = max(abs(inner - far_in), abs(far_out - outer)) / (1e-4 * place)
                yield Jump(float(place), float(rise), float(force))

    def at(self, temperature: float) -> "Profile":
        """With its core. Raises `Fault` if it cannot be run."""
        start = self.source.start / self.length
        begins_late = start > _TINY * self.cutoff
        whole = replace(self, temperature=temperature, core=start * begins_late, cause=None)
        with np.errstate(all="ignore"):
            cored = _with_core(replace(whole, cause="table") if begins_late else whole)
            _require_no_pole(cored)
            _require_smooth(cored)
        return cored


def _with_core(profile: Profile) -> Profile:
    """Follow the energy inwards, until it is as good as infinite."""
    r, kt = profile.distances, profile.temperature
    wild = np.flatnonzero(~(np.abs(profile.values) < _WALL * kt))
    first = wild[-1] + 1 if len(wild) else 0
    if first > len(r) - 2:
        raise Fault("its energy is not finite at the cutoff, {}", profile.cutoff)
    own, totals = profile.values[first:], profile.with_charges(r[first:])
    last = profile.values[first - 1] if first else 0.0
    if np.isnan(last) and own[0] < _POLE * kt and r[first] > _TINY * profile.cutoff:
        raise Fault("its energy is not finite at {}", r[first - 1])

    def divergence(function: Radial) -> float:
        """1 or -1 if it rises or falls without bound as r goes to zero, and else 0."""
        inner, outer = function(r[0] * np.array([1, 10]))
        diverges = not profile.core and abs(inner - outer) > 0.01 * (kt + abs(outer))
        return float(np.sign(inner - outer)) if diverges else 0.0

    if last > 0 or (np.isnan(last) and own[0] >= _POLE * kt):
        if own[0] < OUT_OF_REACH * kt:
            raise Fault("its energy leaps to infinity at {}", r[first])
        return replace(profile, core=float(r[first]), cause=None)

    # A barrier stands above the least energy outside it, and the energy falls again inside it.
    heights = totals - np.minimum.accumulate(totals[::-1])[::-1]
    top = int(np.argmax(heights))
    falls = last < 0 if first else divergence(profile) < 0
    collapses = falls or (not first and divergence(profile.with_charges) < 0)
    if heights[top] > _NOTHING * kt and top and (collapses or totals[top] - totals[0] > OUT_OF_REACH * kt):
        near = r[first + top - 1 : first + top + 2]
        for _ in range(3):
            near = np.linspace(near[0], near[-1], 41)
            peak = min(max(int(np.argmax(profile.with_charges(near))), 1), 39)
            near = near[peak - 1 : peak + 2]
        return replace(profile, core=float(near[1]), cause="barrier")
    if falls:
        raise Fault("its energy falls without bound inside {}, and no repulsion holds a pair back", r[first])
    return replace(profile, core=float(r[first])) if first or divergence(profile) else profile


def _require_no_pole(profile: Profile) -> None:
    """The scan steps over a weak one. It must not pass for a barrier either, so the core's edge counts."""
    for place in replace(profile, core=0.99 * profile.core).breaks:
        near, far = (np.abs(profile(place * (1 + np.array([-gap, gap])))).max() for gap in (_BESIDE, 1e-7))
        if not near < 1.5 * far + profile.temperature and (profile.cause or place > profile.core):
            raise Fault("its energy is not finite at {}", place)


def _require_smooth(profile: Profile) -> None:
    """On the scale of the finest pieces of a spline."""
    r = profile.distances[profile.distances > 0.05 * profile.cutoff][:-1:10]
    values = profile(r[:, None] * (1 + 2.5e-5 * np.arange(7)))
    rough = np.abs(np.diff(values, 6)[:, 0]) > 1e-4 * (np.abs(values[:, 0]) + profile.temperature)
    if rough.sum() > 0.1 * len(r) + len(profile.breaks):
        raise Fault("its energy varies too fast to be tabulated, as near {}", r[rough][-1])
