"""How many threads this process can keep busy."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from .. import checks, limits


def cpu_quota(root: Path = Path("/")) -> float:
    """The processors' worth of time that Linux's control groups allow, as in a container."""
    quota, groups = math.inf, {"/"}
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
        groups.update(line.split(":", 2)[-1] for line in lines)
    # A group is held to the quotas of those above it too.
    for group in {above for path in map(Path, groups) for above in (path, *path.parents)}:
        for folder, names in (
            ("", ["cpu.max"]),
            ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]),
        ):
            with suppress(OSError, ValueError):
                place = root / "sys/fs/cgroup" / folder / group.relative_to("/")
                time, period = map(float, " ".join((place / n).read_text() for n in names).split())
                quota = min(quota, time / period) if time > 0 < period else quota
    return quota


_own_quota = cache(cpu_quota)


def thread_count(threads: object) -> int:
    if threads is not None:
        return checks.count("threads", threads, most=limits.THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _own_quota()))
