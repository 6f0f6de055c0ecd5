"""The runs of a profile, and the ensembles that they sample."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hmc_cli.analysis.checks.outcome import Check
from hmc_cli.analysis.series import Series, SeriesBuilder, block_length
from hmc_cli.analysis.statistics import Rows, Source
from hmc_cli.analysis.walks import Walk, WalkBuilder, orders_in
from hmc_cli.model.learned_bias import LearnedBias, outside_wall
from hmc_cli.model.parameters import Floats
from hmc_cli.model.run_info import RunInfo

_PIECE = 1 << 18
_BLOCKS = 2048  # Of a window's series, for its checks.


class Run(NamedTuple):
    file: str
    info: RunInfo
    columns: Callable[[Iterable[str]], Source]  # A source of those that it has.
    checks: Mapping[str, Check]  # Those of `hmc analyze`.
    discarded: int | None = 0  # None if it was to be cut where it had settled, and never did.

    @property
    def bias(self) -> LearnedBias | None:
        return self.columns([]).bias


class Ensemble(NamedTuple):
    temperature: float
    pressure: float | None
    windows: dict[str, dict[str, float]]
    bias: LearnedBias | None = None

    @classmethod
    def of(cls, run: Run) -> "Ensemble":
        return cls(run.info.temperature, run.info.pressure, run.info.windows, run.bias)

    def same_state(self, other: "Ensemble") -> bool:
        return math.isclose(self.temperature, other.temperature) and math.isclose(
            self.pressure or 0, other.pressure or 0
        )


class Potentials:
    """Each ensemble's u = (U + P V + W) / k T, less that of the unbiased target.

    All are linear in a few features of a sample, so that one product of matrices gives them all. Where
    walls limit the solid outside the largest cluster, the target has the tightest, which all have sampled.
    """

    def __init__(self, ensembles: Sequence[Ensemble], target: Ensemble) -> None:
        def couplings(ensemble: Ensemble) -> Floats:
            return np.array([1.0, ensemble.pressure or 0.0]) / ensemble.temperature

        thermal = np.array([couplings(each) for each in ensembles])
        differs = ~np.isclose(thermal, couplings(target), rtol=1e-12, atol=0).all(axis=0)
        self.linear = [
            name for name, used in zip(("potential_energy", "volume"), differs, strict=True) if used
        ]
        slopes, constant = list((thermal - couplings(target)).T[differs]), np.zeros(len(ensembles))

        self._origins: dict[str, float] = {}  # Measuring from near the centres keeps the squares exact.
        for name in dict.fromkeys(name for each in ensembles for name in each.windows):
            windows = [each.windows.get(name, {"centre": math.nan, "width": math.inf}) for each in ensembles]
            centres, widths = (np.array([window[key] for window in windows]) for key in ("centre", "width"))
            self._origins[f"order/{name}"] = origin = float(np.nanmean(centres))
            offsets = np.nan_to_num(centres - origin)
            slopes += [-offsets / widths**2, 0.5 / widths**2]
            constant += 0.5 * (offsets / widths) ** 2

        self._biases = [each.bias for each in ensembles if each.bias]
        slopes += [np.eye(1, len(ensembles), n)[0] for n, each in enumerate(ensembles) if each.bias]

        self._walls: list[tuple[str, float]] = []
        for name in dict.fromkeys(name for bias in self._biases for name in bias.most_outside):
            limits = np.array(
                [each.bias.most_outside.get(name, np.inf) if each.bias else np.inf for each in ensembles]
            )
            if limits.min() < limits.max():
                for most in np.unique(limits[np.isfinite(limits)]):
                    self._walls.append((f"outside/{name}", most))
                    slopes.append((limits == most) - float(most == limits.min()))
        self.coefficients = np.column_stack([*slopes, constant])

    @property
    def columns(self) -> list[str]:
        ranged = [f"order/{name}" for bias in self._biases for name in bias.ranges]
        return list(
            dict.fromkeys([*self.linear, *self._origins, *ranged, *(name for name, _ in self._walls)])
        )

    def features(self, rows: Rows) -> Floats:
        """(features, samples)."""
        found = [rows[name] for name in self.linear]
        for name, origin in self._origins.items():
            found += [rows[name] - origin, np.square(rows[name] - origin)]
        found += [bias.energy(orders_in(bias, rows)) for bias in self._biases]
        found += [outside_wall(rows[name], most) for name, most in self._walls]
        return np.stack([*found, np.ones(len(next(iter(rows.values()))))])


@dataclass(frozen=True, eq=False)
class Window:
    """A run, be it a window or a walker, and what a first reading of it shows."""

    run: Run
    moves: int
    series: dict[str, Series]
    extents: dict[str, tuple[float, float]]
    thinned: dict[str, Floats]  # Evenly spaced samples.
    walk: Walk | None

    @classmethod
    def survey(cls, run: Run, names: Iterable[str], kept: int) -> "Window":
        source = run.columns(names)
        moves = source.moves
        block, stride = max(block_length(moves), math.ceil(moves / _BLOCKS)), math.ceil(moves / kept)
        builders: dict[str, SeriesBuilder] = {}
        extents: dict[str, tuple[float, float]] = {}
        thinned: dict[str, list[Floats]] = {}
        walk = WalkBuilder(source.bias, moves) if source.bias else None
        for start, rows in pieces(source, block * math.ceil(_PIECE / block)):
            if walk:
                walk.extend(start, rows)
            for name, values in rows.items():
                builders.setdefault(name, SeriesBuilder(block)).extend(values, chain=0)
                low, high = extents.get(name, (math.inf, -math.inf))
                extents[name] = min(low, float(values.min())), max(high, float(values.max()))
                thinned.setdefault(name, []).append(values[-start % stride :: stride].copy())
        series = {name: builder.finish() for name, builder in builders.items()}
        sample = {name: np.concatenate(parts) for name, parts in thinned.items()}
        return cls(run, moves, series, extents, sample, walk.finish() if walk else None)

    @property
    def team(self) -> str | None:
        """Equal for walkers that differ only in the bias that each has learned; None for a window."""
        info = self.run.info
        ensemble = sorted(info.ranges.items()), info.windows, info.temperature, info.pressure
        return repr(ensemble) if self.walk else None

    def effective_samples(self, names: Sequence[str]) -> float:
        """Of the slowest of these columns; NaN if all are constant."""
        counts = [self.series[name].estimate().effective_samples for name in names]
        return min((count for count in counts if count > 0), default=math.nan)


def pieces(source: Source, length: int) -> Iterator[tuple[int, Rows]]:
    for start in range(0, source.moves, length):
        yield start, source.read(start, min(start + length, source.moves))
