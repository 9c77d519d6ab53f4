"""What release 0.3.0 stored opens whole. It wrote every file in ``tests/data/format-3``; never regenerate one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import sionna.phy

import sionna_rsscma as rs
from tests.support import DATA, rows_of

STORED = DATA / "format-3"
USERS_COLUMNS = ("ber_worst_user_high", "ber_user_1_low", "rate_user_0")


def test_a_folder_opens_with_the_points_that_its_target_added():
    results = rs.eval.load(STORED / "target")
    assert len(results) > 2
    for row, stored in zip(results.rows, rows_of(STORED / "target/results.csv"), strict=True):
        assert [row[column] for column in USERS_COLUMNS] == pytest.approx([float(stored[c]) for c in USERS_COLUMNS])
    [crossing], [stored] = results.targets, rows_of(STORED / "target/targets.csv")
    assert crossing["ebno_db"] == pytest.approx(float(stored["ebno_db"]))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*error floor")
def test_a_stopped_precoded_run_resumes_to_the_counts_that_the_release_reached():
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
