"""Thermodynamic averages of a run."""

import math
from dataclasses import dataclass, replace

from hmc_cli.analysis import widom
from hmc_cli.analysis.series import FEWEST_SAMPLES, Estimate, Series, standard_error
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.analysis.walks import error_at_an_end
from hmc_cli.model.parameters import Dimension
from hmc_cli.model.records import ANGLES, EDGES
from hmc_cli.model.run_info import RunInfo

_SAMPLES_OF_A_VARIANCE = 200  # Cochran's rule, 25 times the squared skewness, for the square of a Gaussian.


@dataclass(frozen=True)
class Observable:
    """A mean and one standard error in the units of the report. What the data cannot give is NaN."""

    mean: float
    error: float
    unit: str
    effective_samples: float = math.nan
    reliable: bool = True  # False if the error bar may be too small, for want of independent samples.

    @classmethod
    def of(
        cls, estimate: Estimate, scale: float = 1.0, unit: str = "", samples: float = FEWEST_SAMPLES
    ) -> "Observable":
        estimate = estimate.scaled(scale)
        return cls(
            estimate.mean,
            estimate.error,
            unit,
            estimate.effective_samples,
            bool(estimate.sufficiency(samples) >= 1),
        )


def observables(statistics: Statistics, info: RunInfo) -> dict[str, Observable]:
    energy = statistics["potential_energy"].estimate().scaled(1 / info.particles)
    found: list[tuple[str, Estimate, Dimension]] = [("energy_per_particle", energy, "energy")]
    if info.volume is not None:
        found.append(("pressure", statistics["pressure"].estimate(), "pressure"))
        found.append(("density", density(statistics, info), "density"))
    if info.pressure is not None:
        found.append(("volume", statistics["volume"].estimate(), "volume"))
    found += [(name, statistics[name].estimate(), "length") for name in EDGES if statistics.covers(name)]
    found.append(
        ("configurational_temperature", configurational_temperature(statistics, info), "temperature")
    )

    results = {
        name: Observable.of(estimate, *info.units.reported(dimension)) for name, estimate, dimension in found
    }
    for name in filter(statistics.covers, ANGLES):
        results[name] = Observable.of(statistics[name].estimate(), unit="degrees")

    if info.pressure is not None:
        kappa, alpha = compressibility(statistics, info), expansivity(statistics, info)
        results["compressibility"] = _fluctuation(kappa, *info.units.reported("compressibility"))
        results["expansivity"] = _fluctuation(alpha, *info.units.reported("expansivity"))
    for name, insertions in widom.chemical_potentials(statistics, info).items():
        results[name] = Observable.of(insertions.estimate, *info.units.reported("energy"))
    boltzmann = info.units.reported("heat capacity")
    return results | {"heat_capacity": _fluctuation(heat_capacity(statistics, info), *boltzmann)}


def _fluctuation(estimate: Estimate, scale: float, unit: str) -> Observable:
    return Observable.of(estimate, scale, unit, _SAMPLES_OF_A_VARIANCE)


def order_parameters(statistics: Statistics, info: RunInfo) -> dict[str, Observable]:
    return {
        name: Observable.of(statistics[f"order/{name}"].estimate(), *info.order_unit(name))
        for name in info.order
    }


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
        return thermometer(statistics["field_excess"], statistics["field_divergence"], info)
    estimate = thermometer(statistics["force_excess"], statistics["laplacian"], info)
    for name, ends in info.ranges.items():
        # The wall's part of <B . grad U>, where B . grad is x d/dx or 2 U d/dU.
        reach = (
            max(map(abs, ends.values())) / (ends["high"] - ends["low"]) * (1 + (info.order[name] == "energy"))
        )
        wall = info.temperature * reach / sum(info.degrees_of_freedom.values())
        estimate = replace(
            estimate, error=max(estimate.error, wall * error_at_an_end(statistics.walks, name))
        )
    return estimate


def rotational_temperature(statistics: Statistics, info: RunInfo) -> Estimate:
    """The same in the molecules' orientations, where -grad U is the torque."""
    return thermometer(statistics["turning_excess"], statistics["turning_divergence"], info)


def thermometer(excess: Series, divergence: Series, info: RunInfo) -> Estimate:
    """T1 + <B . grad U - k T1 div B> / <div B>."""
    if not divergence.mean > 0:
        return Estimate()
    shift = excess.mean / divergence.mean
    residuals = (excess.residuals - shift * divergence.residuals) / divergence.mean
    error, freedom = standard_error(residuals[excess.counts > 0])
    estimate = Estimate(info.temperature + shift, error, excess.estimate().effective_samples, freedom)
    return estimate.with_rare_events(info.field_crossing / (divergence.mean * divergence.count))
