"""Schedulers and workers that the tests start, and all that can go wrong with them."""

import io
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from sionna_rsscma._support.versions import code_identity
from sionna_rsscma.eval import load, run
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.execution import executors
from sionna_rsscma.eval.execution.cluster import executor, health, local, worker
from sionna_rsscma.eval.execution.failures import Failure
from sionna_rsscma.eval.execution.work import Task
from sionna_rsscma.eval.results.progress import RunProgress
from tests.faults import PAUSED, Dask, before_each, command_with, other_code, wait_until
from tests.support import counts

pytestmark = pytest.mark.usefixtures("blank_plots")
SIMULATION = {"alpha": 1, "rel_error": 0.02, "sweep": {"ebno_db": [10, 35]}}
ANALYSIS = {"alpha": 1, "method": "analysis", "sweep": {"ebno_db": "0:18:2"}}
FLAGS = ["--set=alpha=1", "--set=method=analysis", "--sweep=ebno_db=0:18:2", "--out=out"]


@pytest.fixture(scope="module")
def unbroken():
    return counts(run(ANALYSIS, progress=False))


@pytest.fixture
def printed(monkeypatch):
    """Runs the command, and gives its status and what it said. `when` does something once it has said a text."""

    class Printed(io.StringIO):
        def main(self, *flags):
            with monkeypatch.context() as patch:
                patch.setattr(sys, "stderr", self)
                status = main([*FLAGS, *flags])
            assert "Traceback" not in self.getvalue()
            return status

        def when(self, text, action):
            threading.Thread(target=lambda: [wait_until(lambda: text in self), action()], daemon=True).start()

        def __contains__(self, text):
            return text in self.getvalue()

    monkeypatch.setattr(health, "_SAY_SECONDS", 0.3)
    monkeypatch.setattr(health, "_PATIENCE", dict(health._PATIENCE))
    monkeypatch.setattr(RunProgress, "advance", RunProgress.advance)
    return Printed()


def resumes(unbroken):
    return main(FLAGS) == 0 and counts(load("out")) == unbroken


def test_the_local_cluster_listens_on_loopback_alone():
    with local.local_cluster(1) as cluster:
        wait_until(lambda: cluster.scheduler.workers)
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [socket for process in family for socket in process.net_connections() if socket.status == "LISTEN"]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        assert "dashboard" not in cluster.scheduler.services or not cluster.scheduler.http_application.applications


@pytest.mark.long
def test_a_real_scheduler_whose_worker_is_killed_gives_the_same_counts(monkeypatch):
    monkeypatch.setattr(RunProgress, "advance", RunProgress.advance)
    with Dask() as dask:
        victim = dask.worker()
        before_each(RunProgress, "advance", lambda: [victim.kill(), dask.worker(), dask.worker()], 1)
        results = run(SIMULATION, scheduler=dask.address, progress=False)
        assert victim.poll() == -signal.SIGKILL
    assert counts(results) == counts(run(SIMULATION, progress=False))


def test_ctrl_c_with_workers_is_quiet(unbroken):
    done = command_with({2: "send('SIGINT')"}, *FLAGS, "--workers=2")
    assert done.returncode == 130
    # On a slow machine, the workers start late enough for the command to say so.
    others = {line for line in done.stderr.splitlines() if "points" not in line} - {"Waiting for the workers to start."}
    assert others == {"Stopped."}, done.stderr
    assert 2 <= len(load("out")) < 10
    assert resumes(unbroken)


def test_a_script_needs_no_main_guard_and_its_workers_end_with_it():
    Path("script.py").write_text(
        "import os, psutil, sionna_rsscma as rs\n"
        "from sionna_rsscma.eval.execution.cluster.local import local_cluster\n"
        f"print(len(rs.eval.run({ANALYSIS}, workers=1, progress=False)), flush=True)\n"
        "with local_cluster(1) as cluster:\n"
        "    cluster.wait_for_workers(1)\n"
        "    os._exit(0)"
    )
    # A worker that lived on would hold these pipes open.
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("10\n", "")


