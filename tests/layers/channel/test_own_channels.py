"""Channels that users bring: data sets, files, path loss, and models that change after the link is built."""

import warnings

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
from sionna.phy.utils import sim_ber
from sionna_rsscma.layers.channel.statistics import ChannelStatistics

import sionna_rsscma as rs
from tests.oracles import complex_normal
from tests.support import long

# Any other warning is one without cause.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:The channel lasts", "ignore:The channel's mean power", "ignore:The Doppler ICI is"
)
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


@pytest.mark.parametrize(("longest", "keys"), [(7, LMMSE), long(24, {})])
@twice
@given(seed=st.integers(0, 100))
def test_shuffling_a_data_set_leaves_the_ber(longest, keys, seed):
    orders = (range(DRAWS), np.random.default_rng(seed).permutation(DRAWS))
    links = [rs.RSSCMALink(rs.Frame(GRID), data_set(route(longest), order), **JOINT, **keys) for order in orders]
    assert [link.reception.is_in_time for link in links] == [longest > 8] * 2
    assert_same_ber(*(errors(link, 22.0, seed=seed) for link in links))


def numbered(rows):
    for row in rows:
        yield np.full((1,) * 6, np.exp(1j * row / 1000), "complex64"), np.zeros((1, 1, 1), "float32")


def stream():
    rows = numbered(range(2000))

    def go_on():
        yield from rows

    return go_on


@pytest.mark.parametrize("make", [lambda: lambda: numbered(range(2000)), stream])
@pytest.mark.parametrize(
    "wrap", [lambda model: model, lambda model: scaled(model, 1), lambda model: rs.IndependentReceivers(model, 6)]
)
def test_measuring_consumes_no_data_set(make, wrap):
    data = CIRDataset(make(), 100, *[1] * 6)
    for _ in range(2):
        rs.RSSCMALink(channel_model=wrap(data))
    rows = np.concatenate([np.angle(data()[0]).ravel() * 1000 for _ in range(20)]).round()
    # Sionna shuffles within a window of 32 entries.
    assert rows[:100].max() < 132
    assert sorted(rows) == list(range(2000))


def test_a_short_random_generator_is_not_taken_for_a_whole_data_set():
    def generator():
        yield from numbered(np.random.randint(1000, size=20))

    statistics = rs.RSSCMALink(channel_model=CIRDataset(generator, 10, *[1] * 6)).reception.spec.statistics
    assert not statistics.is_complete


class InOrder:
    """A user's own reader, whose whole data set no one else can see."""

    def __init__(self, delays, gains=GAINS):
        self.gains, self.delays, self.position = gains, delays, 0

    def __call__(self, batch_size, *_):
        rows = (self.position + np.arange(batch_size)) % DRAWS
        self.position += int(batch_size)
        return self.gains[rows], self.delays[rows]


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (lambda: InOrder(route(24)), {}, "paths past the cyclic prefix that its first draws did not have"),
        (
            lambda: InOrder(route(3) * (np.arange(DRAWS) > 500)[:, None, None, None] * 2),
            LMMSE,
            "LMMSE estimator does not",
        ),
        (lambda: InOrder(route(1), GAINS * np.repeat([1, 1e-3], 512).reshape(-1, *[1] * 6)), {}, "power of some draws"),
    ],
)
def test_draws_that_contradict_the_first_look_give_a_warning(model, keys, message):
    model = model()
    link = rs.RSSCMALink(rs.Frame(GRID), model, **JOINT, **keys)
    assert model.position == 0
    link(256, 30.0)
    with pytest.warns(UserWarning, match=message):
        [link(256, 30.0) for _ in range(2)]


@pytest.mark.parametrize(("later", "keys"), [(200e-9, LMMSE), long(1500e-9, {})])
def test_a_link_built_before_a_change_of_its_model_is_the_link_built_after_it(later, keys):
    tdl = TDL("A", 10e-9, 3.5e9)
    before = rs.RSSCMALink(rs.Frame(GRID), tdl, **JOINT, **keys)
    unchanged = errors(before, 20.0, 64)
    tdl.delay_spread = later
    after = errors(rs.RSSCMALink(rs.Frame(GRID), tdl, **JOINT, **keys), 20.0, 64)
    np.testing.assert_array_equal(errors(before, 20.0, 64), after)
    assert not np.array_equal(unchanged, after)


