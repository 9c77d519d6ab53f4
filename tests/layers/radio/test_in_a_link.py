"""The impairments in `RSSCMALink`: against a plain simulation on samples, and what its receiver knows of them."""

import keras
import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from tests.oracles import complex_normal
from tests.support import long, python

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ALL = {"tx_iq_gain_db": 1, "tx_iq_phase_deg": 5, "pa_backoff_db": 3, "rx_iq_gain_db": 1, "adc_bits": 4}


def frame_of(num_symbols=1, size=32, prefix=8, num_tx=1, precision=None, **keys):
    return rs.Frame(ResourceGrid(num_symbols, size, 15e3, num_tx, 1, prefix, precision=precision), **keys)


def probe(link, batch=4, no=0.0, cfo=0.0, taps=None):
    sionna.phy.config.seed = 1
    (_, received), probes = link.probed(batch, link.conditions(no, cfo), None, taps)
    return received, probes


def clean_grid(link, received):
    return rs.GridMapper(link.resource_grid, link.precision)(link.encoder(received["bits"][:, None, None])).numpy()


def residual(link, received):
    """What the receiver's channel does not explain of y."""
    return received["y"] - np.sum(received["h_hat"] * clean_grid(link, received)[:, None, None], axis=(3, 4))


@pytest.mark.parametrize("domain", ["frequency", "time"])
@pytest.mark.parametrize("offsets", [[-3], [32], [-32, -1, 0, 5, 6, 20]])
def test_a_timing_offset_gives_the_samples_of_a_plain_convolution(offsets, domain):
    users = len(offsets)
    frame = frame_of(5, num_tx=users, precision="double")
    keys = {"timing_offset": offsets, "domain": domain, "precision": "double"}
    link = rs.RSSCMALink(frame, "taps", tap_delays=[0, 1, 3], power=0.3, **keys)
    taps = complex_normal(np.random.default_rng(0), 1, users, 1, 3)
    received, _ = probe(link, 1, cfo=0.1, taps=tf.constant(taps))
    windows = np.fft.ifft(np.fft.ifftshift(clean_grid(link, received)[0, :, 0], -1), norm="ortho")
    sent = np.concatenate([windows[..., -8:], windows], -1).reshape(users, -1)
    paths = [(user, offset + delay, at) for user, offset in enumerate(offsets) for at, delay in enumerate((0, 1, 3))]
    samples = sum(taps[0, user, 0, at] * np.roll(sent[user], lag) for user, lag, at in paths)
    samples = samples * np.exp(2j * np.pi * 0.1 * np.arange(200) / 32)
    expected = np.fft.fftshift(np.fft.fft(samples.reshape(5, 40)[:, 8:], norm="ortho"), -1)
    # The first and the last symbol also hear other frames.
    np.testing.assert_allclose(received["y"][0, 0, 0, 1:4], expected[1:4], atol=1e-9)


@pytest.mark.parametrize("offset", [-5, 14])
def test_a_timing_offset_on_a_moving_channel_between_samples_is_a_longer_delay(offset):
    """An early signal is one that comes a whole OFDM symbol less late, read one symbol later."""
    extra = offset % 40

    def paths(delay):
        def model(batch_size, num_time_steps, sampling_frequency):
            times = np.arange(num_time_steps) / sampling_frequency - (delay - offset) / 480e3 * (delay == extra)
            gains = np.array([[0.8], [0.6j]]) * np.exp(2j * np.pi * np.array([[300], [-450]]) * times)
            lags = np.broadcast_to((np.array([0.4, 2.7]) + delay) / 480e3, [batch_size, 1, 1, 2])
            return np.broadcast_to(gains, [batch_size, 1, 1, 1, 1, 2, num_time_steps]), lags

        return model

    frame, keys = frame_of(5, precision="double"), {"power": 0.3, "precision": "double"}
    shifted = probe(rs.RSSCMALink(frame, paths(0), timing_offset=offset, **keys))[0]["y"]
    delayed = probe(rs.RSSCMALink(frame, paths(extra), **keys))[0]["y"]
    later = int(offset < 0)
    np.testing.assert_allclose(shifted[..., 1:4, :], delayed[..., 1 + later : 4 + later, :], atol=2e-3)


@pytest.mark.parametrize("offset", [1, 25])
def test_an_offset_within_the_free_part_of_the_prefix_leaves_no_interference(offset):
    link = rs.RSSCMALink(timing_offset=offset, power=0.1)
    assert np.abs(residual(link, probe(link)[0])).max() < 1e-4
    link = rs.RSSCMALink(timing_offset=offset + 26, power=0.1)
    assert np.abs(residual(link, probe(link)[0])).max() > 1e-3


