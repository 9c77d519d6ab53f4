"""Chooses where tasks run, in this process or on a Dask cluster, and passes them there from their jobs."""

from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TypeVar

from ..._support.environment import num_cores
from ..errors import ConfigError
from .failures import Failure, attempt
from .signals import check_signals
from .work import Executor, Job, Task, TaskSize

_TASK_SECONDS = 1.0


class Local(Executor):
    """Runs one task at a time, in the calling thread, with its batches spread over the cores."""

    def __init__(self) -> None:
        # The extra threads fill the gaps in which a batch passes between TensorFlow and the kernel.
        self.task_size = TaskSize(num_cores() + 2, _TASK_SECONDS)
        self._tasks: list[Task] = []

    @property
    def has_room(self) -> bool:
        return not self._tasks

    def start(self, task: Task) -> None:
        self._tasks.append(task)

    def forget(self, task: Task) -> None:
        self._tasks.clear()

    def outcomes(self) -> Iterator[tuple[Task, object]]:
        task = self._tasks.pop()
        yield task, attempt(task, self.task_size.threads)


def check_cluster(workers: int | None, scheduler: str | None) -> None:
    """Raise `ConfigError` for arguments that cannot give a cluster, before any folder is touched."""
    if workers is not None and (scheduler is not None or not isinstance(workers, int) or workers < 0):
        raise ConfigError(f"workers must be a whole number, and cannot be combined with a scheduler; got {workers!r}.")
    if (workers or scheduler) and not find_spec("distributed"):
        raise ConfigError('Workers and schedulers need Dask. In the checkout, run: pip install ".[cluster]"')


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    """Return an executor for this process, for a new local cluster of ``workers`` processes, or for ``scheduler``."""
    if not workers and not scheduler:
        yield Local()
        return
    from .cluster.executor import open_cluster  # Dask is optional, and slow to import.

    with open_cluster(workers or 0, scheduler, TaskSize(1, _TASK_SECONDS)) as cluster:
        yield cluster


J = TypeVar("J", bound=Job)


def run_jobs(jobs: list[J], executor: Executor, begin: Callable[[J], None]) -> Iterator[tuple[J, Failure | None]]:
    """Run the jobs, and yield one whenever it has taken an answer or has failed.

    A job that has failed comes with its `Failure`, and gets no further task. ``begin`` is called when a job starts. The
    next job starts only when those under way have no task for an executor that has room.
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
