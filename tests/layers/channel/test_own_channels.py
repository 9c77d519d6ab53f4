"""Channels that users bring: data sets, files, path loss, and models that change after the link is built."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from sionna.phy import config
from sionna.phy.channel import CIRDataset, OFDMChannel, RayleighBlockFading, gen_single_sector_topology
from sionna.phy.channel.tr38901 import TDL, AntennaArray, UMi
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from tests.layers.channel.test_multipath import assert_mean, interference, jakes
from tests.oracles import complex_normal, qpsk_rayleigh
from tests.support import long

# Any other warning is one without cause.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The channel has a mean power")
PILOTS = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [0, 3]}
GRID = ResourceGrid(4, 32, 120e3, cyclic_prefix_length=8, **PILOTS)
UPLINK = ResourceGrid(4, 24, 120e3, num_tx=6, cyclic_prefix_length=8, **PILOTS)
JOINT = {"receiver": "joint", "power": 0.25, "backend": "numba"}
LMMSE = {"csi": "ls", "interpolation": "lmmse"}
# Each example builds links, so a failing one is not shrunk.
twice = settings(max_examples=2, phases=[Phase.generate])
DRAWS = 1024
GAINS = complex_normal(np.random.default_rng(0), DRAWS, 1, 1, 1, 1, 3, 1).astype("complex64") / np.float32(3**0.5)


def errors(link, ebno_db, frames=DRAWS, seed=1):
    """Each frame's BER."""
    config.seed = seed
    return np.mean(np.not_equal(*link(frames, ebno_db)), axis=1)


def assert_same_ber(first, second):
    assert first.mean() > 0
    assert abs(first.mean() - second.mean()) <= 4 * np.sqrt(first.var() / len(first) + second.var() / len(second))


def route(longest):
    """Delays that grow along a route, as a ray tracer lists them."""
    lags = np.linspace(0.5, longest, DRAWS)[:, None] * [0, 0.4, 1]
    return (lags / GRID.bandwidth).astype("float32")[:, None, None]


def data_set(delays, order=range(DRAWS)):
    return CIRDataset(lambda: ((GAINS[row], delays[row]) for row in order), 64, 1, 1, 1, 1, 3, 1)


def scaled(model, amplitude):
    def paths(*arguments):
        gains, delays = model(*arguments)
        return gains * tf.constant(amplitude, gains.dtype), delays

    return paths


def umi(loss, users=1, frames=64, speed=0.0, carrier=3.5e9):
    one = AntennaArray(1, 1, "single", "V", "omni", carrier)
    model = UMi(carrier, "low", one, one, "downlink", enable_pathloss=loss, enable_shadow_fading=loss)
    model.set_topology(*drop(frames, users, speed))
    return model


def drop(frames, users, speed):
    return gen_single_sector_topology(frames, users, "umi", min_ut_velocity=speed, max_ut_velocity=speed)


def ber_and_error(link, ebno_db, frames=DRAWS):
    found = errors(link, ebno_db, frames)
    return found.mean(), found.std() / np.sqrt(frames)


