"""The executor for a Dask cluster. No call in it waits for the scheduler, which may have frozen."""

import asyncio
import logging
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import NamedTuple

import cloudpickle
import dask
import distributed
from distributed import Client, KilledWorker, get_worker

from ...._support.environment import code_identity
from ...._support.files import MissingFileError
from ...errors import ClusterError, ConfigError
from ..failures import Failure, described
from ..work import Executor, Task, TaskSize
from .health import MEMORY_ADVICE, Health, event_loop
from .local import local_cluster

_CONNECT_SECONDS = 10
_CLOSE_SECONDS = 3
_POLL_SECONDS = 0.2
# These loggers print tracebacks for failures that this package reports in plain words.
_LOGGERS = ("distributed.client", "distributed.batched", "distributed.core", "distributed.comm", "tornado", "asyncio")
# A worker's address, and then either the reason why it refuses the task, or None and the pickled outcome.
_Reply = tuple[str, str | None, bytes]


class _Sent(NamedTuple):
    task: Task
    workers: frozenset[str] | None  # those that may run it, if not all
    is_alone: bool
    has_files: bool


def _envelope() -> Callable[[dict[str, str], bytes], _Reply]:
    """Return the function that Dask runs.

    It is pickled by value, so that the scheduler needs nothing of this package, and a worker that lacks the package can
    say so.
    """

    def rsscma_task(identity: dict[str, str], packed: bytes) -> _Reply:
        try:
            # This import runs on the worker, where it may fail.
            from sionna_rsscma.eval.execution.cluster.worker import answer

            return get_worker().address, *answer(identity, packed)
        except Exception as error:
            return get_worker().address, f"lacks this version of sionna-rsscma, or a package for it ({error})", b""

    return rsscma_task


async def _result(future: distributed.Future) -> _Reply:
    return await future


class Cluster(Executor):
    """Runs one task in each thread of each worker.

    Dask runs a lost worker's tasks again, and after a few losses gives up on all that were there. Each of those then
    runs alone, which shows whether it is the one that kills its worker.
    """

    def __init__(self, client: Client, task_size: TaskSize, is_ours: bool) -> None:
        self.task_size = task_size
        self._client = client
        self._health = Health(client, is_ours)
        self._envelope = _envelope()
        self._sent: dict[Future, _Sent] = {}
        self._suspects: list[Task] = []
        self._has_stalled = False

    @property
    def has_room(self) -> bool:
        if self._suspects or any(sent.is_alone for sent in self._sent.values()):
            return False
        # A second task waits at each thread, so that none idles while its result travels.
        return len(self._sent) < 2 * max(1, sum(self._health.usable.values()))

    def start(self, task: Task, is_alone: bool = False, has_files: bool = False) -> None:
        workers = frozenset(self._health.usable) if self._health.has_refused else None
        arguments = (
            code_identity(),
            cloudpickle.dumps((task.with_files() if has_files else task, self.task_size.threads)),
        )
        future: Future = Future()
        # With no worker to use, it waits here until `_place_anew` finds one.
        if workers is None or workers:
            try:
                # A file's content makes a large task, of which Dask would warn.
                with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                    remote = self._client.submit(
                        self._envelope, *arguments, pure=False, workers=workers and list(workers)
                    )
                future = asyncio.run_coroutine_threadsafe(_result(remote), event_loop(self._client))
            except Exception:
                self._health.check_connection()
                raise
        self._sent[future] = _Sent(task, workers, is_alone, has_files)

    def forget(self, task: Task) -> None:
        self._suspects = [other for other in self._suspects if other is not task]
        for future in [future for future, sent in self._sent.items() if sent.task is task]:
            del self._sent[future]
            with suppress(RuntimeError):  # The client's loop has closed.
                future.cancel()

    def close(self) -> None:
        """Withdraw all that is under way."""
        for sent in list(self._sent.values()):
            self.forget(sent.task)
        self._health.close()

    def outcomes(self) -> Iterator[tuple[Task, object]]:
        self._has_stalled |= self._health.look()
        self._place_anew()
        if self._suspects and not self._sent:
            self.start(self._suspects.pop(0), is_alone=True)
        for future in wait(self._sent, _POLL_SECONDS, FIRST_COMPLETED).done:
            if sent := self._sent.pop(future, None):
                yield from self._outcome(future, sent)

    def _place_anew(self) -> None:
        """Send again the tasks that may be queued at a paused worker, or that are bound to workers which have left."""
        usable = self._health.usable
        # A stall is reported only once, so it must be kept until there is a worker to send the tasks to.
        if not usable:
            return
        has_stalled, self._has_stalled = self._has_stalled, False
        for task, workers, is_alone, _ in list(self._sent.values()):
            if has_stalled or (workers is not None and workers.isdisjoint(usable)):
                self.forget(task)
                self.start(task, is_alone)

    def _outcome(self, future: Future, sent: _Sent) -> Iterator[tuple[Task, object]]:
        try:
            address, refusal, packed = future.result()
        except KilledWorker:
            if sent.is_alone:
                text = f"Each worker that ran it died, most likely for lack of memory. {MEMORY_ADVICE}"
                yield sent.task, Failure(ClusterError(text), text)
            else:
                self._suspects.append(sent.task)
        except (CancelledError, OSError):
            self._health.check_connection()
            self.start(sent.task, sent.is_alone)
        except Exception as error:
            self._health.check_connection()
            raise ClusterError(
                f"The cluster cannot run a task: {described(error)}. Give it the same Python and Dask as here."
            ) from None
        else:
            if refusal is not None:
                self._health.refuse(address, refusal)
                self.start(sent.task, sent.is_alone)
                return
            outcome = pickle.loads(packed)
            if sent.has_files or not (isinstance(outcome, Failure) and isinstance(outcome.error, MissingFileError)):
                yield sent.task, outcome
                return
            # A worker keeps the files that it gets, so this happens only a few times for each worker.
            try:
                self.start(sent.task, sent.is_alone, has_files=True)
            except MissingFileError as error:
                yield sent.task, Failure.of(error)


@contextmanager
def open_cluster(workers: int, scheduler: str | None, task_size: TaskSize) -> Iterator[Cluster]:
    """Connect to the cluster of ``scheduler``, or start one with ``workers`` processes on this machine."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, _LOGGERS):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        address = scheduler or stack.enter_context(local_cluster(workers))
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConfigError(f"No Dask scheduler answers at {address}. Check its address: {error}") from None
        stack.callback(_close, client)
        yield stack.enter_context(closing(Cluster(client, task_size, is_ours=not scheduler)))


def _close(client: Client) -> None:
    """Close the client in a thread, because Dask may wait past its own timeout for a frozen scheduler."""

    def close() -> None:
        with suppress(Exception):
            client.close(timeout=_CLOSE_SECONDS)

    closer = threading.Thread(target=close, daemon=True)
    closer.start()
    closer.join(_CLOSE_SECONDS + 1)
