"""Check that threads never cost much: on two idle CPUs, with one of them busy, and eight on one CPU.

python -m scripts.checks.threads
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from hmc_cli import load_spec
from hmc_cli.chain.chain import Chain, useful_threads
from hmc_cli.resolve.runs import resolve
from scripts.checks.run_files import CONFIGS

_LIMIT = 1.3
_PARTICLE_MOVES = 600_000  # In one round.


@contextmanager
def busy_cpu() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def slowdown(atoms: int, threads: int | None, cpus: int, rounds: int) -> float:
    """The median ratio of the time with these threads, or the default ones, to the time with one."""
    settings = {"system.species.Ar.count": atoms, "trajectory.time_step": "10 fs", "run.warmup": 10}
    parameters = resolve(load_spec(CONFIGS / "scheme1.toml", settings), None)
    chains = Chain(parameters), Chain(parameters, threads or min(cpus, useful_threads(parameters)), cpus=cpus)

    def seconds(chain: Chain) -> float:
        began = time.perf_counter()
        chain.sample(max(_PARTICLE_MOVES // atoms, 1))
        return time.perf_counter() - began

    for chain in chains:
        chain.warm_up(parameters.warmup)
    return statistics.median(seconds(chains[1]) / seconds(chains[0]) for _ in range(rounds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--atoms", type=int, nargs="+", default=[4000, 8000, 32_000])
    options = parser.parse_args()
    available, worst = sorted(os.sched_getaffinity(0)), 0.0
    for name, threads, cpus, busy in (
        ("default, idle", None, 2, False),
        ("default, one CPU busy", None, 2, True),
        ("8 threads on one CPU", 8, 1, False),
    ):
        os.sched_setaffinity(0, available[:cpus])
        for atoms in options.atoms:
            with busy_cpu() if busy else nullcontext():
                ratio = slowdown(atoms, threads, cpus, options.rounds)
            print(f"{name}, N = {atoms:,}: {ratio:.2f} times as long as one thread", flush=True)
            worst = max(worst, ratio)
    sys.exit(worst > _LIMIT)


if __name__ == "__main__":
    main()
