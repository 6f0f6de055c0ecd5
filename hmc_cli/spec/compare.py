"""Where two specs differ."""

from typing import Any

from hmc_cli.potentials.keys import PeriodicFluid
from hmc_cli.schema.quantities import Quantity
from hmc_cli.schema.table import leaves
from hmc_cli.spec.models import Spec


def differences(a: Spec, b: Spec) -> list[str]:
    """The dotted keys whose values differ, defaults included. "30 fs" equals "0.03 ps".

    The names of a potential's files do not count, and their contents are for the caller to compare.
    """
    ours, theirs = _values(a), _values(b)
    return [key for key in ours | theirs if not _same(ours.get(key, []), theirs.get(key, []))]


def _values(spec: Spec) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = {}
    for key, value in leaves(spec):
        if not key.startswith("system.types."):
            values.setdefault(key, []).append(value)
    # The map of types bears on a run only through what it makes of the start file.
    if isinstance(spec.system, PeriodicFluid) and spec.system.start_file:
        values["system.start"].append(spec.system.types)
    for key, name in spec.system.files().items():
        values[key] = [typed.removeprefix(name) for typed in values[key]]  # Leaves a table's keyword.
    values |= spec.system.ordered_names()
    if spec.sweep is not None:
        values["sweep.replicas"] = [spec.sweep.replicas]
        values |= {f'sweep."{key}"': swept for key, swept in spec.sweep.values.items()}
    return values


def _same(ours: list[Any], theirs: list[Any]) -> bool:
    return len(ours) == len(theirs) and all(
        a.equals(b) if isinstance(a, Quantity) and isinstance(b, Quantity) else a == b
        for a, b in zip(ours, theirs, strict=True)
    )
