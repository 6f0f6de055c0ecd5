"""Checks on the sampled configurations and the drawn momenta."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from hmc_cli.analysis.checks.outcome import (
    FAILED,
    Check,
    Status,
    at_most_doubt_if_few,
    beyond,
    detectable,
    judge,
    significance,
    with_power,
    z_score,
)
from hmc_cli.analysis.momentum_laws import LAW_NAMES, cumulative, histogram_cumulative
from hmc_cli.analysis.notation import number, percent, score, with_error
from hmc_cli.analysis.observables import configurational_temperature, rotational_temperature
from hmc_cli.analysis.series import Estimate
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.model.records import HISTOGRAM_EDGES, MOTIONS
from hmc_cli.model.run_info import RunInfo

_FORCE_ROUNDING = 2e-4  # Relative; the forces are float32, with a 14-bit reciprocal on some processors.
_CUTOFF_MARGIN = 3  # The estimate of the bias takes g(rc) = 1.
# The largest relative error in <div B> that gives a temperature, and that shows that collisions are sampled.
_ENOUGH_TO_READ, _ENOUGH_TO_SAMPLE = 0.1, 1 / 3
MOTION_NAMES = {"translation": "translation"} | {
    f"rotation_{n}": f"rotation about axis {n}" for n in (1, 2, 3)
}


def temperature_sigmas(measured: Estimate, expected: float, allowance: float = 1e-6) -> float:
    """The significance of a mean of squares being off, beyond a relative allowance."""
    # A sample of squares that falls short has an error bar that falls short in proportion.
    error = measured.error * (expected / measured.mean if 0 < measured.mean < expected else 1.0)
    deviation = beyond(measured.mean - expected, allowance * expected)
    sigmas = significance(z_score(deviation, error), measured.freedom)
    return at_most_doubt_if_few(sigmas, measured.effective_samples)


def in_words(temperature: Estimate, info: RunInfo) -> str:
    scaled = temperature.scaled(info.units.reported("temperature")[0])
    return with_error(scaled.mean, scaled.error) + (" K" if info.physical else "")


def configurations(statistics: Statistics, info: RunInfo) -> Check:
    """<B . grad U> / <div B> = k T1 in the Boltzmann distribution, however it was sampled."""
    measured = configurational_temperature(statistics, info)
    if statistics.covers("field_excess"):
        divergence, allowance = _divergence(statistics, "field_divergence"), _field_allowance(info)
    else:
        divergence, allowance = _divergence(statistics, "laplacian"), _cutoff_allowance(statistics, info)
    check = thermometer_check(
        "Configurational temperature", "configurations", measured, divergence, allowance, info
    )
    if info.interacting and not divergence.error < _ENOUGH_TO_SAMPLE * divergence.mean:
        meaning = "The particles hardly ever collided, so the run has not sampled the energy of a close pair."
        remedy = "Run longer or with more particles, and see that the time step resolves a collision."
        return replace(check, status="inconclusive", meaning=meaning, remedy=remedy)
    too_cold = check.status in FAILED and check.numbers["z"] < 0
    if too_cold and statistics.totals["irreversible"] and info.rule == "general":
        bounded = "Bounded momenta can keep detailed balance and still never reach the highest energies."
        remedy = "Shorten the time step, or draw the momenta from an unbounded law."
        return replace(check, status="inconclusive", meaning=f"{check.meaning} {bounded}", remedy=remedy)
    return check


def orientations(statistics: Statistics, info: RunInfo) -> Check:
    """The same identity for the molecules' rotations."""
    title = "Rotational temperature"
    if not statistics.covers("turning_excess"):
        return Check(title, "abstained", "not recorded")
    measured, divergence = (
        rotational_temperature(statistics, info),
        _divergence(statistics, "turning_divergence"),
    )
    return thermometer_check(title, "orientations", measured, divergence, _field_allowance(info), info)


def _divergence(statistics: Statistics, name: str) -> Estimate:
    """Its error tells whether collisions were sampled, so it leaves out how a walker's density wanders."""
    series = statistics[name]
    if statistics.walks and series.count:
        return Estimate(series.mean, math.sqrt(series.variance / series.count))
    return series.estimate()


def _field_allowance(info: RunInfo) -> float:
    return _FORCE_ROUNDING + info.thermometer_bias


def _cutoff_allowance(statistics: Statistics, info: RunInfo) -> float:
    """The relative bias of <|F|^2> / <laplacian U>, which misses the surface terms at a cutoff."""
    laplacian, dilution = statistics["laplacian"].mean, 1.0
    if info.pressure is not None:
        dilution = (info.volume or 0.0) * statistics["inverse_volume"].mean
    return _CUTOFF_MARGIN * info.cutoff_bias * dilution / laplacian if laplacian > 0 else 0.0


def thermometer_check(
    title: str,
    subject: str,
    measured: Estimate,
    divergence: Estimate,
    allowance: float,
    info: RunInfo,
    allowed_for: str = "the cutoff",
) -> Check:
    z = z_score(measured.mean - info.temperature, measured.error)
    status: Status = judge(temperature_sigmas(measured, info.temperature, allowance))
    meaning = f"The {subject} are {'hotter' if z > 0 else 'colder'} than the ensemble's temperature."
    if not divergence.error < _ENOUGH_TO_READ * divergence.mean:
        status, meaning = "abstained", "The run saw too few collisions to measure it."

    scale = info.units.reported("temperature")[0]
    figure = (
        f"{in_words(measured, info)} against {in_words(Estimate(info.temperature), info)}, z = {score(z)}"
    )
    if allowance > 2 * _FORCE_ROUNDING:
        figure += f"; {100 * allowance:.2g} % allowed for {allowed_for}"
    numbers = {
        "mean": measured.mean * scale,
        "error": measured.error * scale,
        "expected": info.temperature * scale,
        "allowance": allowance * info.temperature * scale,
        "z": z,
    }
    return _with_power(Check(title, status, figure, numbers, meaning), measured, allowance)


def _with_power(check: Check, measured: Estimate, allowance: float = 0.0) -> Check:
    expected = check.numbers["expected"]
    fault = detectable(check.numbers["error"], measured.freedom, allowance * expected)
    return with_power(check, fault, expected, f"{percent(fault / expected, 2)} in T", measured.freedom)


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
    check = Check(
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
    return _with_power(check, measured)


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
