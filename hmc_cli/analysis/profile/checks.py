"""Whether a profile can be trusted. MBAR gives an answer, with small errors, for almost any input."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hmc_cli.analysis.checks import equilibrium
from hmc_cli.analysis.checks.outcome import DOUBT, FAILED, Check, significance, z_score
from hmc_cli.analysis.checks.verdict import verdict
from hmc_cli.analysis.notation import number, percent, score
from hmc_cli.analysis.profile.mbar import Averages, Mbar
from hmc_cli.analysis.profile.windows import Window
from hmc_cli.analysis.series import Series
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.model.parameters import Floats

_LEAST_OVERLAP = 0.03  # Two Gaussian windows four widths apart have about this much.
_FEWEST_SHARED = 3  # Independent samples.
_FALSE_ALARMS = 0.002
_FEWEST_REWEIGHTED, _FEWEST_IN_A_BIN = 20, 10
_MOST_NAMED = 6


class Link(NamedTuple):
    """Where two groups of windows are joined."""

    first: int
    second: int
    overlap: float  # The samples that the groups share, over those of the shorter of these two runs.


def links(mbar: Mbar, columns: Sequence[str]) -> list[Link]:
    """Join the groups that overlap most, until one is left. Replicas thus count together."""
    means = np.array([[window.series[name].mean for name in columns] for window in mbar.windows])
    distances = np.square((means[:, None] - means) / (np.ptp(means, axis=0) + 1e-300)).sum(axis=2)
    # Between groups that share nothing at all, the nearest windows are those to name.
    shared = mbar.overlap + 1e-9 / (1e-3 + distances)
    groups, between, found = [[index] for index in range(len(shared))], shared.copy(), []
    np.fill_diagonal(between, -np.inf)
    for _ in range(len(shared) - 1):
        a, b = divmod(int(np.argmax(between)), len(between))
        i, j = divmod(int(np.argmax(shared[np.ix_(groups[a], groups[b])])), len(groups[b]))
        first, second = sorted((groups[a][i], groups[b][j]))
        found.append(Link(first, second, between[a, b] / mbar.moves[[first, second]].min()))
        groups[a] += groups[b]
        between[a] = between[:, a] = between[a] + between[b]
        between[b] = between[:, b] = -np.inf
    return sorted(found)


def overlap(windows: Sequence[Window], joins: Sequence[Link], samples: Sequence[float]) -> Check:
    """Neighbouring windows have samples in common."""
    least = min((link.overlap for link in joins), default=math.nan)
    figure, numbers = f"at least {percent(least)}" if joins else "one run", {"least_overlap": least}
    # Walkers of one range leave no gap, and their passages say whether they have samples enough.
    joins = [
        link
        for link in joins
        if not windows[link.first].team or windows[link.first].team != windows[link.second].team
    ]
    samples = [math.inf if window.walk else count for window, count in zip(windows, samples, strict=True)]
    if gaps := [link for link in joins if link.overlap < _LEAST_OVERLAP]:
        meaning = f"There is a gap between {_pairs(windows, gaps)}, across which the free energy is unknown."
        places = _listed([_between(windows[link.first], windows[link.second]) for link in gaps], "; ")
        walked = any(windows[link.first].walk or windows[link.second].walk for link in gaps)
        remedy = "Widen the range, or add a run between them." if walked else f"Add a window at {places}."
        return Check("Overlap", "inconclusive", figure, numbers, meaning, remedy)
    if thin := [
        link
        for link in joins
        if link.overlap * min(samples[link.first], samples[link.second]) < _FEWEST_SHARED
    ]:
        meaning = f"Too few independent samples join {_pairs(windows, thin)}."
        return Check("Overlap", "inconclusive", figure, numbers, meaning, "Extend these windows.")
    return Check("Overlap", "consistent", figure, numbers)


def settled(windows: Sequence[Window], names: Sequence[str]) -> Check:
    """No window drifts, or is too short for its error bars. A walker is meant to wander."""
    failed, windows = [], [window for window in windows if not window.walk]
    if not windows:
        return Check("Settled", "abstained", "no windows", {"unsettled": 0.0})
    for window in windows:
        statistics = Statistics(window.moves, 1, window.series, biased=tuple(names))
        statuses = equilibrium.drift(statistics).status, equilibrium.length(statistics).status
        if "inconclusive" in statuses or window.run.discarded is None:
            failed.append(window.run.file)
    figure, numbers = (
        f"{len(windows) - len(failed)} of {len(windows)} windows",
        {"unsettled": float(len(failed))},
    )
    if not failed:
        return Check("Settled", "consistent", figure, numbers)
    meaning = f"Still drifting, or too short to tell: {_listed(failed)}."
    remedy = "Extend these windows, and leave out their first moves with --discard."
    return Check("Settled", "inconclusive", figure, numbers, meaning, remedy)


def neighbours(mbar: Mbar, joins: Sequence[Link], columns: Sequence[str]) -> Check:
    """Where two windows overlap they sample the same states, whatever their free energies.

    Weighted by the other's share, each one's samples follow the same distribution. The energy can show a
    difference that the order parameter hides, such as that between two crystal structures.
    """
    scores = {}
    for link in (link for link in joins if link.overlap >= _LEAST_OVERLAP):
        pair = [link.first, link.second]
        if any(mbar.windows[own].walk for own in pair):  # These are left to `walkers.agreement`.
            continue
        shares = [mbar.thinned_shares(own)[pair] for own in pair]
        for name in columns:
            values = [mbar.windows[own].thinned[name] for own in pair]
            scores[link, name] = _disagreement(values, shares, mbar.moves[pair])
    scores = {key: sigmas for key, sigmas in scores.items() if not math.isnan(sigmas)}
    if not scores:
        return Check("Neighbours", "abstained", "no two windows overlap")
    limit, worst = max(DOUBT, -float(special.ndtri(_FALSE_ALARMS / (2 * len(scores))))), max(scores.values())
    figure = f"at most z = {score(worst)} in {len(scores)} comparisons"
    if worst < limit:
        return Check("Neighbours", "consistent", figure, {"z": worst})
    apart = list(dict.fromkeys(link for (link, _), sigmas in scores.items() if sigmas >= limit))
    meaning = f"Where they overlap, different states are sampled by {_pairs(mbar.windows, apart)}."
    remedy = "Extend these windows. If they still differ, something else is slow; bias that too."
    return Check("Neighbours", "inconclusive", figure, {"z": worst}, meaning, remedy)


def _disagreement(values: Sequence[Floats], shares: Sequence[Floats], moves: Floats) -> float:
    """The significance of the difference between two windows' means, each weighted by the other's share.

    A window that happens to lack its heavy weights is off, and by its own scatter would seem the more precise
    for it. So the scatter is taken from the samples of both, and only the autocorrelation from its own.
    """
    means = [float(np.average(values[own], weights=shares[own][1 - own])) for own in (0, 1)]
    both, deviations = np.hstack(shares), np.hstack(values) - np.mean(means)
    stands_for = np.concatenate(
        [np.full(len(own), n / len(own)) for own, n in zip(values, moves, strict=True)]
    )
    variance, freedom = (1e-9 * means[0]) ** 2, 0.0
    for own in (0, 1):
        density, weights = stands_for * both[own] / both.sum(axis=0), both[1 - own]
        scatter = (
            np.average((weights * deviations) ** 2, weights=density)
            / np.average(weights, weights=density) ** 2
        )
        terms = Series.of((values[own] - means[own]) * shares[own][1 - own]).estimate()
        # Rare excursions dominate the terms, and hide how long each one lasts.
        counts = terms.effective_samples, Series.of(values[own]).estimate().effective_samples
        variance += scatter / min(*counts, len(values[own]))
        freedom += terms.freedom
    return significance(z_score(means[0] - means[1], math.sqrt(variance)), freedom)


def reweighting(averages: Averages, inefficiency: float) -> Check:
    """At another temperature or pressure, many samples still carry the weight, in all and in each bin."""
    counts, effective = averages.counts[:-1], averages.effective_counts[:-1]
    samples, full = averages.effective_counts[-1] / inefficiency, counts >= 20 * _FEWEST_IN_A_BIN
    starved = np.count_nonzero(full & (effective < _FEWEST_IN_A_BIN))
    figure = f"{number(samples, ',.0f')} independent samples carry the weight"
    numbers = {"effective_samples": samples, "starved_bins": starved}
    if samples >= _FEWEST_REWEIGHTED and starved <= 0.1 * full.sum():
        return Check("Reweighting", "consistent", figure, numbers)
    meaning = "The result rests on a few samples, since the runs were made too far from this state."
    remedy = "Add windows at a nearer temperature and pressure, or extend those at the edge of the profile."
    return Check("Reweighting", "inconclusive", figure, numbers, meaning, remedy)


def convergence(mbar: Mbar) -> Check:
    if mbar.converged:
        return Check("Convergence", "consistent", "MBAR's equations are solved")
    meaning, remedy = (
        "The windows' free energies could not be found.",
        "Add windows where there is little overlap.",
    )
    return Check("Convergence", "inconclusive", "MBAR's equations are not solved", {}, meaning, remedy)


def balance(windows: Sequence[Window]) -> Check:
    """The moves of each window were accepted as detailed balance requires."""
    broken = [window.run.file for window in windows if window.run.checks["acceptance_rule"].certain]
    figure = f"{len(windows) - len(broken)} of {len(windows)} runs"
    if not broken:
        return Check("Acceptance rule", "consistent", figure)
    meaning = f"Moves are not accepted as detailed balance requires in {_listed(broken)}."
    return Check("Acceptance rule", "violated", figure, {}, meaning, "`hmc analyze` of these says why.")


def runs(windows: Sequence[Window]) -> Check:
    """A profile is no better than its runs, each of which has its own verdict. Passages count together."""
    judged = [
        run._replace(checks={name: check for name, check in run.checks.items() if name != "passages"})
        for run in (window.run for window in windows)
    ]
    failed = [run for run in judged if verdict(run.checks) != "consistent"]
    figure, numbers = (
        f"{len(windows) - len(failed)} of {len(windows)} consistent",
        {"failed": float(len(failed))},
    )
    if not failed:
        return Check("Runs", "consistent", figure, numbers)
    status = verdict({f"{run.file} {name}": check for run in failed for name, check in run.checks.items()})
    findings = []
    for run in failed:
        titles = [check.title.lower() for check in run.checks.values() if check.status in FAILED]
        findings.append(f"{run.file} ({', '.join(titles)})")
    meaning = f"Not consistent by themselves: {_listed(findings, '; ')}."
    return Check("Runs", status, figure, numbers, meaning, "`hmc analyze` of these says why, and what to do.")


def _between(a: Window, b: Window) -> str:
    """The settings of a window halfway between two."""
    ours, theirs, settings = a.run.info, b.run.info, []
    for name in ours.windows | theirs.windows:
        centres = (
            each.run.info.windows.get(name, {}).get("centre", each.series[f"order/{name}"].mean)
            for each in (a, b)
        )
        settings.append((f"bias.{name}.centre", sum(centres) / 2, ours.order_unit(name)))
    for key in ("temperature", "pressure"):
        if getattr(ours, key) != getattr(theirs, key):
            settings.append(
                (f"ensemble.{key}", (getattr(ours, key) + getattr(theirs, key)) / 2, ours.units.reported(key))
            )
    words = [
        f"{key} = {value * scale:.5g} {unit}".removesuffix("reduced").strip()
        for key, value, (scale, unit) in settings
    ]
    return ", ".join(words) or "a bias that joins them"


def _pairs(windows: Sequence[Window], joins: Sequence[Link]) -> str:
    return _listed(
        [f"{windows[link.first].run.file} and {windows[link.second].run.file}" for link in joins], "; "
    )


def _listed(names: Sequence[str], separator: str = ", ") -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return separator.join(names[:_MOST_NAMED]) + more
