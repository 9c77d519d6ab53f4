"""The analysis beyond the reference paper's link: closed forms, the simulation, and what it says besides a BER."""

import itertools

import numpy as np
import pytest
from sionna.phy.channel.tr38901 import TDL

from sionna_rsscma import Codebook, analysis
from sionna_rsscma.system.channel.interference import ici_power, mean_ici_spectrum
from sionna_rsscma.system.channel.taps import tdl_profile
from tests import oracles
from tests.oracles import qpsk_rayleigh
from tests.support import assert_close, long, one_point, standard_error

GAINS = [0, -2, -4, -6, -8, -10]


def assert_near(result, expected, stream="overall"):
    assert np.all(np.abs(getattr(result, stream) - expected) <= 4 * getattr(result, f"{stream}_se") + 1e-9 * expected)


@pytest.mark.parametrize("refined", [False, True])
@pytest.mark.parametrize(("num_rx_ant", "direction"), [(2, "downlink"), (4, "uplink"), (8, "downlink")])
def test_maximum_ratio_combining_of_l_branches(num_rx_ant, direction, refined):
    ebno_db = np.array([0, 20])
    result = analysis.ber("li2022", ebno_db, 1, num_rx_ant=num_rx_ant, direction=direction, refined=refined)
    assert_near(result, qpsk_rayleigh(ebno_db, num_rx_ant))


@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
@pytest.mark.parametrize("size", [16, 64, 256])
def test_exact_qam(size, channel):
    book = Codebook.generate("ofdma", num_users=2, codebook_size=size)
    result = analysis.ber(book, 12, 0, channel=channel, refined=True, num_neighbors=255)
    assert_near(result, oracles.square_qam_ber(size, result.no, channel != "awgn"))


@pytest.mark.parametrize("receiver", ["sic", "joint"])
def test_a_common_and_a_private_qpsk_stream_are_two_noma_users(receiver):
    book = Codebook.generate("ofdma", num_users=1)
    result = analysis.ber(book, 8, power=0.15, receiver=receiver, refined=True, rel_se=0.005, channel="rayleigh")
    for stream, ber in zip(("common", "private"), oracles.noma_qpsk_bers(0.85, [result.no] * 2, True), strict=True):
        assert_near(result, ber, stream)


def test_path_gains_shift_each_user_in_both_directions():
    for direction in ("downlink", "uplink"):
        result = analysis.ber("ofdma", 15, 0, user_gains_db=GAINS[:4], direction=direction, refined=True)
        assert np.all(np.abs(result.per_user - qpsk_rayleigh(15 + np.array(GAINS[:4]))) < 4 * result.per_user_se)


@pytest.mark.parametrize("alpha", [0, 1])
def test_the_ici_of_a_rectangular_qam_is_stronger_along_one_axis(alpha):
    book = Codebook.generate("ofdma", codebook_size=32)
    result = analysis.ber(book, 40, alpha, 0.05, refined=True, rel_se=0.01)
    # This is an independent simulation's BER and its standard error. Circular interference would give 3.7e-3.
    assert abs(result.overall - 4.282e-3) < 4 * np.hypot(result.overall_se, 7.3e-5)


@pytest.mark.parametrize("name", [f"tdl-{letter}" for letter in "abcde"])
def test_the_tdl_profiles_are_sionnas(name):
    model, profile = TDL(name[-1].upper(), 1e-7, 3.5e9), tdl_profile(name, 1e-7)
    powers = np.array(profile.powers) + profile.line_of_sight * (np.arange(len(profile.powers)) == 0)
    np.testing.assert_allclose(powers, np.real(model.mean_powers), rtol=1e-5)
    np.testing.assert_allclose(profile.delays, model.delays, rtol=1e-5)


def test_a_line_of_sight_gives_the_ber_of_rician_fading():
    los = tdl_profile("tdl-d", 1.0).line_of_sight
    gains = np.abs(los**0.5 + (1 - los) ** 0.5 * oracles.complex_normal(np.random.default_rng(0), 10**6))
    result = analysis.ber("li2022", 8, 1, channel="tdl-d", refined=True)
    bers = oracles.mean_q(gains / np.sqrt(2), result.no, False)
    assert abs(result.overall - bers.mean()) < 4 * np.hypot(result.overall_se, bers.std() / 1e3)


def test_the_mean_ici_spectrum_is_that_of_the_double_sum():
    np.testing.assert_allclose(
        mean_ici_spectrum(np.array(0.2), 16, 0.1), oracles.mean_leakage_matrix(0.2, 0.1, 16)[:, 0]
    )


