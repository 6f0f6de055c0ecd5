"""Where the Gibbs energies of crystal and liquid cross, from runs at one pressure and any temperatures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import optimize

from hmc_cli.analysis.agreement import limit
from hmc_cli.analysis.checks.outcome import Check
from hmc_cli.analysis.checks.verdict import tidied
from hmc_cli.analysis.free_energy.checks import try_temperature
from hmc_cli.analysis.free_energy.state import State
from hmc_cli.analysis.notation import percent, score
from hmc_cli.analysis.series import Estimate

_REACH = 0.12  # Of a run, relative to its temperature.
_CURVING = 2.0  # Times x^3, the error at a distance x, if C / N k changes by 1 in 8 % of T.
_SIZE_ERROR = 1.0  # Of each phase's size effect, in k T for the whole sample.
_SEARCHED = 2.0  # The factor beyond the runs within which a crossing is looked for.


def reached(state: State, temperature: float, infinite: bool) -> Estimate:
    """G / N k T at a constant heat capacity, with a wavelength of one, of an `infinite` sample or not."""
    x = state.temperature / temperature - 1
    bend = math.log1p(x) - x
    mean = state.gibbs.mean + state.enthalpy.mean * x + state.heat_capacity.mean * bend
    errors = state.gibbs.error, state.enthalpy.error * x, state.heat_capacity.error * bend, _CURVING * x**3
    return Estimate(mean - 3 * math.log(state.wavelength) - infinite * state.size_effect, math.hypot(*errors))


def _combined(states: Sequence[State], temperature: float, infinite: bool) -> Estimate:
    """Far runs count for little, since their errors grow with the distance."""
    found = [reached(state, temperature, infinite) for state in states]
    weights = [max(each.error, 1e-12) ** -2 for each in found]
    return Estimate(float(np.average([each.mean for each in found], weights=weights)), sum(weights) ** -0.5)


@dataclass(frozen=True)
class Melting:
    crystals: list[State]
    liquids: list[State]

    @property
    def pressure(self) -> float | None:
        return self.crystals[0].pressure

    def difference(self, temperature: float, infinite: bool = True) -> Estimate:
        """The liquid's G / N k T less the crystal's."""
        crystal, liquid = (_combined(each, temperature, infinite) for each in (self.crystals, self.liquids))
        sizes = [
            infinite * _SIZE_ERROR / min(s.info.particles for s in each)
            for each in (self.crystals, self.liquids)
        ]
        return Estimate(liquid.mean - crystal.mean, math.hypot(crystal.error, liquid.error, *sizes))

    def temperature(self, infinite: bool = True) -> Estimate:
        """NaN if the two do not cross."""

        def difference(temperature: float) -> float:
            return self.difference(temperature, infinite).mean

        runs = [state.temperature for state in (*self.crystals, *self.liquids)]
        grid = np.geomspace(min(runs) / _SEARCHED, max(runs) * _SEARCHED, 60)
        crossings = [(a, b) for a, b in pairwise(grid) if difference(a) > 0 >= difference(b)]
        if not crossings:
            return Estimate()
        low, high = min(crossings, key=lambda ends: min(abs(math.log(ends[0] / run)) for run in runs))
        found = optimize.brentq(difference, low, high)
        slope = (difference(low) - difference(high)) / (high - low)
        return Estimate(found, self.difference(found, infinite).error / slope)

    def reach(self) -> Check:
        found, info = self.temperature().mean, self.crystals[0].info
        if math.isnan(found):
            here = self.crystals[0].temperature
            stable, factor = (
                ("crystal", _SEARCHED) if self.difference(here).mean > 0 else ("liquid", 1 / _SEARCHED)
            )
            meaning = f"The {stable} is the stable phase at every temperature near the runs'."
            remedy = f"{try_temperature(factor * here, info)}."
            return Check("Reach", "inconclusive", "no crossing", {"distance": math.nan}, meaning, remedy)
        distance = max(
            min(abs(state.temperature / found - 1) for state in each)
            for each in (self.crystals, self.liquids)
        )
        check = Check(
            "Reach",
            "consistent" if distance <= _REACH else "inconclusive",
            f"the melting point is {percent(distance, 2)} from the nearest runs",
            {"distance": distance},
            "The melting point is too far from any run for the enthalpies to reach it.",
            f"{try_temperature(found, info)}.",
        )
        return tidied(check)


def meltings(states: Sequence[State]) -> list[Melting]:
    """One for each pressure at which both phases have a free energy."""
    usable = [state for state in states if state.pressure is not None and _is_usable(state)]
    found = [
        Melting(
            *(
                [s for s in usable if (s.pressure, s.phase) == (pressure, phase)]
                for phase in ("crystal", "liquid")
            )
        )
        for pressure in sorted({state.pressure or 0.0 for state in usable})
    ]
    return [each for each in found if each.crystals and each.liquids]


def _is_usable(state: State) -> bool:
    errors = state.gibbs.error, state.enthalpy.error, state.heat_capacity.error, state.size_effect
    return state.is_its_phase and math.isfinite(sum(errors))


def agreement(states: Sequence[State]) -> Check | None:
    """Two runs of one phase must give one G between their temperatures. None if no two can be compared."""
    families: dict[object, list[State]] = {}
    for state in sorted(filter(_is_usable, states), key=lambda state: state.temperature):
        place = state.info.state_point if state.pressure is None else state.pressure
        families.setdefault((state.phase, state.info.particles, place), []).append(state)
    found = []
    for a, b in (pair for family in families.values() for pair in pairwise(family)):
        ours, theirs = (reached(state, (a.temperature + b.temperature) / 2, False) for state in (a, b))
        found.append(
            (abs(ours.mean - theirs.mean) / math.hypot(ours.error, theirs.error, 1e-9), a.files, b.files)
        )
    if not found:
        return None
    z, first, second = max(found)
    check = Check(
        "Agreement",
        "consistent" if z < limit(len(found)) else "inconclusive",
        f"at most z = {score(z)} between {len(found)} pairs of runs",
        {"z": z},
        f"{first[0]} and {second[0]} give different free energies for one phase.",
        "See whether they hold the same structure, and run both for longer.",
    )
    return tidied(check)
