"""What runs in a worker's process."""

import asyncio
import logging
import os
import pickle
import threading
from typing import Any

import dask
from distributed import Worker

from ...._support.versions import code_identity
from ..failures import attempt
from ..process import prepare_process

LOOPBACK = "127.0.0.1"


def answer(identity: dict[str, str], packed: bytes) -> tuple[str | None, bytes]:
    """Run a task. Return the reason why this worker must not run it, or else None and the pickled outcome.

    Clients of every version call this function, so its interface must not change.
    """
    own = code_identity()
    # A package that one side lacks does no harm until a task imports it.
    if name := next((name for name in identity if own.get(name, identity[name]) != identity[name]), None):
        return f"has other code: {name} is {own[name]} there, and {identity[name]} here", b""
    prepare_process()
    return None, pickle.dumps(attempt(*pickle.loads(packed)))


def serve(scheduler: str, scratch: str) -> None:
    """Run as a worker of a local cluster, until the process that holds this one's standard input ends."""

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    async def work() -> None:
        quiet: dict[str, Any] = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        async with Worker(scheduler, nthreads=1, memory_limit=0, local_directory=scratch, **quiet) as worker:
            await worker.finished()

    threading.Thread(target=end_with_parent, daemon=True).start()
    logging.disable(logging.CRITICAL)
    dask.config.set({"distributed.worker.http.routes": []})
    asyncio.run(work())
