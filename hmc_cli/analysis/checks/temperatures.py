"""Checks on the sampled configurations and the drawn momenta."""

import math

import numpy as np
from scipy import special

from hmc_cli.analysis.checks.outcome import DOUBT, Check, Status, beyond, judge, significance, z_score
from hmc_cli.analysis.momentum_laws import LAW_NAMES, cumulative, histogram_cumulative
from hmc_cli.analysis.notation import number, score, with_error
from hmc_cli.analysis.observables import configurational_temperature
from hmc_cli.analysis.series import Estimate
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.records import HISTOGRAM_EDGES, MOTIONS
from hmc_cli.run_info import RunInfo

_FEWEST_SAMPLES = 100
_CUTOFF_MARGIN = 3  # The estimate of the bias takes g(rc) = 1.
MOTION_NAMES = {"translation": "translation"} | {
    f"rotation_{n}": f"rotation about axis {n}" for n in (1, 2, 3)
}


def temperature_sigmas(measured: Estimate, expected: float, allowance: float = 1e-6) -> float:
    """The significance of a mean of squares being off, beyond a relative allowance."""
    # A sample of squares that falls short has an error bar that falls short in proportion.
    error = measured.error * (expected / measured.mean if 0 < measured.mean < expected else 1.0)
    deviation = beyond(measured.mean - expected, allowance * expected)
    sigmas = significance(z_score(deviation, error), measured.freedom)
    # A slow chain may not have seen its own slowest motion, so it can raise a doubt and no more.
    return min(sigmas, DOUBT) if measured.effective_samples < _FEWEST_SAMPLES else sigmas


def in_words(temperature: Estimate, info: RunInfo) -> str:
    scaled = temperature.scaled(info.units.reported("temperature")[0])
    return with_error(scaled.mean, scaled.error) + (" K" if info.physical else "")


def configurations(statistics: Statistics, info: RunInfo) -> Check:
    """<|F|^2> / <laplacian U> = k T1 in the Boltzmann distribution, however it was sampled."""
    measured, laplacian = configurational_temperature(statistics, info), statistics["laplacian"].estimate()
    dilution = (info.volume or 0.0) * statistics["inverse_volume"].mean if info.pressure is not None else 1.0
    allowance = _CUTOFF_MARGIN * info.cutoff_bias * dilution / laplacian.mean if laplacian.mean > 0 else 0.0
    z = z_score(measured.mean - info.temperature, measured.error)

    status: Status = judge(temperature_sigmas(measured, info.temperature, allowance))
    meaning = f"The configurations are {'hotter' if z > 0 else 'colder'} than the ensemble's temperature."
    remedy = ""
    if not laplacian.error < 0.1 * laplacian.mean:
        status, meaning = "abstained", "The run saw too few collisions to measure it."
    elif status != "consistent" and z < 0 and statistics.totals["irreversible"] and info.rule == "general":
        status = "inconclusive"
        meaning += " Bounded momenta can keep detailed balance and still never reach the highest energies."
        remedy = "Shorten the time step, or draw the momenta from an unbounded law."

    scale = info.units.reported("temperature")[0]
    figure = (
        f"{in_words(measured, info)} against {in_words(Estimate(info.temperature), info)}, z = {score(z)}"
    )
    if allowance:
        figure += f"; {100 * allowance:.2g} % allowed for the cutoff"
    numbers = {
        "mean": measured.mean * scale,
        "error": measured.error * scale,
        "expected": info.temperature * scale,
        "allowance": allowance * info.temperature * scale,
        "z": z,
    }
    return Check("Configurational temperature", status, figure, numbers, meaning, remedy)


def drawn_temperature(statistics: Statistics, info: RunInfo, motion: str) -> Estimate:
    """2 <K> / f of one motion's momenta, as drawn."""
    column = "kinetic_energy" if motion == "translation" else motion.replace("rotation", "rotational_energy")
    return statistics[column].estimate().scaled(2 / info.degrees_of_freedom[motion])


def stated_temperature(info: RunInfo, motion: str) -> float:
    return info.momentum_temperature if motion == "translation" else info.rotational_temperature


def momenta(statistics: Statistics, info: RunInfo, motion: str, histograms: np.ndarray) -> Check:
    """One motion's drawn momenta have their stated temperature and follow their stated law."""
    measured, stated = drawn_temperature(statistics, info, motion), stated_temperature(info, motion)
    counts, components = histograms[0, MOTIONS.index(motion)], sum(info.degrees_of_freedom.values())
    distance, shape_sigmas = math.nan, 0.0
    # A single rescaled component is +-1, which lies on a bin's edge.
    if counts.any() and not (info.distribution == "rescaled" and components == 1):
        law = cumulative(info.distribution, HISTOGRAM_EDGES[1:-1], components)
        distance = float(np.abs(histogram_cumulative(counts) - law).max())
        inefficiency = 1.0
        if info.persistence:
            memory = abs(info.persistence)
            inefficiency = max((1 + memory) / (1 - memory), statistics.moves / measured.effective_samples)
        # The Dvoretzky-Kiefer-Wolfowitz bound on the chance of so large a distance.
        shape_sigmas = max(-float(special.ndtri_exp(-2 * counts.sum() / inefficiency * distance**2)), 0.0)

    sigmas = temperature_sigmas(measured, stated)
    fault = (
        f"follow the {LAW_NAMES[info.distribution]} law" if shape_sigmas > sigmas else "have the temperature"
    )
    z = math.copysign(
        z_score(beyond(measured.mean - stated, 1e-6 * stated), measured.error), measured.mean - stated
    )
    scale = info.units.reported("temperature")[0]
    return Check(
        f"Momenta of {MOTION_NAMES[motion]}" if len(info.degrees_of_freedom) > 1 else "Drawn momenta",
        judge(max(sigmas, shape_sigmas)),
        f"{in_words(measured, info)} against {in_words(Estimate(stated), info)}, z = {score(z)}; "
        f"{number(distance, '.1e')} from the law",
        {
            "mean": measured.mean * scale,
            "error": measured.error * scale,
            "expected": stated * scale,
            "z": z,
            "distance": distance,
            "distance_z": shape_sigmas,
        },
        f"The drawn momenta of {MOTION_NAMES[motion]} do not {fault} that the run states.",
    )


def accepted_velocities(statistics: Statistics, histograms: np.ndarray) -> Check:
    """How far accepted velocities are from proposed ones: nearly nowhere, whether or not balance holds."""
    drawn, *accepted = histograms[:, 0]
    distances = [
        float(np.abs(histogram_cumulative(drawn) - histogram_cumulative(counts)).max())
        if counts.any()
        else math.nan
        for counts in accepted
    ]
    ratio = statistics["accepted_kinetic_energy"].mean / (statistics["kinetic_energy"].mean or math.nan)
    return Check(
        "Accepted velocities",
        "abstained",
        f"{number(distances[0], '.1e')} from the proposed ones; temperature ratio {number(ratio, '.4f')}",
        {"distance": distances[0], "final_distance": distances[1], "temperature_ratio": ratio},
    )
