"""Check that the peak memory of `hmc run` does not grow with the number of moves.

python -m scripts.checks.run_memory
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.checks.run_files import CONFIGS, HMC

MOST_GROWTH = 1.05
LENGTHS = {"harmonic": (50_000, 500_000, 50_000_000), "scheme1": (50_000, 500_000)}


def measure(name: str, moves: int) -> tuple[float, float]:
    """The peak resident memory and the size of the file, in MB."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        settings = [f"--set=run.moves={moves}", "--threads=1", "--quiet", f"-o{path}"]
        process = subprocess.Popen([*HMC, "run", str(CONFIGS / f"{name}.toml"), *settings])
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"FAILED: hmc run ended with status {os.waitstatus_to_exitcode(status)}")
        return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6, path.stat().st_size / 1e6


def main() -> None:
    print(f"{'spec':10}{'moves':>12}{'peak MB':>10}{'file MB':>10}")
    for name, lengths in LENGTHS.items():
        measure(name, 10)  # The compiler needs more memory than any run.
        peaks = []
        for moves in lengths:
            peak, size = measure(name, moves)
            peaks.append(peak)
            print(f"{name:10}{moves:12,}{peak:10.1f}{size:10.1f}", flush=True)
        if max(peaks) > MOST_GROWTH * peaks[0]:
            raise SystemExit(f"FAILED: the peak grew by more than {MOST_GROWTH - 1:.0%}")


if __name__ == "__main__":
    main()
