"""The precoded downlink in `eval`: the reference, closed forms, every channel, plugins, workers and resuming."""

import signal
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.utils import complex_normal

import sionna_rsscma as rs
from sionna_rsscma.eval import ConfigError, load, run
from sionna_rsscma.eval.config.reader import load_config
from tests import oracles
from tests.oracles import qpsk_rayleigh
from tests.support import (
    assert_agrees_by_user,
    assert_close,
    command,
    counts,
    long,
    one_point,
    reference_schemes,
    standard_error,
    stopped_command,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
# Each user is alone on its resource, with QPSK. Maximum-ratio transmission then has the BER of combining as many
# branches.
ALONE = {"codebook": "ofdma", "num_users": 2, "alpha": 0, "num_tx_ant": 3, "ebno_db": 2, "rel_error": 0.04}
MRT = ALONE | {"precoder": "mrt"}
THREE_BRANCHES = qpsk_rayleigh(2, 3)


@pytest.mark.parametrize("point", reference_schemes(lambda keys: "num_tx_ant" in keys, (3,)))
def test_reference_schemes(point):
    assert_agrees_by_user(point, rel_error=0.02)


@pytest.mark.parametrize(
    "keys",
    [
        {"channel": "rayleigh"},
        long({"channel": "rayleigh", "num_users": 1, "backend": "tensorflow"}),
        long({"channel": "exponential", "domain": "time"}),
        long({"channel": "taps", "tap_delays": [0, 9]}),
        long({"channel": "tdl-a", "speed": 3, "num_ofdm_symbols": 2}),
        long({"cfo": 0.2, "cfo_spread": 0.1, "cfo_correction": "known"}),
        long({"cfo": 0.2, "cfo_correction": "prefix"}),
        long({"cfo": 0.2, "cfo_correction": "pilots", "pilot_symbols": [0, 1], "num_ofdm_symbols": 3}),
    ],
    ids=str,
)
def test_mrt_to_one_user_has_the_diversity_of_all_antennas(keys):
    # An estimated CFO leaves a little interference.
    slack = 0.05 if keys.get("cfo_correction") in ("prefix", "pilots") else 0
    assert_close(one_point(**MRT | keys), THREE_BRANCHES, slack=slack)


@pytest.mark.parametrize(("num_users", "num_tx_ant"), [(2, 3), long(3, 3), long(3, 6)])
def test_zf_to_u_users_loses_u_minus_1_branches(num_users, num_tx_ant):
    keys = {"codebook": "sdma", "num_users": num_users, "num_tx_ant": num_tx_ant, "precoder": "zf", "alpha": 0}
    row = one_point(**keys, channel="rayleigh", ebno_db=4, rel_error=0.03)
    assert_close(row, qpsk_rayleigh(4, num_tx_ant - num_users + 1))


@pytest.mark.long
def test_awgn_gives_the_array_gain_and_path_gains_shift_each_user():
    row = one_point(**ALONE | {"ebno_db": 0}, channel="awgn", user_gains_db=[0, -3])
    for user, gain in enumerate((3, 3 * 10**-0.3)):
        assert_close(row, oracles.mean_q(np.sqrt(gain / 2), row["no"], False), f"ber_user_{user}")


@pytest.mark.parametrize("num_users", [1, long(2)])
def test_a_file_with_transmit_antennas(num_users):
    a = oracles.complex_normal(np.random.default_rng(0), 40_000, num_users, 1, 1, 3, 1, 1)
    np.savez("array.npz", a=a, tau=np.zeros((1, 1, 1, 1)))
    keys = MRT | {"channel": "file", "channel_file": "array.npz", "fft_size": 4, "cyclic_prefix": 0}
    with pytest.warns(UserWarning, match="this file's channels only"):
        row = one_point(**keys | {"rel_error": 0.02})
    bers = oracles.mean_q(np.linalg.norm(a, axis=4) / np.sqrt(2), row["no"], False)
    assert_close(row, bers.mean())
    with pytest.raises(ConfigError, match=r"num_tx_ant: it is 2, .*transmit antennas: 3.* set num_tx_ant to 3"):
        load_config(keys | {"num_tx_ant": 2})


def flat(grid, num_rx, num_rx_ant, num_tx_ant):
    def paths(batch_size, num_time_steps, sampling_frequency):
        return complex_normal([batch_size, num_rx, num_rx_ant, 1, num_tx_ant, 1, 1]), tf.zeros(
            [batch_size, num_rx, 1, 1]
        )

    return paths


def test_a_plugin_channel_gets_num_tx_ant_if_it_names_it():
    rs.register_channel("flat")(flat)
    rs.register_channel("single")(lambda grid, num_rx, num_rx_ant: flat(grid, num_rx, num_rx_ant, 1))
    assert_close(one_point(**MRT, channel="flat", fft_size=4, cyclic_prefix=0), THREE_BRANCHES)
    assert rs.RSSCMALink(channel_model="flat").reception.channel.model.ends == (6, 1, 1, 1)
    with pytest.raises(ConfigError, match=r"does not name num_tx_ant. Add that argument"):
        load_config(MRT | {"channel": "single"})


def test_a_users_numpy_beams_have_their_own_key():
    @rs.register_precoder("some-antennas")
    def some_antennas(count=1):
        return lambda h, no: h.numpy().conj().swapaxes(1, 2) * (np.arange(h.shape[2]) < count)[:, None]

    keys = ALONE | {"channel": "rayleigh", "precoder": "some-antennas", "sweep": {"some-antennas.count": [2]}}
    with pytest.warns(UserWarning, match=r"precoder 'some-antennas'.* runs eagerly"):
        [row] = run(keys, progress=False).rows
    assert_close(row, qpsk_rayleigh(2, 2))


PLUGIN = """
import tensorflow as tf
import sionna_rsscma as rs

@rs.register_precoder("matched")
def matched():
    return lambda h, no: tf.linalg.adjoint(h)
"""


@pytest.mark.long
def test_the_counts_are_the_same_here_on_two_workers_and_after_a_kill():
    Path("beams.py").write_text(PLUGIN)
    keys = ["num_tx_ant=2", "csit_error=0.1", "power=0.3", "ebno_db=12", "max_bits=1e6", "rel_error=1e-3"]
    flags = ["--plugin", "beams.py", *(f"--set={key}" for key in keys), "--sweep", "precoder=matched,mrt"]
    assert command(*flags, "--out", "here").returncode == 0
    assert command(*flags, "--out", "workers", "--workers", 2).returncode == 0
    assert stopped_command(signal.SIGKILL, 3, *flags, "--out", "killed").returncode != 0
    assert command(*flags, "--out", "killed").returncode == 0
    results = load("here")
    assert counts(results) == counts(load("workers")) == counts(load("killed"))
    assert_close(results.rows[0], results.rows[1]["ber"], expected_se=standard_error(results.rows[1]))


IMPAIRED = {"num_tx_ant": 4, "channel": "rayleigh", "power": 0.3, "receiver": "joint", "ebno_db": 25, "rel_error": 0.05}


@pytest.mark.long
@pytest.mark.parametrize(
    ("worse", "better"),
    [
        ({"cfo_spread": 0.15, "ici_aware": True}, {"leakage_iter": 2}),
        ({"cfo": 0.1, "ici_aware": True}, {"leakage_iter": 2}),
        ({"phase_noise": 0.03, "rel_error": 0.01}, {"ici_aware": True}),
        ({"csi_error": 0.02}, {"csi_error": 0.005}),
        ({"receiver": "sic"}, {"receiver": "genie-sic"}),
        ({"receiver": "sic"}, {"receiver": "soft-sic"}),
        ({"coderate": 0.5, "ebno_db": 2, "num_ofdm_symbols": 2, "max_bits": 3e5}, {"outer_iter": 3}),
        ({"power": 0.002}, {"power": "optimal", "max_bits": 3e5}),
    ],
    ids=str,
)
def test_each_remedy_helps_a_precoded_link(worse, better):
    assert one_point(**IMPAIRED | worse | better)["ber_high"] < one_point(**IMPAIRED | worse)["ber_low"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"precoder": "zf"}, 'Use precoder = "rzf", or raise num_tx_ant'),
        ({"precoder": "zf", "num_tx_ant": 4, "channel": "awgn"}, "all users have the same channel"),
        ({"direction": "uplink"}, "num_rx_ant counts those of the base station"),
        ({"method": "analysis"}, "the analysis does not model num_tx_ant = 2"),
        ({"method": "importance-sampling"}, "num_tx_ant: importance sampling cannot aim"),
        ({"num_tx_ant": 256, "num_ofdm_symbols": 14}, "too large for memory.*num_tx_ant"),
    ],
)
def test_what_cannot_run_is_refused(keys, message):
    with pytest.raises(ConfigError, match=message):
        load_config({"num_tx_ant": 2} | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"num_tx_ant": 2}, 'Use power = "optimal"'),
        ({"precoder": "mrt"}, "precoder has no effect with num_tx_ant = 1"),
        ({"csit_error": 0.1}, "csit_error has no effect with num_tx_ant = 1"),
        ({"num_tx_ant": 2, "alpha": 1, "precoder": "zf"}, "precoder has no effect with alpha = 1"),
    ],
)
def test_warnings(keys, message):
    [warning] = load_config(keys).warnings
    assert message in warning
