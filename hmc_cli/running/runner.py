"""One task from start to end: lock its file, then begin, resume, extend or leave it."""

import secrets
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hmc_cli.errors import FunctionError, InputError
from hmc_cli.model.parameters import Parameters
from hmc_cli.model.run_info import RunInfo, describe
from hmc_cli.resolve.memory import declared_sites, footprint_problem, memory_problem
from hmc_cli.running import until_words
from hmc_cli.running.events import Listener, Note, Outcome, explain
from hmc_cli.running.identity import (
    cannot_resume,
    continued_spec,
    require_same_code,
    require_same_inputs,
    require_whole,
    state_point,
    stored_files,
    stored_start,
)
from hmc_cli.running.inputs import Inputs, digests
from hmc_cli.running.plan import Options, Task, has_file
from hmc_cli.running.stopping import CutOff, Stop
from hmc_cli.running.until import Pursuit, is_finished, pursuit_of
from hmc_cli.spec.models import Spec
from hmc_cli.storage.frames import reorders
from hmc_cli.storage.layout import FORMAT_VERSION, WORK_SUFFIX, Progress
from hmc_cli.storage.lock import WriteLock
from hmc_cli.storage.reader import StoredRun, open_run
from hmc_cli.storage.writer import RunWriter
from hmc_cli.user_code import changed_files

if TYPE_CHECKING:
    from hmc_cli.chain.chain import Chain


class _Setup(NamedTuple):
    spec: Spec
    inputs: Inputs
    parameters: Parameters
    info: RunInfo
    progress: Progress
    stored: StoredRun | None = None


def execute(task: Task, options: Options, stop: Stop, listen: Listener) -> Outcome:
    """Never raises, so that one failed run does not stop the rest."""
    path = task.path
    try:
        if options.overwrite or not has_file(path):
            if stop.signal is not None and has_file(path):
                return Outcome(path, "stopped", f"{path}: stopped before it was overwritten")
            with WriteLock(path) as lock:
                if options.overwrite or lock.descriptor is None or not has_file(path):
                    return _sample(lock, _new_setup(task), options, stop, listen)
        # A finished file is only read, so it may be read-only.
        if outcome := _nothing_to_do(_stored_run(task), task, listen):
            return outcome
        with WriteLock(path) as lock:
            stored = _stored_run(task)  # Another writer may have gone on until now.
            return _nothing_to_do(stored, task, listen) or _sample(
                lock, _resumed_setup(stored, task), options, stop, listen
            )
    except InputError as error:
        return Outcome(path, "refused", str(error) if str(path) in str(error) else f"{path}: {error}")
    except (Exception, CutOff) as error:
        if isinstance(error, CutOff) or (isinstance(error, FunctionError) and stop.signal is not None):
            return Outcome(path, "stopped", f"{path}: stopped before its next move")
        text = f"{path}: {explain(error)}"
        if has_file(path) and not options.overwrite:
            text += ". The file holds its last checkpoint, and the same command resumes it"
        return Outcome(path, "failed", text, error.details if isinstance(error, FunctionError) else "")


def _stored_run(task: Task) -> StoredRun:
    try:
        return open_run(task.path)
    except InputError as error:
        raise InputError(f"{error}. Choose another file with -o, or replace it with --overwrite") from None


def _nothing_to_do(stored: StoredRun, task: Task, listen: Listener) -> Outcome | None:
    wanted = task.run.spec
    path, moves = stored.path, continued_spec(stored, wanted).run.moves
    require_same_inputs(stored, wanted, task.inputs)
    if stored.moves > moves:
        text = f"{path}: already holds {stored.moves:,} moves, more than run.moves = {moves:,}; nothing to do"
        return Outcome(path, "unchanged", text)
    if stored.progress.dead_end:
        return Outcome(path, "failed", f"{path}: {stored.progress.message}")
    if not is_finished(stored, wanted):
        return None
    _warn_of_ending(path, pursuit_of(wanted, stored.info, stored.until), stored.moves, listen)
    return Outcome(path, "unchanged", f"{path}: already finished with {stored.moves:,} moves; nothing to do")