@pytest.mark.parametrize(
    ("make", "keys"),
    [
        (lambda: frame_of(size=128), {"channel_model": "rayleigh"}),
        (lambda: frame_of(2, 128, num_tx=6, alpha=0.75), {"channel_model": "rayleigh", "timing_offset": 0}),
        (lambda: frame_of(size=128, prefix=32), {"timing_offset": -2}),
        (lambda: frame_of(size=128, num_tx_ant=4), {}),
    ],
)
def test_the_radiated_power_stays_and_perfect_csi_and_ici_aware_explain_the_rest(make, keys):
    frame = make()
    link = rs.RSSCMALink(frame, power=0.3, ici_aware=True, **ALL | keys)
    received, probes = probe(link, 300, no=1e-3)
    x, streams = probes["x"]().numpy(), link.encoder(received["bits"][:, None, None]).numpy()
    streams = streams.reshape(*streams.shape[:3], *frame.data_mask.shape)
    radiated, clean = (np.mean(np.sum(np.abs(one) ** 2, axis=2), axis=(0, 2, 3)) for one in (x, streams))
    np.testing.assert_allclose(radiated, clean, rtol=0.015)
    linear = np.sum(received["h_hat"] * streams[:, None, None], axis=(3, 4))
    rest = received["y"].numpy() - linear
    # Beams and early samples take a little of the signal that the channel does not show.
    loss = 0.025 if keys.get("timing_offset") or frame.num_tx_ant > 1 else 0.005
    assert abs(np.vdot(linear, rest)) / np.vdot(linear, linear).real < loss
    assert np.mean(np.abs(rest) ** 2) == pytest.approx(np.mean(received["no"]), rel=0.15)
    assert np.mean(received["no"]) > 0.02


def test_ici_aware_knows_where_the_image_falls():
    link = rs.RSSCMALink(rx_iq_gain_db=2, ici_aware=True, power=0.3)
    received, _ = probe(link, 400)
    assert np.mean(np.abs(residual(link, received)) ** 2 / received["no"]) == pytest.approx(1, abs=0.02)


def test_the_mmf_allocation_counts_the_image_the_distortion_and_the_isi():
    def share(**keys):
        link = rs.RSSCMALink(**keys)
        return float(link.mmf_share(link.conditions(1e-6, 0.0)))

    for keys, level in (
        ({"tx_iq_gain_db": 1, "tx_iq_phase_deg": 5}, 10**-2.283),
        ({"adc_bits": 4}, 1 / (10**1.938 - 1)),
        ({"channel_model": "awgn", "timing_offset": -4}, 8 / 128),
    ):
        assert share(**keys) == pytest.approx(rs.mmf_share(1e-6, interference=level), rel=0.003)
    predicted = rs.analysis.ber("li2022", 30, refined=True, rel_se=0.2, pa_backoff_db=4, adc_bits=5).private_share
    assert share(pa_backoff_db=4, adc_bits=5) == pytest.approx(predicted, rel=0.03)


@pytest.mark.parametrize("at", ["tx", "rx"])
def test_a_users_impairment_has_the_slot_of_the_built_in_ones(at):
    frame = frame_of(2)

    @rs.register_impairment("mine", at=at, oversampling=4 if at == "tx" else 1)
    def mine(level=0):
        if at == "rx":
            return rs.IQImbalance(level)
        return lambda x: x * tf.cast((1 + (tf.abs(x) ** 2 / 10 ** (level / 10)) ** 2) ** -0.25, x.dtype)

    built_in = {"pa_backoff_db": 3} if at == "tx" else {"rx_iq_gain_db": 3}
    expected = probe(rs.RSSCMALink(frame, power=0.2, **built_in), cfo=0.1)[0]
    received = probe(rs.RSSCMALink(frame, power=0.2, impairments="mine", **{"mine.level": 3}), cfo=0.1)[0]
    np.testing.assert_allclose(received["y"], expected["y"], atol=1e-5)
    np.testing.assert_allclose(received["h_hat"], expected["h_hat"], rtol=1e-5 if at == "tx" else 0.07)


def test_a_receivers_impairment_with_memory_reads_the_true_cyclic_prefix():
    @rs.register_impairment("late", at="rx")
    def late():
        return rs.TimingOffset(7)

    frame = frame_of(4)
    keys = {"channel_model": "taps", "tap_delays": [0, 4], "power": 0.2}
    own, built_in = (rs.RSSCMALink(frame, **keys, **one) for one in ({"impairments": ["late"]}, {"timing_offset": 7}))
    np.testing.assert_allclose(probe(own)[0]["y"][..., 1:, :], probe(built_in)[0]["y"][..., 1:, :], atol=1e-5)


class Turn(keras.Layer):
    def __init__(self):
        super().__init__()
        self.angle = self.add_weight((), keras.initializers.Constant(1.0))
        self.built = True

    def call(self, samples):
        return 0.5 * samples * tf.exp(tf.complex(0.0, self.angle * tf.abs(samples) ** 2 / 20 + 1))


