"""What release 0.3.0 stored opens whole. It wrote every file in ``tests/data/format-3``; never regenerate one."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import sionna.phy

import sionna_rsscma as rs
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.config.sources import read_document
from sionna_rsscma.eval.results.earlier_releases import fault_of
from sionna_rsscma.eval.results.folder import check_folder, open_store
from sionna_rsscma.eval.results.migration import stored_point
from sionna_rsscma.eval.settings import RunSettings
from tests.support import DATA, rows_of

STORED = DATA / "format-3"
USERS_COLUMNS = ("ber_worst_user_high", "ber_user_1_low", "rate_user_0")
# A part of the reason, for each case that 0.3.0 had wrong. The other cases of these folders were right.
WRONG = {
    "predicted": {
        "drift at 0.1": "length followed α",
        "loose": "above 0.5",
        "noma 2": "powers of noma",
        "large": "64 competitors",
        "designed": "without its private power fraction",
    },
    "simulated": {
        "fast": "Doppler ICI",
        "fast, in time": "paths between samples",
        "steps": "time steps",
        "plugin": "plugin channel",
        "uplink": "line-of-sight phase",
        "precoded": "one direction",
        "extrapolated": "extrapolated the noise",
        "few samples": "effective sample size",
        "undecodable": "never decodes",
        "lengthened": "length followed α",
    },
}
quietly = pytest.mark.filterwarnings("ignore:.*results are outdated")


def test_a_folder_opens_with_the_points_that_its_target_added():
    results = rs.eval.load(STORED / "target")
    assert len(results) > 2
    for row, stored in zip(results.rows, rows_of(STORED / "target/results.csv"), strict=True):
        assert [row[column] for column in USERS_COLUMNS] == pytest.approx([float(stored[c]) for c in USERS_COLUMNS])
    [crossing], [stored] = results.targets, rows_of(STORED / "target/targets.csv")
    assert crossing["ebno_db"] == pytest.approx(float(stored["ebno_db"]))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*error floor")
def test_a_stopped_precoded_run_resumes_to_the_counts_that_the_release_reached(blank_plots):
    shutil.copytree(STORED / "stopped-precoded", "old")
    assert len(json.loads(Path("old/state.json").read_text())["unfinished"]) == 1
    [row] = rs.eval.run("old/run.json", "old", progress=False).rows
    [expected] = rows_of(STORED / "stopped-precoded-then-resumed.csv")
    for column in ("frames", "bit_errors", *USERS_COLUMNS):
        # Another processor may round a decision the other way.
        assert row[column] == pytest.approx(float(expected[column]), rel=1e-2)


def test_a_saved_precoded_link_gives_the_same_llrs_for_the_same_seed():
    link = rs.load_model(STORED / "precoded-link.keras")
    sionna.phy.config.seed = 1
    for output, stored in zip(link(2, 10.0), np.load(STORED / "precoded-link-io.npz").values(), strict=True):
        np.testing.assert_allclose(output, stored, rtol=1e-2, atol=5e-2)


@pytest.mark.parametrize("name", WRONG)
def test_wrong_points_keep_their_numbers_and_are_marked(name):
    with pytest.warns(UserWarning, match="are outdated: up to release 0.3.0 .* leave them out"):
        results = rs.eval.load(STORED / name)
    for row, stored in zip(results, rows_of(STORED / name / "results.csv"), strict=True):
        for column in stored.keys() & {"ber", "ber_private", "bits", "no", "frame_symbols", "bler", "code_k"}:
            assert row[column] == pytest.approx(float(stored[column] or "nan"), nan_ok=True), (row["case"], column)
        assert WRONG[name][row["case"]] in row["outdated"] if row["case"] in WRONG[name] else not row["outdated"]


@quietly
def test_the_loaded_config_of_an_earlier_release_does_not_run_with_its_old_frames():
    with pytest.raises(rs.eval.ConfigError, match=r"pass their run\.json"):
        rs.eval.run(rs.eval.load(STORED / "predicted").config)


@quietly
def test_plots_exports_envelopes_and_the_methods_text_use_wrong_points_only_if_asked(blank_plots):
    usual, asked = (rs.eval.load(STORED / "predicted", include_outdated=flag) for flag in (False, True))
    right = [case for case in usual["case"] if case not in WRONG["predicted"]]
    assert [curve.x for curve in usual.curves()] == [right]
    assert [curve.x for curve in asked.curves()] == [asked["case"].tolist()]
    assert [len(results.to_pgfplots("tex")[0].read_text().splitlines()) - 1 for results in (usual, asked)] == [4, 9]
    # A wrong point has the highest noise.
    assert [results.best("no", over="case")["case"][0] == "loose" for results in (usual, asked)] == [False, True]
    assert [" outdated" in results.describe() for results in (usual, asked)] == [False, True]
    usual.to_csv("table.csv")
    assert [bool(row["outdated"]) for row in rows_of("table.csv")].count(True) == 5


def as_earlier(folder, format_version=3):
    for path in (Path(folder, "run.json"), Path(folder, "state.json")):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": format_version}))


@quietly
def test_crossings_and_joined_runs_pass_over_wrong_points(blank_plots, capsys):
    keys = {"method": "analysis", "alpha": 0, "channel": "awgn", "sweep": {"ebno_db": [4, 8]}}
    for name in ("old", "new"):
        right = rs.eval.run(keys, name, progress=False)
    state = json.loads(Path("old/state.json").read_text())
    state["finished"][right.points[0].key]["prediction"] |= {"ber": [0.9, None, 0.9], "se": [0, None, 0]}
    Path("old/state.json").write_text(json.dumps(state))
    as_earlier("old")
    outcomes = [rs.eval.load("old", include_outdated=flag).crossing("ber", 0.6)["outcome"][0] for flag in (False, True)]
    assert outcomes == ["stays below", "crosses"]
    assert rs.eval.load(["old", "new"])["ber"].tolist() == right["ber"].tolist()
    for flags, outcome in (([], "stays below"), (["--include-outdated"], "crosses")):
        assert main(["--plot", "old", "--target=ber=0.6", "--out=paper", *flags]) == 0
        assert rows_of("paper/targets.csv")[0]["outcome"] == outcome


@quietly
@pytest.mark.filterwarnings("ignore:alpha = 0.1 becomes")
def test_only_wrong_points_start_afresh_and_their_table_is_kept(blank_plots):
    shutil.copytree(STORED / "predicted", "old")
    before = rs.eval.load("old")
    # The config as its user wrote it, without the stored codebooks.
    keys = {"method": "analysis", "ebno_db": 30, "case": json.loads(Path("old/run.json").read_text())["config"]["case"]}
    with pytest.warns(UserWarning, match="start afresh, because up to .* kept as results-before-1.csv"):
        after = rs.eval.run(keys, "old", progress=False)
    assert set(after["case"][after["seconds"] != before["seconds"]]) == set(WRONG["predicted"])
    assert after["frame_symbols"][:3].tolist() == [3, 1, 1]
    assert [path.name for path in Path("old").glob("*-before-*")] == ["results-before-1.csv"]
    assert Path("old/results-before-1.csv").read_bytes() == (STORED / "predicted/results.csv").read_bytes()
    with warnings.catch_warnings(action="error"):
        assert rs.eval.load("old")["seconds"].tolist() == after["seconds"].tolist()


@pytest.mark.parametrize("has_notes", [False, True])
def test_an_earlier_table_is_copied_only_if_it_was_edited(has_notes, blank_plots):
    shutil.copytree(STORED / "target", "old")
    if has_notes:
        Path("old/results.csv").write_text(Path("old/results.csv").read_text().replace("\n", ",note\n"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        rs.eval.run("old/run.json", "old", progress=False)
    assert [path.name for path in Path("old").glob("*-before-*")] == ["results-before-1.csv"] * has_notes
    assert any("kept as" in str(warning.message) for warning in caught) == has_notes


@quietly
@pytest.mark.parametrize("name", WRONG)
def test_other_defaults_in_a_later_release_change_neither_the_points_that_open_nor_their_marks(name, monkeypatch):
    def opened():
        results = rs.eval.load(STORED / name)
        return [results[column].tolist() for column in ("case", "ber", "outdated")]

    before = opened()
    for key, value in {"alpha": 0.3, "num_iter": 5, "seed": 1, "cyclic_prefix": 16}.items():
        monkeypatch.setitem(RunSettings.defaults(), key, value)
    assert opened() == before


@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_a_key_of_a_later_release_asks_for_other_points():
    keys = json.loads((STORED / "predicted/run.json").read_text())["config"]
    assert check_folder(load_config(keys | {"clip": True}), STORED / "predicted").finished
    with pytest.raises(rs.eval.FolderError, match="clip"):
        check_folder(load_config(keys | {"clip": False}), STORED / "predicted")


@pytest.mark.parametrize(("format_version", "goes_on"), [(2, False), (3, True)])
def test_a_plugins_counts_go_on_only_from_a_release_that_drew_anew_in_loops(format_version, goes_on):
    rs.register_receiver("mine")(lambda encoder: None)
    config = load_config({"receiver": "mine", "ebno_db": 10})
    with open_store(config, Path("old")) as store:
        store.update(*store.jobs())
        store.write_state()
    as_earlier("old", format_version)
    store = check_folder(config, Path("old"))
    assert (store.latest(*config.points) is not None, not store.restarts) == (goes_on, goes_on)


def test_a_codebook_file_with_a_private_power_fraction_starts_afresh(blank_plots):
    keys = {"method": "analysis", "channel": "awgn", "codebook": "mine.npz", "ebno_db": 30}
    codewords = rs.Codebook.load("li2022").codewords
    rs.Codebook(codewords).save("mine.npz")
    rs.eval.run(keys, "old", progress=False)
    as_earlier("old")
    assert not check_folder(load_config(keys), Path("old")).restarts
    rs.Codebook(codewords, private_share=0.2).save("mine.npz")
    [restart] = check_folder(load_config(keys), Path("old")).restarts
    assert "private power fraction" in restart


def test_repeating_a_run_brings_back_neither_an_old_default_nor_a_corrected_codebook():
    document = read_document(STORED / "predicted/run.json")
    assert not {"power", "num_neighbors", "interpolation"} & document.table.keys()
    assert {book["codebook"] for book in document.to_repeat().codebooks} == {"li2022", "ofdma"}


@pytest.mark.parametrize(
    ("keys", "is_wrong"),
    [
        ({"channel": "tdl-b", "speed": 60}, False),
        ({"channel": "tdl-b", "speed": 70}, True),
        ({"channel": "tdl-b", "speed": 70, "subcarrier_spacing": 30e3}, False),
        ({"channel": "tdl-b", "speed": 400, "domain": "time"}, True),
        ({"channel": "tdl-b", "speed": 400, "domain": "time", "power": 0.2}, True),
        ({"cyclic_prefix": 2, "domain": "time"}, False),
        ({"channel": "tdl-e", "direction": "uplink", "num_rx_ant": 2}, True),
        ({"channel": "tdl-e", "num_rx_ant": 2}, False),
        ({"channel": "cdl-d", "direction": "uplink"}, True),
        ({"channel": "cdl-c", "direction": "uplink"}, False),
        ({"channel": "cdl-a", "num_tx_ant": 2}, True),
        ({"channel": "tdl-a", "num_tx_ant": 2}, False),
        ({"csi": "ls", "pilot_symbols": [2, 11], "num_ofdm_symbols": 14}, False),
        ({"csi": "ls", "pilot_symbols": [5, 7]}, True),
        ({"csi": "ls", "pilot_symbols": [5, 7], "interpolation": "nearest"}, False),
        ({"csi": "ls", "pilot_symbols": [2]}, False),
        ({"codebook": "noma", "codebook_size": 8, "alpha": 0}, True),
        ({"codebook": "noma", "codebook_size": 16, "alpha": 0}, False),
        ({"codebook": "noma", "codebook_size": 2, "alpha": 0, "user_powers_db": [0, -3]}, False),
        ({"codebook": "designed-joint", "alpha": 0}, False),
        ({"codebook": "designed-liu2026"}, False),
        ({"alpha": 0.1, "csi": "channel-only"}, False),
        ({"alpha": 0.1, "csi": "channel-only", "phase_noise": 0.01}, True),
        ({"alpha": 0.1, "csi": "channel-only", "phase_noise": 0.01, "num_ofdm_symbols": 9}, False),
        ({"alpha": 0.1, "cfo_correction": "prefix"}, True),
        ({"alpha": 0.1, "pilot_symbols": [0], "ebno_overhead": True}, True),
        ({"alpha": 0.1, "pilot_symbols": [0]}, False),
    ],
)
def test_the_rules_mark_other_points_of_each_kind_and_spare_their_neighbours(keys, is_wrong):
    config = load_config(keys | {"ebno_db": 20})
    old = stored_point(config.points[0], config)
    assert bool(fault_of(old, {}, 3)) == is_wrong
    assert is_wrong or old.frame.symbols == len(config.points[0].layout.data_mask)
