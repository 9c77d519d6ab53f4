"""The processor cores that this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_MEMBERSHIPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")

# The environment variable with the number of the GPU that a worker takes, counted round and round.
GPU_VARIABLE = "SIONNA_RSSCMA_GPU"
# Without this flag, XLA programs that run at once can deadlock: each FFT waits for threads that the others hold.
CONCURRENCY_FLAG = "--xla_cpu_multi_thread_eigen=false"
_budget: int | None = None


def allows_concurrent_xla() -> bool:
    """Return whether several threads may run compiled programs with FFTs at once."""
    return CONCURRENCY_FLAG in os.environ.get("XLA_FLAGS", "")


def limit_threads(threads: int) -> None:
    """Give this process a budget of threads, as one of several workers on a machine. `num_cores` stays within it."""
    global _budget
    _budget = threads


def num_cores() -> int:
    """Return the number of usable cores.

    A batch system or a container may limit them by an affinity mask or a quota, and a worker has its own budget.
    """
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(visible, core_quota() or visible, _budget or visible)


@cache
def core_quota() -> int | None:
    """Return the smallest CPU quota of this process's cgroup and its parents, in whole cores, or None."""
    quotas = []
    for folder in _cgroup_folders():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            # Without a limit, the quota is "max" in version 2 of cgroups, and -1 in version 1.
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _cgroup_folders() -> Iterator[Path]:
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(name.lstrip("/"))
                yield from (_CGROUPS / ("cpu" if controllers else "") / group for group in (own, *own.parents))
