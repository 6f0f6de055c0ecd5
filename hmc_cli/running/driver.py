"""Drive one chain into one file: blocks sized by the clock, regular checkpoints, and a prompt stop."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from hmc_cli.chain.chain import Chain
from hmc_cli.errors import FunctionError, HmcError, InputError
from hmc_cli.running import until_words
from hmc_cli.running.events import Advance, Listener, Note, explain
from hmc_cli.running.plan import Options
from hmc_cli.running.stopping import Stop
from hmc_cli.running.until import Pursuit
from hmc_cli.storage.frames import Frame
from hmc_cli.storage.journal import Overtaken
from hmc_cli.storage.layout import Progress, Status
from hmc_cli.storage.reader import open_run
from hmc_cli.storage.writer import Arrays, ChainState, RunWriter

T = TypeVar("T")

BLOCK_SECONDS = 0.5
BLOCK_ROWS = 1 << 15
BLOCK_FRAME_BYTES = 8 << 20
CHECKPOINT_SECONDS = (2.0, 6.0)  # The longer interval is for systems whose checkpoints are slow to write.
CHECKPOINT_SHARE = 0.05
GRACE_SECONDS = 1.5  # How long a block may go on after a request to stop.
_POLL_SECONDS = 0.05
_HEARTBEAT_SECONDS = 10.0


class _Abandoned(Exception):
    """The block in progress outlasted a request to stop, or was broken by one."""


def _describe_tuned(chain: Chain) -> str:
    """The settings that the spec left to the warm-up."""
    parameters, parts = chain.parameters, []
    for name, (value, dimension) in chain.tuned.items():
        if value and getattr(parameters.trajectory, name, "auto") == "auto":
            factor, unit = parameters.units.shown(dimension)
            parts.append(f"{name} = {value * factor:.4g} {unit}".removesuffix("reduced").strip())
    return ", ".join(parts)


class Driver:
    def __init__(
        self,
        path: Path,
        chain: Chain,
        writer: RunWriter,
        progress: Progress,
        stop: Stop,
        listen: Listener,
        options: Options,
        pursuit: Pursuit | None,
    ) -> None:
        self._path, self._chain, self._writer, self._stop, self._listen = path, chain, writer, stop, listen
        self._committed = progress
        self._checkpoint_seconds, self._judge = options.checkpoint_seconds, options.judge
        self.pursuit = pursuit
        self._block_moves = 1
        self._timed_from: tuple[float, int] | None = None  # The end of the first block, which may compile.
        self._next_checkpoint = self._next_heartbeat = 0.0
        self._before_block: tuple[Progress, ChainState] | None = None  # If it is not yet in the file.
        # Compiled code cannot be broken into, so it runs beside the thread that receives signals.
        self._engine = ThreadPoolExecutor(1, "hmc-engine")

    def run(self) -> Progress:
        """Go on until done, stopped or failed, and return what the file then says."""
        try:
            try:
                self._advance()
                self.checkpoint(self._ending())
            except _Abandoned:
                self._give_up_block()
        except Overtaken:
            raise  # The file is no longer ours to mark.
        except Exception as error:
            with suppress(OSError, Overtaken):
                if isinstance(error, FunctionError) and self._before_block:
                    progress, state = self._before_block
                    self._commit(replace(progress, status="failed", message=explain(error)), state)
                else:
                    self._writer.roll_back("failed", explain(error))
            raise
        finally:
            self._engine.shutdown(wait=False)
        return self._committed

    def checkpoint(self, status: Status = "running") -> None:
        began = time.monotonic()
        self._commit(*self._snapshot(status))
        if self._chain.calls:
            self._chain.calls.note_checkpoint(finished=status == "done")
        now = time.monotonic()
        affordable = float(np.clip((now - began) / CHECKPOINT_SHARE, *CHECKPOINT_SECONDS))
        self._next_checkpoint = now + (self._checkpoint_seconds or affordable)

    def _snapshot(self, status: Status) -> tuple[Progress, ChainState]:
        chain = self._chain
        progress = replace(
            self._committed,
            status=status,
            moves=chain.moves_done,
            planned_moves=chain.moves_done if status == "done" else self._committed.planned_moves,
            warmup_done=chain.warmup_done,
            learning=chain.learning is not None,
            message=chain.failure or "",
            dead_end=chain.failure is not None,
        )
        tuned = chain.tuned if chain.warmed_up else {}
        return progress, ChainState(
            chain.checkpoint(), chain.histograms(), tuned, self._frame(), chain.learned_bias
        )

    def _commit(self, progress: Progress, state: ChainState) -> None:
        if self.pursuit and self._timed_from and (moves := progress.moves - self._timed_from[1]) > 0:
            self._writer.note_pace((time.monotonic() - self._timed_from[0]) / moves)
        self._writer.commit(progress, state)
        self._committed, self._before_block = progress, None

    def _give_up_block(self) -> None:
        if self._before_block is not None:
            self._commit(*self._before_block)
        else:
            self._writer.roll_back("stopped", "")
            self._committed = replace(self._committed, status="stopped")

    def _advance(self) -> None:
        chain, planned = self._chain, self._committed.planned_moves
        self._listen(Advance(self._path, "starting", chain.moves_done, planned))
        largest = 1 if chain.calls else BLOCK_ROWS  # A calculator may fail or hang at any call.
        self._in_blocks(lambda: not chain.warmed_up, self._warm_up, largest)
        if every := self._writer.frames_every:
            largest = min(largest, every * max(1, BLOCK_FRAME_BYTES // (chain.sites().nbytes + 1024)))
        self._block_moves = 1
        while self._may_go_on and not self._is_done:
            self._in_blocks(lambda: chain.moves_done < self._pause, self._sample, largest)
            if self.pursuit and self._may_go_on:
                self._look(self.pursuit)

    @property
    def _may_go_on(self) -> bool:
        return self._chain.failure is None and not self._stop.requested

    @property
    def _is_done(self) -> bool:
        moves = self._chain.moves_done
        return self.pursuit.ends_at(moves) if self.pursuit else moves >= self._committed.planned_moves

    @property
    def _pause(self) -> int:
        """The move at which to look at the errors, or else the last."""
        return (
            self.pursuit.next_look(self._chain.moves_done) if self.pursuit else self._committed.planned_moves
        )

    def _in_blocks(self, unfinished: Callable[[], bool], block: Callable[[int], None], largest: int) -> None:
        while unfinished() and self._may_go_on:
            # A fast run could fill a small disk before the clock called for its first checkpoint.
            if time.monotonic() >= self._next_checkpoint or self._writer.has_doubled:
                self.checkpoint()
            elif self._checkpoint_seconds is not None or self._chain.calls:
                # The last checkpoint may be old, and giving up this block must not lose those before it.
                self._before_block = self._snapshot("stopped")
            began, before = time.monotonic(), self._chain.moves_done
            block(self._block_moves)
            growth = min(4.0, BLOCK_SECONDS / max(time.monotonic() - began, 1e-6))
            moves = self._chain.moves_done - before or self._block_moves  # A look may have cut it short.
            self._block_moves = max(1, min(round(moves * growth), largest))

    def _warm_up(self, moves: int) -> None:
        chain = self._chain
        self._call(lambda: chain.warm_up(moves))
        if chain.warmed_up:
            if settings := _describe_tuned(chain):
                self._listen(Note(f"{self._path}: tuned {settings}"))
            for note in chain.notes():
                self._listen(Note(f"{self._path}: {note}"))
            for warning in chain.warnings():
                self._listen(Note(f"{self._path}: {warning}", warning=True))
        if learning := chain.learning:
            self._listen(Advance(self._path, "learning", chain.warmup_done, 0, chain.acceptance, learning))
            return
        total = max(self._committed.planned_warmup, chain.warmup_done)
        self._listen(Advance(self._path, "warm-up", chain.warmup_done, total, chain.acceptance))

    def _sample(self, moves: int) -> None:
        chain = self._chain
        end = min(chain.moves_done + moves, self._pause)
        rows, frames = self._call(lambda: self._sample_to(end))
        self._writer.append(rows, frames)
        self._timed_from = self._timed_from or (time.monotonic(), chain.moves_done)
        if len(rows["accepted"]):
            self._listen(self._sampling())

    def _sampling(self) -> Advance:
        chain, pursuit = self._chain, self.pursuit
        advance = Advance(
            self._path, "sampling", chain.moves_done, self._committed.planned_moves, chain.acceptance
        )
        if pursuit is None:
            return advance
        total, bound = pursuit.forecast(chain.moves_done)
        remark = until_words.remark(pursuit, chain.parameters.units.energy_unit)
        return advance._replace(total=total, bound=bound, remark=remark)

    def _look(self, pursuit: Pursuit) -> None:
        """The judge reads the file, so it finds the same after a kill, and so does `hmc analyze`."""
        judge = self._judge
        assert judge
        self.checkpoint()
        try:
            stored = open_run(self._path)
            if stored.identity != self._writer.identity:
                raise InputError("another file has taken its place")
            found = self._call(lambda: judge(stored, pursuit.until.targets))
        except InputError as error:
            raise HmcError(f"run.until cannot read the moves so far: {error}") from None
        self.pursuit = pursuit.after(stored.moves, found)
        self._writer.note_until(self.pursuit.until)

    def _sample_to(self, end: int) -> tuple[Arrays, list[Frame]]:
        chain, every = self._chain, self._writer.frames_every
        if not every:
            return chain.sample(end - chain.moves_done), []
        pieces, frames = [], []
        while chain.moves_done < end and chain.failure is None:
            pieces.append(chain.sample(min(end - chain.moves_done, every - chain.moves_done % every)))
            if chain.moves_done % every == 0 and len(pieces[-1]["accepted"]):
                frames.append(self._frame())
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}, frames

    def _frame(self) -> Frame:
        chain = self._chain
        duration = chain.duration if chain.moves_done else 0.0
        box = None if chain.box is None else np.array(chain.box)
        return Frame(chain.moves_done, chain.moves_done * duration, np.array(chain.sites()), box)

    def _call(self, work: Callable[[], T]) -> T:
        calls = self._chain.calls
        failed = calls.failed if calls else 0
        future = self._engine.submit(work)
        patience = GRACE_SECONDS
        self._show_life()
        while not wait([future], _POLL_SECONDS).done:
            if self._stop.requested and (patience := patience - _POLL_SECONDS) <= 0:
                self._chain.interrupt()
                raise _Abandoned
            self._show_life()
        has_failed = isinstance(future.exception(), FunctionError) or (calls and calls.failed > failed)
        if has_failed and self._stop.signal is not None:
            raise _Abandoned  # The signal also reaches, and ends, any program that the user's function runs.
        return future.result()

    def _show_life(self) -> None:
        """Those who cannot see the lock take a file that lies still for a minute to have lost its writer."""
        if time.monotonic() >= self._next_heartbeat:
            self._writer.touch()
            self._next_heartbeat = time.monotonic() + _HEARTBEAT_SECONDS

    def _ending(self) -> Status:
        if self._chain.failure is not None:
            return "failed"
        return "done" if self._is_done else "stopped"
