"""What release 0.4.0 stored opens whole. It wrote every file in ``tests/data/format-4``; never regenerate one."""

import math
import shutil

import numpy as np
import pytest

import sionna_rsscma as rs
from sionna_rsscma.eval.cli import main
from tests.support import DATA, rows_of

STORED = DATA / "format-4"


def test_a_folder_opens_with_every_cell_of_its_table():
    for row, stored in zip(rs.eval.load(STORED / "links").rows, rows_of(STORED / "links/results.csv"), strict=True):
        for column, cell in stored.items():
            if isinstance(row[column], float | int):
                assert row[column] == pytest.approx(float(cell or math.nan), rel=1e-5, nan_ok=True), column
            else:
                assert (row[column] or "") == cell, column


@pytest.mark.long
def test_a_folder_goes_on_to_the_counts_that_the_release_reached(blank_plots):
    shutil.copytree(STORED / "links", "old")
    assert main(["old/run.json", "--set", "max_bits=2e5", "--out", "old"]) == 0
    for row, expected in zip(rs.eval.load("old").rows, rows_of(STORED / "links-then-resumed.csv"), strict=True):
        # Another processor may round a decision the other way.
        assert [row["frames"], row["bit_errors"]] == pytest.approx(
            [float(expected["frames"]), float(expected["bit_errors"])], rel=2e-2
        )


@pytest.mark.long
def test_a_saved_model_with_a_polar_code_a_waveform_and_a_radio_gives_the_same_outputs():
    stored = np.load(STORED / "model-io.npz")
    outputs = rs.load_model(STORED / "model.keras")(stored["bits"])
    for output, name in zip(outputs, ("samples", "llr", "decoded"), strict=True):
        np.testing.assert_allclose(output, stored[name], rtol=1e-2, atol=1e-2)