def _new_setup(task: Task) -> _Setup:
    spec = task.run.spec
    if spec.run.seed is None:
        spec = spec.with_seed(secrets.randbits(63))
    inputs, parameters = task.inputs.completed(spec)
    info = describe(
        parameters,
        label=spec.title,
        scheme=spec.scheme,
        state_point=state_point(parameters, task.run.swept),
        swept=task.run.swept,
        replica=task.run.replica,
    )
    progress = Progress("running", 0, spec.run.moves, 0, parameters.warmup)
    return _Setup(spec, inputs, parameters, replace(info, files=digests(inputs.files)), progress)


def _resumed_setup(stored: StoredRun, task: Task) -> _Setup:
    require_whole(stored)
    spec, info = continued_spec(stored, task.run.spec), replace(stored.info, label=task.run.spec.title)
    inputs, parameters = Inputs(stored_start(stored), task.inputs.code, stored_files(stored)).completed(spec)
    progress = replace(stored.progress, planned_moves=spec.run.moves)
    return _Setup(spec, inputs, parameters, info, progress, stored)


def _sample(lock: WriteLock, setup: _Setup, options: Options, stop: Stop, listen: Listener) -> Outcome:
    with ExitStack() as cleanup:
        return _drive(lock, setup, options, stop, listen, cleanup)


def _drive(
    lock: WriteLock, setup: _Setup, options: Options, stop: Stop, listen: Listener, cleanup: ExitStack
) -> Outcome:
    # These import numba, which a run with nothing to do can spare itself.
    from hmc_cli.chain.chain import Chain, useful_threads
    from hmc_cli.running.driver import Driver
    from hmc_cli.running.provenance import provenance

    path, (spec, inputs, parameters, info, progress, stored) = lock.path, setup
    start, code = inputs.start, inputs.code
    pursuit = pursuit_of(spec, info, stored.until if stored else None)
    usual = min(options.cpus, useful_threads(parameters)) if stored is None else stored.session["threads"]
    threads = options.threads or usual
    if problem := memory_problem("--threads", declared_sites(spec, start), threads):
        raise InputError(problem)
    if problem := footprint_problem(parameters.system, threads):
        raise InputError(problem)
    for term in parameters.system.terms:
        for note in term.notes(parameters.units):
            listen(Note(note))
    with stop.preparing():  # The user's code runs here, for as long as it likes.
        cpus = 1 if parameters.system.calculator else options.cpus  # A calculator has them to itself.
        chain = Chain(parameters, threads, None if stored is None else stored.checkpoint(), cpus)
        if chain.calls:
            folder, cpus = path.with_suffix(WORK_SUFFIX), options.threads or options.cpus
            cleanup.enter_context(chain.calls.working_in(folder, cpus, resuming=stored is not None))
        fingerprints = {key: each.program.fingerprint for key, each in code.items()}
        if stored is not None:
            require_same_code(stored, fingerprints)
            _require_same_chain(stored, chain)
    unrecorded = {key: now for key, now in fingerprints.items() if changed_files(info.code.get(key, {}), now)}
    if unrecorded:
        info = replace(info, code=info.code | unrecorded, code_since=progress.moves)
    if stored is not None:
        _announce_upgrade(stored, listen)
        _announce_new_code(stored, unrecorded, listen)
        _announce_resume(stored, spec.run.moves, pursuit, threads, listen)
    elif start is not None and reorders(start.file_order):
        text = (
            f"{path}: its frames list molecules first, with sites in the spec's order, unlike the start file"
        )
        listen(Note(f"{text}; `hmc export --order start` restores its order", warning=True))
    descriptor = lock.draft() if stored is None or lock.descriptor is None else lock.descriptor
    with RunWriter(descriptor, parameters, spec.output.frames_every, new=stored is None) as writer:
        if stored is None:
            structure = None if start is None else vars(start) | {"notes": (), "warnings": ()}
            writer.lay_out(structure, inputs.files)
        writer.add_columns(progress)
        writer.describe(spec.to_toml(), info)
        for key in unrecorded:
            writer.keep_sources(key, code[key].sources)
        writer.begin_session(provenance(threads, progress.moves))
        writer.note_until(pursuit.until if pursuit else None)
        driver = Driver(path, chain, writer, progress, stop, listen, options, pursuit)
        driver.checkpoint()
        if stored is None:
            lock.publish()
        progress = driver.run()
    if progress.status == "done":
        _warn_of_ending(path, driver.pursuit, progress.moves, listen)
    return _outcome(path, progress, driver.pursuit, info)


