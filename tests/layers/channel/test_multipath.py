"""Doppler and inter-symbol interference, against the sum over the paths in continuous time and against Sionna."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import j0
from sionna.phy import config
from sionna.phy.channel import OFDMChannel, TimeChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator, ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.layers.channel.fading import Expansion, Instants
from tests.oracles import complex_normal
from tests.support import long

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The channel has a mean power")
MODES = {"eager": lambda step: step, "graph": tf.function, "xla": lambda step: tf.function(step, jit_compile=True)}


class Tones:
    """Paths that each turn at one Doppler shift. The arrays have a channel's axes, and one for the paths."""

    def __init__(self, gains, lags, shifts, grid):
        self.gains, self.lags, self.shifts, self.grid = gains, lags, shifts, grid

    def __call__(self, batch_size, count, rate):
        turns = 2j * np.pi * self.shifts[..., None] * self.grid.subcarrier_spacing * np.arange(count) / rate
        # The variable hides the delays from a graph, as random ones are hidden.
        return tf.constant(self.gains[..., None] * np.exp(turns)), HIDDEN + self.lags / self.grid.bandwidth

    def received(self, x, cfo, prefixes, l_min):
        """Each FFT window, sample by sample. Before the frame, nothing was sent."""
        size = self.grid.fft_size
        starts = np.cumsum(prefixes + size) - size
        frequencies = (np.arange(size) - size // 2) / size
        y = np.zeros((*self.gains.shape[:3], len(starts), size), complex)
        for index in np.ndindex(self.gains.shape):
            batch, rx, antenna, tx, tx_antenna, path = index
            counted = starts[:, None] + np.arange(size)
            sent_at = counted + l_min - self.lags[batch, rx, tx, path]
            for symbol, start in enumerate(starts):
                first, last = start - prefixes[symbol], start + size
                part = np.clip(np.minimum(sent_at + 1, last) - np.maximum(sent_at, first), 0, 1)
                wave = (
                    np.exp(2j * np.pi * (sent_at - start)[..., None] * frequencies) @ x[batch, tx, tx_antenna, symbol]
                )
                turn = np.exp(2j * np.pi * (self.shifts[index] + cfo[max(rx, tx)]) * counted / size)
                y[batch, rx, antenna] += self.gains[index] * turn * part * wave
        return y @ np.exp(-2j * np.pi * np.outer(np.arange(size) + l_min, frequencies)) / size


HIDDEN = tf.Variable(0.0, dtype=tf.float64)


def compare(seed, shift, last_lag, ends=(1, 1, 1, 1), size=16, prefixes=(4,) * 5, l_min=0, mode="eager"):
    rng, prefixes = np.random.default_rng(seed), np.array(prefixes)
    grid = ResourceGrid(len(prefixes), size, 15e3, cyclic_prefix_length=int(prefixes[0]))
    shape = (2, *ends, 3)
    lags = rng.uniform(0, last_lag, (2, ends[0], ends[2], 3))
    model = Tones(complex_normal(rng, *shape), lags, rng.uniform(-shift, shift, shape), grid)
    x = complex_normal(rng, 2, *ends[2:], len(prefixes), size)
    # The symbols before the frame have the spectrum of its last one.
    x[..., -1, :] = 0
    cfo = rng.uniform(-0.3, 0.3, max(ends[0], ends[2]))
    profile = rs.ChannelProfile(max_delay=last_lag / grid.bandwidth, max_doppler=shift * 15e3, mean_power=3)
    keys = {"cfo": cfo, "cyclic_prefix_length": prefixes, "l_min": l_min, "channel_profile": profile}
    keys["oscillator_at"] = "transmitter" if ends[2] > 1 else "receiver"
    channel = rs.CFOOFDMChannel(model, grid, False, True, "double", **keys)
    y, h = MODES[mode](lambda: channel(x))()
    np.testing.assert_allclose(y, model.received(x, cfo, prefixes, l_min), atol=1e-3)
    if last_lag <= prefixes.min() + l_min:
        alone = np.zeros_like(x)
        alone[:, 0, 0, :, 3] = 1
        diagonal = model.received(alone, cfo, prefixes, l_min)[..., 3]
        np.testing.assert_allclose(h[:, :, :, 0, 0, :, 3], diagonal, atol=1e-3)


@settings(max_examples=12)
@given(
    seed=st.integers(0, 99),
    shift=st.sampled_from([0, 0.002, 0.05, 0.7, 3.3, 20]),
    last_lag=st.sampled_from([0, 2.5, 9, 45]),
    ends=st.sampled_from([(1, 1, 1, 1), (3, 2, 1, 2), (1, 2, 3, 1)]),
    size=st.sampled_from([16, 21]),
    prefixes=st.sampled_from([(4,) * 5, (7, 4, 5), (6, 6)]),
    l_min=st.sampled_from([0, -1]),
)
@example(seed=0, shift=3.3, last_lag=45, ends=(3, 2, 1, 2), size=21, prefixes=(7, 4, 5), l_min=-1)
def test_the_layer_is_the_sum_over_its_paths_in_continuous_time(seed, shift, last_lag, ends, size, prefixes, l_min):
    compare(seed, shift, last_lag, ends, size, prefixes, l_min)


@pytest.mark.parametrize(
    ("mode", "shift", "last_lag"),
    [("graph", 0, 9), ("xla", 0.2, 9), long("graph", 0.2, 2), long("xla", 0, 9), long("xla", 0, 2), long("xla", 5, 45)],
)
def test_so_it_is_in_a_graph_and_under_xla(mode, shift, last_lag):
    compare(1, shift, last_lag, (1, 2, 3, 1), mode=mode)


@settings(max_examples=20)
@given(st.floats(1e-4, 40), st.integers(1, 14), st.sampled_from([12, 64, 150]))
def test_the_expansion_gives_each_sinusoid_within_its_doppler_shift(shift, num_symbols, size):
    turn, starts, ticks = 2 * np.pi * shift / size, 3 + (size + 3) * np.arange(num_symbols), np.arange(-2, size)
    instants = Instants.fewest(turn, starts[-1] + size - 1)
    expansion = Expansion(instants, starts, ticks, turn)
    turns = np.linspace(-turn, turn, 9)[:, None]
    terms = expansion(tf.constant(np.exp(1j * turns * instants.spacing * np.arange(instants.num_steps)))).numpy()
    found = terms.reshape(9, num_symbols, -1) @ expansion.basis
    assert np.abs(found - np.exp(1j * turns[..., None] * (starts[:, None] + ticks))).max() < 3e-4


def test_whole_sample_taps_past_the_prefix_give_sionnas_time_channel():
    grid = ResourceGrid(4, 32, 15e3, cyclic_prefix_length=3)
    model, x = rs.RayleighTaps(grid.bandwidth, [0, 2, 9, 40]), complex_normal(np.random.default_rng(0), 5, 1, 1, 4, 32)
    config.seed = 1
    ours = rs.CFOOFDMChannel(model, grid)(x)
    config.seed = 1
    samples = TimeChannel(model, grid.bandwidth, grid.num_time_samples, l_min=0, l_max=40)(OFDMModulator(3)(x))
    # Sionna sends nothing before the frame, which its first two symbols notice.
    np.testing.assert_allclose(ours[..., 2:, :], OFDMDemodulator(32, 0, 3)(samples)[..., 2:4, :], atol=1e-4)


def test_built_in_taps_that_outlast_a_stated_profile_get_their_isi_or_an_error():
    grid = ResourceGrid(2, 32, 15e3, cyclic_prefix_length=3)
    x = complex_normal(np.random.default_rng(0), 5, 1, 1, 2, 32)

    def received(last_delay, profile):
        channel = rs.CFOOFDMChannel(rs.RayleighTaps(grid.bandwidth, [0, last_delay]), grid, channel_profile=profile)
        config.seed = 1
        return channel(x)

    flat = rs.ChannelProfile(mean_power=1)
    np.testing.assert_allclose(received(9, flat), received(9, None), atol=1e-4)
    with pytest.raises(ValueError, match="max_delay"):
        received(60, flat)


def test_without_either_interference_it_is_sionnas_channel():
    grid, model = ResourceGrid(4, 32, 15e3, cyclic_prefix_length=1), TDL("A", 3e-6, 6e9, min_speed=100.0)
    x, outputs = complex_normal(np.random.default_rng(0), 3, 1, 1, 4, 32).astype("complex64"), []
    textbook = rs.CFOOFDMChannel(model, grid, return_channel=True, doppler_ici=False, isi=False)
    for channel in (textbook, OFDMChannel(model, grid, return_channel=True)):
        config.seed = 1
        outputs.append(channel(x, 0.1))
    for ours, theirs in zip(*outputs, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-5)


def interference(channel, frames=600, **given):
    """Each frame's ``|y - h·x|²`` without noise, for QPSK."""
    grid = channel.resource_grid
    x = 1j ** np.random.default_rng(0).integers(4, size=(frames, 1, 1, grid.num_ofdm_symbols, grid.fft_size))
    y, h = channel(x, **given)
    return np.mean(np.abs(y - h[:, :, :, 0, 0] * x) ** 2, axis=(1, 2, 3, 4))


def assert_mean(values, expected, slack=0.0):
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(values)) + slack * expected < 0.3 * expected


