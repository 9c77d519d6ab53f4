"""What a result folder reuses, what it refuses, and what its exports hold."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from sionna_rsscma import Codebook
from sionna_rsscma.eval import FolderError, load, run
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.simulation.tasks import SimulateFrames
from sionna_rsscma.eval.results import folder as store
from tests.support import counts

BASE = {"alpha": 1, "sweep": {"ebno_db": [20, 30]}}


def go(config, out=None):
    return run(config, out, progress=False)


@pytest.fixture
def starts(monkeypatch):
    """The Eb/N0 and the first frame of each task."""
    seen, simulate = [], SimulateFrames.run

    def spy(task, threads):
        seen.append((task.point.settings.ebno_db, task.start))
        return simulate(task, threads)

    monkeypatch.setattr(SimulateFrames, "run", spy)
    return seen


def test_more_values_and_more_effort_reuse_the_work(starts, blank_plots):
    first = go({**BASE, "max_bits": 300_000}, "out")
    starts.clear()
    more = {"alpha": 1, "rel_error": 0.05, "sweep": {"ebno_db": [10, 20, 30]}}
    resumed = go(more, "out")
    assert [min(start for ebno_db, start in starts if ebno_db == value) for value in (20, 30)] == first[
        "frames"
    ].tolist()
    assert counts(resumed) == counts(go(more)) == counts(load("out"))
    starts.clear()
    Path("out/ber.png").unlink()
    go(more, "out")
    assert not starts
    assert Path("out/ber.png").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [({"cfo": 0.1}, "cfo = 0"), ({"sweep": {"ebno_db": [20]}}, "ebno_db = 30"), ({"codebook": "huawei"}, "li2022")],
)
def test_another_configs_results_are_left_alone(change, message, blank_plots):
    go(BASE, "out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    with pytest.raises(FolderError, match=message):
        go(BASE | change, "out")
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_foreign_files_a_folder_in_use_and_a_later_format_are_refused():
    Path("results.csv").write_text("mine")
    with pytest.raises(FolderError, match=r"results\.csv"):
        go(BASE, ".")
    with store.open_store(load_config(BASE), Path("out")), pytest.raises(FolderError, match="Another run"):
        go(BASE, "out")
    Path("out/state.json").write_text('{"format_version": 99}')
    with pytest.raises(FolderError, match="Upgrade"):
        load("out")


def test_run_json_repeats_a_run_without_the_codebook_file(blank_plots):
    Codebook.load("huawei").save("mine.mat")
    first = go({"codebook": "mine.mat", "alpha": 0, "ebno_db": 5, "method": "analysis", "channel": "awgn"}, "first")
    Path("mine.mat").unlink()
    assert counts(go("first/run.json", "second")) == counts(first)
    stored = json.loads(Path("first/run.json").read_text())
    assert (stored["format_version"], stored["config"]["num_iter"]) == (4, 10)
    assert {"sionna", "tensorflow"} < stored["versions"].keys()


def test_exports_hold_the_numbers_and_keep_text_as_text():
    label = "=1+$x_$ 50%"
    cases = [{"label": label}, {"label": "_hidden", "method": "analysis"}]
    results = go({**BASE, "case": cases, "plot": {"title": "$\\bad{$"}}, "out")
    with Path("out/results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert ",".join(rows[0]).startswith("case,ebno_db,ber,ber_low,ber_high,ber_common,ber_private,ber_user_0,")
    assert rows[0]["case"] == f"'{label}"
    assert [float(row["ber"]) for row in rows] == results["ber"].tolist() == results.to_pandas()["ber"].tolist()
    results.to_mat("r.mat")
    assert loadmat("r.mat")["ber"][:, 0].tolist() == results["ber"].tolist()
    tables = [np.genfromtxt(path, names=True) for path in results.to_pgfplots("tables")]
    assert np.concatenate(tables)["ber"].tolist() == results["ber"].tolist()
    figure = results.plot()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [label, "_hidden"]
    markers, line = figure.axes[0].lines
    assert (markers.get_linestyle(), line.get_marker()) == ("None", "")
    assert line.get_ydata().tolist() == results["ber"][2:].tolist()


@pytest.mark.long
def test_a_larger_max_bits_searches_for_the_share_again(blank_plots):
    keys = {"power": "optimal", "ebno_db": 30}
    go({**keys, "max_bits": 1e4}, "out")
    with pytest.warns(UserWarning, match="start afresh, because a larger max_bits"):
        again = go({**keys, "max_bits": 7e5}, "out")
    fresh = go({**keys, "max_bits": 7e5})
    assert (counts(again), again["private_share"]) == (counts(fresh), fresh["private_share"])
