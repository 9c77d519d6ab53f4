"""However a run ends it saves and says so, and the same command then reaches the counts of an unbroken run."""

import csv
import io
import json
import math
import os
import pickle
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
import tensorflow as tf
from scipy.io import loadmat

import sionna_rsscma as rs
from sionna_rsscma.eval import load, run
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.execution import executors
from sionna_rsscma.eval.execution.failures import Failure, described
from sionna_rsscma.eval.methods.simulation.job import SimulationJob
from sionna_rsscma.eval.methods.simulation.tasks import SimulateFrames
from sionna_rsscma.eval.results import progress
from tests.faults import before_each, command_with, wait_until
from tests.support import counts

pytestmark = pytest.mark.usefixtures("ctrl_c", "blank_plots")
CONFIG = {"alpha": 1, "rel_error": 0.02, "sweep": {"ebno_db": "0:8:2"}}
FLAGS = ["--set=alpha=1", "--set=rel_error=0.02", "--sweep=ebno_db=0:8:2", "--out=out"]
ANALYSIS = ["--set=alpha=1", "--set=method=analysis", "--sweep=ebno_db=0,5,10"]


@pytest.fixture(scope="module")
def unbroken():
    return counts(run(CONFIG, progress=False))


@pytest.fixture
def at_fourth_point(monkeypatch):
    """Has a method do something once, after the fourth point's first batch."""

    def plan(action, owner=SimulateFrames, name="run"):
        def is_due(*arguments):
            return any(
                isinstance(one, SimulateFrames) and one.start and one.point.settings.ebno_db == 6 for one in arguments
            )

        monkeypatch.setattr(owner, name, getattr(owner, name))
        before_each(owner, name, action, 1, is_due)

    monkeypatch.setattr(executors, "_TASK_SECONDS", 0)
    return plan


def table():
    return list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))


@pytest.mark.parametrize(
    ("fault", "status", "said"),
    [
        ((partial(signal.raise_signal, signal.SIGINT),), 130, "Stopped.\n"),
        ((partial(signal.raise_signal, signal.SIGTERM),), 143, "Stopped by SIGTERM.\n"),
        ((KeyError("ours"), SimulationJob, "accept"), 1, "error: KeyError: 'ours' (in faults.py, line"),
        ((ImportError("No module named 'numba'"),), 2, "error: No module named 'numba'\n"),
    ],
)
def test_an_early_end_saves_the_counts_the_table_and_the_plot(fault, status, said, at_fourth_point, unbroken, capsys):
    at_fourth_point(*fault)
    assert main(FLAGS) == status
    printed = capsys.readouterr()
    assert said in printed.err
    assert "3 of 5 points" in printed.err.splitlines()[-1]
    assert printed.out.count("rel_error") == len(table()) == 3
    assert len(json.loads(Path("out/state.json").read_text())["unfinished"]) == 1
    assert Path("out/ber.png").exists()
    assert main(FLAGS) == 0
    assert counts(load("out")) == unbroken


def test_from_python_the_error_has_the_results_so_far(at_fourth_point, unbroken, capsys):
    at_fourth_point(partial(signal.raise_signal, signal.SIGINT))
    with pytest.raises(KeyboardInterrupt) as ending:
        run(CONFIG, progress=False)
    assert counts(ending.value.results) == unbroken[:3]
    at_fourth_point(partial(signal.raise_signal, signal.SIGTERM))
    with pytest.raises(SystemExit, match="143"):
        run(CONFIG, "out", progress=False)
    assert "The same command resumes" in capsys.readouterr().err
    assert counts(load("out")) == unbroken[:3]


@pytest.mark.parametrize(
    ("error", "reason"),
    [(ValueError("=odd"), "ValueError: =odd (in"), (MemoryError(), "Out of memory. Give the process more")],
)
def test_one_points_failure_is_that_points(error, reason, at_fourth_point, unbroken, capsys):
    at_fourth_point(error)
    assert main(FLAGS) == 3
    printed = capsys.readouterr()
    assert f"Failed at ebno_db = 6: {reason}" in printed.err
    assert "1 of 5 points failed" in printed.err
    assert "Traceback" not in printed.err
    assert "failed" in printed.out
    assert "nan" not in printed.out
    assert [row["stopped_by"] == "failed" for row in table()] == [place == 3 for place in range(5)]
    assert (table()[3]["ebno_db"], table()[3]["ber"], table()[2]["failure"]) == ("6", "", "")
    with pytest.warns(UserWarning, match="Some of these points failed"):
        results = load("out")
    assert results["failure"][3].startswith(reason)
    assert math.isnan(results["ber"][3])
    assert [len(curve.x) for curve in results.curves()] == [4]
    results.to_mat("results.mat")
    assert loadmat("results.mat")["failure"][3, 0][0].startswith(reason)
    assert main(FLAGS) == 0
    assert counts(load("out")) == unbroken
    assert "failure" not in table()[0]


