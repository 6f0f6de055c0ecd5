"""One pass over the per-move records, a piece at a time, into the sums that every estimate and check uses."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hmc_cli.analysis.series import Series, SeriesBuilder, block_length
from hmc_cli.analysis.walks import Walk, WalkBuilder
from hmc_cli.model.learned_bias import LearnedBias
from hmc_cli.model.parameters import Floats
from hmc_cli.model.records import ANGLES, EDGES

Rows = Mapping[str, np.ndarray]

ROUNDING = 1e-6  # A smaller |W| is zero: its sign says nothing about the sampler.
_PIECE = 1 << 18
_KEPT_MOVES = 100_000
_AVERAGED_AS_RECORDED = (
    "potential_energy", "pressure", "volume", "volume_accepted", "accepted", "kinetic_energy",
    "rotational_energy_1", "rotational_energy_2", "rotational_energy_3", "displacement",
    "orientation_memory", "exchange_time", "bragg_peak", "field_divergence", "turning_divergence",
    "extrapolated", *EDGES, *ANGLES,
)  # fmt: skip


class Source(NamedTuple):
    """One chain: its length, and a function from a range of moves to their columns in reduced units."""

    moves: int
    read: Callable[[int, int], Rows]
    bias: LearnedBias | None = None  # That of a walker.


@dataclass
class Statistics:
    """All that is kept of one chain, or of several pooled ones."""

    moves: int
    chains: int
    series: dict[str, Series] = field(default_factory=dict)
    totals: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    longest_rejection: int = 0
    biased: tuple[str, ...] = ()  # Order parameters.
    walks: list[Walk] = field(default_factory=list)  # Of the chains that have a learned bias.
    slowest_exchange: tuple[float, int] = (0.0, 0)  # The longest `exchange_time`, with its `exchange_pair`.
    # Evenly spaced moves, for medians and plots: delta_h and work in kT, and after_acceptance.
    sample: dict[str, np.ndarray] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Series:
        return self.series[name] if name in self.series else Series.of([])

    def covers(self, name: str) -> bool:
        """Whether every chain measured this for most of its length, as one resumed by a later hmc may not."""
        early = self[name].part(0.0, 0.5).by_chain()
        return 0 < len(early) == self.chains and all(chain.count for chain in early)


def accumulate(sources: Sequence[Source], temperature: float, pressure: float | None = None) -> Statistics:
    result = Statistics(sum(source.moves for source in sources), len(sources))
    block = block_length(result.moves)
    piece = block * math.ceil(_PIECE / block)
    stride = max(math.ceil(result.moves / _KEPT_MOVES), 1)
    builders: dict[str, SeriesBuilder] = defaultdict(lambda: SeriesBuilder(block))
    kept = [np.empty((3, 0))]

    for chain, source in enumerate(sources):
        last_accepted = -1
        walk = WalkBuilder(source.bias, source.moves) if source.bias and source.moves else None
        for start in range(0, source.moves, piece):
            rows = dict(source.read(start, min(start + piece, source.moves)))
            for name in ("work", "exponent"):
                rows[name] = np.where(np.isnan(rows[name]), np.inf, rows[name])
            accepted = rows["accepted"]

            for name, values in _per_move_series(rows, temperature, pressure):
                builders[name].extend(values, chain)
            if walk:
                walk.extend(start, rows)
            for name, amount in (*_counts(rows, result.moves), *_counts_by_history(rows)):
                result.totals[name] += float(amount)

            marks = np.concatenate(
                [[last_accepted], start + np.flatnonzero(accepted), [start + len(accepted)]]
            )
            result.longest_rejection = max(result.longest_rejection, int(np.diff(marks).max()) - 1)
            last_accepted = marks[-2]
            if np.isfinite(rows.get("exchange_pair", np.nan)).any():
                move = np.nanargmax(rows["exchange_time"])
                slowest = float(rows["exchange_time"][move]), int(rows["exchange_pair"][move])
                result.slowest_exchange = max(result.slowest_exchange, slowest)
            columns = rows["delta_h"][1:] / temperature, rows["work"][1:], accepted[:-1]
            kept.append(np.stack([column[::stride] for column in columns]))
        if walk:
            result.walks.append(walk.finish())

    result.series = {name: builder.finish() for name, builder in builders.items()}
    delta_h, work, previous = np.concatenate(kept, axis=1)
    result.sample = {"delta_h": delta_h, "work": work, "after_acceptance": previous > 0}
    return result


def bounded_statistic(work: Floats) -> Floats:
    """s = 1 for W < 0 and -exp(-W) for W > 0. Detailed balance, f(-W) = exp(-W) f(W), gives it mean zero."""
    size = np.abs(work)
    return np.where(size < ROUNDING, 0.0, np.where(work < 0, 1.0, -np.exp(-size)))


def _per_move_series(rows: Rows, temperature: float, pressure: float | None) -> Iterator[tuple[str, Floats]]:
    for name in _AVERAGED_AS_RECORDED:
        if name in rows:
            yield name, rows[name].astype(float, copy=False)
    yield from ((name, values) for name, values in rows.items() if name.startswith("order/"))
    yield "bounded", bounded_statistic(rows["work"])
    yield "reversal", _reversal_signs(rows["work"], rows["accepted"])
    # The mean is 1 over the proposals that the reverse move could undo. The clip keeps squares finite.
    exponent = rows["exponent"]
    yield "normalization", np.where(exponent < np.inf, np.exp(-np.maximum(exponent, -200.0)), np.nan)

    if "kinetic_energy" in rows:
        yield "accepted_kinetic_energy", np.where(rows["accepted"], rows["kinetic_energy"], np.nan)
    if "force_squared" in rows:
        excess = rows["force_squared"] + rows.get("bias_gradient", 0.0) - temperature * rows["laplacian"]
        yield "force_excess", excess
        yield "laplacian", np.where(np.isfinite(excess), rows["laplacian"], np.nan)
    for motion, bias in (("field", "bias_gradient"), ("turning", "bias_turning")):
        if f"{motion}_gradient" in rows:
            gradient = rows[f"{motion}_gradient"] + rows.get(bias, 0.0)
            yield f"{motion}_excess", gradient - temperature * rows[f"{motion}_divergence"]
    if "mechanical_pressure" in rows:
        yield (
            "pressure_impulse",
            rows["mechanical_pressure"] + rows.get("bias_pressure", 0.0) - rows["pressure"],
        )
    if pressure is not None:
        yield "enthalpy", rows["potential_energy"] + pressure * rows["volume"]
        yield "inverse_volume", 1 / rows["volume"]
        yield "enthalpy_and_volume", rows["potential_energy"] + (pressure + 1) * rows["volume"]
    for name in rows:
        if name.startswith("insertion"):
            # At constant pressure an insertion weighs as much as the volume that it is made in.
            volume = 1.0 if pressure is None else rows["volume"]
            yield name, rows[name] * volume ** (2 if name.startswith("insertion_squared") else 1)
            yield f"volume_of_{name}", np.where(np.isnan(rows[name]), np.nan, volume)


def _reversal_signs(work: Floats, accepted: np.ndarray) -> Floats:
    """For each streak of rejections, the sign of W on the way in plus W on the way out."""
    marks = np.flatnonzero(accepted & np.isfinite(work))
    streaks = np.diff(marks) > 1
    way_in, way_out = marks[:-1][streaks], marks[1:][streaks]
    total = work[way_in] + work[way_out]
    signs = np.full(len(work), np.nan)
    signs[way_out] = np.where(np.abs(total) < ROUNDING, 0.0, np.sign(total))
    return signs


def _counts(rows: Rows, moves: int) -> Iterator[tuple[str, float]]:
    work, exponent, accepted = rows["work"], rows["exponent"], rows["accepted"]
    blew_up = ~np.isfinite(rows["delta_h"])
    yield "accepted", accepted.sum()
    yield "blew_up", blew_up.sum()
    yield "blew_up_accepted", (blew_up & accepted).sum()
    yield "irreversible", ((work == np.inf) & ~blew_up).sum()
    yield "bounded_variance", np.exp(-np.abs(work)).sum()  # Of s, given |W|, if balance holds.
    if "potential_energy" in rows:
        yield "non_finite_energy", (~np.isfinite(rows["potential_energy"])).sum()

    probability = np.exp(-np.maximum(work, 0.0))
    yield "expected_accepted", probability.sum()
    yield "accepted_variance", (probability * (1 - probability)).sum()
    yield "wrongly_rejected", (~accepted & (work < -0.01)).sum()
    yield "wrongly_accepted", (accepted & (work > 40)).sum()
    yield "other_exponent", (~np.isclose(exponent, work, rtol=1e-3, atol=ROUNDING)).sum()

    # A proposal at x is mirrored by one at -x that is exp(x) times rarer: these have too few mirrors.
    yield "unmirrored", ((exponent > math.log(moves / 20)) & (exponent < np.inf)).sum()


def _counts_by_history(rows: Rows) -> Iterator[tuple[str, float]]:
    """Counts over neighbouring moves. Leaving out what straddles two pieces biases none of them."""
    work, accepted = rows["work"], rows["accepted"]
    previous, current = accepted[:-1], accepted[1:]
    yield "after_acceptance", previous.sum()
    yield "after_rejection", (~previous).sum()
    yield "accepted_after_acceptance", (previous & current).sum()
    yield "accepted_after_rejection", (~previous & current).sum()

    marks = np.flatnonzero(accepted)
    streaks = np.diff(marks) > 2
    first, last = work[marks[:-1][streaks] + 1], work[marks[1:][streaks] - 1]
    yield "rising_streaks", (last > first).sum()
    yield "falling_streaks", (last < first).sum()
