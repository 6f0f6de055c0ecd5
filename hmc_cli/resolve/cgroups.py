"""The limits that a container or a batch job sets through Linux's control groups, in either version."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path


def memory_limits(root: Path = Path("/")) -> list[int]:
    """Bytes allowed by this process's control group and by each group above it."""
    settings = _settings(root, "memory", version_1=["memory.limit_in_bytes"], version_2=["memory.max"])
    return [limit for (limit,) in settings]


def cpu_limits(root: Path = Path("/")) -> list[int]:
    """Whole CPUs allowed by this process's control group and by each group above it."""
    settings = _settings(
        root, "cpu", version_1=["cpu.cfs_quota_us", "cpu.cfs_period_us"], version_2=["cpu.max"]
    )
    return [quota // period for quota, period in settings if quota > 0]


def _settings(
    root: Path, controller: str, version_1: Sequence[str], version_2: Sequence[str]
) -> Iterator[list[int]]:
    """The numbers in the named files of each group that has them, from this process's own upward."""
    for controllers, group in _memberships(root):
        if controllers and controller not in controllers.split(","):
            continue
        names = version_1 if controllers else version_2
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with suppress(OSError, ValueError):  # No such group in a container, or a limit of "max".
                words = " ".join((folder / name).read_text() for name in names).split()
                if words:
                    yield [int(word) for word in words]


def _memberships(root: Path) -> Iterator[tuple[str, Path]]:
    """The controllers of each hierarchy (none in version 2), and this process's group in it."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            yield controllers, Path(group.lstrip("/"))