@pytest.mark.parametrize("mode", [lambda link: link, long(tf.function)])
def test_a_data_set_whose_later_entries_are_longer_has_their_isi(mode):
    delays = route(2)
    delays[DRAWS // 2 :] *= 15
    np.savez("all.npz", a=GAINS, tau=delays)
    # A profile that is stated with its power takes no sample, so the link is the first to see the long entries.
    first_half = rs.ChannelProfile(max_delay=2 / GRID.bandwidth, mean_power=1)
    whole = errors(rs.RSSCMALink(rs.Frame(GRID), rs.ChannelFile("all.npz"), **JOINT), 35.0)
    assert whole.mean() > 0.05
    for profile in (None, first_half):
        link = rs.RSSCMALink(rs.Frame(GRID), data_set(delays), channel_profile=profile, **JOINT)
        assert_same_ber(errors(mode(link), 35.0), whole)


@pytest.mark.long
@twice
@given(seed=st.integers(0, 100))
def test_a_sorted_data_set_with_its_profile_has_the_ber_of_a_shuffled_one(seed):
    profile = rs.ChannelProfile(max_delay=7 / GRID.bandwidth)
    links = [
        rs.RSSCMALink(rs.Frame(GRID), data_set(route(7), order), channel_profile=profile, **JOINT, **LMMSE)
        for order in (range(DRAWS), np.random.default_rng(seed).permutation(DRAWS))
    ]
    assert_same_ber(*(errors(link, 22.0, seed=seed) for link in links))


class Changing:
    """A model of two taps whose delay, power and Doppler shift can be changed, also for a traced function."""

    def __init__(self):
        self.lag, self.amplitude, self.shift = (tf.Variable(value) for value in (1.0, 1.0, 0.0))

    def __call__(self, batch_size, count, rate):
        turns = 2 * np.pi * self.shift * GRID.subcarrier_spacing * np.arange(count) / rate
        gains = rs.ExponentialRayleigh(1.0, 2, 0)(batch_size, 1)[0] * tf.exp(
            tf.complex(tf.math.log(self.amplitude), turns)
        )
        return gains, tf.tile([[[[0.0, 1.0]]]] * self.lag / GRID.bandwidth, [batch_size, 1, 1, 1])


CHANGES = [
    ("lag", 20.0, {}, "delays are not those"),
    ("lag", 6.0, JOINT | LMMSE, "delays are not those"),
    ("lag", 0.1, JOINT | LMMSE, "delays are not those"),
    ("lag", 200.0, JOINT, "whole OFDM symbols longer"),
    ("lag", -3.0, JOINT, "negative delay"),
    ("amplitude", 0.3, {}, "power is not that"),
    ("amplitude", 2.0, JOINT | {"normalize_channel": "common"}, "power is not that"),
    ("shift", 0.05, JOINT, "changes faster"),
]


@pytest.mark.parametrize(("name", "value", "keys", "message"), CHANGES)
def test_a_changed_model_is_refused_where_the_link_relies_on_its_profile(name, value, keys, message):
    model = Changing()
    link = rs.RSSCMALink(rs.Frame(GRID), model, **keys)
    link.transmit(128, 2e-4, 0.0, 0.25)
    getattr(model, name).assign(value)
    with pytest.raises(ValueError, match=message):
        link(128, 30.0)


@pytest.mark.parametrize("jit", [False, long(True)])
def test_a_compiled_link_is_guarded_too(jit):
    model = Changing()
    step = tf.function(rs.RSSCMALink(rs.Frame(GRID), model, num_iter=1), jit_compile=jit)
    assert np.isfinite(step(64, 30.0)[1]).all()
    model.lag.assign(20.0)
    if jit:
        assert np.isnan(step(64, 30.0)[1]).all()
    else:
        with pytest.raises(tf.errors.InvalidArgumentError, match="delays are not those"):
            step(64, 30.0)


@pytest.mark.parametrize("frames", [1, 3])
def test_the_guard_lets_small_batches_of_an_unchanged_model_pass(frames):
    flat = TDL("A", 1e-9, 3.5e9, min_speed=50.0, max_speed=400.0)

    def shadowed(batch_size, *steps):
        gains, delays = flat(batch_size, *steps)
        level, is_late = (config.tf_rng.normal([batch_size, 1, 1, 1]) for _ in range(2))
        return gains * tf.cast(10 ** (0.4 * level), gains.dtype)[..., None, None, None], delays + 3e-6 * tf.cast(
            is_late > 2, tf.float32
        )

    reception = rs.RSSCMALink(rs.Frame(GRID), shadowed, **LMMSE).reception
    config.seed = 1
    is_refused = tf.function(
        lambda: tf.reduce_any([*reception.faults(reception.channel.draw(frames), 1e-4, True).values()])
    )
    assert not any(is_refused() for _ in range(2000))


@pytest.mark.parametrize("frames", [16, long(256)])
def test_a_tdl_whose_delay_spread_is_changed_gives_the_link_built_after_it_or_an_error(frames):
    tdl, keys = TDL("A", 10e-9, 3.5e9), {"receiver": "joint", "power": 0.25}
    before, with_mmf = rs.RSSCMALink(rs.Frame(GRID), tdl, **keys), rs.RSSCMALink(rs.Frame(GRID), tdl)
    estimator = rs.UplinkChannelEstimator(UPLINK, "lmmse", tdl)
    unchanged = errors(before, 30.0, frames)
    tdl.delay_spread = 1200e-9
    changed = errors(before, 30.0, frames)
    np.testing.assert_array_equal(changed, errors(rs.RSSCMALink(rs.Frame(GRID), tdl, **keys), 30.0, frames))
    assert changed.mean() > 2 * unchanged.mean()
    with pytest.raises((ValueError, tf.errors.InvalidArgumentError), match="build the layer again"):
        with_mmf(frames, 30.0)
    with pytest.raises(ValueError, match="Build the estimator again"):
        estimator(np.ones((2, 1, 1, 4, 24)), 0.1)


def test_a_subclass_of_a_built_in_model_is_measured_and_drawn_by_its_own_code():
    class Halved(rs.NoFading):
        def __call__(self, *call):
            gains, delays = super().__call__(*call)
            return gains / 2, delays

    np.testing.assert_allclose(rs.CFOOFDMChannel(Halved(), GRID, False).draw(2), 0.5)
    np.testing.assert_allclose(rs.CFOOFDMChannel(Halved(), GRID, "common").draw(2), 1, rtol=1e-6)


def test_a_built_in_model_cannot_be_changed():
    with pytest.raises(AttributeError, match="Build a new ExponentialRayleigh"):
        rs.ExponentialRayleigh(1e6).decay = 2


@pytest.mark.long
def test_a_topology_is_measured_at_the_first_call_and_a_faster_one_is_refused():
    config.seed = 4
    model, frame = umi(False, frames=16, carrier=28e9), rs.Frame(ResourceGrid(1, 32, 15e3, cyclic_prefix_length=16))
    used, unused = (rs.RSSCMALink(frame, model, normalize_channel=True, **JOINT) for _ in range(2))
    used(16, 35.0)
    model.set_topology(*drop(16, 1, 25.0))
    assert errors(unused, 35.0, 16).mean() > 0.03
    with pytest.raises(ValueError, match="changes faster"):
        used(16, 35.0)


@pytest.mark.long
def test_a_topology_that_is_set_in_a_compiled_function_has_its_doppler():
    model, frame = umi(False, frames=64, carrier=28e9), rs.Frame(ResourceGrid(1, 32, 15e3, cyclic_prefix_length=16))

    def in_a_graph(speed, **keys):
        link = rs.RSSCMALink(frame, model, normalize_channel=True, **JOINT, **keys)
        return errors(tf.function(lambda *call: model.set_topology(*drop(64, 1, speed)) or link(*call)), 35.0, 64)

    stated = rs.ChannelProfile(max_doppler=25 * 28e9 / 3e8, mean_power=1)
    found = [in_a_graph(25.0), in_a_graph(25.0, channel_profile=stated)]
    with pytest.raises(tf.errors.InvalidArgumentError, match="changes faster"):
        in_a_graph(250.0)
    with pytest.raises(ValueError, match="Pass channel_profile"):
        common = rs.RSSCMALink(frame, model, normalize_channel="common")
        tf.function(lambda: model.set_topology(*drop(64, 1, 1.0)) or common(64, 9.0))()
    model.set_topology(*drop(64, 1, 25.0))
    for one in found:
        assert_same_ber(one, errors(rs.RSSCMALink(frame, model, normalize_channel=True, **JOINT), 35.0, 64))


def test_a_model_that_draws_each_step_anew_must_say_what_it_means():
    def each_anew(batch_size, count, rate):
        return tf.reshape(
            RayleighBlockFading(1, 1, 1, 1)(batch_size * count, 1)[0], [batch_size, *[1] * 5, count]
        ), tf.zeros([batch_size, 1, 1, 1])

    frame = rs.Frame(ResourceGrid(8, 8, 15e3), alpha=1)
    with pytest.raises(ValueError, match="block_fading=True"):
        rs.RSSCMALink(frame, each_anew)
    link = rs.RSSCMALink(frame, each_anew, channel_profile=rs.ChannelProfile(block_fading=True))
    ber, error = ber_and_error(link, 10.0)
    assert abs(ber - qpsk_rayleigh(10)) < 4 * error


def save_steps(speed, by_sample=False, symbols=4):
    grid = ResourceGrid(symbols, 32, 15e3, cyclic_prefix_length=8)
    steps = (grid.num_time_samples, grid.bandwidth) if by_sample else (symbols, 1 / grid.ofdm_symbol_duration)
    config.seed = 2
    a, tau = TDL("A", 100e-9, 6e9, min_speed=speed)(600, *steps)
    np.savez("moving.npz", a=a, tau=tau)
    return grid, a.numpy(), tau.numpy()


@pytest.mark.parametrize(
    ("speed", "by_sample", "symbols"),
    [(60, False, 4), (400, True, 2), (30, False, 2), long(90, False, 3), long(90, False, 14)],
)
def test_the_time_steps_of_a_file_or_a_data_set_give_its_doppler_ici(speed, by_sample, symbols):
    grid, a, tau = save_steps(speed, by_sample, symbols)
    entries = CIRDataset(lambda: zip(a, tau, strict=True), 300, 1, 1, 1, 1, *a.shape[-2:])
    for model in (rs.ChannelFile("moving.npz"), entries):
        assert_mean(interference(rs.CFOOFDMChannel(model, grid, return_channel=True)), jakes(speed, 32), slack=0.1)


def test_time_steps_that_are_too_far_apart_are_refused():
    grid, *_ = save_steps(200)
    with pytest.raises(ValueError, match="too far apart"):
        rs.RSSCMALink(rs.Frame(grid), rs.ChannelFile("moving.npz"))(2, 30.0)
    textbook = rs.CFOOFDMChannel(rs.ChannelFile("moving.npz"), grid, return_channel=True, doppler_ici=False)
    assert interference(textbook, 4).max() < 1e-10


def test_a_file_with_equal_time_steps_has_the_isi_of_one_with_a_single_step():
    found = []
    for steps in (4, 1):
        np.savez(f"{steps}.npz", a=GAINS.repeat(steps, -1), tau=route(30))
        found.append(errors(rs.RSSCMALink(rs.Frame(GRID), rs.ChannelFile(f"{steps}.npz"), **JOINT), 35.0, 64))
    assert found[0].mean() > 0.05
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("tdl-d", {"num_tx_ant": 4}),
        ("cdl-d", {"num_tx_ant": 4}),
        long("cdl-b", {"num_tx_ant": 4}),
        ("cdl-e", {"direction": "uplink"}),
    ],
)
def test_each_user_of_a_delay_line_has_its_own_phase_and_direction(name, keys):
    config.seed = 1
    gains = rs.RSSCMALink(channel_model=name, power=0.2, **keys).channel_model(400, 1, 1e3)[0].numpy()
    first, second = gains.sum(axis=5).reshape(400, 6, -1).swapaxes(0, 1)[:2]
    products = first.conj() * second
    # Shared places would give the product of the two lines of sight, and vectors that are nearly parallel.
    assert abs(products.mean()) < 4 / np.sqrt(400)
    if "num_tx_ant" in keys:
        likeness = abs(products.sum(axis=1)) ** 2 / np.sum(abs(first) ** 2, axis=1) / np.sum(abs(second) ** 2, axis=1)
        assert 0.2 < likeness.mean() < 0.4


