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
from contextlib import closing, suppress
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


class _Pool:
    """Hands the waiting tasks to workers, and their events to a listener."""

    def __init__(self, tasks: list[Task], options: Options, stop: Stop, listen: Listener) -> None:
        self.outcomes: list[Outcome] = []
        self._options, self._stop, self._listen = options, stop, listen
        self._inbox: queue.SimpleQueue[tuple[_Worker, Event | None]] = queue.SimpleQueue()
        self._waiting = deque(tasks)
        self._busy: dict[_Worker, Task] = {}

    def add_worker(self) -> None:
        self._assign(_Worker(self._inbox))

    def wait(self) -> None:
        stop_sent = False
        while self._busy:
            if self._stop.requested and not stop_sent:
                stop_sent = True
                for worker in self._busy:
                    worker.send(None)
            try:
                worker, event = self._inbox.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if worker in self._busy:
                self._receive(worker, event)

    def close(self) -> None:
        for worker in self._busy:
            worker.dismiss()

    def _assign(self, worker: _Worker) -> None:
        self._busy[worker] = self._waiting.popleft()
        worker.send(pickle.dumps((self._busy[worker], self._options)))

    def _receive(self, worker: _Worker, event: Event | None) -> None:
        if event is None:
            event = _outcome_of_exit(self._busy[worker], worker.dismiss())
        self._listen(event)
        if isinstance(event, Outcome):
            self._finish(worker, event)

    def _finish(self, worker: _Worker, outcome: Outcome) -> None:
        """A worker whose run failed or was stopped is not trusted with another."""
        self.outcomes.append(outcome)
        del self._busy[worker]
        if not self._waiting or self._stop.requested:
            worker.dismiss()
        elif outcome.status in ("done", "unchanged", "refused"):
            self._assign(worker)
        else:
            worker.dismiss()
            self.add_worker()


def run_in_pool(
    tasks: list[Task], jobs: int, options: Options, stop: Stop, listen: Listener
) -> list[Outcome]:
    """The outcomes of the tasks that were started."""
    if stop.signal is not None:
        return []
    with closing(_Pool(tasks, options, stop, listen)) as pool:
        for _ in range(jobs):
            pool.add_worker()
        pool.wait()
    return pool.outcomes


def _outcome_of_exit(task: Task, status: int) -> Outcome:
    cause = f"was killed ({signal.strsignal(-status)})" if status < 0 else f"ended with status {status}"
    return Outcome(task.path, "failed", f"{task.path}: its process {cause}; the same command resumes it")
