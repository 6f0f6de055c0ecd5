"""The check on the volume move."""

import math
from dataclasses import replace

from hmc_cli.analysis.checks.outcome import (
    Check,
    at_most_doubt_if_few,
    beyond,
    detectable,
    judge,
    significance,
    with_power,
    z_score,
)
from hmc_cli.analysis.notation import number, score, with_error
from hmc_cli.analysis.series import Estimate, standard_error
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.analysis.walks import error_at_an_end
from hmc_cli.model.run_info import RunInfo

_FEWEST_READINGS = 10


def mechanical_pressure(statistics: Statistics) -> Estimate:
    """<N k T / V - dU/dV>: the pressure of every move, and what the sparser readings with the impulse add."""
    parts = statistics["pressure"], statistics["pressure_impulse"]
    if statistics.walks:  # The virial and the bias's pressure wander, but their sum does not.
        error, freedom = standard_error(parts[0].residuals + parts[1].residuals)
        samples = min(sum(part.variance for part in parts) / (error**2 or math.nan), parts[1].count)
        return Estimate(parts[0].mean + parts[1].mean, error, samples, freedom)
    virial, impulse = (part.estimate() for part in parts)
    error = math.hypot(virial.error, impulse.error)
    # Welch and Satterthwaite's degrees of freedom of a sum.
    spread = sum(part.error**4 / part.freedom for part in (virial, impulse))
    freedom = error**4 / spread if spread else math.inf
    return Estimate(virial.mean + impulse.mean, error, virial.effective_samples, freedom)


def pressure(statistics: Statistics, info: RunInfo) -> Check:
    """<N k T / V - dU/dV> = P, where volumes have the weight V^N exp(-beta (U + P V))."""
    if not statistics.covers("pressure_impulse") or statistics["pressure_impulse"].count < _FEWEST_READINGS:
        return Check("Pressure", "abstained", "too few readings")
    measured = with_crossings(mechanical_pressure(statistics), statistics, info, "pressure_impulse")
    for name, ends in info.ranges.items():
        if info.order[name] == "density":
            # The wall at the high end bears k T times the probability density of the volume there.
            volume = statistics[f"order/{name}"].mean / statistics["inverse_volume"].mean / ends["high"]
            wall = info.temperature * ends["high"] / (ends["high"] - ends["low"]) / volume
            measured = replace(
                measured, error=max(measured.error, wall * error_at_an_end(statistics.walks, name))
            )
    return barometer_check(measured, statistics, info)


def with_crossings(measured: Estimate, statistics: Statistics, info: RunInfo, readings: str) -> Estimate:
    """Allow for crossings of the cutoff that these readings may have missed."""
    size = info.pressure_crossing * statistics["inverse_volume"].mean
    return measured.with_rare_events(size / max(statistics[readings].count, 1))


def pressure_sigmas(measured: Estimate, expected: float, allowance: float) -> float:
    return significance(
        z_score(beyond(measured.mean - expected, allowance), measured.error), measured.freedom
    )


def barometer_check(
    measured: Estimate, statistics: Statistics, info: RunInfo, allowance: float = 0.0, kind: str = ""
) -> Check:
    assert info.pressure is not None
    sigmas = pressure_sigmas(measured, info.pressure, allowance)
    z = z_score(measured.mean - info.pressure, measured.error)
    scale, unit = info.units.reported("pressure")
    shown, expected = measured.scaled(scale), info.pressure * scale
    suffix = f" {unit}" if info.physical else ""
    reading = with_error(shown.mean, shown.error) + (f" ({kind})" if kind else "")
    check = Check(
        "Pressure",
        judge(at_most_doubt_if_few(sigmas, measured.effective_samples)),
        f"{reading} against {number(expected, '.6g')}{suffix}, z = {score(z)}",
        {
            "mean": shown.mean,
            "error": shown.error,
            "expected": expected,
            "allowance": allowance * scale,
            "z": z,
        },
        f"The box is too {'small' if z > 0 else 'large'} for the ensemble's pressure.",
    )
    # The set pressure may be zero, and is then the small difference of parts as large as an ideal gas's.
    size = abs(info.pressure) + info.particles * info.temperature * statistics["inverse_volume"].mean
    fault = detectable(shown.error, measured.freedom, allowance * scale)
    return with_power(check, fault, size * scale, f"{number(fault, '.2g')}{suffix} in P", measured.freedom)


def in_another_unit(check: Check, factor: float, unit: str) -> Check:
    """A `barometer_check`, with its words in a unit of which one MPa is `factor`."""
    if "MPa" not in check.figure:
        return check
    mean, error, expected, fault = (check.numbers[key] for key in ("mean", "error", "expected", "detectable"))
    figure = check.figure.replace(with_error(mean, error), with_error(mean * factor, error * factor), 1)
    figure = figure.replace(f"{number(expected, '.6g')} MPa", f"{number(expected * factor, '.6g')} {unit}")
    return replace(check, figure=figure, sensitivity=f"{number(fault * factor, '.2g')} {unit} in P")
