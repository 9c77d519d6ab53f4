"""The link is a chain of parts: it runs the public layers, asks for facts, and changes nothing outside itself."""

import random

import keras
import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from sionna.phy.channel import RayleighBlockFading
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.layers.receiver.front_end import choose_front_end
from tests.layers.rig import send
from tests.oracles import complex_normal, dense_phi
from tests.support import python

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def small_grid(num_tx=1, precision=None):
    return ResourceGrid(2, 16, 15e3, num_tx, cyclic_prefix_length=12, precision=precision)


def test_the_link_and_the_public_channel_with_doppler_ici_receive_the_same_grid():
    grid, model = small_grid(), TDL("A", 30e-9, 3.5e9, min_speed=60.0)
    link = rs.RSSCMALink(rs.Frame(grid), model, power=0.2)
    sionna.phy.config.seed = 1
    b, received = link.transmit(3, 1e-4, 0.03, None)
    x = rs.GridMapper(grid)(link.encoder(b[:, None, None]))

    def through_layer(**options):
        channel = rs.CFOOFDMChannel(model, grid, return_channel=True, cfo=0.03, **options)
        sionna.phy.config.seed = 1
        link.codec.draw_bits(3)  # The link draws its bits before its channel.
        return channel(x, 1e-4)

    y, h = through_layer()
    np.testing.assert_allclose(y, received["y"], atol=1e-5)
    np.testing.assert_allclose(h, received["h_hat"], atol=1e-5)
    assert np.abs(through_layer(doppler_ici=False)[0] - y).max() > 1e-2


def test_doppler_ici_of_a_frequency_shift_is_that_of_the_same_cfo():
    """One path with a Doppler shift of ε subcarriers is a CFO of ε, whose matrix is known."""
    grid, shift = small_grid(precision="double"), 0.01

    def shifted(batch_size, num_time_steps, sampling_frequency):
        turns = np.exp(2j * np.pi * shift * 15e3 * np.arange(num_time_steps) / sampling_frequency)
        return np.broadcast_to(turns, [batch_size, 1, 1, 1, 1, 1, num_time_steps]), np.zeros([batch_size, 1, 1, 1])

    x = complex_normal(np.random.default_rng(0), 1, 1, 1, 2, 16)
    y = rs.CFOOFDMChannel(shifted, grid, precision="double")(x).numpy()[0, 0, 0, 0]
    np.testing.assert_allclose(
        y, np.exp(2j * np.pi * shift * 12 / 16) * dense_phi(shift, 16) @ x[0, 0, 0, 0], atol=1e-4
    )


def test_the_oscillators_can_be_at_the_receiver_of_several_transmitters():
    grid, rng = small_grid(3, "double"), np.random.default_rng(0)
    x, g = complex_normal(rng, 1, 3, 1, 2, 16), complex_normal(rng, 1, 1, 1, 3, 1, 1, 16)
    model = rs.NoFading(num_tx=3)
    at_receiver = rs.CFOOFDMChannel(
        model, grid, precision="double", oscillator_at="receiver", cfo_spread=0.2, return_cfo=True
    )
    y, cfo = at_receiver(x, h_freq=g)
    assert cfo.shape == [1, 1]
    first = np.exp(2j * np.pi * cfo.numpy().item() * 12 / 16) * dense_phi(cfo.numpy().item(), 16)
    np.testing.assert_allclose(y[0, 0, 0, 0], first @ np.sum(g[0, 0, 0, :, 0, 0] * x[0, :, 0, 0], axis=0), atol=1e-12)
    # The released default takes this channel for an uplink.
    assert rs.CFOOFDMChannel(model, grid, precision="double", return_cfo=True)(x)[1].shape == [1, 3]
    assert rs.CFOOFDMChannel.from_config(at_receiver.get_config())(x)[1].shape == [1, 1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: rs.effective_channel(
                tf.ones([1, 2, 1, 3, 1, 1, 16], tf.complex64), small_grid(), 0.1, oscillator_at="transmitter"
            ),
            "needs one receiver",
        ),
        (
            lambda: rs.CarrierFrequencyOffset(small_grid(), oscillator_at="transmitter")(tf.ones([1, 1, 1, 5])),
            "must be the channel taps",
        ),
        (lambda: rs.CFOOFDMChannel(rs.NoFading(), small_grid(), oscillator_at="user"), "one of receiver, transmitter"),
        (lambda: rs.Frame(small_grid(), direction="uplink"), "does not fit the uplink"),
        (lambda: rs.RSSCMALink(num_rx=3), "num_rx must be 1 or 6"),
        (lambda: rs.RSSCMALink(num_rx=1, cfo=[0.1] * 6), "num_rx must be 6"),
        (lambda: rs.RSSCMALink(num_rx=6, direction="uplink"), "num_rx must be 1 in this uplink"),
        (lambda: rs.RSSCMALink(detector="zf"), "detector must be one of mpa, ml, ep"),
    ],
)
def test_an_explicit_fact_that_does_not_fit_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_num_rx_gives_each_user_a_receiver_without_a_list_of_cfos():
    def llrs(**options):
        link = rs.RSSCMALink(rs.Frame(small_grid()), num_iter=1, hard_out=False, **options)
        sionna.phy.config.seed = 1
        return link(2, 20.0)[1]

    np.testing.assert_allclose(llrs(num_rx=6, cfo=0.02), llrs(cfo=[0.02] * 6), rtol=1e-4)
    with pytest.warns(UserWarning, match="num_rx has no effect with a given channel_model"):
        rs.RSSCMALink(channel_model=rs.NoFading(), num_rx=6)


