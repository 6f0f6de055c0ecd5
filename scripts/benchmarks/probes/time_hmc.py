"""time_hmc.py SPEC OUTPUT THREADS [KEY=VALUE...]: do what `hmc run` does, and print its timing as JSON.

The clock starts when the first production block, of one move, has been written, so imports, compilation and
warm-up are behind it. It stops when the file is closed, so every checkpoint is counted, the last included.
"""

import json
import sys
import time
from pathlib import Path

from hmc_cli import load_spec
from hmc_cli.running.batch import run_batch
from hmc_cli.running.events import Advance, Event
from hmc_cli.running.plan import plan
from hmc_cli.running.stopping import Stop


def main(spec: str, output: str, threads: str, *overrides: str) -> None:
    blocks: list[tuple[float, int]] = []

    def listen(event: Event) -> None:
        if isinstance(event, Advance) and event.phase == "sampling":
            blocks.append((time.perf_counter(), event.done))

    tasks = plan([load_spec(Path(spec), overrides)], Path(output))
    summary = run_batch(tasks, Stop(), listen, jobs=1, threads=int(threads), overwrite=False)
    ended = time.perf_counter()
    if summary.exit_status:
        sys.exit(summary.outcomes[0].text)
    (began, untimed), (_, moves) = blocks[0], blocks[-1]
    print(json.dumps({"moves": moves - untimed, "seconds": ended - began}))


if __name__ == "__main__":
    main(*sys.argv[1:])
