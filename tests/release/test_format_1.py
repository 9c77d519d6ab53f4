"""What release 0.1.0 stored opens whole. It wrote every file in ``tests/data/format-1``; never regenerate one."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import sionna.phy

import sionna_rsscma as rs
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.results.folder import open_store
from tests.support import DATA, rows_of

pytestmark = pytest.mark.usefixtures("blank_plots")
STORED = DATA / "format-1"


@pytest.mark.parametrize("name", ["huawei.mat", "huawei-7.3.mat", "huawei.cb", "huawei.npy", "huawei.npz"])
def test_codebooks(name):
    assert rs.Codebook.load(STORED / name) == rs.Codebook.load("huawei")


def test_a_finished_run_opens_whole_and_needs_no_more_work():
    shutil.copytree(STORED / "results", "old")
    with warnings.catch_warnings(action="error"):
        opened = rs.eval.load("old"), rs.eval.run("old/run.json", "old", progress=False)
    for results in opened:
        for row, stored in zip(results.rows, rows_of(STORED / "results" / "results.csv"), strict=True):
            # The seconds are among these, and any new work would change them.
            for column, text in stored.items():
                expected = text if isinstance(row[column], str) else pytest.approx(float(text or "nan"), nan_ok=True)
                assert row[column] == expected, column


@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_a_stopped_run_resumes_to_the_counts_that_the_release_reached():
    shutil.copytree(STORED / "stopped", "old")
    assert len(json.loads(Path("old/state.json").read_text())["unfinished"]) == 4
    results = rs.eval.run("old/run.json", "old", progress=False)
    for row, expected in zip(results.rows, rows_of(STORED / "stopped-then-resumed.csv"), strict=True):
        assert row["frames"] == int(expected["frames"])
        # Another processor rounds a few decisions the other way. Other draws would be off by about 2%.
        for column in ("bit_errors", "ber", "ber_user_0", "ber_user_3"):
            assert row[column] == pytest.approx(float(expected[column]), rel=1e-3)


def test_a_stopped_coded_run_goes_on_with_sionnas_decoder_even_where_it_had_not_begun():
    shutil.copytree(STORED / "stopped-coded", "old")
    # A run that does nothing more still rewrites the folder in today's format.
    with open_store(load_config("old/run.json"), Path("old")):
        assert json.loads(Path("old/state.json").read_text())["format_version"] > 1
    results = rs.eval.run("old/run.json", "old", progress=False)
    for row, expected in zip(results.rows, rows_of(STORED / "stopped-coded-then-resumed.csv"), strict=True):
        assert (row["frames"], row["ldpc_backend"]) == (int(expected["frames"]), "tensorflow")
        for column in ("bit_errors", "bler"):
            assert row[column] == pytest.approx(float(expected[column]), rel=1e-3)


def test_a_saved_detector_gives_the_same_llrs():
    model, sample = rs.load_model(STORED / "detector.keras"), np.load(STORED / "detector-io.npz")
    np.testing.assert_allclose(model(sample["bits"]), sample["llr"], rtol=1e-3, atol=1e-2)


def test_a_saved_coded_model_with_trained_weights_gives_the_same_outputs():
    bits, *expected = np.load(STORED / "coded-io.npz").values()
    for output, stored in zip(rs.load_model(STORED / "coded.keras")(bits), expected, strict=True):
        np.testing.assert_allclose(output, stored, rtol=1e-3, atol=1e-2)


def test_a_saved_link_gives_the_same_llrs_for_the_same_seed():
    link = rs.load_model(STORED / "link.keras")
    sionna.phy.config.seed = 1
    for output, stored in zip(link(2, 20.0), np.load(STORED / "link-io.npz").values(), strict=True):
        np.testing.assert_allclose(output, stored, rtol=1e-3, atol=1e-2)


@pytest.mark.filterwarnings("ignore:.*effective sample size")
def test_corrected_points_open_whole_but_start_afresh_and_the_others_go_on():
    shutil.copytree(STORED / "corrected", "old")
    with pytest.warns(UserWarning, match="outdated") as caught:
        before = rs.eval.load("old")
    assert len(caught) == 2
    assert before["ber"].tolist() == [float(row["ber"]) for row in rows_of("old/results.csv")]
    with pytest.warns(UserWarning, match="start afresh, because in release 0.1.0") as caught:
        after = rs.eval.run("old/run.json", "old", progress=False)
    assert all(any(why in str(one.message) for one in caught) for why in ("Doppler ICI", "no symbol came before"))
    assert after["case"][after["seconds"] != before["seconds"]].tolist() == ["fast", "short prefix"]
    assert after["ber"][0] > 10 * before["ber"][0]
    assert rows_of("old/results-before-1.csv") == rows_of(STORED / "corrected" / "results.csv")
    with warnings.catch_warnings(action="error"):
        assert rs.eval.run("old/run.json", "old", progress=False)["seconds"].tolist() == after["seconds"].tolist()
