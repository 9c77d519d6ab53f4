"""The loop that keeps an executor busy until every job is done."""

from collections import deque
from collections.abc import Hashable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import TypeVar

from .executors import Local
from .work import Job, Task

J = TypeVar("J", bound=Job)


def work_through(jobs: list[J], executor: Local) -> Iterator[J]:
    """Run the jobs, and yield one whenever it has taken an answer."""
    groups: dict[Hashable, list[J]] = {}
    for job in jobs:
        groups.setdefault(job.group, []).append(job)
    waiting = deque(job for group in groups.values() for job in group)
    active: list[J] = []
    under_way: dict[Future, tuple[J, Task]] = {}

    def next_task() -> tuple[J, Task] | None:
        for job in active:
            if task := job.next_task(executor.pace):
                return job, task
        if not waiting:
            return None
        active.append(waiting.popleft())
        return next_task()

    try:
        while waiting or active:
            while len(under_way) < executor.capacity() and (work := next_task()):
                under_way[executor.submit(work[1])] = work
            for future in wait(under_way, timeout=1, return_when=FIRST_COMPLETED).done:
                job, task = under_way.pop(future)
                if not job.is_done:
                    job.accept(task, future.result())
                    if job.is_done:
                        active.remove(job)
                    yield job
    finally:
        for future in under_way:
            future.cancel()
