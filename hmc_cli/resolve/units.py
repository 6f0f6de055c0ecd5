"""The reduced units of a spec."""

from hmc_cli.model.parameters import BOLTZMANN, Units
from hmc_cli.schema import limits
from hmc_cli.schema.quantities import Quantity
from hmc_cli.schema.table import leaves
from hmc_cli.schema.units import reduced
from hmc_cli.spec.models import Spec
from hmc_cli.text import file_error


def reduced_units(spec: Spec) -> Units:
    if not spec.physical:
        return Units()
    length, energy, mass = spec.system.scales(BOLTZMANN * spec.ensemble.temperature.value)
    return Units(True, length, energy, mass, spec.system.energy_unit)


def require_sane_magnitudes(spec: Spec) -> None:
    """Refuse values whose powers would overflow. They are slips of unit or exponent."""
    quantities = [(key, value) for key, value in leaves(spec) if isinstance(value, Quantity) and value.value]

    def require(units: Units, largest: float) -> None:
        problems = {}
        for key, quantity in quantities:
            if (
                quantity.kind == "none"
            ):  # A formula's parameter, which is judged by the energies that it gives.
                continue
            size = abs(reduced(quantity, units))
            may_vanish = key.endswith((".position", ".centre", ".range")) or key.startswith("system.box[")
            if size > largest or (size < 1 / largest and not may_vanish):
                problems[key] = f"{key}: {quantity} is out of range; check its unit and exponent"
        if problems:
            raise file_error(spec.source, *problems.values())

    require(Units(), limits.MAGNITUDE**2)  # The reduced units are themselves made of these values.
    require(reduced_units(spec), limits.MAGNITUDE)
