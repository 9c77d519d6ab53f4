"""What runs in a worker's process."""

import asyncio
import logging
import os
import pickle
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
import psutil
from distributed import Worker, get_worker

from ...._support.versions import code_identity
from ..failures import attempt
from ..process import prepare_process
from ..work import Task

LOOPBACK = "127.0.0.1"
_WATCH_SECONDS = 0.25
# Whether each task under way in this process is timed. The queue keeps later tasks from overtaking one that waits.
_under_way: list[bool] = []
_changed = threading.Condition()
_queue = threading.Lock()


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


def serve(scheduler: str, scratch: str, client_pid: int) -> None:
    """Run as a worker of a local cluster, until the client's process ends."""

    # This asks again and again. A thread that waits on a pipe would deadlock the loading of SciPy on Windows.
    def end_with_parent() -> None:
        with suppress(psutil.Error):
            client = psutil.Process(client_pid)
            while client.is_running() and client.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        os._exit(0)

    async def work() -> None:
        quiet: dict[str, Any] = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        async with Worker(scheduler, nthreads=1, memory_limit=0, local_directory=scratch, **quiet) as worker:
            await worker.finished()

    threading.Thread(target=end_with_parent, daemon=True).start()
    logging.disable(logging.CRITICAL)
    dask.config.set({"distributed.worker.http.routes": []})
    asyncio.run(work())
