"""Where tasks run: in this process, or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..._support.cores import num_cores
from ..errors import ConfigError
from .failures import attempt
from .work import Executor, Task, TaskSize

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

    def outcomes(self) -> Iterator[tuple[Task, Any]]:
        task = self._tasks.pop()
        yield task, attempt(task, self.task_size.threads)


def check_cluster(workers: int | None, scheduler: str | None) -> None:
    """Raise `ConfigError` for arguments that cannot give a cluster, before any folder is touched."""
    if workers is not None and (scheduler is not None or not isinstance(workers, int) or workers < 0):
        raise ConfigError(f"workers must be a whole number, and cannot be combined with a scheduler; got {workers!r}.")
    if workers or scheduler:
        try:
            import distributed  # noqa: F401
        except ImportError:
            raise ConfigError(
                'Workers and schedulers need Dask. In the checkout, run: pip install ".[cluster]"'
            ) from None


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    """Return an executor for this process, for a new local cluster of ``workers`` processes, or for ``scheduler``."""
    if not workers and not scheduler:
        yield Local()
        return
    from .cluster import open_cluster

    with open_cluster(workers or 0, scheduler, TaskSize(1, _TASK_SECONDS)) as cluster:
        yield cluster
