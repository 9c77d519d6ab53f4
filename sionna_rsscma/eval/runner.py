"""The loop that keeps an executor busy until every point is done."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

from .executors import Local
from .job import Job


def work_through(jobs: list[Job], executor: Local) -> Iterator[Job]:
    """Run the jobs, and yield one whenever its record has grown."""
    # Points that share a compiled link run one after another.
    by_structure: dict[tuple, list[Job]] = {}
    for job in jobs:
        by_structure.setdefault(job.point.structure, []).append(job)
    waiting = deque(job for group in by_structure.values() for job in group)
    active: list[Job] = []
    under_way: dict[Future, tuple[Job, tuple]] = {}

    def next_task() -> tuple[Job, tuple] | None:
        for job in active:
            if task := job.next_task(executor.threads, executor.task_seconds):
                return job, task
        if not waiting:
            return None
        active.append(waiting.popleft())
        return next_task()

    try:
        while waiting or active:
            while len(under_way) < executor.capacity() and (work := next_task()):
                under_way[executor.submit(*work[1])] = work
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
