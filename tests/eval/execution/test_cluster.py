import json
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from sionna_rsscma.eval import run
from sionna_rsscma.eval.execution.executors import local_cluster

CONFIG = {"alpha": 1, "rel_error": 0.02, "sweep": {"method": ["simulation", "analysis"], "ebno_db": [10, 35]}}


@pytest.fixture(scope="module")
def expected():
    return numbers(run(CONFIG, progress=False))


def numbers(results):
    return results["ber"][:2].tolist(), results["frames"][:2].tolist(), pytest.approx(results["ber"][2:].tolist())


@pytest.mark.long
def test_two_workers_give_the_same_counts(expected):
    assert numbers(run(CONFIG, workers=2, progress=False))[:2] == expected[:2]


def test_the_local_cluster_listens_on_loopback_alone():
    with local_cluster(1) as cluster:
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [socket for process in family for socket in process.net_connections() if socket.status == "LISTEN"]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        assert "dashboard" not in cluster.scheduler.services or not cluster.scheduler.http_application.applications


def test_a_real_scheduler_whose_worker_is_killed_gives_the_same_counts(expected):
    from distributed import Client

    with ExitStack() as stack:

        def start(*arguments):
            quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", "scheduler.json", *quiet]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        victim, _ = (start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2))
        with Client(scheduler_file="scheduler.json", timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        stop = threading.Event()

        def kill_in_mid_run():
            while not stop.is_set() and not (
                Path("out/state.json").exists() and json.loads(Path("out/state.json").read_text())["unfinished"]
            ):
                time.sleep(0.02)
            if not stop.is_set():
                victim.kill()

        (killer := threading.Thread(target=kill_in_mid_run)).start()
        try:
            results = run(
                CONFIG, "out", scheduler=json.loads(Path("scheduler.json").read_text())["address"], progress=False
            )
        finally:
            stop.set()
            killer.join()
        assert victim.wait(timeout=5) < 0
    assert numbers(results)[:2] == expected[:2]
    assert results["ber"][2:].tolist() == expected[2]
