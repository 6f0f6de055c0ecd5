"""The defaults that depend on other keys."""

from hmc_cli.schema.quantities import Quantity
from hmc_cli.spec.models import Spec

_NO_SMOOTHING = Quantity(0.0, "", "length", 0.0)


def with_defaults(spec: Spec) -> Spec:
    """Fill every unset key that applies. The rules have made sure that a physical spec needs no bare 1."""
    system, trajectory = spec.system.with_defaults(), spec.trajectory
    momenta = spec.momenta.filled(temperature=spec.ensemble.temperature)
    if system.rotates:
        momenta = momenta.filled(rotational_temperature=momenta.temperature)
    if system.periodic:
        if trajectory.time_step == "auto":
            trajectory = trajectory.filled(guide_cutoff="auto", guide_smoothing="auto")
        trajectory = trajectory.filled(guide_smoothing=_NO_SMOOTHING)
    ensemble = spec.ensemble.filled(barostat="isotropic") if spec.ensemble.pressure else spec.ensemble
    tables = {"system": system, "ensemble": ensemble, "momenta": momenta, "trajectory": trajectory}
    if system.usual_warmup is not None and "warmup" not in spec.run.model_fields_set:
        tables["run"] = spec.run.model_copy(update={"warmup": system.usual_warmup})
    order = {name: table.with_defaults() for name, table in spec.order.items()}
    return spec.model_copy(update={**tables, "order": order, "measure": spec.measure.with_defaults()})
