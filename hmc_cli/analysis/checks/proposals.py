"""Checks on the proposals and their outcomes, which any program's per-move log allows."""

import math

import numpy as np

from hmc_cli.analysis.checks.outcome import (
    PROOF,
    Check,
    Status,
    beyond,
    detectable,
    judge,
    significance,
    with_power,
    z_score,
)
from hmc_cli.analysis.notation import number, percent, score, with_error
from hmc_cli.analysis.statistics import Statistics

_FEWEST_TELLING_MOVES = 30


def normalization(statistics: Statistics) -> Check:
    """The paper's test, <exp(-x)> = 1, for the exponent x that the acceptance rule used."""
    series = statistics["normalization"]
    estimate = series.estimate()
    z = abs(z_score(estimate.mean - 1, estimate.error))
    # A sample is short of the rare large terms by about this much, and its error bar does not show it.
    unseen = statistics.totals["unmirrored"] / max(series.count, 1)
    heavy_tail = not (unseen <= estimate.error and estimate.freedom >= 10)

    error = max(estimate.error, math.sqrt(series.variance / max(series.count, 1)))
    excess = beyond(estimate.mean - 1, 1e-6 if estimate.mean > 1 else 1e-6 + unseen)
    status: Status = judge(significance(z_score(excess, error), estimate.freedom))
    meaning = "The mean is not 1, as it is for every sampler that keeps detailed balance."
    # Missing large terms can fake a mean below 1, but nothing fakes one above.
    if heavy_tail and not (status == "violated" and estimate.mean > 1):
        status, meaning = "abstained", "A few rare moves dominate the mean, so its error bar is not reliable."
    check = Check(
        "Normalization",
        status,
        f"<exp(-x)> = {with_error(estimate.mean, estimate.error)}, z = {score(z)}",
        {"mean": estimate.mean, "error": estimate.error, "z": z},
        meaning,
    )
    fault = detectable(error, estimate.freedom, unseen)
    return with_power(check, fault, 1.0, f"{number(fault, '.2g')} in the mean")


def bounded(statistics: Statistics) -> Check:
    """<s> = 0: the symmetry behind the normalization, in a form that has no tail."""
    series, moves = statistics["bounded"], max(statistics.moves, 1)
    estimate = series.estimate()
    # Autocorrelation may only widen the error, and a sample that happens to lack one sign may not narrow it.
    inefficiency = moves / estimate.effective_samples if estimate.effective_samples < moves else 1.0
    variance = max(series.variance, statistics.totals["bounded_variance"] / moves)
    error = math.sqrt(variance * inefficiency / moves)
    z = z_score(estimate.mean, error)

    status: Status = judge(significance(z, estimate.freedom))
    direction = "more" if z > 0 else "less"
    meaning = (
        f"Downhill proposals come {direction} often than detailed balance allows, given the uphill ones."
    )
    remedy = ""
    if statistics.totals["bounded_variance"] < _FEWEST_TELLING_MOVES:
        # If moves with no way back were accepted, no longer run would help.
        status = "abstained" if statistics.totals["wrongly_accepted"] else "inconclusive"
        meaning = "Too few proposals have a small enough |W| to test its symmetry."
        remedy = "Run longer, or shorten the time step."
    figure = f"<s> = {with_error(estimate.mean, error)}, z = {score(z)}"
    numbers = {"mean": estimate.mean, "error": error, "z": z}
    fault = detectable(error, estimate.freedom)
    check = Check("Bounded test", status, figure, numbers, meaning, remedy)
    return with_power(check, fault, 1.0, f"{number(fault, '.2g')} in <s>")


def acceptance_rule(statistics: Statistics) -> Check:
    """Moves are accepted with probability min(1, exp(-W)). This holds in or out of equilibrium."""
    totals, moves = statistics.totals, statistics.moves or math.nan
    surplus = totals["accepted"] - totals["expected_accepted"]
    # Bennett's bound, as a Gaussian deviation: unlike surplus / spread, it holds for rare outcomes too.
    variance = totals["accepted_variance"] + 1e-3
    z = math.sqrt(
        max(2 * ((variance + abs(surplus)) * math.log1p(abs(surplus) / variance) - abs(surplus)), 0)
    )
    impossible = int(totals["wrongly_accepted"] + totals["wrongly_rejected"])
    mismatched = totals["other_exponent"] > 0.1 * moves

    status = judge(z)
    meaning = "Moves are not accepted with the probability that detailed balance requires."
    if impossible:
        status = "violated"
        meaning = (
            f"The outcome of {impossible:,} of {statistics.moves:,} moves is impossible under the true "
            "Metropolis-Hastings ratio: downhill and rejected, or accepted with no way back."
        )
    elif status == "consistent" and mismatched:
        status = "inconclusive"
        meaning = "The rule's exponent is not the true W, although no outcome shows it yet."
    observed, expected = totals["accepted"] / moves, totals["expected_accepted"] / moves
    check = Check(
        "Acceptance rule",
        status,
        f"{percent(observed)} accepted, {percent(expected)} expected; {impossible:,} impossible outcomes",
        {"observed": observed, "expected": expected, "z": z, "impossible_outcomes": impossible},
        meaning,
        certain=status == "violated" or mismatched,
    )
    fault = (PROOF * math.sqrt(variance) + PROOF**2 / 6) / moves  # The same bound, inverted.
    return with_power(check, fault, 1.0, f"{percent(fault, 2)} of the moves")


