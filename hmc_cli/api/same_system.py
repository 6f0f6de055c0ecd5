"""Which runs may be combined into one profile or one melting point."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hmc_cli.api.kinship import code_differences, code_keys, unrecorded_code
from hmc_cli.errors import InputError
from hmc_cli.model.cell import Cell
from hmc_cli.model.order import DIMENSIONS
from hmc_cli.model.parameters import Dimension
from hmc_cli.model.run_info import RunInfo
from hmc_cli.schema.fields import did_you_mean
from hmc_cli.spec.compare import differences
from hmc_cli.spec.loading import parse_spec
from hmc_cli.spec.models import Spec
from hmc_cli.storage.reader import StoredRun
from hmc_cli.text import file_error, printable

_ONLY_THE_START = ("system.start", "system.repeat", "system.density", "system.box", "system.crystal")
_SAME_SHAPE = 1e-4  # Allows for the rounding of a start file's edges.


def order_names(run: StoredRun, typed: Sequence[str]) -> list[str]:
    """The run's spelling of each name."""
    known = {name.lower(): name for name in run.info.order}
    for name in typed:
        if name.lower() not in known:
            hint = did_you_mean(name, run.info.order) or (
                f"; it has {', '.join(run.info.order)}"
                if known
                else f"; add [order.{name}] to its spec, and run it anew"
            )
            raise InputError(printable(f'--along {name}: {run.path} has no order parameter "{name}"{hint}'))
    return [known[name.lower()] for name in typed]


def require_one_system(runs: Sequence[StoredRun], names: Sequence[str]) -> list[str]:
    """They may differ in their biases, temperature, pressure, moves and start, and all have these names.

    Returns warnings about what could not be checked.
    """
    for run in runs:
        if missing := [name for name in names if name not in run.info.order]:
            raise file_error(
                run.path,
                f"it did not record order.{missing[0]}, which the profile or another run's bias needs; "
                "leave the file out, or add the table to its spec and run it anew",
            )
    first, specs = runs[0], [parse_spec(run.spec_toml, run.path) for run in runs]
    for run, spec in zip(runs, specs, strict=True):
        if keys := ", ".join(_differences(first, specs[0], run, spec, names)):
            text = f"{first.path} and {run.path} are runs of different systems: they differ in {keys}"
            raise InputError(printable(f"{text}. Make a profile of each"))
    used = [key for key in code_keys(first) if key.startswith(("system.", *(f"order.{n}." for n in names)))]
    for text in code_differences(runs, used):
        raise InputError(
            printable(f"{text}. Make a profile of each, or repeat the older runs with --overwrite")
        )
    # A user's function can tell one axis from another.
    _require_one_shape(runs, any_order=not used)
    return list(unrecorded_code(runs, used))


def _require_one_shape(runs: Sequence[StoredRun], any_order: bool) -> None:
    """A slab or a nucleus has another free energy in another box. A barostat may free the shape."""
    info = runs[0].info
    if info.volume is None or (info.pressure is not None and info.barostat == "triclinic"):
        return
    shapes, has_free_edges = {}, info.pressure is not None and info.barostat == "anisotropic"
    for run in runs:
        if run.frame_count and (box := run.last_configuration().box) is not None:
            cell = Cell(box)
            order = np.argsort(cell.edges) if any_order and not cell.tilted else np.arange(3)
            edges = np.ones(3) if has_free_edges else cell.edges[order] / cell.edges.min()
            shapes[run.path] = np.concatenate([edges, cell.angles])
    for (first, ours), (path, theirs) in pairwise(shapes.items()):
        if not np.allclose(ours, theirs, rtol=_SAME_SHAPE):
            same_edges = np.allclose(ours[:3], theirs[:3], rtol=_SAME_SHAPE)
            name, part, mark = ("angles", slice(3, 6), ", ") if same_edges else ("edges", slice(3), " : ")
            both = " against ".join(mark.join(f"{x:.5g}" for x in each[part]) for each in (ours, theirs))
            raise InputError(
                printable(
                    f"{first} and {path} are runs of different systems: they differ in the shape of their "
                    f"box (system.box or system.start), with {name} of {both}. Make a profile of each"
                )
            )


def in_units_of(run: StoredRun, info: RunInfo) -> StoredRun:
    """Where nothing else sets a scale, as for the oscillator, the reduced units follow the temperature."""
    own = run.info

    def ratio(dimension: Dimension) -> float:
        return own.units.reported(dimension)[0] / info.units.reported(dimension)[0]

    factors = {name: ratio(DIMENSIONS.get(own.order[name], "none")) for name in own.biased}

    def scaled(biases: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
        return {name: {key: x * factors[name] for key, x in bias.items()} for name, bias in biases.items()}

    restated = replace(
        own,
        unit_length=info.unit_length,
        unit_energy=info.unit_energy,
        unit_mass=info.unit_mass,
        temperature=own.temperature * ratio("temperature"),
        pressure=own.pressure and own.pressure * ratio("pressure"),
        windows=scaled(own.windows),
        ranges=scaled(own.ranges),
    )
    return replace(run, info=restated, bias=run.bias and run.bias.scaled(factors))


def require_one_model(runs: Sequence[StoredRun]) -> None:
    """They may differ in all but their potential."""
    first, specs = runs[0], [parse_spec(run.spec_toml, run.path) for run in runs]
    found = list(code_differences(runs, [key for key in code_keys(first) if key.startswith("system.")]))
    for run, spec in zip(runs, specs, strict=True):
        if keys := ", ".join(_model_differences(first, specs[0], run, spec)):
            found.append(f"{first.path} and {run.path} are runs of different models: they differ in {keys}")
    if found:
        raise InputError(printable(f"{found[0]}. Name the runs of one model at a time"))


def _model_differences(a: StoredRun, a_spec: Spec, b: StoredRun, b_spec: Spec) -> Iterator[str]:
    for key in differences(a_spec, b_spec):
        if key.startswith("system.") and not (key.startswith(_ONLY_THE_START) or key.endswith(".count")):
            yield key
    for key in a.info.files.keys() & b.info.files.keys():
        if a.info.files[key] != b.info.files[key]:
            yield f"the content of {key}"


def _differences(
    a: StoredRun, a_spec: Spec, b: StoredRun, b_spec: Spec, names: Sequence[str]
) -> Iterator[str]:
    yield from _model_differences(a, a_spec, b, b_spec)
    yield from (
        key for key in differences(a_spec, b_spec) if key.startswith(tuple(f"order.{n}." for n in names))
    )
    if (a.info.pressure is None) != (b.info.pressure is None):
        yield "having an ensemble.pressure"
    elif a.info.barostat != b.info.barostat:
        yield "ensemble.barostat"
    if a.info.composition != b.info.composition:
        yield f"their particles ({_particles(a)} against {_particles(b)})"
    if (
        a.info.pressure is None
        and b.info.pressure is None
        and not math.isclose(a.info.volume or 0, b.info.volume or 0, rel_tol=1e-6)
    ):
        yield "their volume (system.density or system.box)"


def _particles(run: StoredRun) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in run.info.composition.items())
