"""Codes, HARQ, sporadic users and precoded pilots in `eval`."""

import itertools

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.fec.crc import CRCDecoder, CRCEncoder
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.fec.polar import Polar5GDecoder, Polar5GEncoder
from sionna.phy.fec.turbo import TurboDecoder, TurboEncoder
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.eval import ConfigError, load, run
from sionna_rsscma.eval.methods.simulation.tally import ratio_interval, trial_sums
from tests.support import assert_close, counts, one_point, standard_error

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
AWGN = {"codebook": "ofdma", "alpha": 0, "channel": "awgn", "coderate": 0.5, "num_ofdm_symbols": 2, "stop_on": "bler"}
UPLINK = {"direction": "uplink", "alpha": 0}


def turbo(k, n):
    encoder = TurboEncoder(rate=k / n, constraint_length=4)
    return encoder, TurboDecoder(encoder, num_iter=3)


def sionnas_own(name):
    if name == "polar":
        encoder = Polar5GEncoder(64, 128)
        return encoder, Polar5GDecoder(encoder, "hybSCL", 8)
    if name == "turbo":
        return turbo(64, 128)
    crc, encoder = CRCEncoder("CRC11"), LDPC5GEncoder(75, 128, num_bits_per_symbol=2)
    return lambda bits: encoder(crc(bits)), lambda llr: CRCDecoder(crc)(LDPC5GDecoder(encoder)(llr))[0]


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("polar", {"code": "polar"}),
        ("turbo", {"code": "turbo"}),
        ("ldpc", {"crc": "CRC11", "bit_interleaver": True, "backend": "tensorflow"}),
    ],
)
def test_each_code_has_the_bler_of_sionnas_own_blocks(name, keys):
    config.seed = 0
    rs.register_code("turbo")(turbo)
    encoder, decoder = sionnas_own(name)
    rng, variance = np.random.default_rng(0), 10**-0.2
    bits = rng.integers(2, size=(3000, 64)).astype(np.float32)
    y = 2 * encoder(tf.constant(bits)) - 1 + rng.normal(0, variance**0.5, (3000, 128))
    expected = np.any(decoder(2 * y / variance) != bits, axis=1).mean()
    row = one_point(**AWGN, **keys, ebno_db=2, rel_error=0.06)
    assert_close(row, expected, expected_se=(expected / 3000) ** 0.5, column="bler")


@pytest.mark.long
@pytest.mark.parametrize(("keys", "most"), [({"crc": "CRC6"}, 2**-6), ({"code": "polar"}, 8 * 2**-11)])
def test_few_failures_go_undetected(keys, most):
    row = one_point(**AWGN, **keys, ebno_db=0, rel_error=0.003)
    assert most / 4 < row["bler_undetected"] / row["bler"]
    assert row["bler_undetected_low"] / row["bler"] < 1.15 * most


def test_harq_against_single_transmissions(tmp_path):
    once, louder = run(AWGN | {"rel_error": 0.05, "sweep": {"ebno_db": [0, 3.01]}}, progress=False).rows
    keys = AWGN | {"harq": 2, "ebno_db": 0, "rel_error": 0.001}
    run(keys | {"max_bits": 4e5}, out=tmp_path, progress=False)
    resumed, unbroken = (run(keys | {"max_bits": 2e6}, out=out, progress=False) for out in (tmp_path, None))
    assert counts(resumed) == counts(load(tmp_path)) == counts(unbroken)
    [row] = resumed.rows
    assert_close(row, louder["bler"], expected_se=standard_error(louder, "bler"), column="bler")
    assert_close(row, 1 + once["bler"], expected_se=standard_error(once, "bler"), column="transmissions")
    assert row["goodput"] == pytest.approx((1 - row["bler"]) / row["transmissions"])
    assert row["goodput_low"] < row["goodput"] < row["goodput_high"] < row["goodput"] + 0.02
    assert "Chase combining" in load(tmp_path).describe()


