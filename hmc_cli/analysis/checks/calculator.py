"""Whether a calculator's energy is a function of the configuration, as every other check assumes."""

from hmc_cli.analysis.checks.outcome import Check
from hmc_cli.analysis.notation import number
from hmc_cli.model.calculator import LESS_NOISE, NOTICEABLE_NOISE


def calculator_noise(noise: float, controls: int) -> Check:
    """`noise` is in k T."""
    title, numbers = "Calculator's noise", {"noise": noise, "controls": float(controls)}
    figure = f"{number(noise, '.2g')} kT in {controls:,} control calls"
    if not controls:
        return Check(title, "abstained", "no control calls yet", numbers)
    if noise <= NOTICEABLE_NOISE:
        return Check(title, "consistent", figure, numbers)
    meaning = "One configuration gets different energies, and the chain lingers on those that are too low."
    return Check(title, "inconclusive", figure, numbers, meaning, f"{LESS_NOISE.capitalize()}.")
