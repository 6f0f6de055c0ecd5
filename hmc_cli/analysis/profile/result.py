"""A free energy profile."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from hmc_cli.analysis.checks.outcome import Check, Verdict
from hmc_cli.analysis.checks.verdict import verdict
from hmc_cli.analysis.profile.nucleation import Nucleation
from hmc_cli.analysis.summary import jsonable
from hmc_cli.model.parameters import Floats
from hmc_cli.model.unit_systems import EnergyUnit


@dataclass(frozen=True, eq=False)
class Walker:
    """Each field but `stride` has an entry for each order parameter with a range."""

    ranges: dict[str, list[float]]
    passages: dict[str, int]
    ends: dict[str, Floats]  # A passage is from one of these to the other.
    stride: int
    path: dict[str, Floats] = field(repr=False)  # At every `stride`-th move.


@dataclass(frozen=True)
class WindowSummary:
    file: str
    moves: int
    discarded: int
    bias: dict[str, dict[str, float]]  # The centre and the width on each order parameter.
    mean: dict[str, float]
    effective_samples: float
    overlap: float  # The share of its samples that other windows could as well have made.
    free_energy: float  # MBAR's f, from the first window's.
    walker: Walker | None = None

    def to_dict(self) -> dict[str, Any]:
        entry, walker = dict(vars(self)), self.walker
        del entry["walker"]
        return entry | {
            "ranges": walker.ranges if walker else {},
            "passages": walker.passages if walker else {},
        }


@dataclass(frozen=True, eq=False)
class Profile:
    """Free energies are in k T, with an axis for each order parameter, and are NaN in an empty bin.

    An error is that of the difference from the lowest bin; the lowest has that of its own probability.
    """

    along: tuple[str, ...]
    units: tuple[str, ...]
    edges: tuple[Floats, ...]
    free_energy: Floats
    error: Floats
    temperature: float
    pressure: float | None
    windows: list[WindowSummary]
    checks: dict[str, Check]
    histograms: Floats = field(repr=False)  # For each window, its samples' share in each bin.
    nucleation: Nucleation | None = None
    warnings: list[str] = field(default_factory=list)
    order_units: dict[str, str] = field(default_factory=dict)  # Also of those that only a window names.
    energy_unit: EnergyUnit | None = None  # Of its tables and plots by default; None for reduced runs.
    largest_error: float = math.nan  # Between any two well-visited parts, or of the barrier.

    @property
    def centres(self) -> Any:
        """Of the bins: an array, or one for each of two order parameters."""
        axes = [
            np.round((edges[1:] + edges[:-1]) / 2, 13 - int(np.log10(abs(edges).max())))
            for edges in self.edges
        ]
        return axes if len(axes) > 1 else axes[0]

    @property
    def verdict(self) -> Verdict:
        return verdict(self.checks)

    def to_dict(self) -> dict[str, Any]:
        """What `hmc profile --format json` prints."""
        return jsonable(
            {
                "along": self.along,
                "along_units": self.units,
                "centres": self.centres,
                "free_energy": self.free_energy,
                "error": self.error,
                "largest_error": self.largest_error,
                "unit": "kT",
                "temperature": self.temperature,
                "pressure": self.pressure,
                "nucleation": self.nucleation and asdict(self.nucleation),
                "windows": [window.to_dict() for window in self.windows],
                "checks": {name: check.to_dict() for name, check in self.checks.items()},
                "verdict": self.verdict,
            }
        )
