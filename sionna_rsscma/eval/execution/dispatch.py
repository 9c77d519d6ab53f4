"""The loop that keeps an executor busy until every job is done, or has failed."""

from collections import deque
from collections.abc import Callable, Hashable, Iterator
from typing import TypeVar

from .failures import Failure
from .signals import check_signals
from .work import Executor, Job, Task

J = TypeVar("J", bound=Job)


def run_jobs(jobs: list[J], executor: Executor, begin: Callable[[J], None]) -> Iterator[tuple[J, Failure | None]]:
    """Run the jobs, and yield one whenever it has taken an answer or has failed.

    ``begin`` is called when one starts.
    """
    groups: dict[Hashable, list[J]] = {}
    # A group takes the place of its last job, so that a job which was put last stays there.
    for job in jobs:
        groups[job.group] = groups.pop(job.group, [])
        groups[job.group].append(job)
    waiting = deque(job for group in groups.values() for job in group)
    active: list[J] = []
    under_way: dict[int, tuple[J, Task]] = {}

    def next_task() -> tuple[J, Task] | None:
        for job in active:
            if task := job.next_task(executor.task_size):
                return job, task
        if not waiting:
            return None
        active.append(waiting.popleft())
        begin(active[-1])
        return next_task()

    while waiting or active:
        check_signals()
        while executor.has_room and (work := next_task()):
            under_way[id(work[1])] = work
            executor.start(work[1])
        for task, outcome in executor.outcomes():
            job, _ = under_way.pop(id(task))
            failure = outcome if isinstance(outcome, Failure) else None
            if not failure:
                job.accept(task, outcome)
            if failure or job.is_done:
                active.remove(job)
                for _, other in [work for work in under_way.values() if work[0] is job]:
                    executor.forget(under_way.pop(id(other))[1])
            yield job, failure