def test_a_stated_profile_is_saved_with_its_layer_and_checks_its_values():
    profile = rs.ChannelProfile(max_doppler=300, delays=np.array([0, 1e-6]), powers=[3, 1], mean_power=1)
    link = rs.RSSCMALink(rs.Frame(GRID), TDL("A", 1e-7, 3.5e9), channel_profile=profile)
    again = keras.saving.deserialize_keras_object(keras.saving.serialize_keras_object(link))
    assert again.reception.channel.model.profile == profile
    for keys in ({"max_delay": -1}, {"mean_power": 0}, {"delays": [0, 1e-6]}):
        with pytest.raises(ValueError, match=next(iter(keys))):
            rs.ChannelProfile(**keys)


@pytest.mark.parametrize(
    ("grid", "keys"),
    [
        long(GRID, {"cfo": 0.05, "csi": "ls", "ici_aware": True}),
        long(UPLINK, {"cfo": [0.03, -0.03] * 3, **LMMSE, "leakage_iter": 1, "cfo_correction": "pilots"}),
        long(GRID, {"cfo": 0.1, "cfo_correction": "prefix", **LMMSE, "receiver": "soft-sic"}),
        long(GRID, {"cfo": 0.05, "leakage_iter": 1, "receiver": "joint", "phase_noise": 0.01, "backend": "tensorflow"}),
        long(GRID, {"cfo": 0.1, "cfo_correction": "pilots", "mpa": "max-log", "receiver": "genie-sic"}),
        long(UPLINK, {"cfo": 0.05, "ici_aware": True, "domain": "time", "csi": "ls", "backend": "tensorflow"}),
    ],
)
@twice
@given(loss_db=st.sampled_from([100, -30, 130, 7]))
def test_scaling_the_channel_and_the_noise_together_leaves_the_ber(grid, keys, loss_db):
    model = rs.IndependentTransmitters(TDL("A", 50e-9, 3.5e9, min_speed=100.0), grid.num_tx)

    def ber(loss_db, ebno_db, **more):
        lossy = scaled(model, 10 ** (-loss_db / 20))
        return errors(rs.RSSCMALink(rs.Frame(grid), lossy, **{"backend": "numba", **keys, **more}), ebno_db, 64).mean()

    # All three see the same draws, so only the measured power and rounding are between them.
    plain = ber(0, 20.0)
    assert ber(loss_db, 20.0 + loss_db) == pytest.approx(plain, rel=0.03)
    assert ber(loss_db, 20.0, normalize_channel="common") == pytest.approx(plain, rel=0.03)


