"""Crossings of stored points, the search for a target, and the envelope."""

import csv
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from sionna_rsscma.eval import ConfigError, load, run
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.simulation.tasks import SimulateFrames
from sionna_rsscma.eval.results.targets import Samples, find_crossing
from tests.oracles import qpsk_rayleigh
from tests.support import long

pytestmark = pytest.mark.usefixtures("blank_plots")
QPSK = {"alpha": 1, "target": {"ber": 1e-3}}
IN_AWGN = 10 * math.log10(ndtri(1e-3) ** 2 / 2)
IN_RAYLEIGH = brentq(lambda db: qpsk_rayleigh(db) - 1e-3, 0, 50)


def quiet(keys, out=None, **more):
    return run(keys, out, progress=False, **more)


def samples(x, values, width=0.1):
    values = np.array(values, float)
    return Samples(np.array(x, float), values, values * (1 - width), np.where(values, values * (1 + width), 1e-7))


def assert_finds(row, truth, x="ebno_db", tolerance=0.1):
    assert row[f"{x}_high"] - row[f"{x}_low"] <= 2.2 * tolerance
    # That is twice the 95% interval.
    assert abs(row[x] - truth) < row[f"{x}_high"] - row[f"{x}_low"] + 1e-3 * tolerance


@given(st.floats(0.05, 2), st.floats(1, 29), st.sampled_from([1, -1]))
def test_a_straight_line_crosses_where_it_should_with_the_interval_of_its_slope(slope, place, sign):
    x = np.arange(-10.0, 41, 5)
    found = find_crossing(samples(x, 1e-3 * np.exp(-sign * slope * (x - place)), 0.01), 1e-3, sign > 0)
    assert found.x == pytest.approx(place)
    assert found.high - found.low == pytest.approx(math.log(1.01 / 0.99) / slope, rel=1e-3)


@given(st.floats(0, 2), st.sampled_from([1.0, 2.0, 3.0]))
def test_the_interval_allows_for_the_bend_between_exact_points(start, step):
    x = np.arange(start, 12, step)
    found = find_crossing(samples(x, ndtr(-np.sqrt(2 * 10 ** (x / 10))), 1e-9), 1e-3, True)
    assert found.low - 1e-6 <= IN_AWGN <= found.high + 1e-6


@pytest.mark.parametrize(
    ("values", "outcome"),
    [
        ([0.1, 0.01, 2e-3], "stays above"),
        ([0.1, 0.021, 0.02], "error floor"),
        ([0.5, 0.49, 0.47], "stays above"),
        ([0.1, 1.3e-3, 1.1e-3], "stays above"),
        ([1e-4, 1e-5, 0], "stays below"),
    ],
)
def test_it_never_extrapolates(values, outcome):
    found = find_crossing(samples([10, 20, 30], values), 1e-3, True)
    assert (found.outcome, math.isnan(found.x)) == (outcome, True)
    assert found.floor == pytest.approx(0.02 if outcome == "error floor" else math.nan, nan_ok=True)


@pytest.mark.parametrize(("last", "outcome"), [(1e-9, "stays above"), (0.99e-8, "error floor")])
def test_a_curve_that_still_falls_at_the_end_of_the_search_has_no_floor(last, outcome):
    assert find_crossing(samples([80, 90, 100], [1e-7, 1e-8, last]), 0.95 * last, True).outcome == outcome


def test_a_point_without_errors_gives_only_an_interval_and_only_with_enough_bits():
    found = find_crossing(samples([0, 10], [0.1, 0]), 1e-3, True)
    assert math.isnan(found.x)
    assert found.low == 0 < found.high <= 10
    assert find_crossing(samples([0, 10], [0.1, 0]), 1e-8, True).outcome == "stays above"


def test_the_command_finds_qpsk_in_awgn_and_in_fading_and_gives_the_gain(tmp_path, capsys):
    flags = ["--set", "alpha=1", "--sweep", "channel=rayleigh,awgn", "--target", "ber=1e-3", "--out", str(tmp_path)]
    assert main(flags) == 0
    results = load(tmp_path)
    for row, truth in zip(results.targets, (IN_RAYLEIGH, IN_AWGN), strict=True):
        assert_finds(row, truth)
    assert row["gain_db_low"] - 0.1 < IN_RAYLEIGH - IN_AWGN < row["gain_db_high"] + 0.1
    assert f"{row['gain_db']:+.2f}" in capsys.readouterr().out
    with (tmp_path / "targets.csv").open() as file:
        assert [float(one["ebno_db"]) for one in csv.DictReader(file)] == results.targets["ebno_db"].tolist()
    # A grid of 1 dB would spend this on each of its points above 12 dB in AWGN.
    assert results["bits"].sum() < 1e8
    for again in (quiet(tmp_path / "run.json", tmp_path), quiet({"alpha": 1, "sweep": results.config.sweep}, tmp_path)):
        assert again["bits"].tolist() == results["bits"].tolist()


@pytest.mark.parametrize("workers", [None, long(2)])
def test_a_broken_search_ends_as_an_unbroken_one(tmp_path, monkeypatch, workers):
    keys = QPSK | {"channel": "rayleigh", "target": {"ber": 1e-2, "tolerance": 0.2}, "sweep": {"ebno_db": [0, 30]}}
    whole, simulate, calls = quiet(keys), SimulateFrames.run, set()

    def breaking(task, threads):
        calls.add(task.point.key)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return simulate(task, threads)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(SimulateFrames, "run", breaking)
        quiet(keys, tmp_path)
    resumed = quiet(keys, tmp_path, workers=workers)
    assert resumed["bit_errors"].tolist() == whole["bit_errors"].tolist()
    assert resumed.targets.rows[0]["ebno_db"] == whole.targets.rows[0]["ebno_db"]


