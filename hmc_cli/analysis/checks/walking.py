"""The checks on equilibrium for walkers, whose averages wander by design."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from hmc_cli.analysis import agreement
from hmc_cli.analysis.agreement import Comparison, Stretch
from hmc_cli.analysis.checks.outcome import Check
from hmc_cli.analysis.notation import percent, score
from hmc_cli.analysis.walks import Walk, orders_in, places

HIDDEN_STATE = "Run longer. If it persists, something else is slow: narrow the range, or bias that too."
_PARTS, _FEWEST_IN_A_PART = 5, 100
_OFTEN = 0.05  # The wall then cuts off roughly a tenth to a fifth of the states.


def drift(walks: Sequence[Walk]) -> Check:
    """Each walker finds the same states at the same place, early and late."""
    found: list[Comparison] = []
    for walk in walks:
        stretch = Stretch(walk.sample, np.ones(len(walk.sample["potential_energy"])), walk.fewest_passages)
        found += agreement.changes(stretch, walk.bias)
    return judged("Drift", found, "In the course of the run, {} changed.")


def replicas(walks: Sequence[Walk]) -> Check:
    """Walkers agree, once each is weighted to the highest of their biases."""
    stretches = []
    for walk in walks:
        orders = orders_in(walk.bias, walk.sample)
        own, *others = (each.bias.energy(orders) - each.bias.values.mean() for each in (walk, *walks))
        weights = walk.stride * np.exp(own - np.max(others, axis=0))
        stretches.append(Stretch(walk.sample, weights, walk.fewest_passages))
    found: list[Comparison] = []
    for n, walk in enumerate(walks):
        found += agreement.differences(stretches[n], stretches[:n] + stretches[n + 1 :], walk.bias)
    check = judged("Replicas", found, "The replicas differ in {}.")
    check.numbers["r_hat"] = math.nan  # Each has a bias of its own, and so its own averages.
    return check


def judged(title: str, comparisons: Iterable[Comparison], meaning: str) -> Check:
    """`meaning` has a place for the subject of the worst comparison."""
    found = list(comparisons)
    if not found:
        return Check(title, "abstained", "too few passages to compare", {"z": math.nan})
    worst = max(found)
    figure = f"at most z = {score(worst.sigmas)} in {len(found)} comparisons"
    if worst.sigmas < agreement.limit(len(found)):
        return Check(title, "consistent", figure, {"z": worst.sigmas})
    return Check(
        title, "inconclusive", figure, {"z": worst.sigmas}, meaning.format(worst.subject), HIDDEN_STATE
    )


def one_nucleus(walks: Sequence[Walk]) -> Check:
    """The solid outside the largest cluster seldom presses against its wall, at any size of that cluster."""
    found = [(0.0, 0.0, "")]
    for walk in walks:
        for name, place in zip(walk.bias.ranges, places(walk.bias, walk.sample), strict=True):
            if name not in walk.bias.most_outside:
                continue
            pressing = walk.sample[f"outside/{name}"] > walk.bias.most_outside[name]
            parts = np.minimum(place * _PARTS, _PARTS - 1).astype(int)
            for part in np.flatnonzero(np.bincount(parts) >= _FEWEST_IN_A_PART):
                size = np.median(walk.sample[f"order/{name}"][parts == part])
                found.append((float(pressing[parts == part].mean()), float(size), name))
    share, size, name = max(found)
    return Check(
        "One nucleus",
        "inconclusive" if share > _OFTEN else "consistent",
        f"other solid is at its limit in {percent(share, 2)} of the moves"
        + (f" near {name} = {size:.0f}" if share else ""),
        {"share_at_wall": share},
        "Crystal grows outside the largest cluster, and only a wall holds it back, so the free energy there "
        "depends on that wall.",
        "End the range below that size, count solid more strictly, or supercool the liquid less.",
    )
