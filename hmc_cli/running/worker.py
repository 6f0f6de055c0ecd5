"""A pool's child process: it reads tasks from standard input and writes events to standard output."""

import os
import pickle
import queue
import signal
import sys
import threading
from typing import Any, NoReturn

from hmc_cli.running.events import Event
from hmc_cli.running.stopping import SIGNALS, Stop


def main() -> NoReturn:
    channel = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # A stray print must not reach the channel.

    def send(event: Event) -> None:
        try:
            pickle.dump(event, channel)
            channel.flush()
        except BrokenPipeError:
            os._exit(1)

    stop = Stop()
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen_to_parent, args=(inbox, stop), daemon=True).start()
    with stop.on_signals():
        signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
        from hmc_cli.running.runner import execute

        while True:
            task, options = pickle.loads(inbox.get())
            send(execute(task, options, stop, send))


def _listen_to_parent(inbox: queue.SimpleQueue[Any], stop: Stop) -> NoReturn:
    """Messages are a pickled task, or None to stop. The pipe closes when the parent ends or is killed."""
    try:
        while True:
            if (message := pickle.load(sys.stdin.buffer)) is None:
                stop.expire()
            else:
                inbox.put(message)
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
