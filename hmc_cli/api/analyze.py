"""`hmc_cli.analyze`: from run files to estimates, checks and verdicts."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from hmc_cli.analysis.checks.calculator import calculator_noise
from hmc_cli.analysis.pair_distribution import pair_distribution
from hmc_cli.analysis.settling import mark_unsettled
from hmc_cli.analysis.statistics import Source
from hmc_cli.analysis.summary import Result, summarize_run
from hmc_cli.api.kinship import code_differences, code_keys, start_digest, unrecorded_code
from hmc_cli.api.sources import PathLike, flattened, open_all, require_discard, settling_point, source
from hmc_cli.errors import InputError
from hmc_cli.model.calculator import noise_from
from hmc_cli.model.records import COLUMNS
from hmc_cli.storage.reader import StoredRun
from hmc_cli.text import printable

_USED = {column.name for column in COLUMNS} - {"delta_u", "delta_k", "virial", "delta_bias"}


@dataclass(frozen=True)
class Analysis:
    runs: list[Result]  # One for each file, or for each state point whose replicas were pooled.
    errors: list[str]  # One for each path that could not be read.
    warnings: list[str] = field(default_factory=list)  # About failed checksums, and about runs' code.

    def to_dict(self) -> dict[str, Any]:
        """What `hmc analyze --format json` prints."""
        return {"runs": [run.to_dict() for run in self.runs], "errors": self.errors}


def analyze(*paths: PathLike | Iterable[PathLike], discard: int | Literal["auto"] = 0) -> Analysis:
    """Analyse run files and the folders that hold them, leaving out the first `discard` moves of each file.

    With `discard="auto"`, those are the moves before the run, or the last of its replicas, has settled.
    A path that cannot be read is listed in `errors`; if none can be, InputError is raised.
    """
    require_discard(discard)
    errors: list[str] = []
    warnings: list[str] = []
    runs, results = open_all(flattened(paths), errors), []
    for replicas in _pool(runs, warnings):
        try:
            results.append(analyze_replicas(replicas, discard))
        except InputError:
            # Damage inside one file's rows must not cost the other replicas their result.
            sound = [run for run in replicas if _is_sound(run, errors)]
            results += [analyze_replicas(sound, discard)] if sound else []
    if not results:
        raise InputError("\n".join(map(printable, errors)) or "name at least one run file or folder")
    return Analysis(results, errors, warnings + [fault for run in runs if (fault := run.fault())])


def _pool(runs: Iterable[StoredRun], warnings: list[str]) -> list[list[StoredRun]]:
    """Group the replicas of each state point, but never two with one number or with different code.

    A second run with the same number is a copy, or has the same random numbers from another start.
    """
    families: dict[object, list[StoredRun]] = {}  # So that a study from one start is not dealt out to others.
    copies: Counter[object] = Counter()
    for run in runs:
        if run.info.replica is None:
            families[run.path] = [run]
            continue
        family = run.info.state_point, start_digest(run), json.dumps(run.info.code, sort_keys=True)
        copies[family, run.info.replica] += 1
        families.setdefault((family, copies[family, run.info.replica]), []).append(run)

    groups: list[list[StoredRun]] = []
    by_state_point: dict[str, list[list[StoredRun]]] = {}
    for members in families.values():
        info = members[0].info
        others = [] if info.replica is None else by_state_point.setdefault(info.state_point, [])
        if group := next((each for each in others if _may_pool(each + members, warnings)), None):
            group += members
        else:
            groups.append(members)
            others.append(members)
    for group in groups:
        warnings += unrecorded_code(group, code_keys(group[0]))
    return groups


def _may_pool(runs: Sequence[StoredRun], warnings: list[str]) -> bool:
    if difference := next(code_differences(runs, code_keys(runs[0])), None):
        warnings.append(f"{difference}; they are not pooled")
        return False
    return len({run.info.replica for run in runs}) == len(runs)


def analyze_replicas(
    runs: Sequence[StoredRun], discard: int | Literal["auto"], keep_statistics: bool = False
) -> Result:
    """The statistics take megabytes, which a sweep of many runs cannot keep."""
    if discard == "auto":
        point = settling_point(runs)
        result = analyze_replicas(runs, point or 0)
        return mark_unsettled(result) if point is None else result
    result = summarize_run(
        [_source(run, discard) for run in runs],
        runs[0].info,
        np.sum([run.histograms for run in runs], axis=0),
        [str(run.path) for run in runs],
    )
    complete, tuned = all(run.complete for run in runs), tuple(run.tuned for run in runs)
    pairs = pair_distribution(
        [run.checkpoint("pair_") for run in runs if not run.torn], runs[0].info, discard
    )
    result = _with_calls(result if keep_statistics else replace(result, statistics=None), runs)
    return replace(result, complete=complete, discarded=discard, tuned=tuned, pair_distribution=pairs)


def _with_calls(result: Result, runs: Sequence[StoredRun]) -> Result:
    """What the checkpoints say of a calculator."""
    kept = [found for run in runs if not run.torn and (found := run.checkpoint("calculator_"))]
    if not kept:
        return result
    deviations = [each["calculator_deviations"] for each in kept]
    noise = max(map(noise_from, deviations)) / runs[0].info.temperature
    check = calculator_noise(noise, int(sum(each[0] for each in deviations)))
    calls = sum(int(each["calculator_count"][0]) for each in kept)
    return replace(result, calculator_calls=calls, checks=result.checks | {"calculator_noise": check})


def _source(run: StoredRun, discard: int) -> Source:
    names = [*_USED, *(name for name in run.columns if name.startswith(("order/", "insertion")))]
    if run.bias:
        names += [f"outside/{name}" for name in run.bias.most_outside]
    return source(run, discard, names)


def _is_sound(run: StoredRun, errors: list[str]) -> bool:
    try:
        analyze_replicas([run], 0)
    except InputError as error:
        errors.append(str(error))
        return False
    return True
