"""Thermodynamic averages of a run."""

import math
from dataclasses import dataclass

from hmc_cli.analysis import widom
from hmc_cli.analysis.series import Estimate, Series, standard_error
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.parameters import BOLTZMANN, Dimension
from hmc_cli.run_info import RunInfo


@dataclass(frozen=True)
class Observable:
    """A mean and one standard error in the units of the report. What the data cannot give is NaN."""

    mean: float
    error: float
    unit: str
    effective_samples: float = math.nan


def observables(statistics: Statistics, info: RunInfo) -> dict[str, Observable]:
    energy = statistics["potential_energy"].estimate().scaled(1 / info.particles)
    found: list[tuple[str, Estimate, Dimension]] = [("energy_per_particle", energy, "energy")]
    if info.volume is not None:
        found.append(("pressure", statistics["pressure"].estimate(), "pressure"))
        found.append(("density", density(statistics, info), "density"))
    if info.pressure is not None:
        found.append(("volume", statistics["volume"].estimate(), "volume"))
    found.append(
        ("configurational_temperature", configurational_temperature(statistics, info), "temperature")
    )

    if info.pressure is not None:
        found.append(("compressibility", compressibility(statistics, info), "compressibility"))
        found.append(("expansivity", expansivity(statistics, info), "expansivity"))
    for name, insertions in widom.chemical_potentials(statistics, info).items():
        found.append((name, insertions.estimate, "energy"))

    results = {
        name: _reported(estimate, info.units.reported(dimension)) for name, estimate, dimension in found
    }
    boltzmann = (BOLTZMANN, "kJ/(mol K)") if info.physical else (1.0, "reduced")
    return results | {"heat_capacity": _reported(heat_capacity(statistics, info), boltzmann)}


def order_parameters(statistics: Statistics, info: RunInfo) -> dict[str, Observable]:
    return {
        name: _reported(statistics[f"order/{name}"].estimate(), info.order_unit(name)) for name in info.order
    }


def _reported(estimate: Estimate, scale: tuple[float, str]) -> Observable:
    estimate = estimate.scaled(scale[0])
    return Observable(estimate.mean, estimate.error, scale[1], estimate.effective_samples)


def density(statistics: Statistics, info: RunInfo) -> Estimate:
    """<M/V> for a physical spec and <N/V> for a reduced one."""
    amount = info.total_mass if info.physical else info.particles
    if info.pressure is None and info.volume is not None:
        return Estimate(amount / info.volume, 0.0)
    return statistics["inverse_volume"].estimate().scaled(amount)


def heat_capacity(statistics: Statistics, info: RunInfo) -> Estimate:
    """C / (N k) = f / 2N + var(E) / (N k^2 T^2): C_V with E = U, or C_p with E = U + PV.

    The first term is the kinetic part, which is exact for f degrees of freedom.
    """
    energy = statistics["potential_energy" if info.pressure is None else "enthalpy"]
    kinetic = sum(info.degrees_of_freedom.values()) / (2 * info.particles)
    return energy.variance_estimate().scaled(1 / (info.particles * info.temperature**2), kinetic)


def compressibility(statistics: Statistics, info: RunInfo) -> Estimate:
    """-(dV/dP) / V = var(V) / (k T <V>)."""
    return _over_volume(statistics, {"volume": 1.0}).scaled(1 / info.temperature)


def expansivity(statistics: Statistics, info: RunInfo) -> Estimate:
    """(dV/dT) / V = cov(V, H) / (k T^2 <V>), where 2 cov(V, H) = var(H + V) - var(H) - var(V)."""
    parts = {"enthalpy_and_volume": 0.5, "enthalpy": -0.5, "volume": -0.5}
    return _over_volume(statistics, parts).scaled(1 / info.temperature**2)


def _over_volume(statistics: Statistics, variances: dict[str, float]) -> Estimate:
    """A weighted sum of variances, over <V>."""
    volume = statistics["volume"]
    if min(statistics[name].count for name in variances) < 4:
        return Estimate()
    ratio = sum(weight * statistics[name].variance for name, weight in variances.items()) / volume.mean
    residuals = sum(weight * statistics[name].variance_residuals for name, weight in variances.items())
    error, freedom = standard_error((residuals - ratio * volume.residuals) / volume.mean)
    return Estimate(ratio, error, volume.variance_estimate().effective_samples, freedom)


def configurational_temperature(statistics: Statistics, info: RunInfo) -> Estimate:
    """k T = <B . grad U> / <div B>. In the harmonic well, and in a file without that field, B = grad U."""
    if statistics.covers("field_excess"):
        return _temperature(statistics["field_excess"], statistics["field_divergence"], info)
    return _temperature(statistics["force_excess"], statistics["laplacian"], info)


def rotational_temperature(statistics: Statistics, info: RunInfo) -> Estimate:
    """The same in the molecules' orientations, where -grad U is the torque."""
    return _temperature(statistics["turning_excess"], statistics["turning_divergence"], info)


def _temperature(excess: Series, divergence: Series, info: RunInfo) -> Estimate:
    """T1 + <B . grad U - k T1 div B> / <div B>."""
    if not divergence.mean > 0:
        return Estimate()
    shift = excess.mean / divergence.mean
    residuals = (excess.residuals - shift * divergence.residuals) / divergence.mean
    error, freedom = standard_error(residuals[excess.counts > 0])
    return Estimate(info.temperature + shift, error, excess.estimate().effective_samples, freedom)