def _require_same_chain(stored: StoredRun, chain: "Chain") -> None:
    path, progress = stored.path, stored.progress
    # In format version 1, which has no checksums, this is the only sign of a torn checkpoint.
    if (chain.moves_done, chain.warmup_done) != (progress.moves, progress.warmup_done):
        raise cannot_resume(f"{path} is torn: its checkpoint is not the one {progress.position}")
    if chain.calls and chain.calls.has_changed(chain.parameters.temperature):
        raise InputError(
            f"{path} holds a different run: system.calculator now gives another energy for its first "
            "configuration. Restore the calculator, choose another file with -o, or use --overwrite"
        )
    for name in chain.changed_functions():
        raise InputError(
            f"{path} holds a different run: order.{name}.function now gives another value for its last "
            "configuration. Restore the function, choose another file with -o, or use --overwrite"
        )


def _announce_upgrade(stored: StoredRun, listen: Listener) -> None:
    if stored.format_version < FORMAT_VERSION:
        text = f"{stored.path}: going from format version {stored.format_version} to {FORMAT_VERSION}"
        if stored.wrapped_frames > 1:
            text += "; its frames so far stay wrapped into the box, and later ones are unwrapped"
        listen(Note(text))


def _announce_new_code(stored: StoredRun, keys: Iterable[str], listen: Listener) -> None:
    for key in keys:
        if key in stored.info.code:
            text = f"{key} has changed since it failed; if earlier values would differ, use --overwrite"
        else:
            text = f"it has no record of the code that it ran, so {key} cannot be checked for edits until now"
        listen(Note(f"{stored.path}: {text}", warning=True))


def _announce_resume(
    stored: StoredRun, moves: int, pursuit: Pursuit | None, threads: int, listen: Listener
) -> None:
    path, before = stored.path, stored.session["threads"]
    if pursuit.ends_at(stored.moves) if pursuit else stored.moves == moves:
        listen(Note(f"{path}: has all its moves already; only its label and status are updated"))
        return
    if stored.complete and pursuit:
        listen(Note(f"{path}: has {stored.moves:,} moves, and goes on if run.until needs more"))
    elif stored.complete:
        listen(Note(f"{path}: extending from {stored.moves:,} to {moves:,} moves"))
    else:
        listen(Note(f"{path}: resuming {_position(stored.progress, pursuit)}"))
    if threads != before:
        text = f"{path}: the thread count changes from {before} to {threads}, which changes the rounding"
        listen(Note(f"{text}; the sample stays valid, but not bit for bit the same", warning=True))


def _warn_of_ending(path: Path, pursuit: Pursuit | None, moves: int, listen: Listener) -> None:
    if pursuit:
        for text in until_words.warnings(pursuit, moves):
            listen(Note(f"{path}: {text}", warning=True))


def _position(progress: Progress, pursuit: Pursuit | None) -> str:
    if not (pursuit and progress.moves):
        return progress.position
    end = pursuit.forecast(progress.moves)
    return f"at move {progress.moves:,} of {end.bound} {end.moves:,}"


def _outcome(path: Path, progress: Progress, pursuit: Pursuit | None, info: RunInfo) -> Outcome:
    errors = f"; {until_words.errors(pursuit, info.energy_unit)}" if pursuit and progress.moves else ""
    if progress.status == "done":
        return Outcome(path, "done", f"{path}: done, {progress.moves:,} moves{errors}")
    if progress.status == "failed":
        return Outcome(path, "failed", f"{path}: {progress.message}")
    return Outcome(path, "stopped", f"{path}: stopped {_position(progress, pursuit)}{errors}")
