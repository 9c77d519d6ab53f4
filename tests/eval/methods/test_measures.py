"""The field's channels and measures, against closed forms and the reference links."""

import csv

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from sionna_rsscma import analysis
from sionna_rsscma.eval import ConfigError, Results, load, run
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.simulation.batches import Outcome
from sionna_rsscma.eval.methods.simulation.measures import Information, SymbolErrors
from tests.oracles import bpsk_information, qpsk_rayleigh
from tests.support import SHARED, assert_agrees_with, assert_close, long, needs_shared, one_point, reference_links

QPSK = {"alpha": 1, "measures": ["ser", "rate"], "rel_error": 0.05}


@pytest.mark.parametrize(
    "point", reference_links(lambda keys: not {"direction", "coderate"} & keys.keys(), always=(0, 3))
)
def test_reference_links(point):
    assert_agrees_with(point, rel_error=0.04)


@pytest.mark.parametrize(("method", "ebno_db"), [("simulation", 8), long("importance-sampling", 60)])
def test_qpsks_ber_and_ser_in_independent_rayleigh_fading(method, ebno_db):
    row = one_point(**QPSK, channel="rayleigh", method=method, ebno_db=ebno_db, max_bits=2e7)
    mu = 1 - 2 * qpsk_rayleigh(ebno_db)
    assert_close(row, qpsk_rayleigh(ebno_db))
    assert_close(row, 1 - mu - (1 - 4 / np.pi * mu * np.arctan(1 / mu)) / 4, "ser")
    assert row["ber_high"] < 1.2 * row["ber"]


@pytest.mark.parametrize("refined", [False, True])
@pytest.mark.parametrize("keys", [{"channel": "rayleigh"}, {"channel": "taps", "tap_powers_db": [0, -3]}], ids=str)
def test_both_analyses_give_qpsks_ber(refined, keys):
    result = analysis.ber("li2022", 30, alpha=1, refined=refined, **keys)
    assert abs(result.overall - qpsk_rayleigh(30)) < 4 * result.overall_se


def test_the_refined_analysis_follows_scma_in_independent_fading():
    keys = {"alpha": 0, "codebook": "huawei", "channel": "rayleigh", "snr_db": 22, "rel_error": 0.04}
    predicted = one_point(**keys, method="refined-analysis", num_neighbors=16)
    assert_close(one_point(**keys, measures=["ser", "rate"]), predicted["ber"], slack=0.15)


def test_qpsks_mutual_information_in_awgn():
    for row in run({**QPSK, "channel": "awgn", "sweep": {"snr_db": [-5, 0, 6]}}, progress=False).rows:
        assert_close(row, 2 * bpsk_information(10 ** (row["snr_db"] / 10)), "rate")
        assert (row["rate_common"], row["rate_private"]) == (row["rate"], 0)
        assert row["scale_common"] == pytest.approx(1, abs=0.05)
        assert row["ebno_db"] == pytest.approx(row["snr_db"] - 10 * np.log10(2))


@pytest.mark.parametrize("confidence", [0.1, 1, 1e9])
def test_the_measures_are_those_of_their_definitions(confidence):
    [point], rng = load_config({"snr_db": 100, "alpha": 0.25, "cfo": [0] * 6}).points, np.random.default_rng(0)
    layout, weights = point.layout, rng.uniform(0.5, 1.5, (20, 6))
    signed = confidence * rng.normal(4, 8**0.5, (20, layout.num_bits)) * np.where(layout.is_common, 1, 30)
    of_bit = weights[:, layout.user_of_bit]
    halves = [
        Information.taken("rate", point, Outcome(None, weights[part], {"signed": signed[part]}, {}))
        for part in (slice(7), slice(7, None))
    ]
    columns = (halves[0] + halves[1]).columns("rate", point)
    # Users 4 and 5 have only private bits.
    for name, bits in (
        ("common", layout.is_common),
        ("private", ~layout.is_common),
        ("user_5", layout.user_of_bit == 5),
    ):
        rate = columns[f"rate_{name}"]

        def loss(log_scale, bits=bits):
            return np.mean((of_bit * np.logaddexp(0, -np.exp(log_scale) / confidence * signed))[:, bits]) / np.log(2)

        least = minimize_scalar(loss, bounds=(-8, 4)).fun
        assert rate / (bits.sum() / layout.block_res.size) == pytest.approx(1 - least, abs=3e-4)
    wrong = (signed < 0).reshape(20, -1, 2).any(axis=2) * of_bit[:, ::2]
    assert SymbolErrors.taken("ser", point, Outcome(None, weights, {"signed": signed}, {})).columns("ser", point)[
        "ser"
    ] == pytest.approx(wrong.mean())


