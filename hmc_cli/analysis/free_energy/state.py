"""The free energies of one phase at one temperature, for one particle and in k T."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hmc_cli.analysis.checks.outcome import Check
from hmc_cli.analysis.checks.pressure import mechanical_pressure
from hmc_cli.analysis.checks.verdict import verdict
from hmc_cli.analysis.free_energy.path import Path
from hmc_cli.analysis.observables import density
from hmc_cli.analysis.series import Estimate, Series
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.model.cell import Floats
from hmc_cli.model.free_energy import Survey
from hmc_cli.model.run_info import RunInfo

_ZERO = Estimate(0.0, 0.0)
_ESTIMATES = "helmholtz", "gibbs", "density", "enthalpy", "heat_capacity"
# The product of all the wave numbers of a periodic cube but k = 0 is that of an infinite crystal, with one
# factor of this over the edge left out. It is the limit for a simple cubic lattice.
_MISSING_WAVE = 2.07


class Climb(NamedTuple):
    """What a run's ladder gave. An ideal gas and the oscillator are their own references, and have none."""

    survey: Survey
    path: Path
    symptoms: dict[str, Floats]  # The readings of each, by its column.
    free_distortion: float = 0.0  # Of a crystal's cell, in a trial with free edges.
    correction: Estimate = _ZERO  # From a fitted guide to its calculator, for the whole sample.
    misfit: float = math.nan


@dataclass(frozen=True)
class State:
    files: tuple[str, ...]
    info: RunInfo
    helmholtz: Estimate
    gibbs: Estimate
    density: Estimate  # In the unit of the JSON.
    enthalpy: Estimate  # Without the kinetic part, like the heat capacity.
    heat_capacity: Estimate
    size_effect: float  # About how far the free energies are above those of an infinite sample.
    checks: dict[str, Check]

    @property
    def phase(self) -> str:
        return self.info.phase

    @property
    def temperature(self) -> float:
        return _tidy(self.info.temperature * self.info.units.reported("temperature")[0])

    @property
    def pressure(self) -> float | None:
        given = self.info.pressure
        return None if given is None else _tidy(given * self.info.units.reported("pressure")[0])

    @property
    def wavelength(self) -> float:
        return self.info.wavelength * self.info.units.reported("length")[0]

    @property
    def is_its_phase(self) -> bool:
        return self.phase not in self.checks or self.checks[self.phase].status != "inconclusive"

    def to_dict(self) -> dict[str, Any]:
        estimates = {name: getattr(self, name) for name in ("helmholtz", "gibbs", "density")}
        return {
            **{name: getattr(self, name) for name in ("phase", "temperature", "pressure", "files")},
            **{name: {"mean": each.mean, "error": each.error} for name, each in estimates.items()},
            "particles": self.info.particles,
            "wavelength": self.wavelength,
            "size_effect": self.size_effect,
            "verdict": verdict(self.checks),
        }


def _tidy(value: float) -> float:
    """Without the rounding of a change of units."""
    return float(f"{value:.12g}")


def state_of(file: str, info: RunInfo, statistics: Statistics, climb: Climb | None) -> State:
    count, beta = info.particles, 1 / info.temperature
    if info.volume is None:
        helmholtz = gibbs = Estimate(_oscillators(info) / count, 0.0)
    elif info.pressure is None:
        helmholtz = _at_fixed_volume(info, info.volume, climb)
        has_impulse = statistics["pressure_impulse"].count > 3
        pressure = mechanical_pressure(statistics) if has_impulse else statistics["pressure"].estimate()
        gibbs = _sum(helmholtz, pressure.scaled(beta * info.volume / count))
    else:
        volumes, work = statistics["volume"], beta * info.pressure / count
        chosen = climb.survey.volume if climb else volumes.mean
        # F + P V is least at the mean volume, and rises about it as the volume's fluctuations say.
        rise = (chosen - volumes.mean) ** 2 / (2 * (volumes.variance or math.nan) * count)
        gibbs = _at_fixed_volume(info, chosen, climb).scaled(1.0, work * chosen - rise)
        helmholtz = _sum(gibbs, volumes.estimate().scaled(-work))
    heat = statistics["potential_energy" if info.pressure is None else "enthalpy"]
    return State(
        files=(file,),
        info=info,
        helmholtz=helmholtz,
        gibbs=gibbs,
        density=density(statistics, info).scaled(info.units.reported("density")[0]),
        enthalpy=heat.estimate().scaled(beta / count),
        heat_capacity=heat.variance_estimate().scaled(beta**2 / count),
        size_effect=_size_effect(info, climb) / count,
        checks={},
    )