def test_common_normalisation_keeps_the_differences_that_the_other_removes():
    powers = 10.0 ** -np.array([8, 8, 9, 9, 10, 10])
    model = scaled(rs.ExponentialRayleigh(GRID.bandwidth, num_rx=6), np.sqrt(powers).reshape(6, *[1] * 5))
    with pytest.warns(UserWarning, match=r'-84\.\d dB.*normalize_channel to "common"'):
        rs.CFOOFDMChannel(model, GRID)
    config.seed = 1
    channel = rs.CFOOFDMChannel(model, GRID, "common", return_channel=True)
    response = channel.draw(4000)
    # A frame's power has a relative deviation of 0.68, and the factor a standard error of 0.3%.
    tolerance = 4 * np.hypot(0.68 / 4000**0.5, 0.003)
    np.testing.assert_allclose(np.mean(np.abs(response) ** 2, (0, 2, 3, 4, 5, 6)), powers / powers.mean(), tolerance)
    np.testing.assert_allclose(
        channel(tf.ones([2, 1, 1, 4, 32]), h_freq=response[:2])[1][..., :1, :],
        response[:2] / np.sqrt(np.mean(np.abs(response[:2]) ** 2)),
        1e-5,
    )
    own = channel.draw(2)
    np.testing.assert_allclose(
        channel(tf.ones([2, 1, 1, 4, 32]), h_freq=own)[1], np.broadcast_to(own, (2, 6, 1, 1, 1, 4, 32)), 1e-5
    )
    with pytest.raises(ValueError, match='or "common"'):
        rs.RSSCMALink(normalize_channel="each")


@pytest.mark.long
def test_lmmse_beats_linear_interpolation_under_path_loss():
    config.seed = 3
    model = umi(True, frames=128)
    frame = rs.Frame(ResourceGrid(4, 72, 30e3, cyclic_prefix_length=20, **PILOTS), alpha=0)
    keys = {"normalize_channel": True, "csi": "ls", "backend": "numba"}
    linear, lmmse = (
        errors(rs.RSSCMALink(frame, model, interpolation=kind, **keys), 15.0, 1024) for kind in ("linear", "lmmse")
    )
    assert lmmse.mean() < linear.mean()


def test_measuring_does_not_freeze_a_model_that_is_compiled():
    flat = RayleighBlockFading(1, 1, 1, 1)

    @tf.function
    def one_batch():
        return flat(256, 1)

    link = rs.RSSCMALink(channel_model=lambda *_: one_batch())
    first, second = (link.transmit(8, 0.1, 0.0, None).received["h_hat"] for _ in range(2))
    assert not np.allclose(first, second)


def test_a_data_set_under_xla_is_told_about_the_file():
    link = rs.RSSCMALink(rs.Frame(GRID), data_set(route(1)))
    with pytest.raises(ValueError, match=r"CIRDataset cannot run under XLA.*ChannelFile"):
        tf.function(lambda: link(64, 10.0), jit_compile=True)()