@pytest.mark.parametrize(
    ("stop", "said"),
    [(signal.SIGKILL, "error: The connection to the scheduler"), (signal.SIGSTOP, "error: No answer has come from")],
)
def test_a_scheduler_that_dies_or_freezes_ends_the_run(stop, said, printed, unbroken, monkeypatch):
    def stop_it():
        dask.scheduler.send_signal(stop)
        health._PATIENCE["scheduler" if stop == signal.SIGSTOP else "connection"] = 1

    monkeypatch.setattr(executor, "_CLOSE_SECONDS", 0.1)
    with Dask() as dask:
        printed.when(f"Waiting for a worker to join the scheduler at {dask.address}", dask.worker)
        before_each(RunProgress, "advance", stop_it, 1)
        assert printed.main("--scheduler", dask.address) == 4
    assert said in printed
    assert stop == signal.SIGKILL or "which does not answer" in printed
    assert "The same command resumes" in printed
    assert 0 < len(load("out")) < 10
    assert Path("out/ber.png").exists()
    assert resumes(unbroken)


def test_workers_with_other_code_or_none_are_refused(printed, unbroken):
    with Dask() as dask:
        dask.worker(code=other_code("none", has_package=False))
        health._PATIENCE["refused"] = 0.5
        assert printed.main("--scheduler", dask.address) == 4
        assert "lacks this version of sionna-rsscma, or a package for it (No module named" in printed
        assert "error: No worker can be used" in printed
        health._PATIENCE["refused"] = 100
        dask.worker(code=other_code("edited"))
        printed.when("has other code: the source of sionna-rsscma is", lambda: [len(load("out")) or dask.worker()])
        assert printed.main("--scheduler", dask.address) == 0
    assert "has other code" in printed
    assert counts(load("out")) == unbroken


def test_another_version_of_a_library_is_refused_too():
    refusal, _ = worker.answer(code_identity() | {"numpy": "1.0"}, b"")
    assert refusal == f"has other code: numpy is {code_identity()['numpy']} there, and 1.0 here"


def test_a_paused_worker_ends_the_run_unless_another_can_work(printed, unbroken):
    with Dask() as dask:
        dask.worker("--memory-limit=1GiB", **PAUSED)
        health._PATIENCE["paused"] = 0.5
        assert printed.main("--scheduler", dask.address) == 4
        assert "error: Dask has paused the worker at tcp://127.0.0.1" in printed
        assert "of its limit of 1.00, and no other can work. Give each worker 3 GiB" in printed
        health._PATIENCE["paused"] = 100
        dask.worker()
        assert printed.main("--scheduler", dask.address) == 0
    assert counts(load("out")) == unbroken


def test_workers_that_never_start_end_the_run(printed, monkeypatch):
    monkeypatch.setattr(local, "_PROGRAM", "raise SystemExit")
    health._PATIENCE["start"] = 0.5
    assert printed.main("--workers=1") == 4
    assert "error: No worker has started in 0.5 s" in printed


def outcomes_of(tasks, workers=0, scheduler=None):
    found = {}
    with executors.open_executor(workers, scheduler) as cluster:
        for task in tasks:
            cluster.start(task)
        wait_until(lambda: found.update(cluster.outcomes()) or len(found) == len(tasks))
    return [found[task] for task in tasks]


def doing(*lines):
    """Tasks that run a line of code each. Their class travels with them."""

    @dataclass(frozen=True)
    class Do(Task):
        line: str

        def run(self, threads):
            return eval(self.line, {name: __import__(name) for name in ("os", "time", "distributed")})

    return list(map(Do, lines))


def test_a_task_that_kills_its_worker_or_raises_fails_alone():
    killing, innocent, raising = outcomes_of(doing("os._exit(1)", "3", "1 / 0"), workers=1)
    assert isinstance(killing, Failure)
    assert "Each worker that ran it died" in killing.reason
    assert innocent == 3
    assert isinstance(raising.error, ZeroDivisionError)


@pytest.mark.long
def test_a_task_that_is_queued_at_a_worker_which_pauses_goes_to_one_that_joins_later(printed, monkeypatch):
    # Dask often moves such a task by itself, which would hide a failure.
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING", "False")
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORKER_SATURATION", "inf")
    monkeypatch.setattr(sys, "stderr", printed)
    pausing = "setattr(distributed.get_worker().memory_manager, 'memory_pause_fraction', 0.01) or time.sleep(1)"
    with Dask() as dask:
        dask.worker("--memory-limit=4GiB")
        printed.when("Dask has paused", dask.worker)
        assert outcomes_of(doing(pausing, "1", "2"), scheduler=dask.address) == [None, 1, 2]
