"""Check runs side by side: eight processes on an empty numba cache, and two jobs against one.

The second is a timing, so it needs two idle cores.

    python -m scripts.checks.pool [--only cache|speed] [--spec scheme1] [--moves 25000]
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

from scripts.checks.run_files import CONFIGS, HMC, unequal_datasets

LEAST_SPEEDUP = 1.8


def command(spec: str, output: Path, moves: int, *options: str) -> list[str]:
    settings = [f"--set=run.moves={moves}", "--set=run.warmup=200", "--threads=1", "--quiet", f"-o{output}"]
    return [*HMC, "run", str(CONFIGS / f"{spec}.toml"), *settings, *options]


def share_an_empty_cache(spec: str, folder: Path) -> None:
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    paths = [folder / f"{number}.h5" for number in range(9)]
    processes = [subprocess.Popen(command(spec, path, 100), env=environment) for path in paths[:8]]
    statuses = [process.wait() for process in processes]
    statuses.append(subprocess.run(command(spec, paths[8], 100), env=environment).returncode)
    if any(statuses) or any(unequal_datasets(paths[0], path) for path in paths):
        raise SystemExit(f"FAILED: the exit statuses were {statuses}, or the results differ")
    print("Eight processes on an empty cache, and a ninth on the cache they left, gave the same run.")


def time_two_jobs(spec: str, folder: Path, moves: int) -> None:
    subprocess.run(command(spec, folder / "warm.h5", 1), check=True)
    seconds = []
    for jobs in (1, 2):
        began = time.monotonic()
        sweep = command(spec, folder / f"jobs{jobs}", moves, "--set=sweep.replicas=8", f"--jobs={jobs}")
        subprocess.run(sweep, check=True)
        seconds.append(time.monotonic() - began)
    speedup = seconds[0] / seconds[1]
    print(
        f"Eight replicas: {seconds[0]:.1f} s with one job, {seconds[1]:.1f} s with two; {speedup:.2f} times."
    )
    if speedup < LEAST_SPEEDUP:
        raise SystemExit(f"FAILED: expected at least {LEAST_SPEEDUP}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=("cache", "speed"))
    parser.add_argument("--spec", default="scheme1")
    parser.add_argument("--moves", type=int, default=25_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.only != "speed":
            share_an_empty_cache(options.spec, Path(folder))
        if options.only != "cache":
            time_two_jobs(options.spec, Path(folder), options.moves)


if __name__ == "__main__":
    main()
