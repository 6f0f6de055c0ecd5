"""Whether the particles really mixed. Every other check is content with vibrations about one arrangement."""

import math
from typing import NamedTuple

import numpy as np

from hmc_cli.analysis.checks.outcome import Check, Status
from hmc_cli.analysis.checks.passages import FEWEST_PASSAGES
from hmc_cli.analysis.notation import number, roughly
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.model.crystallinity import crystal_peak, crystal_threshold
from hmc_cli.model.parameters import Floats
from hmc_cli.model.run_info import RunInfo

# The correlation of a molecule's axes at which it counts as having turned. In a crystal, wide swings
# about a fixed direction can pass the first, and nothing else would show that they lead nowhere.
_FORGOTTEN, _FORGOTTEN_IN_A_CRYSTAL = 0.5, 0.15
_PHASE_CONTRAST = 2.0  # A Bragg peak that changes by less has only wavered about the threshold.
_BEYOND_CHANCE = 1.3  # A small liquid passes the threshold now and then, but not twice or by this much.
_FEWEST_FOR_A_MEDIAN = 4  # Particles.
_LONGEST_FORECAST = 100  # Times the run's length.
_ASK_FOR_IT = "To sample a crystal, set system.crystal or start from a file."
_GIVE_IT = "To sample one arrangement, start from a file that holds it."


class _Finding(NamedTuple):
    status: Status
    meaning: str = ""
    remedy: str = ""


class _Motion(NamedTuple):
    """Of the slowest chain. What was not measured is NaN."""

    moves: float
    distance: float  # In spacings.
    memory: float  # Of orientations, net of their vibration.
    lowest_memory: float  # With it.
    exchange_time: float

    @property
    def moves_needed(self) -> float:
        """To be mobile, if the motion is diffusion."""
        progress = [self.distance**2, self.moves / (self.exchange_time or math.nan)]
        if self.memory > _FORGOTTEN:
            progress.append(math.log(self.memory) / math.log(_FORGOTTEN))
        least = min((share for share in progress if not math.isnan(share)), default=1.0)
        return self.moves / max(least, 1 / _LONGEST_FORECAST)


def mobility(statistics: Statistics, info: RunInfo, counted: str = "moves") -> Check:
    """In a fluid, particles go a mean spacing, forget their orientations and change their neighbours."""
    if not statistics.covers("displacement") or info.particles < 2:
        return Check("Mobility", "abstained", "not recorded" if info.particles > 1 else "too few particles")
    motion, peaks = _motion(statistics, info), _paths(statistics, "bragg_peak")
    finding = _phase_finding(peaks, motion, info) or _fluid_finding(motion, statistics, info, counted)

    figures = []
    if not math.isnan(motion.distance):
        figures.append(f"median displacement {number(motion.distance, '.2f')} spacings")
    if not math.isnan(motion.memory):
        figures.append(f"axes correlated to {number(motion.memory, 'z.2f')}")
    if motion.exchange_time > motion.moves:
        figures.append("neighbours stay together")
    elif motion.exchange_time > 0:
        figures.append(f"neighbours change within {roughly(motion.exchange_time)} {counted}")
    numbers = {
        "displacement": motion.distance,
        "orientation_memory": motion.memory,
        "exchange_time": motion.exchange_time,
        "bragg_peak": statistics["bragg_peak"].mean,
        "moves_needed": motion.moves_needed,
    }
    figure = "; ".join(figures) or "no neighbours stay together"
    return Check("Mobility", finding.status, figure, numbers, finding.meaning, finding.remedy)


def exchanges(statistics: Statistics, info: RunInfo) -> float:
    """How often the slowest neighbours of a fluid changed, in all the chains. Infinite for anything else."""
    if not statistics.covers("exchange_time"):
        return math.inf
    motion = _motion(statistics, info)
    return (
        math.inf
        if motion.distance < 1 or not motion.exchange_time
        else statistics.moves / motion.exchange_time
    )


def _motion(statistics: Statistics, info: RunInfo) -> _Motion:
    distance = math.nan
    if info.particles >= _FEWEST_FOR_A_MEDIAN:
        distance = min(map(_net_distance, _paths(statistics, "displacement"))) / _spacing(statistics, info)
    memories = _paths(statistics, "orientation_memory")
    return _Motion(
        moves=statistics.moves / statistics.chains,
        distance=distance,
        memory=max(map(_net_memory, memories), default=math.nan),
        lowest_memory=max((float(path.min()) for path in memories), default=math.nan),
        exchange_time=max(
            (float(path.max()) for path in _paths(statistics, "exchange_time")), default=math.nan
        ),
    )