@pytest.mark.long
def test_a_floor_is_named_and_the_largest_cfo_is_found():
    keys = QPSK | {"method": "analysis", "channel": "rayleigh"}
    crosses, ends = (
        table := quiet(keys | {"sweep": {"cfo": [0, 0.1], "snr_db": [10]}, "plot": {"x": "ebno_db"}}).targets
    )
    assert_finds(crosses, IN_RAYLEIGH)
    assert (ends["outcome"], math.isnan(ends["ebno_db"])) == ("error floor", True)
    assert f"its error floor is {ends['floor']:.1e}" in str(table)
    assert ends["floor"] == pytest.approx(1.65e-2, rel=0.1)

    [row] = quiet(keys | {"ebno_db": 40, "sweep": {"cfo": [[0] * 6, [0.1] * 6]}}).targets
    assert math.isnan(row["gain_db"])
    at = quiet({"alpha": 1, "method": "analysis", "channel": "rayleigh", "ebno_db": 40, "cfo": row["cfo"]})
    assert at["ber"][0] == pytest.approx(1e-3, rel=0.1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "column", "level"),
    [
        ({"coderate": 0.5, "alpha": 1, "channel": "awgn"}, "bler", 0.1),
        ({"measures": ["ser"], "alpha": 0}, "ser", 0.01),
        ({"user_gains_db": [0, 0, 0, 0, 0, -6], "alpha": 0}, "ber_worst_user", 0.01),
        ({"alpha": 0, "direction": "uplink"}, "ber_user_2", 0.01),
        ({"method": "importance-sampling", "alpha": 1}, "ber", 1e-7),
        ({"method": "refined-analysis"}, "ber_private", 1e-3),
    ],
    ids=str,
)
def test_any_error_rate_and_method_has_the_level_at_its_crossing(keys, column, level):
    [row] = quiet(keys | {"target": {column: level, "tolerance": 0.25}}).targets
    width = row["ebno_db_high"] - row["ebno_db_low"]
    assert width <= 0.55
    around = quiet(
        keys | {"seed": 1, "rel_error": 0.03, "sweep": {"ebno_db": row["ebno_db"] + np.array([-width, width])}}
    )
    assert around[f"{column}_high"][0] > level > around[f"{column}_low"][1]


def test_a_search_that_runs_out_of_bits_says_so():
    with pytest.warns(UserWarning, match="tolerance"):
        quiet(QPSK | {"channel": "rayleigh", "max_bits": 1e5})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target": 1e-3}, "one error rate"),
        ({"target": {"ber": 1e-3, "bler": 0.1}}, "one error rate"),
        ({"target": {"ber": 3}}, "below 1"),
        ({"target": {"ber": 0.1, "tolerance": 0}}, "above 0"),
        ({"target": {"bler": 0.1}}, "coderate"),
        ({"target": {"goodput": 0.1}}, "goodput"),
        (QPSK | {"ebno_db": 10}, "needs a swept key"),
        (QPSK | {"ebno_db": 10, "sweep": {"num_rx_ant": [1, 2]}}, "results.crossing"),
        (QPSK | {"ebno_db": 10, "sweep": {"cfo": [0.1]}}, "two values"),
    ],
)
def test_a_target_that_cannot_work_is_refused(keys, message):
    with pytest.raises(ConfigError, match=message):
        load_config(keys)


def test_the_envelope_keeps_the_keys_that_reach_it():
    results = quiet({"method": "analysis", "rel_error": 0.2, "sweep": {"alpha": [0, 1], "ebno_db": [0, 30]}})
    best = results.best("ber", over=["alpha"])
    assert best["alpha"].tolist() == [1, 0]
    np.testing.assert_array_equal(best["ber"], results["ber"].reshape(2, 2).min(axis=0))
    assert [curve.x for curve in best.curves()] == [[0, 30]]
    assert results.best("spectral_efficiency", "alpha")["alpha"].tolist() == [0, 0]
    with pytest.raises(ValueError, match="alpha, ebno_db"):
        results.best("ber", "cfo")


def test_the_envelope_leaves_out_the_places_that_a_rival_lacks(tmp_path):
    for channel, levels in (("awgn", [0, 4]), ("rayleigh", [0, 2, 4])):
        quiet({"method": "analysis", "alpha": 1, "channel": channel, "sweep": {"ebno_db": levels}}, tmp_path / channel)
    results = load([tmp_path / "awgn", tmp_path / "rayleigh"])
    with pytest.warns(UserWarning, match="1 of 3"):
        best = results.best("ber", "channel")
    assert (best["ebno_db"].tolist(), best["channel"].tolist()) == ([0, 4], ["awgn"] * 2)
    assert results.best("ber", "ebno_db")["ebno_db"].tolist() == [4, 4]


def test_a_point_that_a_search_has_limited_does_not_blame_max_bits():
    rows = quiet({"alpha": 1, "channel": "awgn", "target": {"ber": 1e-2, "tolerance": 0.5}}).rows
    assert {row["stopped_by"] for row in rows if row["bit_errors"] == 0} == {"target"}
    assert all(row["bits"] >= 1e8 for row in rows if row["stopped_by"] == "max_bits")
