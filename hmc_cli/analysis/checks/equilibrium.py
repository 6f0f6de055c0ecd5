"""Whether the chain has settled and moves about. Trouble here is no proof of broken balance."""

import math

from hmc_cli.analysis.checks.outcome import PROOF, Check, Status, detectable, significance, z_score
from hmc_cli.analysis.checks.walking import HIDDEN_STATE
from hmc_cli.analysis.notation import number, percent, roughly, score
from hmc_cli.analysis.series import FEWEST_SAMPLES, LEAST_FREEDOM, Series, r_hat
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.model.records import ANGLES, EDGES

FEWEST_MOVES = 200
_SAMPLES_FOR_A_VERDICT = 10
_LARGEST_R_HAT = 1.1
# A walker is held if, from this share of its moves on, its acceptance is under this share of the mean.
_LAST_STRETCH, _COLLAPSE = 0.95, 0.1
# A skewed energy or volume has a soft tail, whose excursions are rare and long. It needs this many more
# samples for each unit of its squared skewness, as found near the critical point and in a gas of clusters.
_SAMPLES_OF_A_TAIL = 250
# While neighbours have changed only a few times, a faint, slow part of the energy can hide behind its
# vibrations. The error bar then needs the first over that number in degrees of freedom, up to the second.
_FREEDOM_WHILE_SLOW, _AMPLE_FREEDOM = 160, 25


def _watched(statistics: Statistics) -> dict[str, Series]:
    """The slow quantities at hand; another program's log may offer only its accept flags."""
    names = {"energy": "potential_energy", "volume": "volume"}
    watched = {word: statistics[name] for word, name in names.items() if name in statistics.series}
    if statistics.covers(ANGLES[0]):  # Under the triclinic barostat, the shape is the slowest of all.
        watched |= {name.replace("_", " "): statistics[name] for name in (*EDGES, *ANGLES)}
    watched |= {f"order parameter {name}": statistics[f"order/{name}"] for name in statistics.biased}
    return watched or {"acceptance": statistics["accepted"]}


def length(statistics: Statistics, counted: str = "moves", fewest: int = FEWEST_MOVES) -> Check:
    """The run is long enough for its error bars to mean something."""
    if statistics.walks:  # Their passages are their samples, and have their own check.
        status: Status = "inconclusive" if statistics.moves < fewest else "consistent"
        meaning = f"A verdict needs at least {fewest} {counted}."
        numbers = {"effective_samples": statistics["potential_energy"].estimate().effective_samples}
        return Check("Length", status, f"{statistics.moves:,} {counted}", numbers, meaning, "Run longer.")
    counts = {name: series.estimate().effective_samples for name, series in _watched(statistics).items()}
    counts.pop("volume", None)
    name = min(counts, key=lambda name: counts[name] if counts[name] > 0 else math.inf)
    samples = counts[name]  # NaN for a constant, such as the energy of an ideal gas.
    short = statistics.moves < fewest or samples < _SAMPLES_FOR_A_VERDICT
    return Check(
        "Length",
        "inconclusive" if short else "consistent",
        f"{statistics.moves:,} {counted}"
        + (f", {samples:,.0f} independent samples of the {name}" if samples > 0 else ""),
        {"effective_samples": samples},
        f"A verdict needs at least {fewest} {counted} and {_SAMPLES_FOR_A_VERDICT} independent samples.",
        "Run longer.",
    )


def error_bars(statistics: Statistics, open_tails: bool, exchanges: float) -> Check:
    """The slow quantities have reliable error bars, without which those of the others are in doubt too.

    `exchanges` is how often the neighbours changed, or infinity where they are not meant to.
    """
    found, freedom = [], max(min(_FREEDOM_WHILE_SLOW / exchanges, _AMPLE_FREEDOM), LEAST_FREEDOM)
    for name, series in _watched(statistics).items():
        tail = _SAMPLES_OF_A_TAIL * series.skewness**2 if open_tails and name in ("energy", "volume") else 0.0
        estimate = series.estimate()
        found.append((estimate.sufficiency(FEWEST_SAMPLES + tail, freedom), name, estimate))
    share, name, worst = min(found, key=lambda each: each[0])
    if not 0 < share < math.inf:
        return Check("Error bars", "abstained", "nothing varies")
    few = worst.effective_samples < FEWEST_SAMPLES
    needed = statistics.moves / statistics.chains * max(2 / share, 1)  # A short run overrates itself.
    return Check(
        "Error bars",
        "consistent" if share >= 1 else "inconclusive",
        f"{name}: {worst.effective_samples:,.0f} samples, {worst.freedom:,.0f} degrees of freedom",
        {"effective_samples": worst.effective_samples, "degrees_of_freedom": worst.freedom},
        f"The mean {name} rests on {'too few samples' if few else 'a few slow or rare excursions'}, so the "
        "error bars may be too small.",
        f"Make at least about {roughly(needed)} moves.",
    )


def stuck(statistics: Statistics) -> Check:
    """No single state takes up a large part of the run."""
    longest = statistics.longest_rejection
    figure = f"at most {longest:,} rejections in a row"
    numbers: dict[str, float] = {"longest_rejection_streak": longest}
    if statistics.walks:
        for chain in statistics["accepted"].by_chain():
            last = chain.part(_LAST_STRETCH, 1.0)
            if last.count >= FEWEST_MOVES and last.mean < _COLLAPSE * chain.mean:
                meaning = (
                    f"Acceptance has collapsed, from {percent(chain.mean, 2)} to {percent(last.mean, 2)} in "
                    "the last moves, so the walker is held in a state that it had not met before."
                )
                return Check("Stuck chain", "inconclusive", figure, numbers, meaning, HIDDEN_STATE)
    return Check(
        "Stuck chain",
        "inconclusive" if longest > 0.2 * statistics.moves / max(statistics.chains, 1) else "consistent",
        figure,
        numbers,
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
        freedom, spread = max(settled.freedom, _SAMPLES_FOR_A_VERDICT), math.sqrt(late.variance) or math.nan
        scores[name] = significance(z, freedom), z, detectable(error, freedom) / spread
    name = max(scores, key=lambda name: scores[name][0])
    sigmas, z, fault = scores[name]
    return Check(
        "Drift",
        "abstained" if math.isnan(sigmas) else "consistent" if sigmas < PROOF else "inconclusive",
        f"{name}, second half against first fifth: z = {score(z)}",
        {"z": z, "detectable": fault},
        "" if math.isnan(sigmas) else f"The {name} had not settled.",
        f"Warm up for longer, or leave out the first {counted} with --discard.",
        sensitivity=f"{fault:.2g} times its spread" if fault > 0 else "",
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
