"""When a spec may go on in a file, and when two runs are the same state point."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import Field, fields, is_dataclass
from typing import Any

import numpy as np

from hmc_cli.errors import InputError
from hmc_cli.model.parameters import Fluid, Model, Parameters, Well
from hmc_cli.resolve.files import FileReader, with_files
from hmc_cli.resolve.runs import Structure, read_start
from hmc_cli.running.inputs import Inputs, digests
from hmc_cli.spec.compare import differences
from hmc_cli.spec.loading import parse_spec
from hmc_cli.spec.models import Spec
from hmc_cli.storage.reader import COPY_AGAIN, StoredRun
from hmc_cli.text import printable
from hmc_cli.user_code import Fingerprint, changed_files


def continued_spec(stored: StoredRun, wanted: Spec) -> Spec:
    """The stored spec with the wanted length, targets and label. Any other difference is refused.

    The stored values go on, since the same quantity in another unit may differ in its last bit.
    """
    if stored.torn:  # Even its count of moves may be wrong.
        require_whole(stored)
    spec = parse_spec(stored.spec_toml, wanted.source)
    free = {"label", "run.moves"} | ({"run.seed"} if wanted.run.seed is None else set())
    keys = [key for key in differences(spec, wanted) if key not in free and not key.startswith("run.until.")]
    if "system.start" in keys and _same_start(stored, wanted):
        keys.remove("system.start")
    if keys:
        raise InputError(
            f"{stored.path} holds a different run: its spec differs from {wanted.source} in "
            f"{', '.join(keys)}. Choose another file with -o, or replace it with --overwrite"
        )
    run = spec.run.model_copy(update={"moves": wanted.run.moves, "until": wanted.run.until})
    return spec.model_copy(update={"label": wanted.label, "run": run})


def require_same_code(stored: StoredRun, code: Mapping[str, Fingerprint]) -> None:
    """Only a function whose own failure stopped the run may be mended. An old file has nothing to compare."""
    for key, now in code.items():
        files = changed_files(stored.info.code.get(key, now), now)
        if files and not (stored.progress.status == "failed" and stored.progress.message.startswith(key)):
            raise InputError(
                printable(
                    f"{stored.path} holds a different run: {', '.join(files)} has changed since ({key}). "
                    "Undo the change, choose another file with -o, or replace it with --overwrite"
                )
            )


def require_same_inputs(stored: StoredRun, wanted: Spec, inputs: Inputs) -> None:
    """As much as can be told without running the user's code."""
    recorded = stored.info.code
    sources = {key: recorded.get(key, {}) | code.fingerprint for key, code in inputs.code.items()}
    require_same_code(stored, sources)
    for key, path in wanted.file_paths.items():
        content = inputs.files.get(key)
        if content is None:
            # The run's own copy stands in for a file that is gone, but not for one of another name.
            name = parse_spec(stored.spec_toml, wanted.source).system.files()[key]
            if name == wanted.system.files()[key] and not os.path.exists(path):
                continue
            content = FileReader().content(wanted, key)
        if digests({key: content})[key] != stored.info.files.get(key):
            raise InputError(
                printable(
                    f"{stored.path} holds a different run: {path} has changed since it began ({key}). Move "
                    "that file away to go on with the run's own copy, choose another file with -o, or "
                    "start again with --overwrite"
                )
            )


def require_whole(stored: StoredRun) -> None:
    if fault := stored.fault():
        raise cannot_resume(fault)


def cannot_resume(fault: str) -> InputError:
    return InputError(
        f"{fault}. It can be analysed but not resumed: resume the original, {COPY_AGAIN}, "
        "or start afresh with --overwrite"
    )


def stored_start(stored: StoredRun) -> Structure | None:
    values = stored.start()
    return None if values is None else Structure(**values)


def stored_files(stored: StoredRun) -> dict[str, bytes]:
    files = stored.files()
    if digests(files) != stored.info.files:
        raise cannot_resume(f"{stored.path} was edited or damaged: its copy of the potential has changed")
    return files


def state_point(parameters: Parameters, swept: dict[str, Any]) -> str:
    """A key that runs share if they differ only in seed, length, start and code, none of them swept."""
    apart = sorted((key, str(value)) for key, value in swept.items() if _outside_parameters(key))
    return hashlib.sha256(repr((_rounded(parameters), apart)).encode()).hexdigest()[:16]


def _outside_parameters(key: str) -> bool:
    return key.lower().startswith(("run", "output", "label", "system.start"))


def _model_key(model: Model) -> tuple[object, ...]:
    """In the order that stored keys have. What came later is left out where it is not used."""
    keys = [term.state_point() for term in model.terms]
    before = [value for values, _ in keys for value in values]
    after = tuple(values for _, values in keys)
    roles = tuple((term.name, term.weight, term.exact, term.guide) for term in model.terms if not term.plain)
    later: list[object] = [after if any(after) else (), roles]
    if not model.periodic:
        return *before, model.mass, model.particles, model.dimensions, *filter(None, later)
    particles = model.cell.box, model.atom_species, model.molecules
    return model.species, model.masses, *before, *particles, *filter(None, [*later, model.crystal])


def _rounded(value: Any) -> Any:
    if isinstance(value, Fluid | Well):
        return _rounded(_model_key(value))
    if is_dataclass(value):
        return [_rounded(getattr(value, field.name)) for field in fields(value) if _counts(field, value)]
    if isinstance(value, np.ndarray) and value.dtype.kind == "i":
        return np.bincount(value.ravel()).tolist()
    if isinstance(value, tuple | np.ndarray):
        return [_rounded(item) for item in value]
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _counts(field: Field[Any], owner: Any) -> bool:
    if field.metadata.get("added_later") and getattr(owner, field.name) == field.default:
        return False
    return field.name not in ("seed", "code", "energy_unit")


def _same_start(stored: StoredRun, wanted: Spec) -> bool:
    """Whether the start file has only moved."""
    try:
        ours, theirs = stored_start(stored), read_start(with_files(wanted, stored_files(stored)))
    except InputError:
        return False
    if ours is None or theirs is None:
        return False
    names = ("species", "atom_species", "molecule_counts")
    if not all(np.array_equal(getattr(ours, name), getattr(theirs, name)) for name in names):
        return False
    # Another release may have read the same file with other rounding.
    old, new = (np.vstack([start.positions, start.box]) for start in (ours, theirs))
    return old.shape == new.shape and np.allclose(old, new, rtol=1e-13, atol=1e-13)