def test_the_closed_form_is_the_sum_over_all_pairs_of_codewords():
    rng = np.random.default_rng(0)
    book = Codebook(oracles.random_codewords(rng, [[1, 1, 0], [0, 1, 1]], 4), layout="JMK")
    rows = np.array(list(itertools.product(range(4), repeat=3)))
    sent = book.codewords[np.arange(3), rows] / np.sqrt(1.5)
    differences, labels = sent[:, None] - sent, rows[:, None] ^ rows
    wrong_bits = np.sum((labels & 1) + (labels >> 1), axis=-1)
    sines = np.sin((np.arange(400) + 0.5) * np.pi / 800) ** 2
    for direction, energies in (
        ("downlink", np.abs(differences.sum(2)) ** 2),
        ("uplink", np.sum(np.abs(differences) ** 2, 2)),
    ):
        pairwise = np.prod((1 + energies[..., None] * 30 / 4 / sines) ** -2.0, axis=2).mean(axis=-1) / 2
        bound = analysis.rayleigh_union_bound(book, 10, direction=direction, num_rx_ant=2)
        assert bound == pytest.approx(np.sum(wrong_bits * pairwise) / 64 / 6, rel=1e-5)
    np.testing.assert_allclose(
        analysis.rayleigh_union_bound(Codebook.generate("ofdma", codebook_size=2), [0, 60]),
        qpsk_rayleigh([0, 60]),
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    ("codebook", "keys"),
    [
        (Codebook.generate(num_users=3, num_resources=3), {"num_rx_ant": 2, "user_gains_db": GAINS[:3]}),
        (Codebook.generate(num_users=3, num_resources=3), {"direction": "uplink", "user_gains_db": GAINS[:3]}),
        long("li2022", {}),
        long("huawei", {"direction": "uplink"}),
    ],
)
def test_the_closed_form_equals_the_averaged_bound(codebook, keys):
    averaged = analysis.ber(codebook, 15, 0, channel="rayleigh", num_neighbors=4095, **keys)
    assert_near(averaged, analysis.rayleigh_union_bound(codebook, 15, **keys))


def test_the_closed_form_refuses_a_sum_that_is_too_long():
    with pytest.raises(ValueError, match=r'too many ways.*ber\(alpha=0, channel="rayleigh"\)'):
        analysis.rayleigh_union_bound(Codebook.generate(codebook_size=16), 10)


def test_the_floor_of_qpsk_under_gaussian_ici_and_its_onset():
    floor = analysis.error_floor("li2022", alpha=1, cfo=0.1, channel="rayleigh", refined=False)
    # Given all gains, the bound has Gaussian ICI. Its power varies a little about its mean.
    ici = ici_power(0.1, 128)
    assert floor.ber == pytest.approx(qpsk_rayleigh(10 * np.log10((1 - ici) / ici / 2)), rel=0.1)
    at_onset = analysis.ber("li2022", floor.onset_db, 1, 0.1, channel="rayleigh")
    assert at_onset.overall == pytest.approx(2 * floor.ber, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "order"),
    [
        ({"alpha": 1, "num_rx_ant": 3}, 3),
        ({"alpha": 0, "direction": "uplink"}, 2),
        ({"alpha": 0, "direction": "uplink", "num_taps": 1}, 1),
        ({"alpha": 1, "channel": "awgn"}, np.inf),
        ({"alpha": 1, "cfo": 0.02}, 0),
    ],
)
def test_the_diversity_order(keys, order):
    assert analysis.diversity_order("huawei", rel_se=0.05, **keys) == order


def test_the_split_takes_away_one_cause_after_another():
    keys = {"codebook": "li2022", "ebno_db": [20, 25], "refined": True, "rel_se": 0.05, "power": 0.1}
    split = analysis.error_split(cfo=0.04, **keys)
    np.testing.assert_allclose(split.noise + split.ici + split.sic, analysis.ber(cfo=0.04, **keys).overall)
    np.testing.assert_allclose(split.noise, analysis.ber(receiver="genie-sic", **keys).overall)
    assert np.all(split.ici > split.se)
    assert not analysis.error_split(receiver="joint", **keys | {"ebno_db": 10}).sic


UPLINK = {"direction": "uplink", "alpha": 0, "ebno_db": 14}


@pytest.mark.parametrize(
    "keys",
    [
        long(
            {
                "num_rx_ant": 2,
                "guard_carriers": [9, 8],
                "dc_null": True,
                "phase_noise": 0.02,
                "ici_aware": True,
                "ebno_db": 12,
            }
        ),
        UPLINK | {"cfo": [-0.1, 0.1] * 3, "user_gains_db": GAINS, "csi_error": 0.003, "ici_aware": True, "ebno_db": 20},
        long({"receiver": "joint", "cfo_spread": 0.1, "csi_error": 0.003, "power": 0.3}),
        long({"csi": "channel-only", "cfo": 0.005, "phase_noise": 0.002, "pilot_symbols": [0, 2], "alpha": 0.25}),
        long({"channel": "tdl-c", "delay_spread": 3e-7, "cfo": 0.04, "ebno_db": 40}),
        long({"channel": "tdl-d", "direction": "uplink", "num_rx_ant": 2, "alpha": 0, "ebno_db": 5}),
        long({"channel": "tdl-e", "ebno_db": 12, "user_gains_db": GAINS, "power": "mmf"}),
        long(UPLINK | {"alpha": 0.5, "receiver": "joint", "power": 0.5, "phase_noise": 0.02}),
        long(UPLINK | {"alpha": 0.75, "num_rx_ant": 2, "cfo_spread": 0.1, "mapping": "localized"}),
        long(UPLINK | {"channel": "awgn", "cfo": [-0.05, 0.05] * 3, "ebno_db": 7, "num_ofdm_symbols": 3}),
        long({"codebook": "ofdma", "codebook_size": 32, "alpha": 0, "cfo": 0.05, "ebno_db": 40}),
    ],
    ids=str,
)
def test_the_refined_analysis_predicts_the_ml_decisions_of_the_layers(keys):
    keys = {"ebno_db": 22, "detector": "ml"} | ({"power": 0.1} if keys.get("alpha") != 0 else {}) | keys
    predicted = one_point(**keys, method="refined-analysis")
    simulated = one_point(**keys, mpa="max-log", rel_error=0.04)
    assert_close(simulated, predicted["ber"], expected_se=standard_error(predicted), slack=0.02)
    assert predicted["private_share"] == pytest.approx(simulated["private_share"], nan_ok=True)
    assert one_point(**keys, method="analysis")["ber_high"] > 0.9 * simulated["ber_low"]
