"""`hmc_cli.profile`: from walkers and windows to a free energy."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hmc_cli.analysis.profile.combine import combine
from hmc_cli.analysis.profile.result import Profile
from hmc_cli.analysis.profile.windows import Ensemble, Run
from hmc_cli.api.analyze import analyze_replicas
from hmc_cli.api.kinship import shared_streams, without_repeats
from hmc_cli.api.same_system import in_units_of, order_names, require_one_system
from hmc_cli.api.sources import (
    Discard,
    PathLike,
    flattened,
    open_all,
    require_discard,
    settling_point,
    source,
)
from hmc_cli.errors import InputError
from hmc_cli.model.order import DIMENSIONS
from hmc_cli.model.run_info import RunInfo
from hmc_cli.schema.quantities import EXAMPLES, NUMBER_DENSITY, Kind, parse_quantity
from hmc_cli.storage.reader import StoredRun
from hmc_cli.text import printable

Value = float | str  # A number in the unit of the JSON, or text with its own unit.

_MOST_BINS = 40_000
_MOST_WINDOWS = 1000
_FEWEST_MOVES = 4


def profile(
    *paths: PathLike | Iterable[PathLike],
    along: str | Sequence[str],
    bins: int | Sequence[int] | None = None,
    range: Sequence[Value] | Sequence[Sequence[Value] | None] | None = None,
    temperature: Value | None = None,
    pressure: Value | None = None,
    discard: Discard = 0,
) -> Profile:
    """Combine the runs of one system by MBAR, as `hmc profile` does.

    `along` names one or two order parameters. `bins` is given once or for each, and `range` is (low, high) or
    a list of such pairs. `temperature` and `pressure` are those to reweight to. Raises InputError for a file
    that cannot be used, since a profile without one of its runs is another profile.
    """
    require_discard(discard)
    typed = [along] if isinstance(along, str) else list(along)
    if len(typed) not in (1, 2) or len({name.lower() for name in typed}) < len(typed):
        raise InputError("--along: name one order parameter, or two different ones")
    opened = _opened(paths)
    info, names = opened[0].info, order_names(opened[0], typed)
    warnings = require_one_system(opened, [*names, *(name for run in opened for name in run.info.biased)])
    stored = without_repeats(opened)
    warnings += [
        f"{run.path} is left out: it repeats another file's chain" for run in opened if run not in stored
    ]
    warnings += [*shared_streams(stored), *(fault for run in stored if (fault := run.fault()))]
    restated = [in_units_of(run, info) for run in stored]
    target = Ensemble(_state(restated, "temperature", temperature), _pressure(restated, pressure), {})
    counts, extents = _bins(bins, len(names)), _extents(range, names, info)

    runs = []
    for own, run in zip(stored, restated, strict=True):
        point = settling_point([run]) if discard == "auto" else discard
        if run.moves - (point or 0) < _FEWEST_MOVES:
            reason = f"--discard {point} leaves it no moves" if point else "it has no production moves yet"
            warnings.append(f"{run.path} is left out: {reason}")
            continue
        checks = analyze_replicas([own], point or 0).checks
        runs.append(Run(str(run.path), run.info, partial(source, run, point or 0), checks, point))
    if not runs:
        raise InputError("\n".join(map(printable, warnings)))
    combined = combine(runs, names, counts, extents, target, warnings)
    units = {name: info.order_unit(name)[1] for name in info.order}
    return replace(combined, order_units=units, energy_unit=info.energy_unit if info.physical else None)


def _opened(paths: Iterable[PathLike | Iterable[PathLike]]) -> list[StoredRun]:
    errors: list[str] = []
    runs = open_all(flattened(paths), errors)
    if errors or not runs:
        raise InputError("\n".join(map(printable, errors)) or "name at least one run file or folder")
    if len(runs) > _MOST_WINDOWS:
        raise InputError(
            f"{len(runs):,} runs are over the limit of {_MOST_WINDOWS:,}; use fewer, longer ones"
        )
    return runs


def _reduced(option: str, value: Value, kind: Kind | None, info: RunInfo) -> float:
    try:
        quantity = parse_quantity(value if isinstance(value, str) else float(value), kind or "length")
    except (TypeError, ValueError) as error:
        raise InputError(printable(f"{option} {value}: {error if kind else 'expected a number'}")) from None
    if quantity.unit and not (kind and info.physical):
        raise InputError(printable(f"{option} {value}: this is a bare number here; leave out the unit"))
    if quantity.unit == NUMBER_DENSITY:
        return quantity.value * info.unit_length**3 * info.total_mass / info.particles
    return quantity.value / info.units.reported(kind or "none")[0]


def _state(runs: Sequence[StoredRun], key: Kind, value: Value | None) -> float:
    """The temperature or the pressure that the profile is for."""
    info = runs[0].info
    if value is not None:
        number = _reduced(f"--{key}", value, key, info)
        if key == "temperature" and not number > 0:
            raise InputError(printable(f"--temperature {value}: must be positive"))
        return number
    for run in runs:
        if not math.isclose(getattr(run.info, key), getattr(info, key), rel_tol=1e-12):
            example = f', as in --{key} "{EXAMPLES[key]}"' if info.physical else f" with --{key}"
            raise InputError(
                printable(
                    f"{runs[0].path} and {run.path} differ in ensemble.{key}; choose the profile's{example}"
                )
            )
    return getattr(info, key)


def _pressure(runs: Sequence[StoredRun], value: Value | None) -> float | None:
    if runs[0].info.pressure is not None:
        return _state(runs, "pressure", value)
    if value is not None:
        raise InputError(
            printable(f"--pressure: {runs[0].path} was run at constant volume; leave this option out")
        )
    return None


def _for_each_axis(option: str, values: Sequence[Any], axes: int) -> list[Any]:
    if len(values) > axes:
        raise InputError(f"{option} is given more often than --along")
    return list(values)


def _bins(bins: int | Sequence[int] | None, axes: int) -> list[int | None]:
    counts = _for_each_axis("--bins", [] if bins is None else np.atleast_1d(bins).tolist(), axes)
    counts += counts * (axes - len(counts))
    if not all(isinstance(count, int) and count > 0 for count in counts) or math.prod(counts) > _MOST_BINS:
        raise InputError(f"--bins: expected a whole number from 1 up, and at most {_MOST_BINS:,} bins in all")
    return counts or [None] * axes


def _extents(ranges: Any, names: Sequence[str], info: RunInfo) -> list[tuple[float, float] | None]:
    pairs = [] if ranges is None else ranges
    if len(pairs) and np.isscalar(pairs[0]):
        pairs = [ranges]
    extents: list[tuple[float, float] | None] = [None] * len(names)
    for axis, pair in enumerate(_for_each_axis("--range", pairs, len(names))):
        if pair is None:
            continue
        ends = [_reduced("--range", end, DIMENSIONS.get(info.order[names[axis]]), info) for end in pair]
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise InputError(
                printable(f"--range {' '.join(map(str, pair))}: expected a low end and then a higher one")
            )
        extents[axis] = ends[0], ends[1]
    return extents
