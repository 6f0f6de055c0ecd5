"""Run tasks side by side, each in a process that a crash cannot take the others down with.

The workers are plain subprocesses. Those of `multiprocessing` would import the user's script again, and
would outlive a parent that was killed.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from typing import IO, cast

from hmc_cli.running.cpus import SERIAL_BLAS
from hmc_cli.running.events import Event, Listener, Outcome
from hmc_cli.running.plan import Options, Task
from hmc_cli.running.stopping import SIGNALS, Stop

_POLL_SECONDS = 0.05


class _Worker:
    """Puts its events in `inbox`, and None when it has ended."""

    def __init__(self, inbox: "queue.SimpleQueue[tuple[_Worker, Event | None]]") -> None:
        # The child inherits the mask, so a signal waits until the child has a handler for it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "hmc_cli.running.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ
                | SERIAL_BLAS
                | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self._input = cast(IO[bytes], self._process.stdin)
        self._inbox = inbox
        threading.Thread(target=self._relay, daemon=True).start()

    def send(self, message: bytes | None) -> None:
        with suppress(BrokenPipeError):  # Its death arrives through the inbox.
            pickle.dump(message, self._input)
            self._input.flush()

    def dismiss(self) -> int:
        with suppress(BrokenPipeError):
            self._input.close()
        return self._process.wait()

    def _relay(self) -> None:
        with cast(IO[bytes], self._process.stdout) as output, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._inbox.put((self, pickle.load(output)))
        self._inbox.put((self, None))


def run_in_pool(
    tasks: list[Task], jobs: int, options: Options, stop: Stop, listen: Listener
) -> list[Outcome]:
    """The outcomes of the tasks that were started."""
    inbox: queue.SimpleQueue[tuple[_Worker, Event | None]] = queue.SimpleQueue()
    waiting, outcomes = deque(tasks), []
    busy: dict[_Worker, Task] = {}

    def assign(worker: _Worker) -> None:
        busy[worker] = waiting.popleft()
        worker.send(pickle.dumps((busy[worker], options)))

    try:
        for _ in range(jobs if stop.signal is None else 0):
            assign(_Worker(inbox))
        told = False
        while busy:
            if stop.requested and not told:
                told = True
                for worker in busy:
                    worker.send(None)
            try:
                worker, event = inbox.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if worker not in busy:
                continue
            event = event or _obituary(busy[worker], worker.dismiss())
            listen(event)
            if isinstance(event, Outcome):
                outcomes.append(event)
                del busy[worker]
                more = bool(waiting) and not stop.requested
                if more and event.status in ("done", "unchanged", "refused"):
                    assign(worker)
                    continue
                worker.dismiss()
                if more:
                    assign(_Worker(inbox))
    finally:
        for worker in busy:
            worker.dismiss()
    return outcomes


def _obituary(task: Task, status: int) -> Outcome:
    cause = f"was killed ({signal.strsignal(-status)})" if status < 0 else f"ended with status {status}"
    return Outcome(task.path, "failed", f"{task.path}: its process {cause}; the same command resumes it")
