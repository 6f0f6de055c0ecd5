"""The defaults that depend on other keys."""

from typing import TypeVar

from hmc_cli.spec.models import Harmonic, Spec
from hmc_cli.spec.quantities import Quantity
from hmc_cli.spec.table import Table

T = TypeVar("T", bound=Table)

_UNIT_WELL = {"spring_constant": Quantity(1.0, "", "stiffness", 1.0), "mass": Quantity(1.0, "", "mass", 1.0)}
UNIT_SPECIES = {
    "sigma": Quantity(1.0, "", "length", 1.0),
    "epsilon": Quantity(1.0, "", "energy", 1.0),
    "mass": Quantity(1.0, "", "mass", 1.0),
}
_NO_SMOOTHING = Quantity(0.0, "", "length", 0.0)


def with_defaults(spec: Spec) -> Spec:
    """Fill every unset key that applies. The rules have made sure that a physical spec needs no bare 1."""
    system, trajectory = spec.system, spec.trajectory
    momenta = _filled(spec.momenta, temperature=spec.ensemble.temperature)
    if isinstance(system, Harmonic):
        system = _filled(system, **_UNIT_WELL)
    else:
        species = {name: _filled(table, **UNIT_SPECIES) for name, table in system.species.items()}
        system = system.model_copy(update={"species": species})
        if trajectory.time_step == "auto":
            trajectory = _filled(trajectory, guide_cutoff="auto", guide_smoothing="auto")
        trajectory = _filled(trajectory, guide_smoothing=_NO_SMOOTHING)
        if system.molecules:
            momenta = _filled(momenta, rotational_temperature=momenta.temperature)
    return spec.model_copy(update={"system": system, "momenta": momenta, "trajectory": trajectory})


def _filled(table: T, **defaults: object) -> T:
    unset = {key: value for key, value in defaults.items() if getattr(table, key) is None}
    return table.model_copy(update=unset) if unset else table
