"""The memory and the processors that this process may use, within its own limits and its container's."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

try:
    import resource
except ImportError:  # Windows has no such limits.
    resource = None  # type: ignore[assignment]

MEMBERSHIP = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")
# The files that hold a limit and its use, in version 2 of control groups and in version 1.
_MEMORY_FILES = ("memory.max", "memory.current"), ("memory.limit_in_bytes", "memory.usage_in_bytes")
_RESERVE = 2**27
"""Address space left for threads and for BLAS, which ends the process if it cannot map its buffers."""


def process_limits() -> dict[str, int]:
    """Those that `ulimit -v` and `ulimit -d` set, by psutil's name for what they bound."""
    if resource is None:
        return {}
    limits = {"vms": resource.getrlimit(resource.RLIMIT_AS)[0], "data": resource.getrlimit(resource.RLIMIT_DATA)[0]}
    return {name: limit for name, limit in limits.items() if limit != resource.RLIM_INFINITY}


def free_memory() -> float:
    """In bytes."""
    import psutil

    room = [psutil.virtual_memory().available]
    for name, limit in process_limits().items():
        room.append(limit - getattr(psutil.Process().memory_info(), name, 0) - _RESERVE)
    for group in _groups("memory"):
        for limit_file, usage_file in _MEMORY_FILES:
            with suppress(OSError, ValueError):
                left = int(_words(group / limit_file)[0]) - int(_words(group / usage_file)[0])
                room.append(left + _reclaimable(group))
    return max(0, min(room))


def processors() -> int:
    """At least 1."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(count, _quota())))


@cache
def _quota() -> float:
    """The processors' worth of time that its control groups allow."""
    shares = [math.inf]
    for group in _groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = (int(word) for file in files for word in _words(group / file))
                if quota > 0:
                    shares.append(quota / period)
    return min(shares)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, in versions 1 and 2."""
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text("utf-8").splitlines():
            _, controllers, place = line.split(":", 2)
            if not controllers:
                root = CGROUPS
            elif controller in controllers.split(","):
                root = CGROUPS / controller
            else:
                continue
            own = PurePosixPath(place.lstrip("/"))
            for folder in (own, *own.parents):
                yield root / folder


def _reclaimable(group: Path) -> int:
    """Cached files count as used, but give way."""
    with suppress(OSError):
        words = _words(group / "memory.stat")
        figures = dict(zip(words[::2], words[1::2], strict=False))
        return sum(int(figures.get(f"total_{kind}", figures.get(kind, 0))) for kind in ("inactive_file", "active_file"))
    return 0


def _words(path: Path) -> list[str]:
    return path.read_text("ascii").split()
