"""The checks on a profile's walkers."""

import math
from collections.abc import Sequence

import numpy as np

from hmc_cli.analysis.agreement import Comparison, Stretch, differences
from hmc_cli.analysis.checks import passages as one_ensemble
from hmc_cli.analysis.checks.outcome import Check, significance
from hmc_cli.analysis.checks.walking import judged
from hmc_cli.analysis.profile.grid import Grid
from hmc_cli.analysis.profile.mbar import Mbar
from hmc_cli.analysis.profile.windows import Ensemble, Potentials, Window
from hmc_cli.analysis.walks import Walk

_LEAST_SHARED = 100  # Moves.
_PARTS = 3
_FREEDOM = 20  # Of a profile's errors, which are good to about 15 %.


def passages(windows: Sequence[Window]) -> Check:
    """Walkers count together if they differ only in the bias that each has learned."""
    groups: dict[str | None, dict[str, Walk]] = {}
    for window in windows:
        if window.walk:
            groups.setdefault(window.team, {})[window.run.file] = window.walk
    found = [one_ensemble.passages(list(group.values()), list(group)) for group in groups.values()]
    return min(found, key=lambda check: (check.status == "consistent", check.numbers["passages"]))


def agreement(mbar: Mbar, grid: Grid, target: Ensemble) -> Check:
    """Each run against all the walkers but itself. Weighted by the other side's share, both sample alike."""
    windows, found = mbar.windows, []
    if len(windows) == 1:
        return Check("Walkers", "abstained", "only one", {"z": math.nan})
    walkers = {n: window.walk for n, window in enumerate(windows) if window.walk}
    shares = [mbar.thinned_shares(n) for n in range(len(windows))]

    def stretch(own: int, other_side: list[int]) -> Stretch:
        window, weights = windows[own], shares[own][other_side].sum(axis=0)
        passages = window.walk.fewest_passages if window.walk else math.inf
        return Stretch(window.thinned, weights * window.moves / len(weights), passages)

    for own, window in enumerate(windows):
        others = [n for n in walkers if n != own and mbar.overlap[own, n] >= _LEAST_SHARED]
        if others:
            bias = walkers.get(own, walkers[others[0]]).bias
            for sigmas, subject in differences(
                stretch(own, others), [stretch(n, [own]) for n in others], bias
            ):
                named = windows[others[0]].run.file if len(others) == 1 else "the other walkers"
                found.append(Comparison(sigmas, f"{window.run.file} and {named} differ in {subject}"))
    if len(walkers) < len(windows):
        found += _against_windows(windows, grid, target)
    return judged("Walkers", found, "{}.")


def _against_windows(runs: Sequence[Window], grid: Grid, target: Ensemble) -> list[Comparison]:
    """The walkers' profile against that of the windows, whose small differences in slope may add up."""
    sides = []
    for members in ([run for run in runs if run.walk], [run for run in runs if not run.walk]):
        mbar = Mbar(members, Potentials([Ensemble.of(each.run) for each in members], target))
        sides.append(mbar.averages(grid.tally, [*grid.columns, *grid.limits]))
    shared = np.flatnonzero(np.minimum(*(side.effective_counts[:-1] for side in sides)) >= _LEAST_SHARED)
    if len(shared) < _PARTS:
        return []
    means = np.zeros((len(sides[0].logs), _PARTS))
    for part, bins in enumerate(np.array_split(shared, _PARTS)):
        means[bins, part] = 1 / len(bins)
    gaps = (sides[0].logs[shared] - sides[1].logs[shared]) @ means[shared]
    errors = np.hypot(*(side.errors_between(means, 0) for side in sides))
    subject = "The walkers and the windows give different profiles"
    return [Comparison(significance(z, _FREEDOM), subject) for z in (gaps[1:] - gaps[0]) / errors[1:]]