def _phase_finding(peaks: list[Floats], motion: _Motion, info: RunInfo) -> _Finding | None:
    """None for a sample that was fluid throughout."""
    threshold = crystal_threshold(info.particles)
    if info.ranges and all(_is_meant_to_change(path, threshold, info) for path in peaks):
        return _Finding("consistent")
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
    # The peak of a few dozen particles cannot tell a crystal from a liquid, but their staying in place can.
    least = crystal_peak(info.particles) if motion.distance < 1 else threshold
    crystalline = [path.mean() > least for path in peaks]
    if not any(crystalline):
        return None
    if not all(crystalline):
        return _Finding("inconclusive", "Some replicas are crystals and some are not.", _ASK_FOR_IT)
    if info.crystal_start or info.biases_structure:
        return _crystal_finding(motion, info)
    return _Finding(
        "inconclusive",
        "The sample is a crystal that nobody asked for: it froze in warm-up, or its lattice never melted.",
        f"For the fluid, warm up for longer, or use a higher temperature or a lower density. {_ASK_FOR_IT}",
    )


def _is_meant_to_change(peaks: Floats, threshold: float, info: RunInfo) -> bool:
    """A walk along the structure may freeze and melt. So may any other, if it does so again and again."""
    ordered, fluid = peaks > threshold, peaks < min(threshold, peaks.max() / _PHASE_CONTRAST)
    changes = int(np.count_nonzero(np.diff(ordered[ordered | fluid])))
    return changes >= (1 if info.biases_structure else FEWEST_PASSAGES)


def _crystal_finding(motion: _Motion, info: RunInfo) -> _Finding:
    """What the user gave may stay as it is. What hmc drew at random must be forgotten."""
    if info.drawn_start and motion.lowest_memory > _FORGOTTEN_IN_A_CRYSTAL:
        return _Finding(
            "inconclusive",
            "The molecules were set on the lattice in random orientations, and have settled into one "
            "arrangement of them; another seed may find another.",
            f"Use a temperature at which they turn freely. {_GIVE_IT}",
        )
    # Wherever a single guest is put, the crystal is the same.
    guests = info.particles - max(info.composition.values(), default=info.particles)
    if info.drawn_start and guests > 1 and not motion.distance >= 1:
        return _Finding(
            "inconclusive",
            "The kinds of particle were dealt to the lattice sites at random and have not changed places, so "
            "the averages are of this seed's arrangement alone.",
            _GIVE_IT,
        )
    if guests > 1 and not motion.distance >= 1:
        return _Finding(
            "consistent",
            "The sample stayed a crystal, and its kinds of particle never changed places; the averages are "
            "of the start's arrangement of them, and not of a mixture in equilibrium.",
        )
    return _Finding("consistent", "The sample stayed a crystal; the averages are that crystal's.")


def _fluid_finding(motion: _Motion, statistics: Statistics, info: RunInfo, counted: str) -> _Finding:
    if motion.distance < 1:
        meaning = "The particles have not left their starting arrangement, so the averages are of that alone."
    elif motion.memory > _FORGOTTEN:
        meaning = "The molecules have hardly turned, so the averages are of their starting orientations."
    # A bias on structure may hold a nucleus together, as it is meant to.
    elif motion.exchange_time > motion.moves and not info.biases_structure:
        meaning = (
            f"Neighbours{_slowest_pair(statistics, info)} stay together for much of the run, so the averages "
            "are of the contacts that this run happened to have."
        )
    elif info.crystal_start and crystal_threshold(info.particles) == crystal_peak(info.particles):
        return _Finding("consistent", "The crystal melted in warm-up; the averages are the fluid's.")
    else:
        return _Finding("consistent")
    amount = "over" if motion.moves_needed >= _LONGEST_FORECAST * motion.moves else "at least about"
    remedy = f"Make {amount} {roughly(motion.moves_needed)} {counted}, and warm up for as many."
    return _Finding("inconclusive", meaning, remedy)


def _slowest_pair(statistics: Statistics, info: RunInfo) -> str:
    time, pair = statistics.slowest_exchange
    return " ({} and {})".format(*(info.species[n] for n in divmod(pair, len(info.species)))) if time else ""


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
