"""What `hmc free-energy` reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from hmc_cli.analysis.checks.outcome import Check, Verdict
from hmc_cli.analysis.checks.verdict import verdict
from hmc_cli.analysis.free_energy.melting import Melting, agreement, meltings
from hmc_cli.analysis.free_energy.state import State, pooled, worst_of
from hmc_cli.analysis.series import Estimate
from hmc_cli.analysis.summary import jsonable


@dataclass(frozen=True)
class FreeEnergies:
    states: list[State]  # With their replicas pooled.
    meltings: list[Melting]  # One for each pressure.
    checks: dict[str, Check]
    warnings: list[str]

    @classmethod
    def of(cls, runs: Sequence[State], warnings: list[str]) -> Self:
        points: dict[object, list[State]] = {}
        for run in sorted(runs, key=lambda run: (run.pressure or 0.0, run.temperature, run.phase)):
            points.setdefault(run.files if run.info.replica is None else run.info.state_point, []).append(run)
        states, checks = [pooled(replicas) for replicas in points.values()], worst_of(runs)
        if check := agreement(runs):
            checks["agreement"] = check
        if found := meltings(states):
            checks["reach"] = max(
                (each.reach() for each in found), key=lambda check: check.status != "consistent"
            )
        return cls(states, found, checks, warnings)

    @property
    def verdict(self) -> Verdict:
        return verdict(self.checks)

    @property
    def melting_temperature(self) -> Estimate | None:
        """Of an infinite sample, if the runs give one, at one pressure."""
        found = self.meltings[0].temperature() if len(self.meltings) == 1 else Estimate()
        return found if found.mean > 0 else None

    def to_dict(self) -> dict[str, Any]:
        """What `hmc free-energy --format json` prints."""
        line = [self._entry(melting) for melting in self.meltings]
        return jsonable(
            {
                "unit": "kT",
                "states": [state.to_dict() for state in self.states],
                "melting_temperature": line[0] if self.melting_temperature else None,
                "melting_line": line,
                "checks": {name: check.to_dict() for name, check in self.checks.items()},
                "verdict": self.verdict,
            }
        )

    def _entry(self, melting: Melting) -> dict[str, Any]:
        found, own = melting.temperature(), melting.temperature(infinite=False)
        return {
            "mean": found.mean,
            "error": found.error,
            "unit": self.states[0].info.units.reported("temperature")[1],
            "pressure": melting.pressure,
            "at_own_size": {"mean": own.mean, "error": own.error},
        }