@pytest.mark.parametrize("at", ["tx", "rx"])
def test_perfect_csi_includes_the_gain_of_a_users_layer_whose_weight_is_trained(at):
    rs.register_impairment("turn", at=at)(Turn)
    link = rs.RSSCMALink(frame_of(), "awgn", power=0.3, impairments=["turn"], hard_out=False)
    received = probe(link, 50)[0]
    assert np.mean(np.abs(residual(link, received)) ** 2) < 0.01
    assert np.mean(np.abs(received["y"]) ** 2) == pytest.approx(1 if at == "tx" else 0.25, rel=0.05)
    with tf.GradientTape() as tape:
        loss = tf.reduce_sum(link(2, 10.0)[1])
    [gradient] = tape.gradient(loss, link.trainable_weights)
    assert np.isfinite(gradient)
    assert gradient != 0


@pytest.mark.parametrize("uplink", [False, long(True)])
def test_a_codebook_has_a_gradient_through_all_impairments_and_a_saved_link_keeps_them(uplink):
    keys = ALL | {"timing_offset": -1, "cfo_ppm": 0.5, "carrier_frequency": 3e9}
    frame = frame_of(num_tx=6 if uplink else 1, alpha=0.75)
    link = rs.RSSCMALink(frame, train_codebook=True, hard_out=False, num_iter=1, **keys)
    assert link.cfo == pytest.approx([0.1])
    sionna.phy.config.seed = 1
    with tf.GradientTape() as tape:
        llr = link(2, 10.0)[1]
    [gradient] = tape.gradient(llr, link.trainable_weights)
    assert np.isfinite(gradient).all()
    assert np.any(gradient)
    keras.saving.save_model(link, "link.keras")
    loaded = keras.saving.load_model("link.keras")
    sionna.phy.config.seed = 1
    np.testing.assert_allclose(loaded(2, 10.0)[1], llr, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("channel", ["exponential", long(TDL("C", 3e-7, 3.5e9, min_speed=3.0))])
@pytest.mark.parametrize(("offset", "cfo"), [(50, 3.3), (-128, -16), (128, 1)])
def test_a_preamble_leaves_no_interference_without_noise(offset, cfo, channel):
    link = rs.RSSCMALink(None, channel, power=0.2, timing_offset=offset, cfo_correction="preamble")
    received, probes = probe(link, 20, cfo=cfo)
    np.testing.assert_allclose(probes["cfo_hat"](), cfo, atol=1e-4 if channel == "exponential" else 0.01)
    assert np.abs(residual(link, received)).max() < (2e-3 if channel == "exponential" else 0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cfo": 0.1, "cfo_hz": 100}, "takes the place of cfo"),
        ({"cfo_hz": 1e7}, "half the band"),
        ({"cfo_correction": "preamble", "cfo": 16.5}, "inside ±16 "),
        ({"cfo_correction": "prefix", "cfo_hz": 9e3}, 'use cfo_correction = "preamble"'),
        ({"cfo_correction": "preamble", "direction": "uplink"}, "no single rotation"),
        ({"cfo_correction": "preamble", "channel_model": "rayleigh"}, "channel with delays"),
        ({"timing_offset": 1, "channel_model": "rayleigh"}, "channel with delays"),
        ({"timing_offset": [0, 1, 2, 3, 4, 5]}, "one number in this downlink"),
        ({"timing_offset": [0, 1], "direction": "uplink"}, "each of the 6 users"),
        ({"timing_offset": -129}, "±128 samples"),
        ({"impairments": ["clipper"]}, "register_impairment"),
        ({"impairments": [lambda samples: samples]}, "does not say where it acts"),
    ],
)
def test_what_cannot_work_is_refused_when_the_link_is_built(keys, message):
    with pytest.raises(ValueError, match=message):
        rs.RSSCMALink(**keys)


def test_a_users_impairment_of_another_shape_is_refused():
    rs.register_impairment("short", at="tx")(lambda: lambda samples: samples[..., 1:])
    with pytest.raises(rs.PluginError, match=r"impairment 'short'.*samples=160"):
        rs.RSSCMALink(impairments=["short"])


@pytest.mark.long
def test_no_two_ffts_wait_for_each_other_under_a_users_xla():
    """Without `prepare_process`, XLA's FFTs share one pool of threads, in which two at once can deadlock."""
    keys = ALL | {"timing_offset": -1, "cfo": 0.05, "cfo_correction": "preamble", "ici_aware": True}
    program = f"""
import os; os.environ.pop("XLA_FLAGS", None)
import tensorflow as tf, sionna_rsscma as rs
link = tf.function(rs.RSSCMALink(**{keys}), jit_compile=True)
print(max(float(tf.reduce_mean(tf.abs(tf.subtract(*link(2000, 30.0))))) for _ in range(5)))"""
    assert float(python(program)) < 0.3
