"""From `[run.until]` to errors in the units in which the analysis reports them."""

from hmc_cli.model.parameters import Model
from hmc_cli.model.records import insertion_kinds
from hmc_cli.model.run_info import RunInfo
from hmc_cli.model.targets import CHEMICAL_POTENTIAL, Target
from hmc_cli.schema.quantities import NUMBER_DENSITY
from hmc_cli.spec.models import Spec
from hmc_cli.spec.until import target_errors
from hmc_cli.text import file_error


def targets(spec: Spec, info: RunInfo) -> dict[str, Target]:
    found = {}
    for key, error in target_errors(spec).items():
        factor, unit = info.units.reported(error.kind)
        value = error.value
        if error.unit == NUMBER_DENSITY:  # A physical run reports the mass density.
            value *= factor * info.unit_length**3 * info.total_mass / info.particles
        found[key] = Target(value, unit or error.unit)
    return found


def require_inserted_kinds(spec: Spec, model: Model) -> None:
    """A mixture has a chemical potential for each kind of particle, and a pure fluid only one."""
    asked = [key for key in spec.run.until or () if key.startswith(CHEMICAL_POTENTIAL)]
    if not (asked and model.periodic):
        return
    names = [f"{CHEMICAL_POTENTIAL}_{kind}" for kind in insertion_kinds(model)]
    if len(set(model.particle_kinds.tolist())) == 1:
        names = [CHEMICAL_POTENTIAL]
    for key in asked:
        if key not in map(str.lower, names):
            problem = f"run.until.{key}: this run does not measure it; it has {', '.join(names)}"
            raise file_error(spec.source, problem)
