"""Whether a run fits in this machine's memory."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from hmc_cli.spec import limits


def memory_needed(sites: int, threads: int = 1) -> int:
    """An upper estimate for one run, in bytes."""
    return sites * (limits.BYTES_PER_SITE + limits.BYTES_PER_SITE_AND_THREAD * (threads - 1))


@cache
def memory_available() -> int:
    """Physical memory in bytes, or less if a container or a batch job allows less."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))])


def cgroup_limits(membership: Path, root: Path) -> list[int]:
    """The memory limits of this process's control group and of those above it, in either version."""
    found = []
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers:
                continue
            mount, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
            inner = Path(group.lstrip("/"))
            for folder in (inner, *inner.parents):
                with suppress(OSError, ValueError):  # Absent, or "max".
                    found.append(int((mount / folder / name).read_text()))
    return found


def memory_problem(key: str, sites: int, threads: int) -> str | None:
    needed, available = memory_needed(sites, threads), memory_available()
    if needed <= available:
        return None
    return (
        f"{key}: {sites:,} sites on {threads} thread(s) need about {needed / 1e9:.2f} GB of memory, but only "
        f"{available / 1e9:.2f} GB is to be had here; use fewer, or ask for more memory"
    )