def _sum(a: Estimate, b: Estimate) -> Estimate:
    return Estimate(a.mean + b.mean, math.hypot(a.error, b.error))


def _at_fixed_volume(info: RunInfo, volume: float, climb: Climb | None) -> Estimate:
    count = info.particles
    if climb and info.phase == "crystal":
        reference = einstein_crystal(count, volume, climb.survey.spring_constant / info.temperature)
    else:
        reference = math.lgamma(count + 1) - count * math.log(volume)
    excess = _sum(climb.path.free_energy, climb.correction) if climb else _ZERO
    return excess.scaled(1 / count, reference / count + 3 * math.log(info.wavelength))


def einstein_crystal(count: int, volume: float, stiffness: float) -> float:
    """-ln(Z / N!) for springs of `stiffness` k T, whose centre of mass is free in the volume V / N."""
    return (
        -math.log(volume / count)
        - 1.5 * math.log(count)
        - 1.5 * (count - 1) * math.log(2 * math.pi / stiffness)
    )


def _oscillators(info: RunInfo) -> float:
    width = math.sqrt(2 * math.pi * info.temperature / info.spring_constant)
    coordinates = info.degrees_of_freedom["translation"]
    return math.lgamma(info.particles + 1) + coordinates * math.log(info.wavelength / width)


def _size_effect(info: RunInfo, climb: Climb | None) -> float:
    """For the whole sample. A periodic box lacks the longest waves: of the density, or of sound."""
    count = info.particles
    if info.volume is None:
        return math.nan
    if climb is None or info.phase == "liquid":
        structure = Series.of(climb.symptoms["phase/long_waves"]).mean if climb else 1.0
        return 0.5 * math.log(2 * math.pi * count * structure)
    # Debye's model gives the speed of sound from the vibration. This is m c^2 / k T.
    survey = climb.survey
    debye = (6 * math.pi**2 * count / survey.volume) ** (1 / 3)
    modulus = (3 / (survey.vibration * survey.site_distance * debye)) ** 2
    return -0.5 * math.log(count) - 1.5 * math.log(modulus * _MISSING_WAVE**2 / (2 * math.pi))


def guide_correction(misfits: Floats, volumes: Floats | None, volume: float) -> tuple[Estimate, float]:
    """ln <exp(U - U_guide)> over the exact chain at the ladder's `volume`, and the spread of that misfit."""
    if len(misfits) < 4:
        return Estimate(), math.nan
    if volumes is not None and np.ptp(volumes):
        misfits = misfits - np.polyfit(volumes - volume, misfits - misfits.mean(), 1)[0] * (volumes - volume)
    factor = Series.of(np.exp(misfits - misfits.max())).estimate()
    return Estimate(misfits.max() + math.log(factor.mean), factor.error / factor.mean), float(misfits.std())


def pooled(replicas: Sequence[State]) -> State:
    """Each counts by its length, as its error tells that."""
    if len(replicas) == 1:
        return replicas[0]
    replicas = [
        each for each in replicas if each.is_its_phase and math.isfinite(each.gibbs.error)
    ] or replicas
    weights = np.array([max(each.gibbs.error, 1e-9) ** -2 for each in replicas])
    weights /= weights.sum()

    def mean_of(name: str) -> Estimate:
        means, errors = np.transpose(
            [(getattr(each, name).mean, getattr(each, name).error) for each in replicas]
        )
        return Estimate(float(weights @ means), float(np.linalg.norm(weights * errors)))

    return replace(
        replicas[0],
        files=tuple(file for each in replicas for file in each.files),
        checks=worst_of(replicas),
        **{name: mean_of(name) for name in _ESTIMATES},  # type: ignore[arg-type]
    )


def worst_of(states: Sequence[State]) -> dict[str, Check]:
    order, found = ("abstained", "consistent", "inconclusive", "violated"), dict[str, Check]()
    for state in states:
        for name, check in state.checks.items():
            if name not in found or order.index(check.status) > order.index(found[name].status):
                found[name] = check
    return found
