"""Run files as the analysis reads them."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from hmc_cli.analysis.settling import SLOW_COLUMNS, common_settling_point, slow_quantities
from hmc_cli.analysis.statistics import Source
from hmc_cli.errors import InputError
from hmc_cli.model.learned_bias import solid_outside
from hmc_cli.model.records import COLUMNS
from hmc_cli.storage.reader import StoredRun, find_runs, open_run

PathLike = str | os.PathLike[str]
Discard = int | Literal["auto"]

_DIMENSIONS = {column.name: column.dimension for column in COLUMNS}
_ESSENTIAL = {column.name for column in COLUMNS if not column.needs}
_TABLES_AT_ONCE = 1 << 15


def require_discard(discard: Discard) -> None:
    if discard != "auto" and (isinstance(discard, str) or discard < 0):
        raise InputError(f'discard must be zero or more moves, or "auto", not {discard!r}')


def flattened(paths: Iterable[PathLike | Iterable[PathLike]]) -> list[Path]:
    return [
        Path(path) for item in paths for path in ([item] if isinstance(item, str | os.PathLike) else item)
    ]


def open_all(paths: Sequence[Path], errors: list[str]) -> list[StoredRun]:
    """Files in the order given; those of a folder in the order of the paper's table, then by name."""
    runs: dict[str, StoredRun] = {}
    for path in paths:
        try:
            files = find_runs([path])
        except InputError as error:
            errors.append(str(error))
            continue
        opened = []
        for file in files:
            try:
                opened.append(_open(file))
            except InputError as error:
                errors.append(str(error))
        for run in sorted(opened, key=_table_order):
            runs.setdefault(os.path.realpath(run.path), run)
    return list(runs.values())


def _open(path: Path) -> StoredRun:
    run = open_run(path)
    if missing := sorted(_ESSENTIAL.difference(run.columns)):
        raise InputError(f"{path} is damaged: it lacks /moves/{missing[0]}")
    return run


def _table_order(run: StoredRun) -> tuple[str, float]:
    info = run.info
    return ("~", 0.0) if info.swept else (info.scheme, info.momentum_temperature / info.temperature)


def source(run: StoredRun, discard: int, names: Iterable[str]) -> Source:
    """Those of the named columns that the run has, in reduced units.

    For a largest cluster, `outside/NAME` is the amount of solid in all the other clusters.
    """
    names = list(dict.fromkeys(names))
    present = [name for name in names if name in run.columns]
    clusters = [name.removeprefix("outside/") for name in names if name.startswith("outside/")]

    def reduced(name: str, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind != "f":
            return values.astype(bool) if name.endswith("accepted") else values
        group, _, member = name.partition("/")
        if group == "order":
            return values / run.info.order_unit(member)[0]
        return values.astype(float) / run.info.units.reported(_DIMENSIONS.get(name, "none"))[0]

    def read(start: int, stop: int) -> dict[str, np.ndarray]:
        rows = run.read_together(present, discard + start, discard + stop)
        outside = {f"outside/{n}": _solid_outside(run, n, discard + start, discard + stop) for n in clusters}
        return {name: reduced(name, values) for name, values in rows.items()} | outside

    return Source(max(run.moves - discard, 0), read, run.bias)


def _solid_outside(run: StoredRun, name: str, start: int, stop: int) -> np.ndarray:
    amounts = []
    for first in range(start, stop, _TABLES_AT_ONCE):
        tables = run.read(f"clusters/{name}", first, min(first + _TABLES_AT_ONCE, stop))
        amounts.append(solid_outside(*tables.astype(float).transpose(1, 0, 2)))
    return np.concatenate(amounts)


def settling_point(runs: Iterable[StoredRun]) -> int | None:
    """Where the last of the runs has settled; None if one never does.

    A walker never levels off, and has crossed its range while it learned, so none of its moves are cut.
    """
    chains = (
        source(run, 0, [*SLOW_COLUMNS, *(f"order/{name}" for name in run.info.biased)])
        for run in runs
        if not run.bias
    )
    return common_settling_point(series for chain in chains for series in slow_quantities(chain))
