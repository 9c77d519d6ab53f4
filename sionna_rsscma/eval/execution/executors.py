"""Where tasks run: in this process, or on a Dask cluster."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import Any

from ..._support.cores import num_cores
from ..errors import ConfigError
from .process import prepare_process
from .work import Pace, Task

_TASK_SECONDS = 1.0
_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS, _RECOUNT_SECONDS = 10, 2


class Local:
    """Runs one task at a time, in the calling thread, with its batches spread over the cores."""

    def __init__(self) -> None:
        # The extra threads fill the gaps in which a batch passes between TensorFlow and the kernel.
        self.pace = Pace(num_cores() + 2, _TASK_SECONDS)

    def capacity(self) -> int:
        """The tasks to have under way."""
        return 1

    def submit(self, task: Task) -> Future:
        """Start a task."""
        future: Future = Future()
        future.set_result(task.run(self.pace.threads))
        return future


class Cluster(Local):
    """Runs one task in each thread of each Dask worker. Dask runs a lost worker's tasks again."""

    def __init__(self, client: Any) -> None:
        self.pace, self._client, self._executor = Pace(1, _TASK_SECONDS), client, client.get_executor(pure=False)
        self._slots, self._counted = 1, -float("inf")

    def capacity(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._slots, self._counted = max(1, sum(self._client.nthreads().values())), time.monotonic()
        # A second task waits at each thread, so that none idles while its result travels.
        return 2 * self._slots

    def submit(self, task: Task) -> Future:
        return self._executor.submit(_on_worker, task, self.pace.threads)


def _on_worker(task: Task, threads: int) -> Any:
    prepare_process()
    return task.run(threads)


def check_cluster(workers: int | None, scheduler: str | None) -> None:
    """Refuse what cannot give a cluster, before a folder is touched."""
    if workers is not None and (scheduler is not None or not isinstance(workers, int) or workers < 0):
        raise ConfigError(f"workers must be a whole number, and cannot go with a scheduler; got {workers!r}.")
    if workers or scheduler:
        try:
            import distributed  # noqa: F401
        except ImportError:
            raise ConfigError(
                'Workers and schedulers need Dask. In the checkout, run: pip install ".[cluster]"'
            ) from None


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[Local]:
    """This process, a new local cluster of ``workers`` processes, or the cluster of ``scheduler``."""
    if not workers and not scheduler:
        yield Local()
        return
    from distributed import Client

    with ExitStack() as stack:
        address = scheduler or stack.enter_context(local_cluster(workers or 1))
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise ConfigError(f"No Dask scheduler answers at {scheduler}. Check its address: {error}") from None
        yield Cluster(client)


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Single-threaded workers that listen on loopback alone, with no dashboard and no web pages."""
    import dask
    from distributed import LocalCluster

    no_pages: dict[str, Any] = {f"distributed.{node}.http.routes": [] for node in ("scheduler", "worker")}
    with (
        dask.config.set(no_pages),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster
