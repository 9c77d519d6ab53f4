"""The radios in `eval`: the reference table, synchronisation, the analysis, and the measures."""

from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from scipy.special import logsumexp
from sionna.phy import config as sionna_config

import sionna_rsscma as rs
from sionna_rsscma.eval import ConfigError, load, run
from sionna_rsscma.eval.config.reader import load_config
from tests.support import assert_close, counts, one_point, reference_links, standard_error

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ALL = {"tx_iq_phase_deg": 4, "pa_backoff_db": 5, "timing_offset": -1, "rx_iq_gain_db": 0.5, "adc_bits": 5}
PILOTS = {"pilot_symbols": [0, 1], "num_ofdm_symbols": 4}


@pytest.mark.parametrize("point", reference_links(lambda keys: True, [3], "reference-radio.toml"))
def test_the_reference_table(point):
    assert_close(one_point(**point["keys"], rel_error=0.04), point["ber"], expected_se=point["ber_se"], slack=0.03)


@pytest.mark.long
@pytest.mark.parametrize("keys", [{}, {"csi": "ls", "interpolation": "lmmse", "direction": "uplink", **PILOTS}])
def test_an_offset_within_the_free_part_of_the_prefix_changes_no_ber(keys):
    usual, late = run(keys | {"alpha": 0, "ebno_db": 10, "rel_error": 0.04, "sweep": {"timing_offset": [0, 25]}}).rows
    assert_close(late, usual["ber"], expected_se=standard_error(usual))


@pytest.mark.long
@pytest.mark.parametrize("alpha", [0, 0.5])
def test_a_preamble_costs_less_than_half_a_db(alpha):
    found = {"label": "found", "cfo_correction": "preamble", "cfo": 3.3, "timing_offset": 50}
    cases = [{"label": "known", "cfo_correction": "known", "cfo": 3.3}, found]
    results = run({"alpha": alpha, "case": cases, "target": {"ber": 1e-2, "tolerance": 0.2}}, progress=False)
    known, with_preamble = results.targets["ebno_db"]
    assert abs(with_preamble - known) < 0.5


def test_the_preambles_estimate_has_its_known_variance_and_bound():
    keys = {"cfo_correction": "preamble", "cfo_hz": 49_500, "timing_offset": 50, "channel": "awgn", "alpha": 1}
    row = one_point(**keys, snr_db=20, measures="cfo", max_bits=1e6)
    assert_close(row, 2 / (np.pi**2 * 128 * 100), "cfo_mse", slack=0.01)
    assert standard_error(row, "cfo_mse") < 0.03 * row["cfo_mse"]
    assert row["cfo_crb"] == pytest.approx(3 / (2 * np.pi**2 * 128 * 100), rel=1e-3)
    assert row["bit_errors"] == 0


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "bound"),
    [
        ({"cfo_correction": "prefix"}, (1 + 1 / 200) / (4 * np.pi**2 * 32)),
        ({"cfo_correction": "pilots", **PILOTS}, 128**2 / (8 * np.pi**2 * np.var(np.r_[:128, 160:288]) * 256)),
    ],
)
def test_the_other_estimators_are_close_to_their_bounds(keys, bound):
    row = one_point(**keys, channel="awgn", alpha=1, cfo=0.2, snr_db=20, measures="cfo", max_bits=2e6)
    assert row["cfo_crb"] == pytest.approx(bound / 100, rel=0.01)
    assert row["cfo_crb"] < row["cfo_mse_high"] < 1.5 * row["cfo_crb"]


def test_a_cfo_in_hertz_or_in_ppm_is_that_in_spacings():
    keys = {"subcarrier_spacing": 30e3, "method": "analysis", "ebno_db": 30, "alpha": 1}
    ppm = {"cfo_ppm": [0.1, 0.05] * 3, "carrier_frequency": 30e9}
    assert one_point(**keys, cfo_hz=[3000, 1500] * 3)["ber"] == pytest.approx(one_point(**keys, **ppm)["ber"])
    del keys["subcarrier_spacing"]
    assert one_point(**keys, cfo=0.1)["ber"] == pytest.approx(one_point(**keys, cfo_hz=1500)["ber"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cfo": 1.3, "cfo_correction": "prefix"}, 'cfo: the CFO must be inside ±0.5 .*"preamble"'),
        ({"cfo_hz": 6e3, "cfo_correction": "pilots", **PILOTS}, "cfo_hz: the CFO must be inside ±0.4 .*closer pilot"),
        ({"cfo": 16, "cfo_spread": 0.1, "cfo_correction": "preamble"}, "inside ±16 "),
        ({"cfo": 0.1, "cfo_ppm": 1}, "takes the place of cfo"),
        ({"cfo_ppm": 1e4}, "cfo_ppm: a CFO of 2333 subcarrier spacings is past half the band"),
        ({"cfo_correction": "preamble", "fft_size": 75}, "even fft_size"),
        ({"adc_bits": 0}, "adc_bits: it must be from 1 to 16 bits"),
        ({"timing_offset": 2.5}, "whole number"),
        ({"timing_offset": "[]"}, "timing_offset: it must be"),
        ({"pa_smoothness": 0}, "from 0.5 to 100"),
        ({"measures": "paprr"}, "Did you mean 'papr'"),
        ({"adc_bits": 4, "method": "analysis"}, "union bound does not model"),
        ({"timing_offset": -1, "method": "refined-analysis"}, "does not model timing_offset"),
        ({"adc_bits": 4, "method": "refined-analysis", "fft_size": 32}, "64 or more subcarriers"),
    ],
)
def test_a_config_that_cannot_work_is_refused(keys, message):
    with pytest.raises(ConfigError, match=message):
        load_config(keys)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        *((name, None) for name in ("dac_bits", "min_bits", "cfo_estimator", "num_bits")),
        ("coder", "code"),
        ("adc_bit", "adc_bits"),
        ("pa_backoff", "pa_backoff_db"),
        ("ebno", "ebno_db"),
        ("fftsize", "fft_size"),
        ("cof", "cfo"),
        ("num_rx_antennas", "num_rx_ant"),
    ],
)
def test_a_hint_names_only_the_key_that_was_meant(given, meant):
    with pytest.raises(ConfigError, match=f"unknown key. Did you mean '{meant}'" if meant else "unknown key.$"):
        load_config({given: 1})


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        {"receiver": "joint", "power": 0.25, "rx_iq_gain_db": 1, "rx_iq_phase_deg": 5, "ebno_db": 30},
        {"receiver": "joint", "power": 0.25, "channel": "awgn", "tx_iq_gain_db": 1.5, "ebno_db": 16},
        {"pa_backoff_db": 6, "ebno_db": 40},
        {"adc_bits": 5, "ici_aware": True, "cfo": 0.02, "ebno_db": 40},
        {"direction": "uplink", "alpha": 0, "pa_backoff_db": 0, "adc_bits": 3, "num_rx_ant": 2, "ebno_db": 10},
        {"alpha": 0, "channel": "awgn", "adc_bits": 3, "num_rx_ant": 4, "ebno_db": 5},
    ],
)
def test_the_refined_analysis_is_within_a_quarter_of_the_simulation(keys):
    simulated = one_point(**keys, rel_error=0.05)["ber"]
    predicted = rs.analysis.ber("li2022", **keys, refined=True, rel_se=0.04).overall
    assert predicted == pytest.approx(simulated, rel=0.25)


def test_the_analysis_of_an_adc_is_qpsk_under_its_gaussian_distortion():
    from scipy.special import ndtr

    error, no = 10**-0.925, 0.1
    expected = ndtr(-np.sqrt(1 / (no + (1 + no) * error / (1 - error))))
    predicted = rs.analysis.ber("li2022", snr_db=10, alpha=1, channel="awgn", adc_bits=2, refined=True).overall
    assert predicted == pytest.approx(expected, rel=0.06)


def test_the_analysis_refuses_a_ber_that_rare_peaks_could_raise():
    with pytest.raises(ValueError, match="too rare for the analysis"):
        rs.analysis.ber("li2022", 12, alpha=1, channel="awgn", pa_backoff_db=8, refined=True, rel_se=0.2)


def test_the_papr_of_qpsk_with_its_plot_and_a_resumed_run():
    keys = {"alpha": 1, "ebno_db": 0, "channel": "awgn", "measures": "papr"}
    [short] = run(keys | {"max_bits": 1e5}, out="papr", progress=False).rows
    assert np.isnan(short["papr_db"])
    [row] = run(keys, out="papr", progress=False).rows
    spectra = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=(20_000, 128)))
    peaks = 10 * np.log10(np.max(np.abs(np.fft.fft(spectra, 512)) ** 2, axis=1) / 128)
    assert row["papr_db_low"] < row["papr_db"] < row["papr_db_high"] < row["papr_db_low"] + 0.3
    assert row["papr_db"] == pytest.approx(np.quantile(peaks, 0.999), abs=0.3)
    x, y = load("papr").plot(y="papr_ccdf").axes[0].lines[0].get_data()
    assert y[list(x).index(9)] == pytest.approx(np.mean(peaks > 9), rel=0.08)
    assert Path("papr/papr.png").exists()


def exit_chart():
    @rs.register_measure("extrinsic")
    def extrinsic(sigma=0.0):
        def information(bits, detect):
            signs = 2 * bits - 1
            llr = detect(sigma**2 / 2 * signs + sigma * sionna_config.tf_rng.normal(tf.shape(bits)))
            return 1 - tf.reduce_mean(tf.nn.softplus(-signs * llr), axis=(1, 2, 3)) / np.log(2)

        return information