def jakes(speed, size):
    lag = np.abs(np.arange(size)[:, None] - np.arange(size)) / size
    return 1 - np.mean(j0(2 * np.pi * (speed * 6e9 / 299_792_458 / 15e3) * lag))


@pytest.mark.parametrize(("speed", "symbols"), [(3, 1), (100, 4), (2500, 2), long(9e4, 1)])
@pytest.mark.parametrize("hand_back", [False, True])
def test_doppler_ici_is_that_of_jakes_spectrum(speed, symbols, hand_back):
    grid = ResourceGrid(symbols, 32, 15e3, cyclic_prefix_length=8)
    channel = rs.CFOOFDMChannel(TDL("A", 1e-7, 6e9, min_speed=speed), grid, return_channel=True)
    config.seed = 1
    assert_mean(interference(channel, **({"h_freq": channel.draw(600)} if hand_back else {})), jakes(speed, 32))


def test_a_draw_that_was_changed_is_interpolated_or_refused():
    def channel(speed=30.0, prefix=8, symbols=4, **keys):
        grid = ResourceGrid(symbols, 32, 15e3, cyclic_prefix_length=prefix)
        return rs.CFOOFDMChannel(TDL("A", 1e-6, 6e9, min_speed=speed), grid, return_channel=True, **keys)

    config.seed = 1
    slow = channel()
    assert_mean(interference(slow, h_freq=slow.draw(600).numpy()), jakes(30, 32))
    for layer, fix in ((channel(300.0), "doppler_ici"), (channel(symbols=1), "doppler_ici"), (channel(0.0, 1), "isi")):
        with pytest.raises(ValueError, match=f"{fix}=False"):
            interference(layer, 2, h_freq=layer.draw(2).numpy())
    textbook = channel(300.0, 1, doppler_ici=False, isi=False)
    assert interference(textbook, 2, h_freq=textbook.draw(2).numpy()).max() < 1e-10


