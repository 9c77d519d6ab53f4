"""The user's own channels through `eval`: files, users that differ, and random numbers in loops."""

import json
import re
import shutil
import signal
import warnings
from pathlib import Path

import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from scipy.special import ndtr
from sionna.phy import config
from sionna.phy.channel import GenerateOFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma._support.plugins import Plugin
from sionna_rsscma.eval import ConfigError, FolderError, load, run
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.simulation import staged as simulators
from sionna_rsscma.eval.methods.simulation.staged import PluginStage
from sionna_rsscma.system.channel import file
from tests.oracles import complex_normal, qpsk_rayleigh
from tests.support import assert_close, counts, long, one_point, rows_of, standard_error, stopped_command

pytestmark = [pytest.mark.usefixtures("blank_plots"), pytest.mark.filterwarnings("ignore:Some points have drawn")]
FILE = {"channel": "file", "channel_file": "h.npz", "alpha": 1, "ebno_db": 10, "rel_error": 0.02}
LOSSES = np.array([1, 1, 1, 0.1, 0.1, 0.01])


def save_rayleigh(draws=2000, powers=(1,), seed=0):
    """Save flat and selective Rayleigh draws, and return each user's exact QPSK BER on them at 10 dB."""

    h = complex_normal(np.random.default_rng(seed), draws, len(powers), 4) * np.sqrt(np.array(powers)[:, None] / 4)
    np.savez("h.npz", h=h.squeeze())
    return ndtr(-np.sqrt(20) * np.abs(np.fft.fft(h, 128))).mean(axis=(0, 2))


@pytest.mark.long
def test_a_file_of_rayleigh_draws_gives_the_closed_form_on_workers_and_across_a_kill():
    [exact] = save_rayleigh(20_000)
    # A frame's BER has a deviation of about 0.025, so this is four standard errors of the file itself.
    assert exact == pytest.approx(qpsk_rayleigh(10), abs=4 * 0.025 / 20_000**0.5)
    keys = FILE | {"rel_error": 0.01}
    with pytest.warns(UserWarning, match="cover this file's channels only"):
        unbroken = run(keys, progress=False)
    assert_close(unbroken.rows[0], exact)
    flags = [*(f"--set={key}={value}" for key, value in keys.items()), "--out=out"]
    killed = stopped_command(signal.SIGKILL, 3, *flags)
    assert "The confidence intervals cover these channels only" in killed.stderr
    assert len(json.loads(Path("out/state.json").read_text())["unfinished"]) == 1
    assert main([*flags, "--workers=2"]) == 0
    assert counts(load("out")) == counts(unbroken)
    assert rows_of("out/results.csv")[0]["interval_covers"] == "only the 20000 channels in h.npz"


@pytest.mark.long
def test_a_worker_that_lacks_the_file_is_sent_its_content():
    save_rayleigh(50_000)
    config = load_config(FILE)
    Path("h.npz").unlink()
    assert counts(run(config, workers=1, progress=False)) == counts(run(config, progress=False))


def test_the_content_and_not_the_name_is_in_a_points_identity():
    save_rayleigh()
    results = run(FILE, "out", progress=False)
    shutil.move("h.npz", "renamed.npz")
    file._kept.clear()
    assert counts(load("out")) == counts(results)
    with pytest.raises(ConfigError, match="no channel file"):
        run("out/run.json")
    assert run(FILE | {"channel_file": Path("renamed.npz")}, "out", progress=False)["seconds"] == results["seconds"]
    save_rayleigh(seed=1)
    with pytest.raises(FolderError, match=r"the channels from renamed\.npz, as they were then"):
        run(FILE, "out")
    shutil.move("h.npz", "renamed.npz")
    with pytest.raises(ConfigError, match=r"has changed since this run\.json"):
        run("out/run.json")


def test_a_file_with_each_user_gives_each_its_own_ber():
    exact = save_rayleigh(powers=LOSSES)
    row = one_point(**FILE, normalize_channel=False)
    assert_close(row, exact[:4].mean())
    assert row["ber_user_3"] > 4 * row["ber_user_0"]


