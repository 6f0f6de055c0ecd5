"""From the single checks to a verdict. The data decide; the settings only help to word the remedy."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hmc_cli.analysis import widom
from hmc_cli.analysis.checks import equilibrium, proposals, temperatures, walking
from hmc_cli.analysis.checks.mobility import exchanges, mobility
from hmc_cli.analysis.checks.outcome import Check, Verdict, hedged
from hmc_cli.analysis.checks.passages import passages
from hmc_cli.analysis.checks.pressure import pressure
from hmc_cli.analysis.checks.table_range import table_range
from hmc_cli.analysis.momentum_laws import LAW_NAMES
from hmc_cli.analysis.series import Estimate
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.model.parameters import is_isokinetic
from hmc_cli.model.run_info import RunInfo

_LOG_REMEDIES = {
    "acceptance_rule": "Check that --kt is kT in the units of dH, and that flags are on the right rows.",
    "previous_outcome": "Check that a rejection restores the positions, forces and neighbour lists.",
}
_LOG_REMEDY = (
    "Check that the program draws Maxwell-Boltzmann momenta at the ensemble's temperature, takes the old H "
    "after drawing them, integrates reversibly and logs rejected moves too."
)


def verdict(checks: Mapping[str, Check]) -> Verdict:
    statuses = {check.status for check in checks.values()}
    if "violated" in statuses:
        return "violated"
    return "inconclusive" if "inconclusive" in statuses else "consistent"


def check_run(statistics: Statistics, info: RunInfo, histograms: np.ndarray) -> dict[str, Check]:
    checks = _proposal_checks(statistics)
    checks["configurational_temperature"] = temperatures.configurations(statistics, info)
    if len(info.degrees_of_freedom) > 1:
        checks["rotational_temperature"] = temperatures.orientations(statistics, info)
    if info.pressure is not None:
        checks["pressure"] = pressure(statistics, info)
    for motion in info.degrees_of_freedom:
        checks[f"momenta_{motion}"] = temperatures.momenta(statistics, info, motion, histograms)
    checks["accepted_velocities"] = temperatures.accepted_velocities(statistics, histograms)
    checks = _weigh(checks, statistics, _diagnosis(statistics, info), {})
    # Broken balance shows in a few samples of one arrangement too, so these soften no other check.
    if info.volume is not None:
        checks["mobility"] = mobility(statistics, info)
    if statistics.moves >= equilibrium.FEWEST_MOVES and not statistics.walks:
        # A well leaves the energy and the volume no soft tail, and nor does a window on either.
        open_tails = info.volume is not None and not info.biases_bulk
        check = equilibrium.error_bars(statistics, open_tails, exchanges(statistics, info))
        checks["error_bars"] = tidied(check)
    if any(walk.bias.most_outside for walk in statistics.walks):
        checks["one_nucleus"] = tidied(walking.one_nucleus(statistics.walks))
    if statistics["extrapolated"].count:
        checks["table_range"] = table_range(statistics, info)
    if info.insertions:
        checks["insertions"] = widom.check(statistics, info)
    return checks


def check_log(statistics: Statistics) -> dict[str, Check]:
    """The checks that need only dH and the accept flags."""
    return _weigh(_proposal_checks(statistics), statistics, _LOG_REMEDY, _LOG_REMEDIES)


def _proposal_checks(statistics: Statistics) -> dict[str, Check]:
    tests = (
        proposals.normalization,
        proposals.bounded,
        proposals.acceptance_rule,
        proposals.previous_outcome,
        proposals.time_reversal,
        proposals.non_finite,
    )
    return {test.__name__: test(statistics) for test in tests}


def _weigh(
    checks: dict[str, Check], statistics: Statistics, remedy: str, remedies: Mapping[str, str]
) -> dict[str, Check]:
    """Add the checks on equilibrium, without which most of the others prove nothing."""
    settled = _equilibrium_checks(statistics)
    in_equilibrium = verdict(settled) == "consistent"

    weighed = {}
    for name, check in (checks | settled).items():
        if check.status in ("consistent", "abstained") and statistics.moves < equilibrium.FEWEST_MOVES:
            check = replace(check, status="abstained", meaning="", remedy="")
        elif check.status in ("consistent", "abstained"):
            check = tidied(check)
        elif not check.remedy:
            check = replace(check, remedy=remedies.get(name, remedy))
            if not check.certain:
                check = _hedge(check, statistics.moves, in_equilibrium)
        weighed[name] = check
    return weighed


def _equilibrium_checks(statistics: Statistics) -> dict[str, Check]:
    walks = statistics.walks
    checks = {"length": equilibrium.length(statistics), "stuck": equilibrium.stuck(statistics)}
    checks["drift"] = walking.drift(walks) if walks else equilibrium.drift(statistics)
    if statistics.chains > 1:
        checks["replicas"] = walking.replicas(walks) if len(walks) > 1 else equilibrium.replicas(statistics)
    if walks:
        checks["passages"] = passages(walks)
    return checks


def tidied(check: Check) -> Check:
    """Only a check that failed needs a remedy, and one that passed has nothing to explain."""
    if check.status == "consistent":
        return replace(check, meaning="", remedy="")
    return replace(check, remedy="") if check.status == "abstained" else check


def _hedge(check: Check, moves: int, in_equilibrium: bool) -> Check:
    if moves < equilibrium.FEWEST_MOVES:
        return replace(check, status="abstained", meaning="", remedy="")
    return hedged(check, in_equilibrium, "chain", "a longer run")


def _diagnosis(statistics: Statistics, info: RunInfo) -> str:
    """The likeliest reason for a failed check, and what to change."""
    causes = []
    # A rule that is not the true ratio has something missing from it.
    if statistics.totals["other_exponent"]:
        causes += _misdrawn_motions(statistics, info)
        if info.distribution == "rescaled" and not is_isokinetic(info.integrator):
            causes.append(
                "Rescaled momenta have one kinetic energy, so no move can be reversed: "
                'set momenta.distribution = "maxwell-boltzmann".'
            )
        elif info.distribution in ("laplace", "uniform") and info.rule == "standard":
            causes.append(
                "The standard rule assumes Maxwell-Boltzmann momenta, and these are "
                f'{LAW_NAMES[info.distribution]}: set acceptance.rule = "general".'
            )
        if not info.jacobian:
            causes.append("The rule leaves out the proposal's Jacobian: set acceptance.jacobian = true.")
    if info.persistence and not info.flip:
        causes.append("Momenta that persist must be negated after a rejection: set momenta.flip = true.")
    return (
        " ".join(causes)
        or "No setting explains this; if a longer run with another seed agrees, please report it."
    )


def _misdrawn_motions(statistics: Statistics, info: RunInfo) -> list[str]:
    if info.rule != "standard":
        return []
    misdrawn = []
    keys: set[str] = set()
    for motion in info.degrees_of_freedom:
        if temperatures.stated_temperature(info, motion) != info.temperature:
            drawn = temperatures.drawn_temperature(statistics, info, motion)
            misdrawn.append(f"{temperatures.MOTION_NAMES[motion]} at {temperatures.in_words(drawn, info)}")
            keys.add("temperature" if motion == "translation" else "rotational_temperature")
    if not misdrawn:
        return []
    target = temperatures.in_words(Estimate(info.temperature), info)
    settings = " and ".join(f"momenta.{key}" for key in sorted(keys))
    return [
        f"The rule assumes momenta at T1 = {target}, but the run drew {', '.join(misdrawn)}: "
        f'set acceptance.rule = "general", or make {settings} equal to ensemble.temperature.'
    ]