@pytest.mark.parametrize("grid", [GRID, UPLINK])
def test_a_file_keeps_its_users_together_in_both_directions(grid):
    # The gain of each link says which draw and which user it is.
    np.savez("users.npz", h=(np.arange(50)[:, None] + 1j * np.arange(6))[..., None] + 1)
    config.seed = 1
    response = rs.CFOOFDMChannel(rs.ChannelFile("users.npz"), grid, "common").draw(3000).numpy()
    assert response.shape[1:4] == (6 // grid.num_tx, 1, grid.num_tx)
    gains = response[..., 0, 0].reshape(3000, 6) * np.sqrt(np.mean(np.abs(np.load("users.npz")["h"]) ** 2))
    np.testing.assert_allclose(gains.imag, np.tile(range(6), (3000, 1)), atol=1e-3)
    np.testing.assert_allclose(gains.real, np.tile(gains.real[:, :1], 6), atol=1e-3)
    assert np.abs(np.bincount(gains.real[:, 0].round().astype(int))[1:] - 60).max() < 4.5 * 60**0.5


def test_a_file_gives_the_response_of_its_taps_here_and_in_sionnas_block():
    h = complex_normal(np.random.default_rng(1), 1, 5) / 5**0.5
    np.savez("one.npz", h=h)
    expected = np.fft.fftshift(np.fft.fft(h[0], 32))
    sionnas = OFDMChannel(rs.ChannelFile("one.npz", GRID.bandwidth), GRID, return_channel=True)
    np.testing.assert_allclose(
        sionnas(tf.ones([1, 1, 1, 4, 32], "complex64"))[1][0, 0, 0, 0, 0, 3], expected, atol=1e-5
    )
    for domain in ("frequency", "time"):
        link = rs.RSSCMALink(rs.Frame(GRID), rs.ChannelFile("one.npz"), domain=domain, normalize_channel="common")
        h_hat = link.transmit(1, 0.1, 0.0, None).received["h_hat"]
        np.testing.assert_allclose(h_hat[0, 0, 0, 0, 0, 0], expected / np.linalg.norm(h), atol=1e-4)
    with pytest.raises(ValueError, match="bandwidth=resource_grid"):
        rs.ChannelFile("one.npz")(1, 1)


def test_a_file_has_the_statistics_of_all_its_draws_and_runs_under_xla():
    delays = route(2)
    delays[-1, ..., -1] = 7.9 / GRID.bandwidth
    np.savez("route.npz", a=GAINS, tau=delays)
    profile = rs.RSSCMALink(rs.Frame(GRID), rs.ChannelFile("route.npz", num_rx=6)).reception.channel.model.profile
    assert profile.max_delay * GRID.bandwidth == pytest.approx(8, rel=1e-4)
    assert profile.mean_power == pytest.approx(np.mean(np.abs(GAINS) ** 2) * 3, rel=1e-6)
    link = rs.RSSCMALink(rs.Frame(GRID, alpha=1), "file", channel_file="route.npz", **LMMSE)
    compiled = tf.function(link, jit_compile=True)
    assert_same_ber(errors(compiled, 10.0), errors(link, 10.0, seed=2))
    assert not np.array_equal(*(compiled(DRAWS, 10.0)[1] for _ in range(2)))


def test_a_saved_model_finds_its_file_again_and_notices_a_change():
    np.savez("a.npz", a=GAINS, tau=route(2))
    link = rs.RSSCMALink(rs.Frame(GRID), rs.ChannelFile("a.npz"), normalize_channel="common")
    stored = keras.saving.serialize_keras_object(link)
    np.testing.assert_array_equal(errors(keras.saving.deserialize_keras_object(stored), 9.0, 8), errors(link, 9.0, 8))
    np.savez("a.npz", a=GAINS, tau=route(3))
    with pytest.raises((ValueError, TypeError), match="has changed since"):
        keras.saving.deserialize_keras_object(stored)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"channel": "awgn"}, "Use channel_model"),
        ({"alpha": 1}, r"Frame\(resource_grid, alpha="),
        ({"fft_size": 8}, "ResourceGrid"),
    ],
)
def test_a_config_key_that_the_link_takes_elsewhere_says_where(keys, advice):
    with pytest.raises(ValueError, match=advice):
        rs.RSSCMALink(**keys)
