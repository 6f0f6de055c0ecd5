"""How many CPUs this process may really use, and how runs share them."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# Nothing here needs a threaded BLAS, and its idle threads spin on CPUs that other runs are using.
SERIAL_BLAS = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")


def available_cpus(root: Path = Path("/")) -> int:
    """The least of the affinity mask, the control group's quota and the Slurm allocation."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(affinity, *_cgroup_quotas(root), _slurm_allocation() or affinity))


def share(cpus: int, runs: int, jobs: int | None, threads: int | None) -> tuple[int, int]:
    """The number of runs side by side, and the CPUs left for each."""
    jobs = min(runs, jobs or max(1, cpus // (threads or 1)))
    return jobs, max(1, cpus // jobs)


def _slurm_allocation() -> int | None:
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        with suppress(KeyError, ValueError):
            return int(os.environ[name])
    return None


def _cgroup_quotas(root: Path) -> Iterator[int]:
    """Whole CPUs allowed by this process's control group and by each group above it."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except (OSError, ValueError):
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        relative = Path(group.lstrip("/"))
        for level in (relative, *relative.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with suppress(OSError, ValueError):  # No such group in a container, or a quota of "max".
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                if quota > 0:
                    yield math.floor(quota / period)