def test_further_work_that_fails_keeps_the_result_that_there_was(at_fourth_point):
    before = run({**CONFIG, "rel_error": 0.2}, "out", progress=False)
    at_fourth_point(ValueError("odd"))
    with pytest.raises(ValueError, match="odd") as ending:
        run(CONFIG, "out", progress=False)
    row = ending.value.results.rows[3]
    assert (row["ber"], row["stopped_by"]) == (before["ber"][3], "failed")


def test_a_plugins_own_traceback_is_shown_once(capsys):
    @rs.register_receiver("mine")
    def mine(encoder):
        raise RuntimeError("out of ideas")

    assert main(["--set=alpha=1", "--sweep=ebno_db=0,2", "--sweep=receiver=mine,sic", "--out=out"]) == 3
    printed = capsys.readouterr().err
    assert printed.count('File "') == printed.count('raise RuntimeError("out of ideas")') == 1
    assert sorted(row["stopped_by"] for row in table()) == ["failed", "failed", "rel_error", "rel_error"]


def test_tensorflows_errors_lose_their_stack_and_any_error_can_travel():
    with pytest.raises(tf.errors.ResourceExhaustedError) as caught:
        tf.function(lambda size: tf.fill([size], 1.0))(tf.constant(2**50))
    assert described(caught.value).startswith("Out of memory (OOM when allocating")

    class Local(Exception):
        pass

    assert pickle.loads(pickle.dumps(Failure.of(Local("odd")))).reason == "Local: odd"
    assert isinstance(Failure.of(SystemExit(0)).error, RuntimeError)


def test_a_point_that_kills_the_process_is_named_and_lets_the_others_finish():
    for done in ([0], [0, 10]):
        killed = command_with({0: "kill_at(5)", 1: "wait_for_checkpoint()"}, *ANALYSIS, "--out=out")
        assert killed.returncode == -signal.SIGKILL
        assert load("out")["ebno_db"].tolist() == done
    assert "The last run was killed at ebno_db = 5" in killed.stderr
    assert main([*ANALYSIS, "--out=out"]) == main([*ANALYSIS, "--out=unbroken"]) == 0
    assert counts(load("out")) == counts(load("unbroken"))
    assert not json.loads(Path("out/state.json").read_text())["killed"]


def test_a_long_task_is_named(at_fourth_point, monkeypatch):
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.2)
    monkeypatch.setattr(sys, "stderr", printed := io.StringIO())
    at_fourth_point(partial(wait_until, lambda: "Waiting for ebno_db = 6." in printed.getvalue(), 30))
    assert len(run(CONFIG)) == 5


def test_a_closed_stderr_ends_no_run(unbroken, monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    sys.stderr.close()
    assert counts(run(CONFIG)) == unbroken
    done = command_with({1: "break_stderr()"}, *ANALYSIS, "--out=broken")
    assert (done.returncode, len(load("broken"))) == (0, 3)


@pytest.mark.long
def test_a_command_without_any_stream_ends_well():
    command = f"{sys.executable} -m sionna_rsscma.eval {' '.join(ANALYSIS)} --out=out <&- >&- 2>&-"
    assert subprocess.run(command, shell=True, env=os.environ).returncode == 0
    assert len(load("out")) == 3


def test_a_notebook_shows_one_line_that_changes(monkeypatch):
    display = pytest.importorskip("IPython.display")
    shown = []

    class Line:
        def update(self, content, raw):
            shown.append(content["text/plain"])

    def first(content, raw, display_id):
        Line().update(content, raw)
        return Line()

    monkeypatch.setattr(display, "display", first)
    monkeypatch.setattr(progress, "Console", partial(progress.Console, force_jupyter=True))
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(SimulateFrames, "run", SimulateFrames.run)
    at_last = partial(wait_until, lambda: shown[-1].startswith("4/5 points"), 30)
    before_each(SimulateFrames, "run", at_last, 1, lambda task, _: task.point.settings.ebno_db == 8)
    run(CONFIG)
    assert (shown[0], shown[-1]) == ("0/5 points, compiling", "5/5 points")
    assert any("ebno_db = 6: BER" in line for line in shown)
