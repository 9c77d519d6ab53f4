"""Disks that are slow, full or shared, and folders that are damaged."""

import errno
import fcntl
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import pytest

from sionna_rsscma.eval import FolderError, load, run
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.analysis import Predict
from sionna_rsscma.eval.results import checkpoints
from sionna_rsscma.eval.results.folder import Store, open_store
from sionna_rsscma.eval.results.table import Results
from tests.faults import FULL_DISK, IN_USE, before_each, wait_until
from tests.support import counts

pytestmark = pytest.mark.usefixtures("blank_plots")
CONFIG = {"alpha": 1, "method": "analysis", "sweep": {"ebno_db": [0, 5, 10]}}
FLAGS = ["--set=alpha=1", "--set=method=analysis", "--sweep=ebno_db=0,5,10"]


@pytest.fixture(scope="module")
def unbroken():
    return counts(run(CONFIG, progress=False))


@pytest.fixture
def fault(monkeypatch):
    def plan(owner, name, *more, **options):
        monkeypatch.setattr(owner, name, getattr(owner, name))
        before_each(owner, name, *more, **options)

    monkeypatch.setattr(checkpoints, "_SHORTEST_GAP", 0.01)
    return plan


def rows_saved():
    return len(Path("out/results.csv").read_text().splitlines()) - 1 if Path("out/results.csv").exists() else 0


def hold_point(fault, ebno_db, until):
    fault(Predict, "run", lambda: wait_until(until, 30), if_=lambda task, _: task.point.settings.ebno_db == ebno_db)


def test_after_a_slow_write_and_during_a_long_task_what_is_done_is_saved(fault, monkeypatch):
    # By this, any write is so slow that the next would wait for hours.
    monkeypatch.setattr(checkpoints, "_MOST_TIME_WRITING", 1e-9)
    monkeypatch.setattr(checkpoints, "_LONGEST_GAP", 0.1)
    hold_point(fault, 5, lambda: rows_saved() == 1)
    hold_point(fault, 10, lambda: rows_saved() == 2)
    assert len(run(CONFIG, "out", progress=False)) == 3


def test_a_write_that_hangs_holds_up_no_point(fault, monkeypatch, capsys):
    monkeypatch.setattr(checkpoints, "_LONGEST_GAP", 0.01)
    is_writing, printed = threading.Event(), []

    def hang():
        is_writing.set()
        wait_until(lambda: printed.append(capsys.readouterr().err) or "Waiting for a write" in "".join(printed), 30)

    fault(Store, "write_state", hang, 1)
    hold_point(fault, 5, is_writing.is_set)
    run(CONFIG, "out")
    assert "3/3 points" in "".join(printed)
    assert rows_saved() == 3


@pytest.mark.parametrize(("name", "error"), [("write_state", FULL_DISK), ("write_table", IN_USE)])
def test_a_write_that_fails_is_tried_again_while_the_run_goes_on(name, error, fault, unbroken, capsys):
    fault(Store, name, error, 5)
    hold_point(fault, 10, lambda: rows_saved() == 2 == len(load("out")) if Path("out/state.json").exists() else False)
    assert main([*FLAGS, "--out=out"]) == 0
    printed = capsys.readouterr().err
    assert printed.count(f"{error.strerror}. The run goes on") == printed.count("is up to date again") == 1
    assert counts(load("out")) == unbroken


@pytest.mark.parametrize(("owner", "name"), [(Store, "write_run"), (Results, "save_plots")])
def test_the_first_and_the_last_write_may_fail_once(owner, name, fault):
    fault(owner, name, FULL_DISK, 1)
    assert main([*FLAGS, "--out=out"]) == 0
    assert Path("out/ber.pdf").exists()


def test_a_table_that_stays_open_elsewhere_costs_nothing_else(fault, unbroken, capsys):
    fault(Store, "write_table", IN_USE)
    assert main([*FLAGS, "--out=out"]) == 1
    assert "error: [Errno 13] In use\n3 of 3 points are done" in capsys.readouterr().err
    assert counts(load("out")) == unbroken
    assert Path("out/ber.png").exists()


def test_a_disk_that_stays_full_leaves_the_counts_on_another(fault, unbroken, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", Path.replace)
        before_each(Path, "replace", FULL_DISK, if_=lambda _, to: to.parent.name == "out" and to.name != "run.json")
        assert main([*FLAGS, "--out=out"]) == 1
    [rescue] = tmp_path.glob("sionna-rsscma-*")
    printed = capsys.readouterr().err
    assert f"The latest counts are in {rescue}. Copy its state.json into out" in printed
    assert "out holds 0 finished points" in printed
    (rescue / "state.json").rename("out/state.json")
    fault(Predict, "run", AssertionError("It was done."))
    assert counts(run(CONFIG, "out", progress=False)) == unbroken


@pytest.mark.parametrize("num_saved", [0, 2])
def test_with_every_disk_full_a_run_claims_only_what_is_saved(num_saved, fault, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    if num_saved:
        run(CONFIG | {"sweep": {"ebno_db": [0, 5]}}, "out", progress=False)
    fault(Predict, "run", lambda: fault(os, "fsync", FULL_DISK), 1)
    assert main([*FLAGS, "--out=out"]) == 1
    printed = capsys.readouterr().err
    assert (
        f"3 of 3 points were computed, but the last of that work could not be saved: out holds {num_saved} " in printed
    )
    assert not re.search("are done|resumes|Nothing is lost|latest counts", printed)
    assert len(load("out")) == num_saved
    assert not list(tmp_path.glob("sionna-rsscma-*"))


def test_a_disk_that_is_full_from_the_start_gets_no_promise(fault, capsys):
    fault(os, "fsync", FULL_DISK)
    assert main([*FLAGS, "--out=out"]) == 1
    assert capsys.readouterr().err.endswith("error: [Errno 28] No space left on device\n")


@pytest.mark.parametrize("damage", [b"", b'{"format_version": 2, "fini', b"\xff\0\0", b"[]", None])
def test_a_damaged_state_is_never_passed_over(damage, capsys):
    assert main(FLAGS) == 0
    [state] = Path("results").glob("*/state.json")
    state.unlink() if damage is None else state.write_bytes(damage)
    assert main(FLAGS) == 2
    assert f"error: Cannot read {state}" in capsys.readouterr().err
    assert len(list(Path("results").iterdir())) == 1


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_it_runs_or_says_what_to_delete(number, fault):
    fault(fcntl, "flock", OSError(number, os.strerror(number)))
    claim, opening = Path("out/.running"), lambda: open_store(load_config(CONFIG), Path("out"))
    with opening(), pytest.raises(FolderError, match=f"process {os.getpid()}, is using out"), opening():
        pass
    assert not claim.exists()
    claim.write_text(json.dumps({"host": "node-7", "pid": 1}))
    with pytest.raises(FolderError, match=r"node-7.*If it has ended, delete out/\.running"), opening():
        pass
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        claim.write_text(json.dumps({"host": socket.gethostname(), "pid": ended.pid}))
    with opening():
        assert json.loads(claim.read_text())["pid"] == os.getpid()