@pytest.mark.long
@twice
@given(loss_db=st.floats(10, 120))
def test_a_changed_variable_of_a_function_is_followed(loss_db):
    setting, flat = {"amplitude": 1.0}, RayleighBlockFading(1, 1, 1, 1)
    link = rs.RSSCMALink(channel_model=lambda *call: scaled(flat, setting["amplitude"])(*call), backend="numba")
    plain = errors(link, 25.0, 400)
    setting["amplitude"] = 10 ** (-loss_db / 20)
    assert errors(link, 25.0 + loss_db, 400).mean() == pytest.approx(plain.mean(), rel=0.02)


def test_the_channel_layer_and_the_uplink_estimator_follow_a_change_too():
    tdl = TDL("A", 10e-9, 3.5e9)
    channel, x = rs.CFOOFDMChannel(tdl, GRID), tf.ones([2, 1, 1, 4, 32])
    estimator = rs.UplinkChannelEstimator(UPLINK, "lmmse", tdl)
    channel(x, 1e-3)
    tdl.delay_spread = 1500e-9
    with pytest.warns(UserWarning, match="inter-symbol interference"):
        channel(x, 1e-3)
    y = complex_normal(np.random.default_rng(0), 2, 1, 1, 4, 24)
    np.testing.assert_array_equal(estimator(y, 0.1)[0], rs.UplinkChannelEstimator(UPLINK, "lmmse", tdl)(y, 0.1)[0])


@pytest.mark.long
def test_a_new_topology_is_followed():
    config.seed = 4
    model, frame = umi(False, frames=16, carrier=28e9), rs.Frame(ResourceGrid(1, 32, 15e3, cyclic_prefix_length=16))
    before = rs.RSSCMALink(frame, model, normalize_channel=True, **JOINT)
    model.set_topology(*drop(16, 1, 25.0))
    after = errors(rs.RSSCMALink(frame, model, normalize_channel=True, **JOINT), 35.0, 16)
    assert after.mean() > 0.03
    np.testing.assert_array_equal(errors(before, 35.0, 16), after)


@pytest.mark.long
def test_a_topology_that_is_set_in_a_compiled_function_is_checked_there():
    model, frame = umi(False, frames=16, carrier=28e9), rs.Frame(ResourceGrid(1, 32, 15e3, cyclic_prefix_length=16))
    link = rs.RSSCMALink(frame, model, normalize_channel=True)

    def step():
        model.set_topology(*drop(16, 1, 25.0))
        return link(16, 35.0)

    with pytest.warns(UserWarning, match="changes faster than in the first draws"):
        tf.function(step)()
    with pytest.warns(UserWarning, match="Under XLA, they cannot be checked"):
        tf.function(step, jit_compile=True).get_concrete_function()


@pytest.mark.long
def test_a_variable_is_checked_in_a_graph_and_xla_says_what_to_do():
    delay, flat = tf.Variable(0.0), RayleighBlockFading(1, 1, 1, 1)

    def model(*call):
        gains, delays = flat(*call)
        return gains, delays + delay

    channel, x = rs.CFOOFDMChannel(model, GRID), tf.ones([16, 1, 1, 4, 32])
    step = tf.function(lambda: channel(x, 1e-3))
    step()
    with pytest.warns(UserWarning, match="Run some batches without jit_compile"):
        tf.function(lambda: channel(x, 1e-3), jit_compile=True).get_concrete_function()
    delay.assign(20 / GRID.bandwidth)
    with pytest.warns(UserWarning, match="paths past the cyclic prefix"):
        step()


