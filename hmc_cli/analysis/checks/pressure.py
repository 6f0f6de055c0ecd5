"""The check on the volume move."""

import math

from hmc_cli.analysis.checks.outcome import Check, at_most_doubt_if_few, judge, significance, z_score
from hmc_cli.analysis.notation import number, score, with_error
from hmc_cli.analysis.series import Estimate
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.run_info import RunInfo

_FEWEST_READINGS = 10


def mechanical_pressure(statistics: Statistics) -> Estimate:
    """<N k T / V - dU/dV>: the pressure of every move, and what the sparser readings with the impulse add."""
    virial, impulse = statistics["pressure"].estimate(), statistics["pressure_impulse"].estimate()
    error = math.hypot(virial.error, impulse.error)
    # Welch and Satterthwaite's degrees of freedom of a sum.
    spread = sum(part.error**4 / part.freedom for part in (virial, impulse))
    freedom = error**4 / spread if spread else math.inf
    return Estimate(virial.mean + impulse.mean, error, virial.effective_samples, freedom)


def pressure(statistics: Statistics, info: RunInfo) -> Check:
    """<N k T / V - dU/dV> = P, where volumes have the weight V^N exp(-beta (U + P V))."""
    assert info.pressure is not None
    if not statistics.covers("pressure_impulse") or statistics["pressure_impulse"].count < _FEWEST_READINGS:
        return Check("Pressure", "abstained", "too few readings")
    measured = mechanical_pressure(statistics)
    z = z_score(measured.mean - info.pressure, measured.error)
    sigmas = significance(z, measured.freedom)
    sigmas = at_most_doubt_if_few(sigmas, measured.effective_samples)

    scale, unit = info.units.reported("pressure")
    shown, expected = measured.scaled(scale), info.pressure * scale
    suffix = f" {unit}" if info.physical else ""
    return Check(
        "Pressure",
        judge(sigmas),
        f"{with_error(shown.mean, shown.error)} against {number(expected, '.6g')}{suffix}, z = {score(z)}",
        {"mean": shown.mean, "error": shown.error, "expected": expected, "z": z},
        f"The box is too {'small' if z > 0 else 'large'} for the ensemble's pressure.",
    )
