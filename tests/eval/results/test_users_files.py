"""No file of the user's is lost, and no file of ours is left with earlier points."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from sionna_rsscma.eval import load, run
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.results.outputs import write_output
from tests.faults import FULL_DISK, before_each
from tests.support import rows_of

pytestmark = [pytest.mark.usefixtures("blank_plots"), pytest.mark.filterwarnings("error::UserWarning")]
KEYS = {"method": "analysis", "alpha": 1, "channel": "awgn"}
FIGURES = ["methods.txt", "targets.csv", "ber.pdf", "ber.png", "pgfplots/figure.tex", "pgfplots/curve.dat"]


def go(levels=(0, 5), out="out", **keys):
    return run(KEYS | {"sweep": {"ebno_db": list(levels)}} | keys, out, progress=False)


def copies(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in Path(folder).rglob("*-before-*")}


def write_own(folder):
    Path(folder, "pgfplots").mkdir(parents=True, exist_ok=True)
    for name in FIGURES:
        Path(folder, name).write_text(f"my {name}")
    return {name.replace(".", "-before-1."): f"my {name}" for name in FIGURES}


@pytest.mark.parametrize("has_run", [False, True])
def test_a_run_keeps_the_users_own_and_edited_files(has_run):
    target = {"ber": 0.02, "tolerance": 5}
    if has_run:
        go(target=target)
    own = write_own("out")
    with pytest.warns(UserWarning, match="kept as") as caught:
        go(target=target)
    assert len(caught) == len(own)
    assert "union bound" in Path("out/methods.txt").read_text("utf-8")
    go((0, 5, 7), target=target)
    assert copies("out") == own


def test_plot_keeps_the_users_files_and_replaces_its_own(capsys):
    go()
    own = write_own("paper")
    for level in (0.02, 0.03):
        with warnings.catch_warnings(action="always"):
            assert main(["--plot", "out", f"--target=ber={level}", "--out=paper"]) == 0
    assert copies("paper") == own
    assert capsys.readouterr().err.count("kept as") == len(own)
    # A run in that folder must not take the figure of another run for its own.
    with pytest.warns(UserWarning, match="kept as"):
        go(out="paper", cfo=0.1)
    assert "methods-before-2.txt" in copies("paper")


def test_each_version_of_a_table_with_notes_is_kept():
    go()
    for number, note in enumerate(("first", "second"), 1):
        Path("out/results.csv").write_text(Path("out/results.csv").read_text().replace("\n", f",{note}\n"))
        with pytest.warns(UserWarning, match=f"kept as results-before-{number}.csv"):
            go((0, 5, 7))
    assert [rows_of(f"out/results-before-{n}.csv")[0][note] for n, note in ((1, "first"), (2, "second"))] == [
        "first",
        "second",
    ]
    assert len(rows_of("out/results.csv")) == 3


@pytest.mark.parametrize(("export", "name"), [("to_csv", "mine.csv"), ("to_mat", "mine.mat")])
def test_an_export_keeps_what_it_did_not_write(export, name):
    Path(name).write_text("mine")
    with pytest.warns(UserWarning, match="kept as"):
        getattr(go(out=None), export)(name)
    getattr(go((0, 5, 7), None), export)(name)
    assert list(copies(".").values()) == ["mine"]


def test_a_write_that_fails_leaves_the_file_in_place_and_known_as_ours(monkeypatch):
    write_output(path := Path("a.txt"), b"1")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", Path.replace)
        before_each(Path, "replace", FULL_DISK, if_=lambda _, to: to == path)
        with pytest.raises(OSError, match="No space"):
            write_output(path, b"2")
    assert path.read_bytes() == b"1"
    write_output(path, b"3")
    assert not copies(".")


def test_a_resume_renews_the_pgfplots_and_leaves_no_earlier_points():
    go()
    assert main(["--plot", "out", "--target=ber=0.02"]) == 0
    Path("out/pgfplots/mine.dat").write_text("mine")
    with pytest.warns(UserWarning, match="targets.csv is removed"):
        go(sweep={"cfo": [0, 0.1], "ebno_db": [0, 5, 7]})
    assert sorted(path.name for path in Path("out/pgfplots").glob("*.dat")) == ["cfo-0.1.dat", "cfo-0.dat", "mine.dat"]
    table = np.genfromtxt("out/pgfplots/cfo-0.dat", names=True)
    assert table["ber"].tolist() == load("out")["ber"][:3].tolist()
    assert Path("out/pgfplots/figure.tex").read_text().count("(7,") == 2
    assert not Path("out/targets.csv").exists()
