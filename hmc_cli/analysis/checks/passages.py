"""Whether walkers went from end to end of their ranges often enough, and still do."""

import math
from collections.abc import Sequence

import numpy as np

from hmc_cli.analysis.checks.outcome import Check
from hmc_cli.analysis.checks.walking import HIDDEN_STATE
from hmc_cli.analysis.notation import percent, roughly
from hmc_cli.analysis.walks import Walk

FEWEST_PASSAGES = 10  # After n of them, the free energy between the ends has an error of 2 / sqrt(n) k T.
_FEWEST_OF_EACH = 2  # There and back.
_LONG_STAY = 0.1  # Of a walker's moves.
_FALSE_ALARMS = 0.002


def passages(walks: Sequence[Walk], files: Sequence[str] = ()) -> Check:
    """The walkers have the same ranges, so their passages count together. `files` names them."""
    totals = {name: sum(walk.passages(name) for walk in walks) for name in walks[0].bias.ranges}
    name = min(totals, key=lambda name: totals[name])
    figure, numbers = f"{totals[name]:,} from end to end of {name}", {"passages": float(totals[name])}
    names = files or ["The walker" if len(walks) == 1 else "A walker"] * len(walks)

    for walk, who in zip(walks, names, strict=True):
        for along in totals:
            if trap := _trap(walk, walks, along):
                return Check("Passages", "inconclusive", figure, numbers, f"{who} {trap}", HIDDEN_STATE)

    counts = [walk.fewest_passages for walk in walks]
    if totals[name] < FEWEST_PASSAGES:
        meaning = (
            f"A verdict needs at least {FEWEST_PASSAGES} passages from one end of the range to the other."
        )
        growth, moves = FEWEST_PASSAGES / max(totals[name], 1), sum(walk.moves for walk in walks) / len(walks)
        amount, whose = "about" if totals[name] else "over", " with each walker" if len(walks) > 1 else ""
    elif min(counts) < _FEWEST_OF_EACH:
        slowest = int(np.argmin(counts))
        meaning = f"{names[slowest]} has not yet been to the other end of its range and back."
        growth, moves = _FEWEST_OF_EACH / max(counts[slowest], 1), walks[slowest].moves
        amount, whose = "over", " with it"
    else:
        return Check("Passages", "consistent", figure, numbers)
    needed = max(1.25 * growth * moves, 1.0)  # With a margin, since passages come at random.
    remedy = f"Make {amount} {roughly(needed)} moves{whose}."
    return Check("Passages", "inconclusive", figure, numbers | {"moves_needed": needed}, meaning, remedy)


def _trap(walk: Walk, walks: Sequence[Walk], name: str) -> str | None:
    """Words for a stay that is long, and too long for one of those that began at the same end."""
    lengths, ends = walk.stays(name)
    stays = [each.stays(name) for each in walks]
    for n in np.flatnonzero(lengths >= _LONG_STAY * walk.moves)[::-1]:
        is_last = n == len(lengths) - 1
        over = np.concatenate([own[:-1][at[:-1] == ends[n]] for own, at in stays])
        others, total = (len(over), over.sum()) if is_last else (len(over) - 1, over.sum() - lengths[n])
        # The chance of so long a stay, if all are drawn from one exponential distribution.
        chance = math.exp(-others * math.log1p(lengths[n] / max(total, 1)))
        if chance * (len(walks) if is_last else 2 * len(over)) < _FALSE_ALARMS:
            end, share = "high" if ends[n] > 0 else "low", percent(lengths[n] / walk.moves, 2)
            if is_last:
                return (
                    f"seems trapped: it reached the {end} end of {name}, and has not "
                    f"come back in the last {share} of its moves."
                )
            return (
                f"was trapped once: a single passage from the {end} end of {name} took {share} of its moves."
            )
    return None