@pytest.mark.parametrize(
    ("grid", "keys"),
    [
        (GRID, {"cfo": 0.05, "csi": "ls", "ici_aware": True}),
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
    with pytest.warns(UserWarning, match='-84 dB.*normalize_channel="common"'):
        rs.CFOOFDMChannel(model, GRID).draw(1)
    with pytest.warns(UserWarning, match=r"differ by about 2\d dB.*near-far"):
        rs.RSSCMALink(rs.Frame(GRID), model, normalize_channel=True)
    rs.RSSCMALink(rs.Frame(GRID), rs.ExponentialRayleigh(GRID.bandwidth, 1, num_rx=6), normalize_channel=True)
    config.seed = 1
    channel = rs.CFOOFDMChannel(model, GRID, "common", return_channel=True)
    response = channel.draw(4000)
    # A frame's power has a relative deviation of 0.68, and the factor a standard error of 0.3%.
    tolerance = 4 * np.hypot(0.68 / 4000**0.5, 0.003)
    np.testing.assert_allclose(np.mean(np.abs(response) ** 2, (0, 2, 3, 4, 5, 6)), powers / powers.mean(), tolerance)
    np.testing.assert_allclose(channel(tf.ones([2, 1, 1, 4, 32]), h_freq=response[:2])[1], response[:2], 1e-5)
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
    with pytest.warns(UserWarning, match="near-far"):
        rs.RSSCMALink(frame, umi(True, users=6, frames=8), normalize_channel=True)


def test_users_drawn_from_a_file_of_one_link_differ_by_its_path_loss():
    np.savez("lossy.npz", h=10 ** np.random.default_rng(0).uniform(-6, -3, (200, 1)))
    rs.RSSCMALink(rs.Frame(GRID), rs.ChannelFile("lossy.npz"), normalize_channel=True)
    with pytest.warns(UserWarning, match="near-far"):
        rs.RSSCMALink(rs.Frame(UPLINK), rs.ChannelFile("lossy.npz"), normalize_channel=True)


def test_measuring_does_not_freeze_a_model_that_is_compiled():
    flat = RayleighBlockFading(1, 1, 1, 1)

    @tf.function
    def one_batch():
        return flat(8, 1)

    link = rs.RSSCMALink(channel_model=lambda *_: one_batch())
    first, second = (link.transmit(8, 0.1, 0.0, None).received["h_hat"] for _ in range(2))
    assert not np.allclose(first, second)


def test_a_data_set_under_xla_is_told_about_the_file():
    link = rs.RSSCMALink(rs.Frame(GRID), scaled(data_set(route(1)), 1))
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
    statistics = ChannelStatistics.of(rs.IndependentReceivers(rs.ChannelFile("route.npz"), 6), GRID)
    assert statistics.last_delay == pytest.approx(8, rel=1e-4)
    assert statistics.exact_power == pytest.approx(np.mean(np.abs(GAINS) ** 2) * 3, rel=1e-6)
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


def test_sim_ber_counts_messages_in_the_output_that_has_one_in_each_row():
    keys = {"coderate": 0.5, **JOINT}
    frame = rs.Frame(ResourceGrid(2, 128, 15e3, cyclic_prefix_length=8), alpha=0.25)
    with pytest.warns(UserWarning, match="multiply a BER of this output by") as said:
        by_message = rs.RSSCMALink(frame, output="messages", **keys)
    config.seed = 1
    ber, bler = sim_ber(by_message, [8.0], 64, 1, verbose=False)
    config.seed = 1
    link = rs.RSSCMALink(frame, **keys)
    config.seed = 1
    wrong = np.not_equal(*link(64, 8.0))
    messages = set(zip(link.user_of_bit, link.is_common, strict=True))
    lost = [wrong[:, (link.user_of_bit == user) & (link.is_common == common)].any(axis=1) for user, common in messages]
    assert 0 < float(bler[0]) == pytest.approx(np.mean(lost))
    factor = float(str(said[0].message).split("output by ")[1].split(",")[0])
    assert float(ber[0]) * factor == pytest.approx(wrong.mean(), rel=1e-4)
    with warnings.catch_warnings(action="error"):
        equal_lengths = rs.RSSCMALink(rs.Frame(frame.resource_grid, alpha=0), output="messages")
    assert equal_lengths(2, 9.0)[1].shape == (2, 6, 128)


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
