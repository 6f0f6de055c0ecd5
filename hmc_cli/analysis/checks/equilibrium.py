"""Whether the chain has settled and moves about. Trouble here is no proof of broken balance."""

import math

from hmc_cli.analysis.checks.outcome import PROOF, Check, significance, z_score
from hmc_cli.analysis.notation import number, score
from hmc_cli.analysis.series import Series, r_hat
from hmc_cli.analysis.statistics import Statistics

FEWEST_MOVES = 200
_FEWEST_SAMPLES = 10
_LARGEST_R_HAT = 1.1


def _watched(statistics: Statistics) -> dict[str, Series]:
    """The slow quantities at hand; another program's log may offer only its accept flags."""
    names = {"energy": "potential_energy", "volume": "volume"}
    watched = {word: statistics[name] for word, name in names.items() if name in statistics.series}
    watched |= {f"order parameter {name}": statistics[f"order/{name}"] for name in statistics.biased}
    return watched or {"acceptance": statistics["accepted"]}


def length(statistics: Statistics, counted: str = "moves", fewest: int = FEWEST_MOVES) -> Check:
    """The run is long enough for its error bars to mean something."""
    counts = {name: series.estimate().effective_samples for name, series in _watched(statistics).items()}
    counts.pop("volume", None)
    name = min(counts, key=lambda name: counts[name] if counts[name] > 0 else math.inf)
    samples = counts[name]  # NaN for a constant, such as the energy of an ideal gas.
    short = statistics.moves < fewest or samples < _FEWEST_SAMPLES
    return Check(
        "Length",
        "inconclusive" if short else "consistent",
        f"{statistics.moves:,} {counted}"
        + (f", {samples:,.0f} independent samples of the {name}" if samples > 0 else ""),
        {"effective_samples": samples},
        f"A verdict needs at least {fewest} {counted} and {_FEWEST_SAMPLES} independent samples.",
        "Run longer.",
    )


def stuck(statistics: Statistics) -> Check:
    """No single state takes up a large part of the run."""
    longest = statistics.longest_rejection
    return Check(
        "Stuck chain",
        "inconclusive" if longest > 0.2 * statistics.moves / max(statistics.chains, 1) else "consistent",
        f"at most {longest:,} rejections in a row",
        {"longest_rejection_streak": longest},
        "The chain spent over a fifth of the run in one state.",
        "Shorten the time step.",
    )


def drift(statistics: Statistics, counted: str = "moves") -> Check:
    """Geweke's comparison of the first fifth with the second half."""
    scores = {}
    for name, series in _watched(statistics).items():
        early, late = series.part(0.0, 0.2), series.part(0.5, 1.0)
        settled = late.estimate()
        # A transient would inflate the error of the early part, so both errors come from the late one.
        # That understates the scatter of a skewed series, hence the higher threshold below.
        error = settled.error * math.sqrt(1 + late.count / max(early.count, 1))
        z = z_score(settled.mean - early.mean, error)
        scores[name] = significance(z, max(settled.freedom, _FEWEST_SAMPLES)), z
    name = max(scores, key=lambda name: scores[name][0])
    sigmas, z = scores[name]
    return Check(
        "Drift",
        "abstained" if math.isnan(sigmas) else "consistent" if sigmas < PROOF else "inconclusive",
        f"{name}, second half against first fifth: z = {score(z)}",
        {"z": z},
        "" if math.isnan(sigmas) else f"The {name} had not settled.",
        f"Warm up for longer, or leave out the first {counted} with --discard.",
    )


def replicas(statistics: Statistics) -> Check:
    """Independent chains agree with one another."""
    value = max(r_hat(series) for series in _watched(statistics).values())
    return Check(
        "Replicas",
        "inconclusive" if value > _LARGEST_R_HAT else "consistent",
        f"R-hat = {number(value, '.3f')} over {statistics.chains} replicas",
        {"r_hat": value},
        "The replicas have not explored the same states.",
        "Warm up and run for longer, and compare the replicas' energy traces.",
    )
