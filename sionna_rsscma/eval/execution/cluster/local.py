"""The cluster of ``--workers``: Dask's `LocalCluster`, whose nannies replace a worker that dies.

The cluster runs in a host process, which has this module as its program. The user's own process is no place for it. A
nanny starts its worker by importing the main program again, which would run a script without a ``__main__`` guard
twice. The workers would also get the terminal's Ctrl-C, and Dask would change the user's environment variables.
"""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dask
import psutil
from distributed import LocalCluster

from ...._support.files import write_atomically
from ...._support.messages import say
from ...errors import ClusterError
from ..signals import check_signals
from .health import PATIENCE, SAY_SECONDS

_LOOPBACK = "127.0.0.1"
_POLL_SECONDS = 0.05
# -P keeps a user's file, such as signal.py, from hiding one of Python's modules. The warning is about the nannies'
# semaphores, which Python removes when the host has been killed.
_PYTHON = (sys.executable, "-P", "-W", "ignore:resource_tracker")
_DASK_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.allowed-failures": 1,
    # Otherwise Dask closes a nanny whose new worker needs more than 15 s to start.
    "distributed.deploy.lost-worker-timeout": "1h",
    # A plugin may start processes of its own, which a daemon cannot do.
    "distributed.worker.daemon": False,
}


@contextmanager
def local_cluster(workers: int) -> Iterator[str]:
    """Start a cluster with this many single-threaded workers, and yield its scheduler's address.

    The workers and the scheduler listen only on the loopback address, and serve no web pages. They end with the
    context, or with this process if it is killed.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        address_file = Path(scratch, "address")
        host = psutil.Popen(
            [*_PYTHON, "-m", __name__, str(workers), str(address_file), str(os.getpid())],
            stdin=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.fspath, sys.path))},
            # These keep Ctrl-C away, the first on Unix and the second on Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        try:
            yield _address(address_file, host)
        finally:
            with suppress(psutil.Error):
                children = host.children(recursive=True)
                host.kill()
                # Dask ends a worker whose nanny is gone, but not before the worker lets another Python thread run.
                for child in children:
                    with suppress(psutil.Error):
                        child.terminate()
            host.wait()


def _address(file: Path, host: psutil.Popen) -> str:
    """Wait until the host has written the scheduler's address. Raise `ClusterError` if it ends or hangs instead."""
    # The steps are counted, and not the clock's seconds, so that a job may be suspended meanwhile.
    for step in range(round(PATIENCE["start"] / _POLL_SECONDS)):
        check_signals()
        if file.exists():
            return file.read_text()
        if host.poll() is not None:
            break
        if step == round(SAY_SECONDS / _POLL_SECONDS):
            say("Waiting for the workers to start.")
        time.sleep(_POLL_SECONDS)
    raise ClusterError("The workers could not start. Start fewer, or leave out workers.")


def _host(workers: int, address_file: Path, client_pid: int) -> None:
    """Run the cluster until the client's process has ended."""
    logging.disable(logging.CRITICAL)
    dask.config.set(_DASK_SETTINGS, temporary_directory=str(address_file.parent))
    try:
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            preload=[f"{__package__}.worker"],
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
        )
    except Exception as error:
        sys.exit(f"Dask reports: {error.__cause__ or error}")
    # No task may come sooner, since a nanny replaces only a worker that it has once seen running.
    write_atomically(address_file, cluster.scheduler_address.encode())
    # Waiting on a pipe from the client would deadlock the loading of libraries on Windows, so this asks repeatedly.
    with suppress(psutil.Error):
        client = psutil.Process(client_pid)
        while client.is_running() and client.status() != psutil.STATUS_ZOMBIE:
            time.sleep(5 * _POLL_SECONDS)
    # An orderly exit would wait for the tasks under way, whose answers nobody needs.
    os._exit(0)


if __name__ == "__main__":
    _host(int(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
