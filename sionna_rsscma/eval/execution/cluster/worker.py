"""What runs in a worker's process."""

import logging
import os
import pickle
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Worker, get_worker

from ...._support.environment import code_identity
from ..failures import attempt
from ..process import GPU_VARIABLE, prepare_process
from ..work import Task

# Whether each task under way in this process is timed. The queue keeps later tasks from overtaking one that waits.
_under_way: list[bool] = []
_changed = threading.Condition()
_queue = threading.Lock()


def dask_setup(worker: Worker) -> None:
    """Prepare a worker of the local cluster. Dask calls this by its name, whenever it starts or replaces one.

    `LocalCluster` numbers its workers from 0, and a replacement keeps the number. BLAS has been limited to one thread
    already, by the variables that the nanny sets before the process starts.
    """
    logging.disable(logging.CRITICAL)
    os.environ.setdefault(GPU_VARIABLE, str(worker.name))
    prepare_process(threads=1)


def answer(identity: dict[str, str], packed: bytes) -> tuple[str | None, bytes]:
    """Run a task. Return the reason why this worker must not run it, or else None and the pickled outcome.

    Clients of every version call this function, so its interface must not change.
    """
    own = code_identity()
    # A package that one side lacks does no harm until a task imports it.
    if name := next((name for name in identity if own.get(name, identity[name]) != identity[name]), None):
        return f"has other code: {name} is {own[name]} there, and {identity[name]} here", b""
    prepare_process(_thread_budget())
    task, threads = pickle.loads(packed)
    with _turn(task):
        return None, pickle.dumps(attempt(task, threads))


@contextmanager
def _turn(task: Task) -> Iterator[None]:
    """Wait until the task may run. A timed task runs alone, since its clock would count the worker's other threads."""
    with _queue, _changed:
        _changed.wait_for(lambda: not (_under_way if task.is_timed else any(_under_way)))
        _under_way.append(task.is_timed)
    try:
        yield
    finally:
        with _changed:
            _under_way.remove(task.is_timed)
            _changed.notify_all()


def _thread_budget() -> int | None:
    """Return the threads of the Dask worker that runs this.

    The result is None if the worker shares its process with the user's program.
    """
    try:
        worker = get_worker()
    except ValueError:
        return None
    return None if worker.address.startswith("inproc:") else worker.state.nthreads
