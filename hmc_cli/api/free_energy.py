"""`hmc_cli.free_energy`: from runs with a `[free_energy]` to F, G and a melting point."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hmc_cli.analysis.free_energy.checks import check_state
from hmc_cli.analysis.free_energy.path import along
from hmc_cli.analysis.free_energy.result import FreeEnergies
from hmc_cli.analysis.free_energy.state import Climb, State, guide_correction, state_of
from hmc_cli.api.analyze import analyze_replicas
from hmc_cli.api.kinship import without_repeats
from hmc_cli.api.same_system import require_one_model
from hmc_cli.api.sources import PathLike, flattened, open_all
from hmc_cli.errors import InputError
from hmc_cli.model.free_energy import Survey
from hmc_cli.storage.reader import StoredRun
from hmc_cli.text import file_error, printable


def free_energy(*paths: PathLike | Iterable[PathLike]) -> FreeEnergies:
    """The free energies of these runs of one model, and its melting point if they have both phases.

    Raises InputError for a file that cannot be used.
    """
    errors: list[str] = []
    runs = open_all(flattened(paths), errors)
    if errors or not runs:
        raise InputError("\n".join(map(printable, errors)) or "name at least one run file or folder")
    for run in runs:
        if not run.info.phase:
            raise file_error(run.path, "its spec has no [free_energy]; add that table, and run it anew")
        if not run.moves or run.torn:
            raise file_error(run.path, run.fault() or "it is still warming up; let it go on, or leave it out")
    warnings = [fault for run in runs if (fault := run.fault())]
    runs = without_repeats(runs)
    require_one_model(runs)
    states = [state_in(run) for run in runs]
    if len({state.phase for state in states}) > 1 and all(state.pressure is None for state in states):
        warnings.append("a melting point needs both phases at one ensemble.pressure")
    return FreeEnergies.of(states, warnings)


def state_in(run: StoredRun) -> State:
    result, climb, file = analyze_replicas([run], 0, keep_statistics=True), _climb(run), str(run.path)
    assert result.statistics
    state = state_of(file, run.info, result.statistics, climb)
    return replace(state, checks=check_state(file, run.info, result.statistics, climb, result.checks))


def _climb(run: StoredRun) -> Climb | None:
    if "ladder/coupling" not in run.columns:
        return None
    kept, units = run.checkpoint("ladder_"), run.info.units
    survey, kt = Survey.stored_in(kept), run.info.temperature * units.reported("energy")[0]
    couplings = kept["ladder_couplings"][: int(kept["ladder_rungs"][0])][::-1]
    path = along(couplings, *(run.read(f"ladder/{name}").ravel() / kt for name in ("energy", "reference")))
    names = [name.partition("/")[2] for name in run.columns if name.startswith("phase/")]
    readings = {column: run.read(column) for name in names for column in (f"phase/{name}", f"ladder/{name}")}
    symptoms = {name: values[np.isfinite(values)].astype(float) for name, values in readings.items()}
    climb = Climb(survey, path, symptoms, float(kept["ladder_free_distortion"][0]))
    if "guide_energy" not in run.columns:
        return climb
    misfits = (run.read("potential_energy") - run.read("guide_energy")) / kt
    volumes = run.read("volume") / units.reported("volume")[0] if "volume" in run.columns else None
    correction, misfit = guide_correction(misfits, volumes, survey.volume)
    return climb._replace(correction=correction, misfit=misfit)