@pytest.mark.long
def test_harq_never_raises_the_bler_of_overconfident_llrs():
    keys = {"coderate": 0.5, "receiver": "soft-sic", "power": 0.3, "crc": "CRC11", "cfo": 0.1, "num_ofdm_symbols": 4}
    rows = run(keys | {"stop_on": "bler", "max_bits": 2e6, "sweep": {"harq": [1, 2, 3], "ebno_db": [30]}}).rows
    assert all(later["bler"] < earlier["bler"] for earlier, later in itertools.pairwise(rows))


@pytest.mark.long
def test_the_goodput_pays_for_the_overhead_and_the_envelope_keeps_a_bler():
    keys = AWGN | {"num_ofdm_symbols": 4, "pilot_symbols": [0], "ebno_overhead": True, "max_bits": 3e5}
    del keys["coderate"]
    results = run(keys | {"sweep": {"coderate": [0.3, 0.5], "ebno_db": [4.5, 20]}}, progress=False)
    assert results.rows[-1]["goodput"] == pytest.approx(3 / 4 * 128 / 160)
    assert results.best("goodput", "coderate")["coderate"].tolist() == [0.5, 0.5]
    assert results.best("goodput", "coderate", max_bler=1e-3)["ebno_db"].tolist() == [20]


def test_an_interval_with_a_random_number_of_trials_covers_the_rate():
    rng = np.random.default_rng(0)
    # Many events go with few trials, as under HARQ.
    events = rng.binomial(8, 0.5, (600, 400))
    trials = 16 - events
    sums = zip(events.sum(1), np.sum(events**2, 1), trial_sums(events, trials).T, strict=True)
    intervals = np.array([ratio_interval(400, total, squares, 0.0, own) for total, squares, own in sums])
    covered = np.mean((intervals[:, 1] < 1 / 3) & (intervals[:, 2] > 1 / 3))
    assert covered == pytest.approx(0.95, abs=4 * (0.05 * 0.95 / 600) ** 0.5)


@pytest.mark.long
def test_known_activity_is_the_binomial_mixture():
    config.seed, frames = 0, 1500
    grid = ResourceGrid(1, 32, 15e3, num_tx=6, cyclic_prefix_length=8)
    encoder = rs.RSSCMAEncoder(rs.Frame(grid, alpha=0))
    channel = rs.CFOOFDMChannel(rs.ExponentialRayleigh(grid.bandwidth, num_tx=6), grid, return_channel=True)
    detector, no = rs.RSSCMADetector(encoder, hard_out=True), encoder.frame.ebnodb2no(6.0)
    expected = 0
    for active in map(np.array, itertools.product([0, 1], repeat=6)):
        bits = tf.cast(config.tf_rng.uniform([frames, 1, 1, 96]) < 0.5, tf.float32)
        y, h = channel(rs.GridMapper(grid)(encoder(bits)) * active[:, None, None, None], no)
        wrong = np.reshape(detector(y, h * active[:, None, None, None], 0.0, no) != bits, (-1, 6, 16)).mean(axis=(0, 2))
        expected += np.prod(np.where(active, 0.4, 0.6)) * wrong @ active / (6 * 0.4)
    row = one_point(**UPLINK, fft_size=32, cyclic_prefix=8, activity=0.4, ebno_db=6, rel_error=0.02)
    assert_close(row, expected, slack=0.02)


def test_blind_detection():
    keys = UPLINK | {"activity_detection": "blind"}
    weak = one_point(**keys, activity=0.5, ebno_db=-3, rel_error=0.02)
    assert 0 < weak["miss_rate_low"] < weak["miss_rate_high"] < 1 / 3
    assert weak["bits"] / weak["frames"] == pytest.approx(0.5 * 384, rel=0.03)
    assert one_point(**keys, activity=0.3, ebno_db=15)["miss_rate"] == 0


