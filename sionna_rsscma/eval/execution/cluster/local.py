"""A cluster on this machine.

Its workers are commands of their own. As Dask's children they would get the terminal's Ctrl-C, and would run the
user's script again.
"""

import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import LocalCluster

from ...._support.cores import GPU_VARIABLE
from .worker import LOOPBACK

_WATCH_SECONDS = 0.5
_PROGRAM = f"""import sys
sys.path[:] = sys.argv[4:]
import sionna_rsscma
sionna_rsscma.prepare_process(threads=1)
from {__package__}.worker import serve
serve(*sys.argv[1:3], int(sys.argv[3]))"""
if sys.platform == "win32":
    _APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _APART: dict[str, Any] = {"start_new_session": True}


@contextmanager
def local_cluster(workers: int) -> Iterator[LocalCluster]:
    """Start single-threaded workers that listen only on the loopback address, with no dashboard and no web pages."""
    with ExitStack() as stack:
        stack.enter_context(
            dask.config.set({"distributed.scheduler.http.routes": [], "distributed.scheduler.allowed-failures": 1})
        )
        cluster = stack.enter_context(
            LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
                silence_logs=logging.CRITICAL,
            )
        )
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        arguments = [cluster.scheduler_address, scratch, str(os.getpid()), *map(os.fspath, sys.path)]
        command = [sys.executable, "-c", _PROGRAM, *arguments]
        ended = threading.Event()
        for number in range(workers):
            environment = {GPU_VARIABLE: str(number), **os.environ}
            keeper = threading.Thread(target=_keep_running, args=(command, environment, ended), daemon=True)
            keeper.start()
            stack.callback(keeper.join)
        stack.callback(ended.set)
        yield cluster


def _keep_running(command: list[str], environment: dict[str, str], ended: threading.Event) -> None:
    while not ended.is_set():
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, env=environment, **_APART) as worker:
            while not ended.wait(_WATCH_SECONDS) and worker.poll() is None:
                pass
            worker.kill()