def test_measures_change_no_count_and_resume(monkeypatch):
    monkeypatch.setattr(Results, "save_plots", lambda *_: None)
    keys = {"alpha": 1, "channel": "awgn", "snr_db": 3, "rel_error": 1e-3}
    plain = run(keys | {"max_bits": 1e5}, "out", progress=False)
    assert "ser" not in plain.columns
    keys["measures"] = QPSK["measures"]
    with pytest.warns(UserWarning, match="ser and rate"):
        assert run(keys | {"max_bits": 1e5}, "out", progress=False)["bit_errors"] == plain["bit_errors"]
    run(keys | {"max_bits": 3e5}, "out", progress=False)
    [resumed], unbroken = load("out").rows, one_point(**keys, max_bits=3e5)
    for column in ("bit_errors", "ser", "rate", "rate_high", "snr_db", "ebno_db"):
        assert resumed[column] == pytest.approx(unbroken[column], rel=1e-6)
    assert [axes.get_yscale() for axes in load("out").plot().axes] == ["log", "log", "linear"]
    assert load_config("out/run.json").points[0].no == 10**-0.3


@needs_shared
def test_the_shipped_config_gives_liu_liu_and_musavians_floors():
    with (SHARED / "published" / "liu2026-ber.csv").open() as file:
        theirs = [row for row in csv.DictReader(file) if (row["codebook"], row["phase_noise"]) == ("li2022", "0.0024")]
    config = load_config("liu2026-cfo", [("phase_noise", 0.0024)], [("cfo", "0.04,0.06")])
    for row in run(config, progress=False).rows:
        assert_close(row, next(float(one["ber"]) for one in theirs if float(one["cfo"]) == row["cfo"]), slack=0.05)


def test_the_fair_share_counts_phase_noise_and_the_channels_error():
    row = one_point(ebno_db=60, phase_noise=0.01, csi_error=0.002, max_bits=1)
    n = 0.01**2 * 128 / 6 + 0.002
    assert row["private_share"] == pytest.approx(np.sqrt((1.25 * n) ** 2 + 1.5 * n) - 1.25 * n, rel=1e-3)


def test_a_flags_snr_takes_the_place_of_a_configs_ebno():
    config = load_config("overall-ber", sweeps=[("snr_db", "10,20")])
    assert "ebno_db" not in config.sweep
    assert {round(point.no, 9) for point in config.points} == {0.1, 0.01}
    assert config.plot.x in (None, "snr_db")
    cases = {"case": [{"label": "by SNR", "snr_db": 10}, {"label": "by Eb/N0", "ebno_db": 10}]}
    assert [point.no for point in load_config(cases).points] == pytest.approx([0.1, 0.02])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ebno_db": 30, "snr_db": 10}, "snr_db.*ebno_db"),
        ({"snr_db": 10, "sweep": {"ebno_db": [1, 2]}}, "snr_db.*ebno_db"),
        ({"channel": "taps"}, "tap_delays"),
        ({"channel": "taps", "tap_delays": [0, 1], "tap_powers_db": [0]}, "1 powers and 2 delays"),
        ({"channel": "taps", "tap_powers": [1], "tap_powers_db": [0]}, "tap_powers_db"),
        ({"channel": "taps", "tap_powers": [1, -1]}, "tap_powers_db"),
        ({"channel": "taps", "tap_delays": [-1]}, "tap_delays"),
        ({"channel": "taps", "tap_delays": [0, 1e-7]}, "whole number"),
        ({"channel": "taps", "tap_delays": [0, 4000]}, "4000 samples"),
        ({"channel": "rayleigh", "domain": "time"}, "frequency domain"),
        ({"channel": "rayleigh", "cfo_correction": "prefix"}, "frequency domain"),
        ({"channel": "rayleigh", "csi": "ls", "pilot_symbols": [0]}, "csi: .*Rayleigh"),
        ({"method": "analysis", "channel": "tdl-a", "speed": 3}, "speed = 3"),
        ({"method": "analysis", "detector": "ep"}, "detector = ep"),
        ({"method": "analysis", "coderate": 0.5}, "coderate = 0.5"),
        ({"method": "analysis", "leakage_iter": 1}, "leakage_iter = 1"),
        ({"method": "analysis", "csi": "ls", "pilot_symbols": [0]}, "csi = ls"),
        ({"measures": ["fer"]}, "ser, rate"),
        ({"plot": {"y": "rate"}}, r'measures = \["rate"\]'),
    ],
    ids=str,
)
def test_bad_values_are_named(keys, message):
    with pytest.raises(ConfigError, match=message):
        load_config(keys)
