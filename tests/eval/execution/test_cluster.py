"""Schedulers and workers that the tests start, and all that can go wrong with them."""

import io
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest
from distributed import Client, get_worker

from sionna_rsscma._support.environment import code_identity, num_cores
from sionna_rsscma.eval import load, run
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.execution import executors
from sionna_rsscma.eval.execution.cluster import executor, health, local, worker
from sionna_rsscma.eval.execution.failures import Failure
from sionna_rsscma.eval.execution.process import GPU_VARIABLE
from sionna_rsscma.eval.execution.work import Task
from sionna_rsscma.eval.results.progress import RunProgress
from tests.faults import PAUSED, Dask, before_each, command_with, kill_a_worker, other_code, wait_until
from tests.support import counts, long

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

    monkeypatch.setattr(health, "SAY_SECONDS", 0.3)
    for kind, seconds in health.PATIENCE.items():
        monkeypatch.setitem(health.PATIENCE, kind, seconds)
    monkeypatch.setattr(RunProgress, "advance", RunProgress.advance)
    return Printed()


def resumes(unbroken):
    return main(FLAGS) == 0 and counts(load("out")) == unbroken


@pytest.fixture(scope="class")
def two_workers():
    """A client of a local cluster, which a process with no thread variables has started."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("OPENBLAS_NUM_THREADS", GPU_VARIABLE):
            patch.delenv(name, raising=False)
        patch.setenv("TF_NUM_INTRAOP_THREADS", "16")
        before = dict(os.environ)
        with local.local_cluster(2) as address, Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            assert dict(os.environ) == before
            patch.undo()
            yield client


class TestOneLocalCluster:
    """These tests share a cluster, which must end before the others look for their own workers."""

    def test_the_local_cluster_listens_on_loopback_alone(self, two_workers):
        family = psutil.Process().children(recursive=True)
        assert set(two_workers.run(os.getpid).values()) < {process.pid for process in family}
        sockets = [socket for process in family for socket in process.net_connections() if socket.status == "LISTEN"]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        assert two_workers.run_on_scheduler(lambda dask_scheduler: not dask_scheduler.http_application.applications)

    def test_each_local_worker_has_one_thread_and_its_own_gpu_from_the_start(self, two_workers):
        def settings():
            # psutil gives the variables with which the process was started, and so before NumPy's import.
            blas = psutil.Process().environ()["OPENBLAS_NUM_THREADS"]
            return os.environ[GPU_VARIABLE], num_cores(), blas, os.environ["TF_NUM_INTRAOP_THREADS"]

        assert sorted(two_workers.run(settings).values()) == [("0", 1, "1", "1"), ("1", 1, "1", "1")]
        assert not any(two_workers.run(lambda: "tensorflow" in sys.modules).values())

    def test_dask_has_the_undocumented_parts_that_we_read(self, two_workers):
        def described():
            return list(two_workers.sync(two_workers.scheduler.identity)["workers"].values())

        advice = "Adapt eval/execution/cluster/health.py and worker.py to this Dask."
        assert health.event_loop(two_workers).is_running(), advice
        assert two_workers.status == "running", advice
        assert two_workers.submit(lambda: get_worker().state.nthreads).result() == 1, advice
        for one in described():
            assert (one["nthreads"], one["status"], one["memory_limit"] or 0) == (1, "running", 0), advice
            assert one["metrics"]["memory"] > 0, advice
        sleeping = two_workers.submit(time.sleep, 60)
        wait_until(lambda: any(one["metrics"]["task_counts"].get("executing") for one in described()), 30)
        sleeping.cancel()


@pytest.mark.long
def test_a_real_scheduler_whose_worker_is_killed_gives_the_same_counts(monkeypatch):
    monkeypatch.setattr(RunProgress, "advance", RunProgress.advance)
    with Dask() as dask:
        victim = dask.worker()
        before_each(RunProgress, "advance", lambda: [victim.kill(), dask.worker(), dask.worker()], 1)
        results = run(SIMULATION, scheduler=dask.address, progress=False)
        assert victim.poll() == -signal.SIGKILL
    assert counts(results) == counts(run(SIMULATION, progress=False))


@pytest.mark.parametrize(
    ("stop", "status", "said"),
    [("SIGINT", 130, {"Stopped."}), long("SIGTERM", 143, {"Stopped by SIGTERM."}), ("SIGKILL", -9, set())],
)
def test_a_signal_ends_the_workers_too_and_quietly(stop, status, said, unbroken):
    # A process that lived on would hold the command's pipes open, and the call would time out.
    done = command_with({2: f"wait_for_checkpoint(); send({stop!r})"}, *FLAGS, "--workers=1")
    assert done.returncode == status
    # On a slow machine, the workers start late enough for the command to say so.
    others = {line for line in done.stderr.splitlines() if "points" not in line and "Waiting for" not in line}
    assert others == said, done.stderr
    assert 2 <= len(load("out")) < 10
    assert resumes(unbroken)


def test_a_script_without_a_main_guard_runs_once_and_gets_a_new_worker_for_a_killed_one(unbroken):
    Path("script.py").write_text(
        "import sionna_rsscma as rs\n"
        "from sionna_rsscma.eval.results.progress import RunProgress\n"
        "from tests.faults import before_each, kill_a_worker\n"
        "from tests.support import counts\n"
        "print('started', flush=True)\n"
        "before_each(RunProgress, 'advance', kill_a_worker, 1)\n"
        f"print(counts(rs.eval.run({ANALYSIS}, workers=1, progress=False)))"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=120)
    assert done.stdout == f"started\n{unbroken}\n", done.stderr
    assert all("Waiting for" in line for line in done.stderr.splitlines()), done.stderr


@pytest.mark.parametrize(
    ("stop", "said"),
    [(signal.SIGKILL, "error: The connection to the scheduler"), (signal.SIGSTOP, "error: No answer has come from")],
)
def test_a_scheduler_that_dies_or_freezes_ends_the_run(stop, said, printed, unbroken, monkeypatch):
    def stop_it():
        dask.scheduler.send_signal(stop)
        health.PATIENCE["scheduler" if stop == signal.SIGSTOP else "connection"] = 1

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
        health.PATIENCE["refused"] = 0.5
        assert printed.main("--scheduler", dask.address) == 4
        assert "lacks this version of sionna-rsscma, or a package for it (No module named" in printed
        assert "error: No worker can be used" in printed
        health.PATIENCE["refused"] = 100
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
        health.PATIENCE["paused"] = 0.5
        assert printed.main("--scheduler", dask.address) == 4
        assert "error: Dask has paused the worker at tcp://127.0.0.1" in printed
        assert "of its limit of 1.00, and no other can work. Give each worker 3 GiB" in printed
        health.PATIENCE["paused"] = 100
        dask.worker()
        assert printed.main("--scheduler", dask.address) == 0
    assert counts(load("out")) == unbroken


def with_workers_that(action, monkeypatch):
    """Have each local worker run a line of code before Dask's."""
    Path("sitecustomize.py").write_text(f"import os, sys, time\nif '--multiprocessing-fork' in sys.argv: {action}")
    monkeypatch.syspath_prepend(os.getcwd())


@pytest.mark.parametrize(("action", "patience"), [("os._exit(1)", 100), ("time.sleep(100)", 1.5)])
def test_workers_that_never_start_end_the_run(action, patience, printed, monkeypatch, capfd):
    with_workers_that(action, monkeypatch)
    health.PATIENCE["start"] = patience
    assert printed.main("--workers=1") == 4
    assert "could not start" in printed
    assert "Traceback" not in capfd.readouterr().err


def test_ctrl_c_while_the_workers_start_is_quiet(printed, monkeypatch, capfd, ctrl_c):
    with_workers_that(f"os.kill({os.getpid()}, {int(signal.SIGINT)})", monkeypatch)
    assert printed.main("--workers=1") == 130
    assert not capfd.readouterr().err


def test_workers_that_keep_dying_end_the_run(printed, monkeypatch):
    def break_them():
        Path("broken").touch()
        kill_a_worker()
        health.PATIENCE["start"] = 0.5

    with_workers_that("os.path.exists('broken') and os._exit(1)", monkeypatch)
    before_each(RunProgress, "advance", break_them, 1)
    assert printed.main("--workers=1") == 4
    assert "No worker has started" in printed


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
