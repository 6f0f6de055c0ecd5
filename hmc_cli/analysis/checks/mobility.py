"""Whether the particles really moved. Every other check is content with vibrations about one arrangement."""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.analysis.checks.outcome import Check, Status
from hmc_cli.analysis.notation import number
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.crystallinity import crystal_threshold
from hmc_cli.parameters import Floats
from hmc_cli.run_info import RunInfo

_FORGOTTEN = 0.5  # The correlation of a molecule's axes at which it counts as having turned.
_PHASE_CONTRAST = 2.0  # A Bragg peak that changes by less has only wavered about the threshold.
_BEYOND_CHANCE = 1.3  # A small liquid passes the threshold now and then, but not twice or by this much.
_LONGEST_FORECAST = 100  # Times the run's length.
_ASK_FOR_IT = "To sample a crystal, set system.crystal or start from a file."


class _Finding(NamedTuple):
    status: Status
    meaning: str = ""
    remedy: str = ""


def mobility(statistics: Statistics, info: RunInfo, counted: str = "moves") -> Check:
    """In a fluid, the median particle of every kind goes a mean spacing, and molecules forget their axes."""
    if not statistics.covers("displacement") or info.particles < 4:
        return Check("Mobility", "abstained", "not recorded" if info.particles >= 4 else "too few particles")
    spacing = _spacing(statistics, info)
    distance = min(map(_net_distance, _paths(statistics, "displacement"))) / spacing
    memory = max(map(_net_memory, _paths(statistics, "orientation_memory")), default=math.nan)
    peaks = _paths(statistics, "bragg_peak")

    progress = distance**2  # Of the way to being mobile, if the motion is diffusion.
    if memory > _FORGOTTEN:
        progress = min(progress, math.log(memory) / math.log(_FORGOTTEN))
    length = statistics.moves / statistics.chains
    needed = length / max(progress, 1 / _LONGEST_FORECAST)

    finding = _phase_finding(peaks, info) or _fluid_finding(distance, memory, needed, length, counted)
    if finding == _Finding("consistent") and info.crystal_start:
        finding = _Finding("consistent", "The crystal melted in warm-up; the averages are the fluid's.")
    figure = f"median displacement {number(distance, '.2f')} spacings"
    if not math.isnan(memory):
        figure += f"; axes correlated to {number(memory, 'z.2f')}"
    numbers = {
        "displacement": distance,
        "orientation_memory": memory,
        "bragg_peak": statistics["bragg_peak"].mean,
        "moves_needed": needed,
    }
    return Check("Mobility", finding.status, figure, numbers, finding.meaning, finding.remedy)


def _phase_finding(peaks: list[Floats], info: RunInfo) -> _Finding | None:
    """None for a sample that was fluid throughout."""
    threshold = crystal_threshold(info.particles)
    for path in peaks:
        ordered = np.count_nonzero(path > threshold) > 1 or path.max() > _BEYOND_CHANCE * threshold
        if ordered and path.min() < min(threshold, path.max() / _PHASE_CONTRAST):
            ends = path[0] > threshold, path[-1] > threshold
            change = {(False, True): "froze", (True, False): "melted"}.get(ends, "froze and melted")
            return _Finding(
                "inconclusive",
                f"The sample {change} during the run, so the averages mix two phases.",
                "Leave out the earlier phase with --discard, or move away from the melting line.",
            )
    crystalline = [path.mean() > threshold for path in peaks]
    if not any(crystalline):
        return None
    if not all(crystalline):
        return _Finding("inconclusive", "Some replicas are crystals and some are not.", _ASK_FOR_IT)
    if info.crystal_start or any(info.order[name] not in ("density", "energy") for name in info.windows):
        return _Finding("consistent", "The sample stayed a crystal; the averages are that crystal's.")
    return _Finding(
        "inconclusive",
        "The sample is a crystal that nobody asked for: it froze in warm-up, or its lattice never melted.",
        f"For the fluid, warm up for longer, or use a higher temperature or a lower density. {_ASK_FOR_IT}",
    )


def _fluid_finding(distance: float, memory: float, needed: float, length: float, counted: str) -> _Finding:
    if distance < 1:
        meaning = "The particles have not left their starting arrangement, so the averages are of that alone."
    elif memory > _FORGOTTEN:
        meaning = "The molecules have hardly turned, so the averages are of their starting orientations."
    else:
        return _Finding("consistent")
    amount = "over" if needed >= _LONGEST_FORECAST * length else "at least about"
    rounded = round(needed, 1 - math.floor(math.log10(needed)))
    return _Finding(
        "inconclusive", meaning, f"Make {amount} {rounded:,.0f} {counted}, and warm up for as many."
    )


def _paths(statistics: Statistics, name: str) -> list[Floats]:
    """The course of a quantity in each chain that recorded it."""
    return [chain.block_means for chain in statistics[name].by_chain() if chain.count]


def _net_distance(path: Floats) -> float:
    """Without the first reading: that is vibration, and whatever was covered in discarded moves."""
    return math.sqrt(np.max(path) ** 2 - path[0] ** 2)


def _net_memory(path: Floats) -> float:
    return float(np.min(path) / path[0] if path[0] > _FORGOTTEN else np.min(path))


def _spacing(statistics: Statistics, info: RunInfo) -> float:
    """(V / N)^(1/3), but no more than a droplet's particles need go, however empty its box."""
    volume = statistics["volume"].mean if statistics["volume"].count else info.volume or math.nan
    return min((volume / info.particles) ** (1 / 3), 1.5 * (info.particle_size or math.inf))
