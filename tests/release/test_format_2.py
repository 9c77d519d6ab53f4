"""What release 0.2.0 stored opens whole. It wrote every file in ``tests/data/format-2``; never regenerate one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import sionna.phy

import sionna_rsscma as rs
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.simulation.tally import Tally
from sionna_rsscma.eval.results.folder import check_folder, open_store
from sionna_rsscma.eval.results.migration import completed_tally
from tests.support import DATA, rows_of

pytestmark = pytest.mark.usefixtures("blank_plots")
STORED = DATA / "format-2"


@pytest.mark.parametrize("suffix", ["mat", "npz", "cb"])
def test_a_designed_codebook_keeps_its_record(suffix):
    stored, built_in = rs.Codebook.load(STORED / f"designed-joint.{suffix}"), rs.Codebook.load("designed-joint")
    assert (stored, stored.designed_for) == (built_in, built_in.designed_for)
    assert stored.private_share == 0.2622


def test_a_folder_opens_whole_without_its_plugin():
    folder = STORED / "results"
    with pytest.warns(UserWarning, match="1 of these results are outdated: .* a plugin channel"):
        results = rs.eval.load(folder)
    for row, stored in zip(results.rows, rows_of(folder / "results.csv"), strict=True):
        assert row["case"] == stored["case"]
        assert (row["ber"], row["ber_high"]) == (float(stored["ber"]), float(stored["ber_high"]))


@pytest.mark.parametrize(
    ("name", "columns"),
    [("stopped-uplink", ("bit_errors", "ber_common", "ber_user_5")), ("stopped-coded", ("bit_errors", "bler", "ser"))],
)
def test_a_stopped_run_resumes_to_the_counts_that_the_release_reached(name, columns):
    shutil.copytree(STORED / name, "old")
    assert len(json.loads(Path("old/state.json").read_text())["unfinished"]) == 1
    results = rs.eval.run("old/run.json", "old", progress=False)
    for row, expected in zip(results.rows, rows_of(STORED / f"{name}-then-resumed.csv"), strict=True):
        assert row["frames"] == int(expected["frames"])
        assert row["private_share"] == pytest.approx(float(expected["private_share"]), rel=1e-9)
        # Another processor rounds a few decisions the other way. Other draws would be off by about 2%.
        for column in columns:
            # A decoder that does not converge turns a rounding error into many other wrong bits.
            tolerance = 5e-3 if column == "bit_errors" and "bler" in columns else 2e-3
            assert row[column] == pytest.approx(float(expected[column]), rel=tolerance)


def test_a_record_that_lacks_later_sums_still_opens_once_its_folder_has_todays_format():
    shutil.copytree(STORED / "stopped-coded", "old")
    old = json.loads(Path("old/state.json").read_text())
    with open_store(load_config("old/run.json"), Path("old")) as store:
        expected = [job.record.to_dict() for job in store.jobs()]
    assert any(record["tally"] for record in expected)
    Path("old/state.json").write_text(json.dumps(old | {"format_version": 4}))
    store = check_folder(load_config("old/run.json"), Path("old"))
    assert [job.record.to_dict() for job in store.jobs()] == expected


def test_a_tally_that_lacks_later_sums_has_intervals_that_hold_the_exact_ones():
    rng = np.random.default_rng(0)
    exact = Tally.of(rng.poisson(rng.gamma(0.2, 3, (500, 2, 3))))
    kept = {name: value for name, value in exact.to_dict().items() if not name.startswith(("user_", "bad_message_"))}
    old = Tally.from_dict(completed_tally(kept))
    wide, tight = (
        np.array([*one.user_intervals(np.full(3, 200), False), one.block_interval(np.ones((2, 3), bool))])
        for one in (old, exact)
    )
    assert np.all((wide[:, 0] == tight[:, 0]) & (wide[:, 1] <= tight[:, 1]) & (wide[:, 2] >= tight[:, 2]))
    # More frames do not tell whose messages the first ones lost.
    assert Tally.from_dict(completed_tally((old + exact).to_dict())).user_bad_messages is None


def test_a_saved_uplink_with_its_estimators_and_trained_weights_gives_the_same_llrs():
    model, sample = rs.load_model(STORED / "uplink.keras"), np.load(STORED / "uplink-io.npz")
    sionna.phy.config.seed = 1
    np.testing.assert_allclose(model(sample["input_0"]), sample["output_0"], rtol=1e-2, atol=5e-2)


@pytest.mark.parametrize("name", ["coded-link", "uplink-link"])
def test_a_saved_link_with_trained_weights_gives_the_same_llrs_for_the_same_seed(name):
    link = rs.load_model(STORED / f"{name}.keras")
    stored_frame = link.encoder.get_config()["frame"]["config"]
    assert link.encoder.codebook == link.frame.codebook != rs.Codebook.from_dict(stored_frame["codebook"])
    sionna.phy.config.seed = 1
    for output, stored in zip(link(2, 10.0), np.load(STORED / f"{name}-io.npz").values(), strict=True):
        np.testing.assert_allclose(output, stored, rtol=1e-2, atol=5e-2)
