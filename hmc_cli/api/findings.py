"""The errors that `run.until` goes by. They are those that the commands print."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from hmc_cli.errors import InputError
from hmc_cli.model.targets import FREE_ENERGY, PROFILE, Finding
from hmc_cli.storage.reader import StoredRun

# Every run is handed `findings`, and only one with targets should wait for the analysis to load.
if TYPE_CHECKING:
    from hmc_cli.analysis.checks.outcome import Check


def findings(run: StoredRun, keys: Iterable[str]) -> dict[str, Finding]:
    """At least those of the `keys`."""
    found: dict[str, Finding] = {}
    for key in keys:
        if key not in found:
            found |= _ANALYSES.get(key, _averages)(run)
            found.setdefault(key, Finding())  # An older file may lack its column for the earlier moves.
    return found


def _averages(run: StoredRun) -> dict[str, Finding]:
    from hmc_cli.api.analyze import analyze_replicas

    result = analyze_replicas([run], discard=0)
    verdict, found = _verdict(result.checks), {}
    order = {f"order.{name}": average for name, average in result.order.items()}
    for key, average in (result.observables | order).items():
        found[key.lower()] = replace(
            verdict,
            error=_known(average.error),
            effective_samples=_known(average.effective_samples),
            doubt=verdict.doubt or ("" if average.reliable else f"the error of {key} is not yet reliable"),
        )
    return found


def _profile(run: StoredRun) -> dict[str, Finding]:
    from hmc_cli.api.profile import profile

    try:
        result = profile(run.path, along=run.info.biased)
    except InputError:  # The moves are too few, or all in one place.
        return {PROFILE: Finding()}
    return {PROFILE: replace(_verdict(result.checks), error=_known(result.largest_error))}


def _free_energy(run: StoredRun) -> dict[str, Finding]:
    from hmc_cli.api.free_energy import state_in

    state = state_in(run)
    error = (state.helmholtz if state.pressure is None else state.gibbs).error
    return {
        FREE_ENERGY: replace(_verdict(state.checks), error=_known(error), dead_end=not state.is_its_phase)
    }


# The targets that are not among the averages of `hmc analyze`.
_ANALYSES = {PROFILE: _profile, FREE_ENERGY: _free_energy}


def _verdict(checks: Mapping[str, "Check"]) -> Finding:
    def failed(status: str) -> str:
        names = [name for name, check in checks.items() if check.status == status]
        if len(names) > 1:
            return f"the checks {', '.join(names[:-1])} and {names[-1]} are {status}"
        return f"the check {names[0]} is {status}" if names else ""

    if violation := failed("violated"):
        return Finding(violation=violation)
    return Finding(doubt=failed("inconclusive"))


def _known(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
