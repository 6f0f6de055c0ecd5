"""What a run with `run.until` says about its errors."""

import math
from collections.abc import Iterator

from hmc_cli.model.targets import FREE_ENERGY, PROFILE, Target
from hmc_cli.model.unit_systems import EnergyUnit, conversion
from hmc_cli.running.until import Pursuit


def errors(pursuit: Pursuit, energy_unit: EnergyUnit) -> str:
    """Each as in "pressure +- 0.31 MPa (aim 0.1)"."""
    return ", ".join(
        _error(key, finding.error, pursuit.until.targets[key], energy_unit)
        for key, finding in pursuit.findings.items()
    )


def remark(pursuit: Pursuit, energy_unit: EnergyUnit) -> str:
    """For a line of progress."""
    return errors(pursuit, energy_unit) + (", inconclusive" if pursuit.doubt else "")


def shortfall(pursuit: Pursuit, moves: int) -> str:
    """What a run lacks that has made all its moves."""
    more = pursuit.needed - moves
    reasons = [pursuit.doubt] if pursuit.doubt else []
    if math.isinf(more):
        reasons.append("how many more moves it would need is not known")
    elif more > 0:
        rounded = max(round(more, 1 - math.floor(math.log10(more))), 1)
        count = f"{rounded:,.0f}" if rounded < 1e15 else f"{rounded:.1e}"
        reasons.append(f"it would need {'at least' if pursuit.doubt else 'about'} {count} more moves")
    return ", and ".join(reasons)


def warnings(pursuit: Pursuit, moves: int) -> Iterator[str]:
    """About a run that has ended."""
    commands = {PROFILE: "hmc profile", FREE_ENERGY: "hmc free-energy"}
    command = next((commands[key] for key in pursuit.until.targets if key in commands), "hmc analyze")
    if pursuit.is_dead_end:
        yield f"run.until cannot be met, since the sample has left its phase; see `{command}`"
    elif not pursuit.met_at(moves):
        advice = f"See `{command}`, or raise" if pursuit.doubt else "Raise"
        yield (
            f"run.until is not met within run.moves = {pursuit.most:,}: {shortfall(pursuit, moves)}. "
            f"{advice} run.moves to go on"
        )
    if pursuit.violation:
        yield f"{pursuit.violation}, so the results are biased however small their errors; see `{command}`"


def _error(key: str, error: float | None, target: Target, energy_unit: EnergyUnit) -> str:
    factor, unit = conversion(target.unit, energy_unit)
    unit = "" if unit in ("", "reduced") else f" {unit}"
    aim = f"{target.error * factor:.4g}"
    if error is None:
        return f"{key} +- ? (aim {aim}{unit})"
    return f"{key} +- {error * factor:.2g}{unit} (aim {aim})"
