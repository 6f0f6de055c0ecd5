"""How many CPUs this process may really use, and how runs share them."""

import os
from contextlib import suppress
from pathlib import Path

from hmc_cli.resolve.cgroups import cpu_limits

# Nothing here needs a threaded BLAS, and its idle threads spin on CPUs that other runs are using.
SERIAL_BLAS = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")


def available_cpus(root: Path = Path("/")) -> int:
    """The least of the affinity mask, the control group's quota and the Slurm allocation."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(affinity, *cpu_limits(root), _slurm_allocation() or affinity))


def share(cpus: int, runs: int, jobs: int | None, threads: int | None) -> tuple[int, int]:
    """The number of runs side by side, and the CPUs left for each."""
    jobs = min(runs, jobs or max(1, cpus // (threads or 1)))
    return jobs, max(1, cpus // jobs)


def _slurm_allocation() -> int | None:
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        with suppress(KeyError, ValueError):
            return int(os.environ[name])
    return None
