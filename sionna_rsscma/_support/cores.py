"""The processor cores that this process may use."""

import os


def num_cores() -> int:
    """The number of cores, within any affinity mask such as a batch scheduler sets."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
