"""The command line: what it prints and writes, and what it imports for that."""

import csv
import signal
from pathlib import Path

import pytest

from sionna_rsscma import Codebook
from sionna_rsscma.eval import load, run
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.settings import RunSettings
from tests.support import command, python, stopped_command


def test_a_run_gives_a_table_files_and_no_noise():
    result = command("--set", "alpha=1", "--set", "max_bits=1e5", "--sweep", "ebno_db=-5,90")
    assert result.returncode == 0
    assert "< " in result.stdout
    assert all(" points" in line for line in result.stderr.splitlines()), result.stderr
    [folder] = Path("results").iterdir()
    assert {"results.csv", "run.json", "ber.png", "ber.pdf"} < {path.name for path in folder.iterdir()}


def test_numpy_finds_the_process_prepared_and_an_error_comes_before_tensorflow(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    code = """
import os, sys
from sionna_rsscma._support.environment import after_import
after_import("numpy", lambda: print(os.environ.get("OPENBLAS_NUM_THREADS")))
from sionna_rsscma.eval.cli import main
print(main(["--set", "alpah=1"]), *{"tensorflow", "matplotlib", "pandas", "dask"} & sys.modules.keys())"""
    assert python(code).split() == ["1", "2"]
    assert not Path("results").exists()


def test_importing_the_library_changes_no_setting():
    code = (
        "import os; os.environ.pop('XLA_FLAGS', None); import sionna.phy; before = dict(os.environ);"
        "import sionna_rsscma as rs, sionna_rsscma.eval; rs.RSSCMALink, rs.eval.run; print(before == dict(os.environ))"
    )
    assert python(code).strip() == "True"


def test_list_and_inspect(capsys):
    assert main(["--list"]) == main(["--inspect", "li2022"]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("ber-vs-cfo", "J = 6 users", "1.1387", "0 1 1 0 1 0"))
    assert Path("results/codebook-li2022.png").exists()
    assert main(["--inspect", "missing.mat"]) == 2


@pytest.mark.usefixtures("blank_plots")
def test_without_out_another_config_gets_another_folder():
    for values in ("10,20", "10,20,30", "40"):
        assert main(["--set", "method=analysis", "--set", "alpha=1", "--sweep", f"ebno_db={values}"]) == 0
    assert sorted(len(load(folder)) for folder in Path("results").iterdir()) == [1, 3]


@pytest.mark.long
def test_killed_and_interrupted_it_ends_with_the_counts_of_an_unbroken_run():
    Path("long.toml").write_text("alpha = 1\nrel_error = 0.03\n[sweep]\nebno_db = [-10, 30, 25]")
    # The first point takes two answers, and the others far more than are allowed here.
    for stop, answers in ((signal.SIGKILL, 4), (signal.SIGINT, 3)):
        result = stopped_command(stop, answers, "long.toml", "--out", "out")
        assert result.returncode == (130 if stop == signal.SIGINT else -stop)
        assert "Traceback" not in result.stderr
        with Path("out/results.csv").open() as file:
            assert len(list(csv.DictReader(file))) <= len(load("out")) < 3
        assert stop != signal.SIGINT or Path("out/ber.png").exists()
    resumed, unbroken = (run("long.toml", out, progress=False) for out in ("out", None))
    assert resumed["bit_errors"].tolist() == unbroken["bit_errors"].tolist()
    assert resumed["frames"].tolist() == unbroken["frames"].tolist()


def test_help_has_every_key_and_waits_for_no_heavy_import():
    code = "import sys, contextlib; from sionna_rsscma.eval.cli import main\n"
    code += "with contextlib.suppress(SystemExit): main(['--help'])\n"
    printed = python(code + "print({'tensorflow', 'matplotlib', 'pandas', 'dask'} & sys.modules.keys())")
    assert all(f"\n  {key}" in printed for key in RunSettings.model_fields.keys() - {"plugins", "plugin_keys"})
    assert printed.endswith("set()\n")


@pytest.mark.parametrize("arguments", [["--workers", "-1"], ["missing.toml"], ["--sweep", "ebno_db=0:5:40"]])
def test_bad_flags(arguments, capsys):
    assert main(arguments) == 2
    assert capsys.readouterr().err.splitlines()[-1].startswith("error: ")


@pytest.mark.usefixtures("blank_plots")
def test_a_run_says_what_it_read(capsys):
    Codebook.load("huawei").save("mine.mat")
    assert main(["--set=codebook=mine.mat", "--set=method=analysis", "--set=alpha=1", "--set=ebno_db=5"]) == 0
    assert "Codebook from mine.mat (variable CB, layout KMJ): J = 6, M = 4, K = 4" in capsys.readouterr().err