@pytest.mark.parametrize("hand_back", [False, True])
def test_a_grid_without_a_prefix_gets_one_note_and_its_isi(hand_back):
    grid = ResourceGrid(1, 64, 15e3)
    with pytest.warns(UserWarning, match="no cyclic prefix") as notes:
        channel = rs.CFOOFDMChannel(rs.ExponentialRayleigh(grid.bandwidth), grid, return_channel=True)
    assert len(notes) == 1
    config.seed = 1
    found = interference(channel, 2000, **({"h_freq": channel.draw(2000)} if hand_back else {}))
    # Tap l swaps l of the 64 samples for those of another symbol.
    assert_mean(found, np.sum(rs.system.exponential_profile() * 2 * np.arange(8) / 64))


@pytest.mark.parametrize(
    "keys",
    [
        {"speed": 200, "delay_spread": 3e-6},
        long({"speed": 200}),
        long({"delay_spread": 3e-6, "direction": "uplink"}),
        long({"speed": 200, "num_tx_ant": 2}),
    ],
)
def test_both_domains_give_the_same_signal(keys):
    received = []
    grid = ResourceGrid(3, 32, 15e3, 6 if "direction" in keys else 1, cyclic_prefix_length=4)
    for domain in ("frequency", "time"):
        link = rs.RSSCMALink(rs.Frame(grid), "tdl-a", domain=domain, power=0.2, **keys)
        config.seed = 1
        received.append(link.transmit(4, 0.0, 0.1, None).received)
    for name in ("y", "h_hat"):
        np.testing.assert_allclose(received[0][name], received[1][name], atol=1e-4)


