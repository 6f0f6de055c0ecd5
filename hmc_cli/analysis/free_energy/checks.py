"""Whether a run's free energy is that of its phase, along a path without a gap or a transition."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hmc_cli.analysis.checks.outcome import DOUBT, Check
from hmc_cli.analysis.checks.verdict import tidied, verdict
from hmc_cli.analysis.free_energy.state import Climb
from hmc_cli.analysis.notation import number, percent, roughly
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.model.cell import Floats
from hmc_cli.model.crystallinity import crystal_threshold
from hmc_cli.model.run_info import RunInfo

_FEWEST_SWEEPS = 4
_LEAST_OVERLAP = 0.1  # Rungs are laid for about 0.6.
_LAG = 0.05  # In k T a particle. A mere lag cancels, and reaches 0.03 in supercooled water.
_SLUGGISH = 0.3
_FURTHEST_CELL = 3.0  # In standard deviations of the volume.
_LARGEST_MISFIT = 3.0  # In k T. The mean of its exponential then rests on one sample in thousands.
_PARTS = 20  # A symptom counts if it lasts through one of so many parts of the run.

# Of a crystal, in the distance between two sites. Crystals melt at a vibration of 0.15 to 0.2.
_MOLTEN, _OFF_SITE, _MOLTEN_OFFSET = 0.35, 0.8, 2.0
_SHIFTED, _PERFECT = 0.05, 0.01  # The mean places from the start, and the roughness of a start that is cold.
_DISTORTED = 0.12  # bcc needs 0.41 to become fcc, and 0.22 to become hcp.
# Of a fluid: the packing of a gas and of a liquid, and the structure factor of the longest waves that shows a
# drop in the one or a cavity in the other.
_DILUTE, _DENSE, _DROP, _CAVITY = 0.15, 0.28, 8.0, 1.0


def check_state(
    file: str, info: RunInfo, statistics: Statistics, climb: Climb | None, own: Mapping[str, Check]
) -> dict[str, Check]:
    """`own` are the checks of the run as `hmc analyze` sees it."""
    checks = {}
    if climb:
        checks[info.phase] = (_crystal if info.phase == "crystal" else _liquid)(climb, info)
        checks |= {"round_trips": _round_trips(climb, statistics), "overlap": _overlap(climb)}
        checks |= {"hysteresis": _hysteresis(climb, info), "response": _response(climb)}
        if info.pressure is not None:
            checks["cell"] = _cell(climb, statistics)
        if not math.isnan(climb.misfit):
            checks["guide"] = _guide(climb)
    checks["sampling"] = _sampling(own)
    return {
        name: replace(check, meaning=f"{file}: {check.meaning}") if check.meaning else check
        for name, check in zip(checks, map(tidied, checks.values()), strict=True)
    }


def _lasting(climb: Climb, symptom: str) -> float:
    """The worst that it was for a while, in the chain or on the ladder."""
    readings: list[Floats] = [climb.symptoms[f"{place}/{symptom}"] for place in ("phase", "ladder")]
    parts = [part for each in readings for part in np.array_split(each, np.clip(len(each) // 5, 1, _PARTS))]
    return max((float(np.median(part)) for part in parts if len(part)), default=0.0)


def try_temperature(temperature: float, info: RunInfo) -> str:
    """`temperature` is in the unit of the JSON."""
    return f"Try ensemble.temperature = {float(f'{temperature:.3g}'):g}{' K' * info.physical}"


def _try(info: RunInfo, factor: float) -> str:
    return try_temperature(factor * info.temperature * info.units.reported("temperature")[0], info)


def _crystal(climb: Climb, info: RunInfo) -> Check:
    survey, offset, distortion = climb.survey, _lasting(climb, "site_offset"), _lasting(climb, "distortion")
    numbers = {
        "vibration": survey.vibration,
        "site_offset": offset,
        "shift": survey.shift,
        "distortion": max(distortion, climb.free_distortion),
    }
    figure = f"atoms vibrate by {survey.vibration:.2f} of their distance, and stay within {offset:.2f}"
    # The atoms of a warm start are already as far from their mean places as they vibrate.
    allowed = _SHIFTED + survey.vibration * (1.2 if survey.roughness > _PERFECT else 0.2)
    if survey.vibration > _MOLTEN or offset > _MOLTEN_OFFSET:
        meaning, remedy = "The crystal melted, or its atoms diffuse.", f"{_try(info, 0.8)}."
    elif distortion > _DISTORTED or survey.shift > allowed:
        meaning = (
            f"The crystal changed its structure: the cell is distorted by {percent(distortion, 2)}, and the "
            f"atoms have shifted by {survey.shift:.2f} of their distance."
        )
        remedy = "Start from the structure that is stable here, such as fcc or hcp."
    elif climb.free_distortion > _DISTORTED:
        meaning = (
            "The crystal is not stable, and only the shape of its cell holds it up: with free edges it was "
            f"distorted by {percent(climb.free_distortion, 2)}."
        )
        remedy = "Start from the structure and the shape that are stable here, such as fcc or hcp."
    elif offset > _OFF_SITE:
        meaning = "Atoms changed sites, which springs cannot follow."
        remedy = f"{_try(info, 0.9)}, with no vacancy."
    else:
        return Check("Crystal", "consistent", figure, numbers)
    return Check("Crystal", "inconclusive", figure, numbers, meaning, remedy)


def _liquid(climb: Climb, info: RunInfo) -> Check:
    assert info.volume
    peak, waves = _lasting(climb, "bragg_peak"), _lasting(climb, "long_waves")
    peak = max([peak, *np.sort(climb.symptoms["phase/bragg_peak"])[-2:-1]])  # A brief spell spoils H too.
    spheres = info.particles * math.pi / 6 * climb.survey.diameter**3
    most_waves = np.exp(np.interp(spheres / climb.survey.volume, (_DILUTE, _DENSE), np.log([_DROP, _CAVITY])))
    numbers = {"bragg_peak": peak, "long_waves": waves}
    figure = f"Bragg peak {peak:.2g}; structure factor of the longest waves {waves:.2g}"
    if peak > crystal_threshold(info.particles):
        meaning, remedy = "The liquid froze.", f"{_try(info, 1.2)}."
    elif spheres / info.volume > _DENSE and climb.survey.volume > 3 * info.volume:
        meaning = "The liquid came apart into a gas."
        remedy = f"{_try(info, 0.8)} or a higher pressure. For the gas, start at its own density."
    elif waves > most_waves:
        meaning = "The fluid came apart into liquid and vapour, or is near its critical point."
        remedy = f"{_try(info, 1.3)}, or a density or pressure at which it is one phase."
    else:
        return Check("Liquid", "consistent", figure, numbers)
    return Check("Liquid", "inconclusive", figure, numbers, meaning, remedy)


def _round_trips(climb: Climb, statistics: Statistics) -> Check:
    path = climb.path
    needed = 1.1 * _FEWEST_SWEEPS * statistics.moves / path.sweeps
    return Check(
        "Round trips",
        "consistent" if path.sweeps >= _FEWEST_SWEEPS else "inconclusive",
        f"{int(path.sweeps) // 2} over {path.rungs} rungs",
        {"round_trips": path.sweeps / 2, "rungs": float(path.rungs)},
        f"A verdict needs {_FEWEST_SWEEPS // 2} round trips along the path.",
        f"Make at least {roughly(needed)} moves.",
    )


def _overlap(climb: Climb) -> Check:
    path = climb.path
    if math.isnan(path.overlap):
        return Check("Overlap", "abstained", "no round trip yet")
    return Check(
        "Overlap",
        "consistent" if path.overlap >= _LEAST_OVERLAP else "inconclusive",
        f"at least {path.overlap:.2f} between two rungs",
        {"overlap": path.overlap, "coupling": path.weakest},
        f"The path has a gap at the coupling {path.weakest:.4g}, as a transition would leave.",
        "Run it anew with a longer run.warmup, or further from where this phase is unstable.",
    )


def _hysteresis(climb: Climb, info: RunInfo) -> Check:
    lag, error = climb.path.hysteresis / info.particles, 2 * climb.path.free_energy.error / info.particles
    if math.isnan(lag):
        return Check("Hysteresis", "abstained", "no round trip yet")
    return Check(
        "Hysteresis",
        "inconclusive" if abs(lag) > _LAG + DOUBT * error else "consistent",
        f"the ways up and down differ by {number(lag, '.2g')} kT",
        {"hysteresis": lag, "error": error},
        "The sample does not keep up with the path, which crosses a transition or ends in a glass.",
        f"{_try(info, 0.9 if info.phase == 'crystal' else 1.2)}.",
    )


def _response(climb: Climb) -> Check:
    """A climber that is stuck shows no hysteresis, and has a tiny error."""
    found = climb.path.response
    if math.isnan(found.mean):
        return Check("Response", "abstained", "no round trip yet")
    return Check(
        "Response",
        "inconclusive" if abs(found.mean - 1) > _SLUGGISH + found.error else "consistent",
        f"neighbouring rungs differ {found.mean:.2f} times as much as in equilibrium",
        {"mean": found.mean, "error": found.error},
        "The sample hardly follows the path, as if most of its moves there were rejected.",
        "Use fewer atoms, or a potential that does not jump at its cutoff.",
    )


def _cell(climb: Climb, statistics: Statistics) -> Check:
    volumes = statistics["volume"]
    distance = abs(climb.survey.volume - volumes.mean) / (math.sqrt(volumes.variance) or math.nan)
    return Check(
        "Cell",
        "consistent" if distance < _FURTHEST_CELL else "inconclusive",
        f"the path's volume is {number(distance, '.2g')} deviations from the run's",
        {"distance": distance},
        "The volume went on changing after the warm-up had chosen the cell for the path.",
        "Run it anew with a longer run.warmup.",
    )


def _guide(climb: Climb) -> Check:
    return Check(
        "Guide",
        "consistent" if climb.misfit < _LARGEST_MISFIT else "inconclusive",
        f"it follows the calculator to {climb.misfit:.2g} kT",
        {"misfit": climb.misfit},
        "The guide is too far from the calculator to step from one to the other.",
        "Use fewer atoms, or a longer run.warmup.",
    )


def _sampling(own: Mapping[str, Check]) -> Check:
    status = verdict(own)
    if status == "consistent":
        return Check("Sampling", status, "the run passes the checks of `hmc analyze`")
    name, check = next((name, check) for name, check in own.items() if check.status == status)
    return Check("Sampling", status, f"the check {name}: {check.figure}", {}, check.meaning, check.remedy)