@pytest.mark.long
@pytest.mark.parametrize("alpha", [0, 0.5])
def test_blind_is_close_to_known(alpha):
    keys = UPLINK | {"alpha": alpha, "activity": 0.3, "ebno_db": 15, "rel_error": 0.05}
    known, blind = run(keys | {"sweep": {"activity_detection": ["known", "blind"]}}).rows
    assert blind["ber"] < 1.3 * known["ber"]


PRECODED = {"num_tx_ant": 4, "power": 0.5, "receiver": "joint", "snr_db": 14, "rel_error": 0.04}


@pytest.mark.long
def test_precoded_pilots_equal_a_gaussian_error_and_near_perfect_csi():
    def ber(num_pilots, **keys):
        grid = {"pilot_symbols": list(range(num_pilots)), "num_ofdm_symbols": num_pilots + 2}
        return one_point(**PRECODED, **grid, **keys)["ber"]

    assert ber(4, csi="ls", interpolation="average") == pytest.approx(ber(4, csi_error=10**-1.4), rel=0.15)
    few, more, many, perfect = *(ber(count, csi="ls") for count in (1, 4, 32)), ber(1)
    assert few > more > many > 0.9 * perfect
    assert many < 1.3 * perfect


@pytest.mark.long
def test_precoded_pilots_find_a_cfo():
    keys = PRECODED | {"csi": "ls", "pilot_symbols": [0, 1, 2, 3, 4], "num_ofdm_symbols": 7, "cfo_correction": "pilots"}
    at_rest, shifted = run(keys | {"measures": ["cfo"], "rel_error": 0.08, "sweep": {"cfo": [0, 0.25]}}).rows
    assert shifted["cfo_mse"] < 1e-4
    assert_close(shifted, at_rest["ber"], expected_se=standard_error(at_rest))


@pytest.mark.long
def test_workers_give_the_same_counts():
    keys = UPLINK | {"activity": 0.5, "activity_detection": "blind", "code": "polar", "coderate": 0.5, "harq": 2}
    keys |= {"ebno_db": 3, "max_bits": 1.5e6, "rel_error": 0.001, "measures": ["papr"]}
    here, there = (run(keys, workers=workers, progress=False) for workers in (None, 2))
    assert counts(here) == counts(there)
    assert here.rows[0]["transmissions"] == there.rows[0]["transmissions"] > 1


POLAR = {"code": "polar", "coderate": 0.5, "alpha": 0}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (POLAR | {"num_ofdm_symbols": 18}, "at most 1013 in 1088"),
        (POLAR | {"fft_size": 4096}, "at most 1013 in 1088"),
        (POLAR | {"fft_size": 32, "num_ofdm_symbols": 1, "cyclic_prefix": 8}, "needs 12"),
        (POLAR | {"coderate": 0.9, "num_ofdm_symbols": 1}, "no room for the polar code's CRC"),
        (POLAR | {"crc": "CRC16"}, "a CRC of its own"),
        (POLAR | {"outer_iter": 2}, "LLRs of the coded bits"),
        (POLAR | {"list_size": 6}, "power of two"),
        ({"coderate": 0.9, "crc": "CRC24A", "num_ofdm_symbols": 2}, "above the highest rate"),
        ({"activity": 0.5}, "uplink"),
        (UPLINK | {"activity": 0}, "above 0"),
        (UPLINK | {"activity": 0.5, "measures": ["rate"]}, "silent users"),
        (UPLINK | {"activity": 0.5, "method": "importance-sampling"}, "neither harq nor activity"),
        (UPLINK | {"activity": 0.5, "method": "analysis"}, "all users to send"),
        (UPLINK | {"activity": 0.5, "activity_detection": "blind", "csi": "ls", "pilot_symbols": [0]}, "silent users"),
        ({"num_tx_ant": 2, "csi": "ls", "pilot_symbols": [0], "fft_size": 12, "cyclic_prefix": 8}, "from 4 to 512"),
    ],
)
def test_what_cannot_be_served_is_refused_before_the_run(keys, message):
    with pytest.raises(ConfigError, match=message):
        run(keys)
