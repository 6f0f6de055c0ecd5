"""The checks on a profile's walkers."""

import math
from collections.abc import Sequence

from hmc_cli.analysis.agreement import Comparison, Stretch, differences
from hmc_cli.analysis.checks import passages as one_ensemble
from hmc_cli.analysis.checks.outcome import Check
from hmc_cli.analysis.checks.walking import judged
from hmc_cli.analysis.profile.mbar import Mbar
from hmc_cli.analysis.profile.windows import Window
from hmc_cli.analysis.walks import Walk

_LEAST_SHARED = 100  # Moves.


def passages(windows: Sequence[Window]) -> Check:
    """Walkers count together if they differ only in the bias that each has learned."""
    groups: dict[str, dict[str, Walk]] = {}
    for window in windows:
        if window.walk:
            info = window.run.info
            ensemble = repr([sorted(info.ranges.items()), info.windows, info.temperature, info.pressure])
            groups.setdefault(ensemble, {})[window.run.file] = window.walk
    found = [one_ensemble.passages(list(group.values()), list(group)) for group in groups.values()]
    return min(found, key=lambda check: (check.status == "consistent", check.numbers["passages"]))


def agreement(mbar: Mbar) -> Check:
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
    return judged("Walkers", found, "{}.")
