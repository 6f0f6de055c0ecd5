"""`hmc_cli.analyze`: from run files to estimates, checks and verdicts."""

import os
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hmc_cli.analysis.settling import SLOW_COLUMNS, common_settling_point, mark_unsettled, slow_quantities
from hmc_cli.analysis.statistics import Source
from hmc_cli.analysis.summary import Result, summarize_run
from hmc_cli.errors import InputError
from hmc_cli.records import COLUMNS
from hmc_cli.storage.reader import StoredRun, find_runs, open_run
from hmc_cli.text import printable

PathLike = str | os.PathLike[str]
_USED = {column.name for column in COLUMNS} - {"delta_u", "delta_k", "virial"}
_ESSENTIAL = {column.name for column in COLUMNS if not column.needs}


@dataclass(frozen=True)
class Analysis:
    runs: list[Result]  # One for each file, or for each state point whose replicas were pooled.
    errors: list[str]  # One for each path that could not be read.
    warnings: list[str] = field(default_factory=list)  # One for each file that fails its checksums.

    def to_dict(self) -> dict[str, Any]:
        """What `hmc analyze --format json` prints."""
        return {"runs": [run.to_dict() for run in self.runs], "errors": self.errors}


def analyze(*paths: PathLike | Iterable[PathLike], discard: int | Literal["auto"] = 0) -> Analysis:
    """Analyse run files and the folders that hold them, leaving out the first `discard` moves of each file.

    With `discard="auto"`, those are the moves before the run, or the last of its replicas, has settled.
    A path that cannot be read is listed in `errors`; if none can be, InputError is raised.
    """
    if discard != "auto" and (isinstance(discard, str) or discard < 0):
        raise InputError(f'discard must be zero or more moves, or "auto", not {discard!r}')
    errors: list[str] = []
    given = [
        Path(path) for item in paths for path in ([item] if isinstance(item, str | os.PathLike) else item)
    ]
    runs, results = _open_all(given, errors), []
    for replicas in _pool(runs):
        try:
            results.append(_analyze_replicas(replicas, discard))
        except InputError:
            # Damage inside one file's rows must not cost the other replicas their result.
            sound = [run for run in replicas if _is_sound(run, errors)]
            results += [_analyze_replicas(sound, discard)] if sound else []
    if not results:
        raise InputError("\n".join(map(printable, errors)) or "name at least one run file or folder")
    return Analysis(results, errors, [fault for run in runs if (fault := run.fault())])


def _open_all(paths: Sequence[Path], errors: list[str]) -> list[StoredRun]:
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


def _pool(runs: Iterable[StoredRun]) -> list[list[StoredRun]]:
    """Group the replicas of each state point. A second copy of a replica is not new data, and stays apart."""
    groups: dict[object, list[StoredRun]] = {}
    copies: Counter[tuple[str, int | None]] = Counter()
    for run in runs:
        identity = run.info.state_point, run.info.replica
        copies[identity] += 1
        key = run.path if run.info.replica is None else (run.info.state_point, copies[identity])
        groups.setdefault(key, []).append(run)
    return list(groups.values())


def _analyze_replicas(runs: Sequence[StoredRun], discard: int | Literal["auto"]) -> Result:
    if discard == "auto":
        chains = (_source(run, 0, SLOW_COLUMNS) for run in runs)
        point = common_settling_point(series for chain in chains for series in slow_quantities(chain))
        result = _analyze_replicas(runs, point or 0)
        return mark_unsettled(result) if point is None else result
    result = summarize_run(
        [_source(run, discard) for run in runs],
        runs[0].info,
        np.sum([run.histograms for run in runs], axis=0),
        [str(run.path) for run in runs],
    )
    complete, tuned = all(run.complete for run in runs), tuple(run.tuned for run in runs)
    return replace(result, complete=complete, discarded=discard, tuned=tuned)


def _source(run: StoredRun, discard: int, names: Container[str] = _USED) -> Source:
    columns = [column for column in COLUMNS if column.name in run.columns and column.name in names]

    def read(start: int, stop: int) -> dict[str, np.ndarray]:
        rows = run.read_together([column.name for column in columns], discard + start, discard + stop)
        for column in columns:
            values, factor = rows[column.name], run.info.units.reported(column.dimension)[0]
            rows[column.name] = (
                values.astype(bool) if column.dtype == "bool" else values.astype(float) / factor
            )
        return rows

    return Source(max(run.moves - discard, 0), read)


def _is_sound(run: StoredRun, errors: list[str]) -> bool:
    try:
        _analyze_replicas([run], 0)
    except InputError as error:
        errors.append(str(error))
        return False
    return True
