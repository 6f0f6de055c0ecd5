"""The result of analysing one run, one pooled state point or one foreign log."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from hmc_cli.analysis.checks.outcome import Check, Verdict
from hmc_cli.analysis.checks.verdict import check_log, check_run, verdict
from hmc_cli.analysis.curves import Curves, curves
from hmc_cli.analysis.nist import Reference, nist_reference
from hmc_cli.analysis.observables import Observable, observables, order_parameters
from hmc_cli.analysis.pair_distribution import PairDistribution
from hmc_cli.analysis.statistics import Source, Statistics, accumulate
from hmc_cli.model.parameters import Floats
from hmc_cli.model.run_info import RunInfo
from hmc_cli.model.unit_systems import EnergyUnit


@dataclass(frozen=True)
class Result:
    files: tuple[str, ...]
    label: str
    moves: int
    acceptance: float
    observables: dict[str, Observable]
    checks: dict[str, Check]
    complete: bool = True
    discarded: int = 0  # From the start of each file.
    counted: str = "moves"  # What `moves` and `discarded` count: "frames" for a trajectory.
    volume_acceptance: float = math.nan
    tuned: tuple[dict[str, tuple[float, str]], ...] = ()  # Each file's settings, as value and unit.
    reference: Reference | None = None
    order: dict[str, Observable] = field(default_factory=dict)
    pair_distribution: PairDistribution | None = field(default=None, repr=False)
    info: RunInfo | None = field(default=None, repr=False)  # None for another program's log, like the curves.
    curves: Curves | None = field(default=None, repr=False)
    energy_unit: EnergyUnit = "kJ/mol"  # Of its tables and plots, unless another is asked for.
    calculator_calls: int | None = None  # Of all the files, with their warm-ups.
    statistics: Statistics | None = field(default=None, repr=False)

    @property
    def verdict(self) -> Verdict:
        return verdict(self.checks)

    @property
    def swept(self) -> dict[str, Any]:
        return self.info.swept if self.info else {}

    @property
    def biased(self) -> bool:
        """Whether the averages are those of a biased ensemble."""
        return bool(self.info and self.info.biased)

    @property
    def r_hat(self) -> float:
        return self.checks["replicas"].numbers["r_hat"] if "replicas" in self.checks else math.nan

    def to_dict(self) -> dict[str, Any]:
        """An entry of the `runs` that `--format json` prints."""
        entry = {
            "files": self.files,
            "label": self.label,
            "scheme": self.info.scheme if self.info else None,
            "swept": self.swept,
            "replicas": len(self.files),
            "r_hat": self.r_hat,
            "moves": self.moves,
            "discarded": self.discarded,
            "complete": self.complete,
            "acceptance": self.acceptance,
            "volume_acceptance": self.volume_acceptance,
            "calculator_calls": self.calculator_calls,
            "tuned": [
                {name: {"value": value, "unit": unit} for name, (value, unit) in settings.items()}
                for settings in self.tuned
            ],
            "observables": {name: asdict(value) for name, value in self.observables.items()},
            "order": {name: asdict(value) for name, value in self.order.items()},
            "biased": self.biased,
            "pair_distribution": self.pair_distribution and self.pair_distribution.to_dict(),
            "nist": asdict(self.reference) if self.reference else None,
            "checks": {name: check.to_dict() for name, check in self.checks.items()},
            "verdict": self.verdict,
        }
        return jsonable(entry | {self.counted: self.moves})


def jsonable(value: Any) -> Any:
    """Plain lists and numbers, with None for the NaN and infinity that JSON lacks."""
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def summarize_run(
    sources: Sequence[Source], info: RunInfo, histograms: np.ndarray, files: Sequence[str] = ()
) -> Result:
    """`histograms` are summed over the sources, which are replicas of one state point."""
    counted = accumulate(sources, info.temperature, info.pressure)
    counted.biased = info.biased
    return Result(
        files=tuple(files),
        label=info.label,
        moves=counted.moves,
        acceptance=counted["accepted"].mean,
        observables=observables(counted, info),
        checks=check_run(counted, info, histograms),
        volume_acceptance=counted["volume_accepted"].mean,
        order=order_parameters(counted, info),
        reference=nist_reference(info),
        info=info,
        curves=curves(counted, histograms),
        energy_unit=info.energy_unit,
        statistics=counted,
    )


def summarize_log(
    file: str, delta_h: Floats, accepted: np.ndarray, kt: float, energy: Floats | None = None
) -> Result:
    """Another program's moves, on the assumption that W = dH / kT, as in standard HMC."""

    def read(start: int, stop: int) -> dict[str, np.ndarray]:
        change = delta_h[start:stop]
        work = np.where(np.isfinite(change), change / kt, np.inf)
        rows = {"delta_h": change, "work": work, "exponent": work, "accepted": accepted[start:stop]}
        return rows if energy is None else rows | {"potential_energy": energy[start:stop]}

    counted = accumulate([Source(len(delta_h), read)], kt)
    found = {}
    if energy is not None:
        found["potential_energy"] = Observable.of(counted["potential_energy"].estimate())
    return Result((file,), file, counted.moves, counted["accepted"].mean, found, check_log(counted))