@pytest.mark.long
def test_a_users_measure_gives_the_ends_of_an_exit_chart_and_changes_no_count():
    """With sure priors, a user of 16-QAM tells only two points apart, whose information is a plain integral."""
    exit_chart()
    keys = {"codebook": "ofdma", "codebook_size": 16, "alpha": 0, "channel": "awgn", "snr_db": 6, "max_bits": 2e5}
    plain = run(keys | {"measures": "rate", "rel_error": 0.001}, progress=False)
    own = run(keys | {"measures": "extrinsic", "rel_error": 0.001}, out="own", progress=False)
    assert counts(own) == counts(plain)
    assert_close(own.rows[0], plain["rate"][0] / 4, "extrinsic")
    assert standard_error(own.rows[0], "extrinsic") < 0.002
    assert load("own").rows[0]["extrinsic_high"] == own.rows[0]["extrinsic_high"]

    def information(distance):
        mean = distance**2 / 10 * 10**0.6
        llr = np.random.default_rng(0).normal(mean, np.sqrt(2 * mean), 10**6)
        return 1 - logsumexp([0 * llr, -llr], axis=0).mean() / np.log(2)

    sure = one_point(**keys, measures="extrinsic", **{"extrinsic.sigma": 20})
    assert_close(sure, 0.75 * information(2) + 0.25 * information(6), "extrinsic", 0.001)


@pytest.mark.long
def test_a_users_measure_is_unbiased_under_importance_sampling_and_gets_each_tensor():
    @rs.register_measure("gain")
    def gain():
        def measure(llr, bits, b, b_hat, x, y, h_hat, err_var, no, private_share, cfo, cfo_hat):
            assert llr.shape == bits.shape == (y.shape[0], 1, 1, 256)
            assert b.shape == b_hat.shape == (y.shape[0], 256)
            assert cfo.shape == cfo_hat.shape == (x.shape[0], 1)
            return tf.reduce_mean(tf.abs(h_hat) ** 2, axis=(1, 2, 3, 4, 5, 6))

        return measure

    row = one_point(alpha=1, ebno_db=20, method="importance-sampling", measures="gain", rel_error=0.02)
    assert_close(row, 1, "gain")
    assert standard_error(row, "gain") < 0.02


@pytest.mark.parametrize("name", ["ber", "alpha", "goodput", "papr_db", "ber_user"])
def test_a_measure_may_not_take_a_columns_name(name):
    rs.register_measure(name)(lambda: lambda llr: llr[:, 0, 0, 0])
    with pytest.raises(ConfigError, match="whose name is taken"):
        load_config({"measures": name})


@pytest.mark.long
@pytest.mark.parametrize(
    ("function", "message"), [(lambda llrs: llrs, "Did you mean 'llr'"), (lambda llr: llr, r"shape \[batch=")]
)
def test_a_wrong_measure_is_named(function, message):
    rs.register_measure("mine")(lambda: function)
    with pytest.raises(rs.PluginError, match=message):
        one_point(measures="mine", ebno_db=10, max_bits=1e4)


@pytest.mark.long
def test_a_run_with_all_impairments_and_plugins_resumes_on_workers_to_the_same_counts():
    @rs.register_impairment("clipper", at="tx")
    def clipper(level=2.0):
        return lambda samples: samples * tf.cast(tf.minimum(1.0, level / tf.abs(samples)), samples.dtype)

    exit_chart()
    keys = ALL | {"impairments": ["clipper"], "clipper.level": 1.5, "ebno_db": 20, "rel_error": 0.001, "batch_size": 50}
    keys |= {"measures": ["papr", "extrinsic"]}
    whole = run(keys | {"max_bits": 2e5}, progress=False)
    run(keys | {"max_bits": 5e4}, out="parts", progress=False)
    resumed = run(keys | {"max_bits": 2e5}, out="parts", workers=2, progress=False)
    assert counts(resumed) == counts(whole)
    assert resumed["extrinsic"] == pytest.approx(whole["extrinsic"], rel=1e-5)
    text = " ".join(load("parts").describe().split())
    assert all(words in text for words in ("back-off of 5 dB", "ADC of 5 bits", "'clipper'", "offset of -1 samples"))


@pytest.mark.long
def test_a_design_for_an_amplifier_lowers_its_ber():
    keys = {"alpha": 0, "codebook": "huawei", "channel": "awgn", "pa_backoff_db": 2, "adc_bits": 6, "ebno_db": 9}
    before = one_point(**keys)
    design = rs.design_codebook(keys, seconds=40, progress=False)
    assert one_point(**keys | {"codebook": design.codebook})["ber_high"] < 0.8 * before["ber_low"]
