"""`hmc_cli.audit`: from any program's trajectory to estimates, checks and a verdict."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Literal

from hmc_cli.analysis.checks.outcome import Check
from hmc_cli.analysis.frames import FrameSums, summarize_frames
from hmc_cli.api.analyze import Analysis
from hmc_cli.api.sources import PathLike, flattened
from hmc_cli.errors import InputError
from hmc_cli.formats.structures.records import Walls
from hmc_cli.formats.trajectories.parts import Trajectory
from hmc_cli.model.parameters import Floats, Parameters
from hmc_cli.model.run_info import describe
from hmc_cli.resolve.files import with_files
from hmc_cli.resolve.matching.frames import Matching
from hmc_cli.resolve.runs import read_start, resolve
from hmc_cli.running.events import Advance, Listener, Note
from hmc_cli.running.inspection import Inspector
from hmc_cli.spec.loading import load_spec
from hmc_cli.spec.models import Spec
from hmc_cli.spec.order import Measure
from hmc_cli.text import file_error, printable

_RIGID = 2e-3  # Sigmas of RMSD. Constraint solvers do better.


def audit(
    path: PathLike | Iterable[PathLike],
    spec: Spec | PathLike,
    *,
    discard: int | Literal["auto"] = 0,
    length_unit: str | None = None,
    listen: Listener = lambda event: None,
) -> Analysis:
    """Judge a trajectory, less its first `discard` frames, against the model and ensemble of `spec`.

    `path` is a file, or the parts of one trajectory. `spec` is a loaded spec or the path of one.
    """
    if discard != "auto" and (isinstance(discard, str) or discard < 0):
        raise InputError(f'discard must be zero or more frames, or "auto", not {discard!r}')
    if not (paths := flattened([path])):
        raise InputError("name at least one file of frames")
    if not isinstance(spec, Spec):  # Two phases would make it a sweep.
        spec = load_spec(Path(spec), ["free_energy.phases="])
    spec = with_files(_model_and_ensemble(spec))
    stated, skip = _stated(spec, length_unit), 0 if discard == "auto" else discard
    trajectory = Trajectory(paths)
    first, *others = trajectory.paths
    label = f"{first} to {others[-1]}" if others else str(first)
    if others:
        listen(Note(printable(f"note: the parts are read in this order: {_listed(trajectory.paths)}")))

    sums, inspector = FrameSums(), None
    try:
        for found in islice(trajectory, skip, None):
            if inspector is None:
                matching = Matching(spec, stated, found, length_unit)
                for note in matching.notes:
                    listen(Note(f"note: {trajectory.path}: {note}"))
                listen(Advance(first, "starting", 0, 1))
                inspector = Inspector(matching, has_ids=found.ids is not None)
                first_share, walls = trajectory.share, None
            walls = walls or found.walls
            frame = matching.frame(found)
            if found.walls:
                _require_clear_of(found.walls, matching.gaps(found), matching.fluid.longest_cutoff)
            inspector.follows_particles &= not trajectory.rows_changed
            sums.add(inspector.read(frame))
            # Of the frames that are judged, how many are left follows from the pace of those read so far.
            share = trajectory.share
            left = (1 - share) / (share - first_share) * (sums.frames - 1) if share > first_share else 1
            listen(Advance(first, "frame", sums.frames, sums.frames + round(left)))
    except ValueError as error:
        place = f"frame {trajectory.number:,}: " if trajectory.number > 1 else ""
        reading = f" ({matching.notes[0]})" if inspector else ""
        raise file_error(trajectory.path, f"{place}{error}{reading}") from None
    warnings = [f"{part}: {warning}" for part, warning in trajectory.warnings]
    if inspector is None:
        if skip:
            warnings.append(f"{label}: --discard {skip} leaves no frames")
        raise InputError("\n".join(map(printable, warnings)))

    warnings += [f"{label}: {doubt}" for doubt in (*matching.warnings, *_doubts(inspector, stated, walls))]
    info = describe(matching.parameters, label=label, scheme="", state_point="", swept={}, replica=None)
    # A lattice that never melted is no more welcome for having been written as the first frame.
    asked = describe(stated, label="", scheme="", state_point="", swept={}, replica=None).crystal_start
    result = summarize_frames(sums, replace(info, crystal_start=asked), discard)
    if not inspector.follows_particles:
        result = replace(result, checks=result.checks | {"mobility": _unfollowed(result.checks["mobility"])})
    return Analysis([result], [], list(map(printable, warnings)))


def _model_and_ensemble(spec: Spec) -> Spec:
    """An order parameter may name the user's code, which an audit has no reason to run."""
    system = spec.system.without_fitting()
    return spec.model_copy(update={"system": system, "order": {}, "measure": Measure(), "free_energy": None})


def _listed(paths: list[Path]) -> str:
    names = [str(path) for path in paths]
    return ", ".join(names if len(names) <= 12 else [*names[:10], "...", names[-1]])


def _stated(spec: Spec, length_unit: str | None) -> Parameters:
    if spec.sweep:
        raise file_error(spec.source, "sweep: this describes many runs; add --set sweep= to take one")
    if spec.bias:
        raise file_error(
            spec.source, "bias: only unbiased frames can be audited; add --set bias= if these are"
        )
    stated = resolve(spec, read_start(spec))
    if not stated.system.periodic:
        raise file_error(spec.source, "system.kind: only the frames of a system in a box can be audited")
    if length_unit not in (None, "sigma") and not stated.units.physical:
        raise file_error(
            spec.source, "a reduced spec takes a file's numbers as they stand; omit --length-unit"
        )
    return stated


def _require_clear_of(walls: Walls, gaps: Floats, cutoff: float) -> None:
    """A cluster in a roomy box has the same energy whether or not the box is periodic."""
    if gaps[list(walls.axes)].min() < cutoff:
        raise ValueError(
            f"{_boundary(walls)}, and its sites would interact across it in the spec's periodic box; "
            "a system with walls cannot be audited"
        )


def _boundary(walls: Walls) -> str:
    axes = " and ".join("xyz"[axis] for axis in walls.axes)
    return f"its boundary is not periodic along {axes} ({walls.wording})"


def _unfollowed(mobility: Check) -> Check:
    return Check(
        mobility.title,
        "inconclusive",
        "not judged: the rows change order",
        dict.fromkeys(mobility.numbers, math.nan),
        "The rows change order between frames and have no ids, so nothing shows whether the particles moved.",
        "Write an id column, or keep the rows in one order. In LAMMPS, put `id` among the columns of "
        "`dump custom`, or add `dump_modify ID sort id`.",
        certain=True,
    )


def _doubts(inspector: Inspector, stated: Parameters, walls: Walls | None) -> Iterator[str]:
    if walls:
        yield f"{_boundary(walls)}, but the spec's is; the forces of any walls are missing from the figures"
    if inspector.rounding:
        scale, unit = stated.units.shown("length")
        size = f"{inspector.rounding * scale:.2g} {unit if stated.units.physical else 'sigma'}"
        yield f"its coordinates are rounded to {size}, which looks like heat; the figures allow for it"
    if inspector.rmsd > _RIGID:
        yield (
            f"its molecules are up to {inspector.rmsd:.2g} sigma (RMS) from the spec's shape; if they are "
            "flexible, or of another shape, the temperatures are those of another model"
        )