def previous_outcome(statistics: Statistics) -> Check:
    """A rejection must leave the state as it was.

    Rejections select hard states, so dH is larger after one in a valid chain too. What is exact is that a
    streak of rejections looks the same backwards: its last W exceeds its first half of the time.
    """
    totals, sample = statistics.totals, statistics.sample
    numbers = {}
    for name, chosen in (
        ("acceptance", sample["after_acceptance"]),
        ("rejection", ~sample["after_acceptance"]),
    ):
        delta_h = sample["delta_h"][chosen & np.isfinite(sample["delta_h"])]
        numbers[f"median_delta_h_after_{name}"] = float(np.median(delta_h)) if len(delta_h) else math.nan
        numbers[f"accepted_after_{name}"] = totals[f"accepted_after_{name}"] / (
            totals[f"after_{name}"] or math.nan
        )
    rising, falling = totals["rising_streaks"], totals["falling_streaks"]
    z = numbers["z"] = z_score(rising - falling, math.sqrt(rising + falling))

    status = judge(z)
    meaning = "W changes systematically along streaks of rejections, so a rejection alters the state."
    sticky = numbers["accepted_after_rejection"] < numbers["accepted_after_acceptance"] / 20
    sticky = sticky and abs(z) < PROOF and totals["after_rejection"] >= _FEWEST_TELLING_MOVES
    if sticky:
        status = "inconclusive"
        meaning = (
            f"Of the moves after a rejection {percent(numbers['accepted_after_rejection'])} are accepted, "
            f"against {percent(numbers['accepted_after_acceptance'])} after an acceptance: either a "
            "rejection does not restore the state, or some states trap the chain."
        )
    figure = (
        f"median dH = {number(numbers['median_delta_h_after_acceptance'], '.3g')} kT after an acceptance, "
        f"{number(numbers['median_delta_h_after_rejection'], '.3g')} kT after a rejection; z = {score(z)}"
    )
    fault = PROOF / (2 * math.sqrt(max(rising + falling, 1)))
    check = Check("Previous outcome", status, figure, numbers, meaning, certain=sticky)
    return with_power(check, fault, 1.0, f"{percent(fault, 2)} of the streaks")


def time_reversal(statistics: Statistics) -> Check:
    """The chain looks the same backwards, so it enters a streak of rejections as it leaves one, with -W."""
    series = statistics["reversal"]
    estimate = series.estimate()
    error = float(np.fmax(estimate.error, 1 / math.sqrt(max(series.count, 1))))
    z = z_score(estimate.mean, error)
    enough = series.count >= _FEWEST_TELLING_MOVES
    check = Check(
        "Time reversal",
        judge(z) if enough else "abstained",
        f"asymmetry {with_error(estimate.mean, error)} over {series.count:,} streaks, z = {score(z)}",
        {"mean": estimate.mean, "error": error, "z": z},
        "The chain leaves a rejection differently from how it arrives." if enough else "",
    )
    return with_power(check, PROOF * error, 1.0, f"an asymmetry of {number(PROOF * error, '.2g')}")


def non_finite(statistics: Statistics) -> Check:
    """A proposal that blew up is harmless if it is rejected and rare."""
    count = int(statistics.totals["blew_up"])
    status: Status = "consistent"
    meaning = remedy = ""
    if statistics.totals["blew_up_accepted"] or statistics.totals["non_finite_energy"]:
        status, meaning = "violated", "The chain accepted a state whose energy is not finite."
        remedy = "Reject every proposal whose dH is not finite; a comparison with NaN is always false."
    elif count > 0.05 * statistics.moves:
        status, meaning = "inconclusive", "The integrator is often unstable, and may never leave some states."
        remedy = "Shorten the time step."
    figure = f"{count:,} of {statistics.moves:,}"
    return Check("Non-finite proposals", status, figure, {"count": count}, meaning, remedy)
