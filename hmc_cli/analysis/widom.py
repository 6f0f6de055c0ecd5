"""The excess chemical potential from test particles: mu_ex = -k T ln (<V exp(-dU / k T)> / <V>)."""

import math
from typing import NamedTuple

from hmc_cli.analysis.checks.outcome import Check
from hmc_cli.analysis.series import Estimate, standard_error
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.model.run_info import RunInfo
from hmc_cli.model.targets import CHEMICAL_POTENTIAL as NAME

_FEWEST_THAT_COUNT = 100
_LARGEST_ERROR = 0.25  # In k T. Many insertions into a few configurations still rest on those few.


class Insertions(NamedTuple):
    estimate: Estimate  # NaN if a few insertions dominate.
    effective: float  # Kish's (sum w)^2 / sum w^2.


def chemical_potentials(statistics: Statistics, info: RunInfo) -> dict[str, Insertions]:
    """Under the names of their observables."""
    kinds = [name.partition("/")[2] for name in statistics.series if name.startswith("insertion/")]
    return {
        f"{NAME}_{kind}" if len(info.composition) > 1 else NAME: _of_kind(statistics, info, kind)
        for kind in kinds
    }


def _of_kind(statistics: Statistics, info: RunInfo, kind: str) -> Insertions:
    weights, squares = statistics[f"insertion/{kind}"], statistics[f"insertion_squared/{kind}"]
    if not (weights.mean > 0 and squares.mean > 0):
        return Insertions(Estimate(), 0.0)
    volumes = statistics[f"volume_of_insertion/{kind}"]
    effective = info.insertions * weights.count * (weights.mean / math.sqrt(squares.mean)) ** 2
    residuals = weights.residuals / weights.mean - volumes.residuals / volumes.mean
    error, freedom = standard_error(residuals[weights.counts > 0])
    if effective < _FEWEST_THAT_COUNT or not error < _LARGEST_ERROR:
        return Insertions(Estimate(), effective)
    samples = weights.estimate().effective_samples
    estimate = Estimate(-math.log(weights.mean / volumes.mean), error, samples, freedom)
    return Insertions(estimate.scaled(info.temperature), effective)


def check(statistics: Statistics, info: RunInfo) -> Check:
    """This bears on the chemical potential alone, so it never sways the verdict."""
    found = chemical_potentials(statistics, info).values()
    effective = min((each.effective for each in found), default=0.0)
    figure, numbers = f"{effective:,.0f} insertions carry the mean", {"effective_insertions": effective}
    if found and all(math.isfinite(each.estimate.mean) for each in found):
        return Check("Insertions", "consistent", figure, numbers)
    meaning = (
        "A few insertions dominate, so no chemical potential is given. Raise measure.insertions or run "
        "longer; in a dense liquid or a solid, neither may be enough."
    )
    return Check("Insertions", "abstained", figure, numbers, meaning)