@pytest.mark.parametrize(
    "keys",
    [
        {"direction": "uplink", "alpha": 0, "cfo": 0.02},
        long({"cfo": 0.1, "cfo_correction": "prefix", "alpha": 0.5, "power": "optimal"}),
        long({"pilot_symbols": [0], "csi": "ls", "interpolation": "lmmse", "num_ofdm_symbols": 3, "coderate": 0.8}),
        long({"cfo": [0, 0.05] * 3, "backend": "tensorflow", "alpha": 0.5, "normalize_channel": "common"}),
    ],
)
def test_a_file_agrees_with_the_model_that_it_was_drawn_from(keys):
    save_rayleigh(100_000)
    keys = FILE | keys | {"rel_error": 0.05, "max_bits": 3e6}
    model = one_point(**{key: keys[key] for key in keys if "channel" not in key}, num_taps=4, decay=0)
    assert_close(one_point(**keys), model["ber"], expected_se=(model["ber_high"] - model["ber_low"]) / 3.92)


@pytest.mark.parametrize(
    ("h", "keys", "message"),
    [
        ((9, 4), {"channel_file": None}, "needs the key channel_file"),
        ((9, 5, 4), {}, "one for each of the codebook's 6 users"),
        ((9, 4), {"num_rx_ant": 2}, "receive antennas: 1.*name them with channel_layout.*set num_rx_ant to 1"),
        ((3001, 3000), {"channel_layout": "draws,taps"}, "count its delays from the first path"),
        (
            (200, 8),
            {"fft_size": 8, "cyclic_prefix": 8},
            "as many columns.*draws,taps.*draws,subcarriers",
        ),
        ((9, 4), {"channel_layout": "draws,subcarriers"}, "each of the grid's 128 subcarriers"),
        ((9, 128), {"channel_layout": "draws,subcarriers", "cfo_correction": "prefix"}, "Save the paths"),
        ((9, 4), {"method": "analysis"}, "file"),
        ((9, 4), {"method": "importance-sampling"}, "file"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_before_any_work(h, keys, message):
    np.savez("h.npz", h=np.ones(h))
    with pytest.raises(ConfigError, match=message):
        load_config(FILE | keys)


def test_the_file_is_relative_to_its_config_and_an_unread_one_is_named():
    Path("study").mkdir()
    np.savez("study/h.npz", h=np.ones((9, 4)) / 2)
    Path("study/a.toml").write_text('channel = "file"\nchannel_file = "h.npz"')
    assert load_config("study/a.toml").points[0].channel.file.num_draws == 9
    assert load_config({"channel_file": "h.npz"}).warnings == ["channel_file has no effect with channel = exponential."]


def test_a_file_with_path_loss_is_normalised_unless_the_user_says_otherwise():
    [exact] = save_rayleigh()
    np.savez("h.npz", h=1e-5 * np.load("h.npz")["h"])
    assert load_config(FILE).points == load_config(FILE | {"normalize_channel": "common"}).points
    assert load_config(FILE).points != load_config(FILE | {"normalize_channel": False}).points
    assert_close(one_point(**FILE), exact)
    for model in (rs.ChannelFile("h.npz"), rs.IndependentReceivers(rs.ChannelFile("h.npz", 1.92e6), 6)):
        response = rs.CFOOFDMChannel(model, ResourceGrid(1, 128, 15e3, cyclic_prefix_length=32)).draw(2000)
        assert np.mean(np.abs(response) ** 2) == pytest.approx(1, abs=4 * 0.5 / 2000**0.5)


@pytest.mark.parametrize("keys", [{}, long({"domain": "time"}), long({"direction": "uplink", "cfo": 0.01})])
def test_frequency_responses_of_paths_between_samples_give_the_ber_of_those_paths(keys):
    """Their inverse FFT has tails at every delay, which must not count as inter-symbol interference."""
    rng = np.random.default_rng(0)
    a, tau = complex_normal(rng, 300, 4) / 2, rng.uniform(0, 4e-6, (300, 4))
    frequencies = 15e3 * np.arange(-64, 64)
    responses = np.einsum("dp,dpn->dn", a, np.exp(-2j * np.pi * tau[..., None] * frequencies))
    np.savez("h.npz", a=a, tau=tau, h_freq=responses)
    keys = FILE | keys | {"ebno_db": 25, "rel_error": 0.05}
    paths = one_point(**keys)
    assert_close(one_point(**keys, channel_variable="h_freq"), paths["ber"], expected_se=standard_error(paths))


def test_frequency_responses_reach_the_subcarriers_in_sionnas_order_and_are_saved_with_their_layout():
    h = complex_normal(np.random.default_rng(0), 9, 1)
    np.savez("h.npz", g=h, y=h)
    grid = ResourceGrid(1, 9, 15e3)
    model = rs.ChannelFile("h.npz", grid.bandwidth, layout="Subcarriers", variable="g")
    model = rs.ChannelFile.from_config(model.get_config())
    ours = rs.CFOOFDMChannel(model, grid, normalize_channel=False).draw(1)
    for response in (ours, GenerateOFDMChannel(model, grid)(1)):
        np.testing.assert_allclose(np.ravel(response), h.ravel(), atol=1e-5)
    with pytest.raises(ValueError, match="each of the grid's 128 subcarriers"):
        rs.RSSCMALink(channel_model=model)


def test_a_model_that_was_saved_without_a_layout_keeps_its_reading():
    np.savez("h.npz", h=np.arange(1, 9)[:, None] + 1j)
    config = rs.ChannelFile("h.npz", layout="draws").get_config()
    del config["layout"], config["variable"]
    assert rs.ChannelFile.from_config(config).summary.num_draws == 8


def test_inspect_gives_the_reading_and_the_delay_spread(capsys):
    lags = np.array([0.4, 6.4])
    a = np.exp(2j * np.pi * np.random.default_rng(0).random((50, 2)))
    np.savez("h.npz", a=1e-3 * a, tau=lags * 1e-7, h_freq=a @ np.exp(-2j * np.pi * np.outer(lags, np.arange(64) / 64)))
    assert main(["--inspect", "h.npz", "--out", "out"]) == 0
    text = capsys.readouterr().out
    assert all(part in text for part in ('a, with the axes "draws,paths"', "-57.0 dB", "300 ns in the median"))
    assert Path("out/channel-h.png").is_file()
    assert main(["--inspect", "h.npz", "--set", "channel_variable=h_freq"]) == 0
    assert float(re.search(r"(\S+) samples in the median", capsys.readouterr().out)[1]) == pytest.approx(3, rel=0.01)


def near_far(grid, num_rx, num_rx_ant):
    model = rs.ExponentialRayleigh(grid.bandwidth, num_rx=num_rx)

    def paths(*call):
        gains, delays = model(*call)
        return gains * tf.constant(np.sqrt(LOSSES[:num_rx]).reshape(-1, *[1] * 5), gains.dtype), delays

    return paths


def test_a_plugin_has_a_receiver_for_each_user_unless_it_says_otherwise():
    keys = {"channel": "near-far", "alpha": 1, "ebno_db": 10, "rel_error": 0.02, "normalize_channel": False}
    rs.register_channel("near-far")(near_far)
    [row] = run(keys, "out", progress=False).rows
    assert_close(row, np.mean([qpsk_rayleigh(10 + 10 * np.log10(loss)) for loss in LOSSES[:4]]))
    assert load("out").config.points[0].num_rx == 6
    rs.register_channel("near-far", users_differ=False)(near_far)
    assert rs.RSSCMALink(channel_model="near-far").transmit(1, 0.1, 0.0, None).received["y"].shape[1] == 1


def test_a_plugin_of_one_link_gives_each_user_another_draw():
    rs.register_channel("one")(lambda grid, num_rx, num_rx_ant: TDL("A", 1e-7, 3.5e9))
    config.seed = 1
    h = rs.RSSCMALink(channel_model="one").transmit(500, 0.1, 0.0, None).received["h_hat"].numpy()[:, :, 0, 0, 0, 0, 0]
    np.testing.assert_allclose(h.conj().T @ h / 500, np.eye(6), atol=4 / np.sqrt(500))


def two_taps(grid, num_rx, num_rx_ant, power=1.0, lag=1.0):
    def paths(batch_size, *_):
        gains = sionna.phy.utils.complex_normal([batch_size, num_rx, num_rx_ant, 1, 1, 2, 1], power / 2)
        return gains, tf.tile([[[[0.0, lag / grid.bandwidth]]]], [batch_size, num_rx, 1, 1])

    return paths


@pytest.mark.parametrize("profile", [None, long(rs.ChannelProfile(max_delay=1e-6))])
def test_a_plugin_that_is_not_at_unit_power_is_refused_until_normalize_channel_is_given(profile):
    rs.register_channel("two", users_differ=False, channel_profile=profile)(two_taps)
    keys = {"channel": "two", "two.power": 1.9, "alpha": 1, "ebno_db": 10, "rel_error": 0.03}
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_close(one_point(**keys, normalize_channel=False), qpsk_rayleigh(10 + 10 * np.log10(1.9)))
        assert_close(one_point(**keys, normalize_channel="common"), qpsk_rayleigh(10))
    for power in (1.9, 0.85):
        with pytest.raises(ConfigError, match=r"Eb/N0 assumes 1.*normalize_channel"):
            one_point(**keys | {"two.power": power})


@pytest.mark.long
def test_a_long_channel_runs_in_either_domain_and_as_a_plugin():
    rs.register_channel("two", users_differ=False)(two_taps)
    keys = {"alpha": 1, "ebno_db": 30, "fft_size": 32, "cyclic_prefix": 4, "rel_error": 0.04}
    taps = keys | {"channel": "taps", "tap_delays": [0, 50]}
    # Beyond a whole symbol, the second tap is nothing but interference.
    expected = one_point(**taps)
    assert expected["ber"] > 0.2
    for other in (taps | {"domain": "time"}, keys | {"channel": "two", "two.lag": 50}):
        assert_close(one_point(**other), expected["ber"], expected_se=standard_error(expected))


def test_a_doppler_shift_of_several_subcarriers_leaves_nothing_to_detect():
    keys = {"channel": "tdl-d", "speed": 7500, "carrier_frequency": 2e9, "fft_size": 32, "cyclic_prefix": 8}
    assert one_point(**keys, alpha=0, ebno_db=25)["ber"] == pytest.approx(0.45, abs=0.03)


@pytest.mark.long
def test_an_uplink_on_a_cdl_with_a_line_of_sight_has_the_ber_of_its_tdl():
    keys = {"direction": "uplink", "alpha": 0, "ebno_db": 14, "rel_error": 0.1}
    expected = one_point(channel="tdl-e", **keys)
    assert_close(one_point(channel="cdl-e", **keys), expected["ber"], expected_se=standard_error(expected))


def test_a_point_with_a_generator_of_its_own_is_not_shared_between_runs():
    @rs.register_channel("own", users_differ=False)
    def own(grid, num_rx, num_rx_ant):
        rng = np.random.default_rng(1)
        return lambda batch_size, *_: (complex_normal(rng, batch_size, *[1] * 6), np.zeros((batch_size, 1, 1, 1)))

    keys = {"channel": "own", "alpha": 1, "ebno_db": 10, "batch_size": 8, "rel_error": 1e-3}
    with pytest.warns(UserWarning, match="counts cannot be repeated"):
        assert run(keys | {"max_bits": 1e4}, "out", progress=False)["frames"] > 16
    # A new process builds the plugin again, whose generator then starts again.
    simulators._simulators.clear()
    with pytest.raises(rs.PluginError, match="may have had the same draws"):
        run(keys | {"max_bits": 2e4}, "out", progress=False)


def test_a_file_whose_time_steps_are_too_far_apart_is_refused_before_any_work():
    np.savez("h.npz", a=np.exp(1j * np.arange(4) * np.ones((9, 1, 1, 1, 1, 1, 1))), tau=[0.0])
    with pytest.raises(ConfigError, match="too far apart"):
        load_config(FILE | {"num_ofdm_symbols": 4})


def test_a_plugin_whose_later_draws_leave_its_profile_fails_its_point():
    rs.register_channel("two", users_differ=False, channel_profile=rs.ChannelProfile(mean_power=1))(two_taps)
    keys = {"channel": "two", "two.lag": 60, "ebno_db": 30, "max_bits": 1e4}
    assert one_point(**keys, power=0.2)["ber"] > 0.05
    with pytest.raises(ValueError, match="delays are not those of its profile"):
        one_point(**keys)


def draw():
    return config.tf_rng.normal([50])


def in_a_while_loop():
    def body(number, rows):
        return number + 1, rows.write(number, draw())

    return tf.while_loop(lambda number, _: number < 4, body, (0, tf.TensorArray(tf.float32, 4)))[1].stack()


def in_a_map():
    return tf.map_fn(lambda _: draw(), tf.zeros(4))


def in_a_function():
    return tf.function(lambda: tf.stack([draw() for _ in range(4)]))


@pytest.mark.parametrize("make", [lambda: in_a_while_loop, lambda: in_a_map, in_a_function])
def test_a_compiled_plugin_draws_anew_in_each_iteration_and_each_batch(make):
    def stage_of(function):
        return PluginStage(Plugin("receiver", "gibbs", "here", {}), "LLRs", function, said)

    said = []
    function = make()
    stage, unrolled = stage_of(function), stage_of(lambda: tf.stack([draw() for _ in range(4)]))
    seeds = [tf.constant(seed) for seed in ([1, -2], [-3, 4], [1, -2])]
    batches = np.array([stage(seed) for seed in seeds])
    np.testing.assert_allclose(batches, [unrolled(seed) for seed in seeds], atol=1e-5)
    # A second link with the same plugin finds the user's function already traced.
    np.testing.assert_allclose([stage_of(function)(seed) for seed in seeds[:2]], batches[:2], atol=1e-5)
    assert (len(np.unique(batches[..., 0])), said) == (8, [])


@pytest.mark.long
def test_a_monte_carlo_detector_averages_over_its_iterations():
    @rs.register_receiver("dithered")
    def dithered(encoder):
        detector = rs.RSSCMADetector(encoder)

        def detect(y, h_hat, err_var, no, private_share):
            llr = detector(y, h_hat, err_var, no, private_share=private_share)
            return llr + 30 * tf.reduce_mean(tf.map_fn(lambda _: config.tf_rng.normal(llr.shape), tf.zeros(36)), 0)

        return detect

    # At 3 dB, a bit's LLR has the mean 4·Eb/N0 and twice that variance. The mean of 36 draws adds the variance 25.
    mean = 4 * 10**0.3
    with warnings.catch_warnings(action="error", category=UserWarning):
        row = one_point(receiver="dithered", alpha=1, channel="awgn", ebno_db=3, rel_error=0.03)
    assert_close(row, ndtr(-mean / np.sqrt(2 * mean + 25)))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:power = .mmf. is a formula")
@pytest.mark.parametrize(
    "keys",
    [
        {"num_tx_ant": 2, "receiver": "joint", "power": 0.3},
        {"direction": "uplink", "num_rx_ant": 2, "cfo_spread": 0.05, "leakage_iter": 1},
        {"csi": "ls", "pilot_symbols": [0, 1], "num_ofdm_symbols": 4, "cfo": 0.1, "cfo_correction": "pilots"},
        {"user_gains_db": [0, 0, 0, -3, -3, -6], "phase_noise": 0.01, "coderate": 0.8, "backend": "tensorflow"},
    ],
)
def test_a_long_and_fast_channel_gives_one_ber_in_both_domains(keys):
    keys = keys | {"channel": "tdl-c", "delay_spread": 2e-6, "speed": 100, "fft_size": 48, "cyclic_prefix": 3}
    first, second = (one_point(**keys, domain=domain, ebno_db=25, rel_error=0.05) for domain in ("frequency", "time"))
    assert_close(second, first["ber"], expected_se=standard_error(first))


@pytest.mark.long
def test_importance_sampling_and_a_file_with_delays_by_antenna_have_the_isi_of_a_long_channel():
    keys = {"alpha": 1, "ebno_db": 25, "fft_size": 32, "cyclic_prefix": 2, "num_rx_ant": 2, "rel_error": 0.05}
    taps = keys | {"channel": "taps", "tap_delays": [0, 10]}
    expected = one_point(**taps)
    delays = np.broadcast_to([0, 10 / 480e3], (20_000, 1, 2, 1, 1, 2))
    np.savez("h.npz", a=complex_normal(np.random.default_rng(0), *delays.shape, 1) / 2**0.5, tau=delays)
    for other in (taps | {"method": "importance-sampling"}, keys | {"channel": "file", "channel_file": "h.npz"}):
        assert_close(one_point(**other), expected["ber"], expected_se=standard_error(expected))