def test_a_saved_model_with_both_interferences_has_its_outputs_and_its_gradient():
    grid = ResourceGrid(2, 16, 15e3, cyclic_prefix_length=1)
    users = rs.IndependentReceivers(TDL("D", 5e-6, 6e9, min_speed=100.0, num_tx_ant=2), 2)
    channel = rs.CFOOFDMChannel(users, grid, True, cfo=[0.1, -0.1], user_gains_db=[0, -6])
    sent = keras.Input([1, 2, 2, 16], dtype="complex64")
    keras.Model(sent, channel(sent)).save("channel.keras")
    x, model = (
        tf.constant(complex_normal(np.random.default_rng(0), 3, 1, 2, 2, 16), "complex64"),
        rs.load_model("channel.keras"),
    )

    def energy(layer):
        config.seed = 1
        with tf.GradientTape() as tape:
            tape.watch(x)
            total = tf.reduce_sum(tf.abs(layer(x)) ** 2)
        return total, tape.gradient(total, x)

    total, gradient = energy(model)
    assert float(total) == pytest.approx(float(energy(channel)[0]), rel=1e-5)
    # The energy is a quadratic form of x, for which Euler's theorem holds.
    assert np.vdot(gradient, x).real == pytest.approx(2 * float(total), rel=1e-4)


@pytest.mark.parametrize("speed", [0.0, 400.0])
def test_normalising_keeps_the_energy_that_doppler_moves_to_other_subcarriers(speed):
    grid = ResourceGrid(2, 32, 15e3, cyclic_prefix_length=8)
    channel = rs.CFOOFDMChannel(TDL("A", 1e-7, 6e9, min_speed=speed), grid, normalize_channel=True)
    config.seed = 1
    y = channel(1j ** np.random.default_rng(0).integers(4, size=(300, 1, 1, 2, 32)))
    assert np.mean(np.abs(y) ** 2) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("loss_db", [0, 10, 90])
def test_a_draw_that_is_too_fast_is_refused_however_weak_it_is(loss_db):
    grid = ResourceGrid(1, 32, 15e3, cyclic_prefix_length=16)

    def layer(speed):
        model = TDL("A", 50e-9, 28e9, min_speed=speed)

        def weak(*call):
            gains, delays = model(*call)
            return gains * 10 ** (-loss_db / 20), delays

        return rs.CFOOFDMChannel(weak, grid, True, channel_profile=rs.ChannelProfile(max_doppler=100, mean_power=1))

    config.seed = 1
    assert np.isfinite(layer(1.0).draw(16)).all()
    with pytest.raises(ValueError, match="changes faster"):
        layer(250.0).draw(16)