def test_a_call_may_give_the_detector_its_fft_window():
    link = rs.RSSCMALink(rs.Frame(small_grid(), alpha=0), cfo=0.2, leakage_iter=1)
    inputs = link.transmit(2, 1e-2, 0.2, None).received
    expected = rs.RSSCMADetector(link.encoder, leakage_iter=1, l_min=-4)(**inputs)
    np.testing.assert_array_equal(link.detector(**inputs, l_min=tf.constant(-4)), expected)
    assert not np.allclose(link.detector(**inputs), expected, rtol=0.1)


@given(
    seed=st.integers(0, 99), num_tx=st.sampled_from([1, 6]), num_rx_ant=st.integers(1, 3), share=st.floats(0.05, 0.9)
)
def test_the_front_ends_vectors_are_the_sum_of_each_stream_times_its_gain(seed, num_tx, num_rx_ant, share):
    encoder = rs.RSSCMAEncoder(rs.Frame(small_grid(num_tx, "double"), alpha=0.25), share, precision="double")
    frame, (bits, x) = encoder.frame, send(encoder, 2, seed)
    h = complex_normal(np.random.default_rng(seed), 2, 1, num_rx_ant, num_tx, 1, 2, 16)
    y = np.sum(h * x.numpy()[:, None, None], axis=(3, 4))
    front_end = choose_front_end(encoder, tf.float64)
    inputs = rs.RSSCMADetector(encoder, precision="double").checked(y, h, 0.0, 0.1)
    vectors = front_end.vectors(front_end(inputs, None), is_joint=True)

    common, private = (2 * part[..., ::2] + part[..., 1::2] for part in frame.split(bits[:, 0, 0]))
    indices = np.concatenate([private, np.pad(common, [(0, 0), (0, 0), (0, private.shape[-1] - common.shape[-1])])], 1)
    sent = vectors.symbols.numpy()[np.arange(10)[:, None], indices]
    np.testing.assert_allclose(vectors.y, np.einsum("fqask,fsqk->fqak", vectors.h, sent), atol=1e-9)


def test_building_a_link_leaves_tensorflow_unseeded():
    program = """
import sionna_rsscma as rs, tensorflow as tf
from sionna.phy.channel import RayleighBlockFading
rs.RSSCMALink(channel_model=RayleighBlockFading(1, 1, 1, 1))
print(*(float(tf.function(lambda: tf.random.normal([]))()) for _ in range(2)))"""
    first, second = python(program).split()
    assert first != second


def global_noise(batch_size, num_time_steps, sampling_frequency):
    gain = tf.random.normal([]) + keras.random.normal([]) + np.random.normal() + random.random()
    return tf.cast(tf.fill([batch_size, 1, 1, 1, 1, 1, 1], 1 + gain / 100), tf.complex64), tf.zeros(
        [batch_size, 1, 1, 1]
    )


@pytest.mark.parametrize("model", [RayleighBlockFading(1, 1, 1, 1), global_noise])
def test_building_a_link_does_not_change_what_seeded_generators_draw_next(model):
    def draws(between):
        keras.utils.set_random_seed(5)
        tf.random.normal([]), keras.random.normal([])
        between()
        return [
            float(draw) for draw in (tf.random.normal([]), keras.random.normal([]), np.random.normal(), random.random())
        ]

    try:
        assert draws(lambda: rs.RSSCMALink(channel_model=model)) == draws(lambda: None)
    finally:
        tf.random.set_seed(None)


def test_a_model_that_draws_from_the_global_generators_is_measured_the_same_every_time():
    first, second = (
        rs.RSSCMALink(None, global_noise, normalize_channel=False).reception.channel.model.profile.power_error
        for _ in range(2)
    )
    assert first == second > 0
