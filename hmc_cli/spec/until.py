"""The table `[run.until]`: which errors a spec may ask for, and in which units."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hmc_cli.model.order import DIMENSIONS
from hmc_cli.model.records import ANGLES, EDGES
from hmc_cli.model.targets import CHEMICAL_POTENTIAL, FREE_ENERGY, PROFILE
from hmc_cli.schema.fields import did_you_mean, read_number
from hmc_cli.schema.quantities import EXAMPLES, Kind, Quantity, finite, parse_difference
from hmc_cli.spec.document import shown
from hmc_cli.spec.models import Spec


class _Measured(NamedTuple):
    """Something that has an error bar."""

    kind: Kind
    obstacle: str = ""  # Why this spec does not measure it.
    unit: str = ""  # Of the kind "none": the same in every spec, so it may be left out.


def targets_can_be_met(spec: Spec) -> Iterator[str]:
    for key, typed in _typed(spec).items():
        try:
            _read(spec, key, typed)
        except ValueError as error:
            yield f"run.until.{key[:80]}: {error}"


def target_errors(spec: Spec) -> dict[str, Quantity]:
    """Of a valid spec, by keys in lower case. One of the kind "none" has its fixed unit, if there is any."""
    return {key: _read(spec, key, typed) for key, typed in _typed(spec).items()}


def _typed(spec: Spec) -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, entry in (spec.run.until or {}).items():
        if key == "order" and isinstance(entry, dict) and entry:
            flat |= {f"order.{name}": value for name, value in entry.items()}
        else:
            flat[key] = entry
    return flat


def _measured(spec: Spec) -> dict[str, _Measured]:
    def unless(condition: object, obstacle: str) -> str:
        return "" if condition else obstacle

    no_box = unless(spec.system.periodic, "the oscillator has no box")
    fixed_box = no_box or unless(spec.ensemble.pressure, "the volume is fixed without ensemble.pressure")
    barostat = spec.ensemble.barostat or "isotropic"
    no_edges = fixed_box or unless(barostat != "isotropic", "ensemble.barostat keeps the shape of the box")
    no_angles = fixed_box or unless(barostat == "triclinic", 'ensemble.barostat is not "triclinic"')
    no_insertions = no_box or unless(spec.measure.insertions, "it needs measure.insertions")
    found = {
        "energy_per_particle": _Measured("energy"),
        "heat_capacity": _Measured("heat capacity"),
        "configurational_temperature": _Measured("temperature"),
        "pressure": _Measured("pressure", no_box),
        "density": _Measured("density", fixed_box),
        "volume": _Measured("volume", fixed_box),
        "compressibility": _Measured("compressibility", fixed_box),
        "expansivity": _Measured("expansivity", fixed_box),
        **dict.fromkeys(EDGES, _Measured("length", no_edges)),
        **dict.fromkeys(ANGLES, _Measured("none", no_angles, "degrees")),
        CHEMICAL_POTENTIAL: _Measured("energy", no_insertions),
        PROFILE: _Measured("none", unless(spec.bias, "it needs a [bias.NAME] to lie along"), "kT"),
        FREE_ENERGY: _Measured("none", unless(spec.free_energy, "it needs a [free_energy]"), "kT"),
    }
    for name, table in spec.order.items():
        obstacle = fixed_box if table.kind == "density" else ""
        found[f"order.{name.lower()}"] = _Measured(DIMENSIONS.get(table.kind, "none"), obstacle)
    return found


def _read(spec: Spec, key: str, typed: object) -> Quantity:
    known = _measured(spec)
    # Which kinds of particle are inserted is known only once the start is read.
    measured = known.get(CHEMICAL_POTENTIAL if key.startswith(f"{CHEMICAL_POTENTIAL}_") else key)
    if measured is None:
        raise ValueError(_unknown(spec, key, known))
    if measured.obstacle:
        raise ValueError(f"this run does not measure it, since {measured.obstacle}; remove this target")
    try:
        error = (
            _bare(typed, measured.unit) if measured.kind == "none" else _with_unit(spec, typed, measured.kind)
        )
        if not error.value > 0:
            raise ValueError("must be positive")
    except ValueError as fault:
        raise ValueError(f"{fault} (got {shown(typed)})") from None
    return error


def _unknown(spec: Spec, key: str, known: dict[str, _Measured]) -> str:
    if key == "order":
        return 'name an order parameter, as in "order.NAME" = 0.1'
    if key.startswith("order."):
        name = key.removeprefix("order.")
        hint = did_you_mean(name, spec.order) or f"; add [order.{name[:80]}] with its kind"
        return f"there is no order parameter of that name{hint}"
    if key in ("moves", "warmup", "seed"):
        return f'unknown target; did you mean "run.{key}", above [run.until]?'
    possible = [name for name, measured in known.items() if not measured.obstacle]
    begun = [name for name in known if name == f"order.{key}" or name.startswith(f"{key}_")]
    hint = f'; did you mean "{begun[-1]}"?' if begun else did_you_mean(key, known)
    return "unknown target" + (hint or f"; this run has {', '.join(possible)}")


def _bare(typed: object, unit: str) -> Quantity:
    if unit and isinstance(typed, str):
        typed = re.sub(rf"(?i)\s*{unit}\s*$", "", typed)
    number = finite(read_number(typed, f"a number, in {unit}" if unit else "a number without a unit"))
    return Quantity(number, unit, "none", number)


def _with_unit(spec: Spec, typed: object, kind: Kind) -> Quantity:
    error = parse_difference(typed, kind)
    if spec.physical and error.value > 0 and not error.unit:
        raise ValueError(f'needs a unit in a physical spec, as in "{EXAMPLES[kind]}"')
    if error.unit and not spec.physical:
        raise ValueError("is a bare number in a reduced spec; leave out the unit")
    return error
