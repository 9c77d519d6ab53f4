"""What a Sionna pipeline needs of a frame and of a link: blocks for a neural receiver, the noise, and training."""

import keras
import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from hypothesis import given, settings
from hypothesis import strategies as st
from sionna.phy.channel import AWGN
from sionna.phy.mapping import BinarySource
from sionna.phy.ofdm import ResourceGrid, ResourceGridMapper

import sionna_rsscma as rs
from sionna_rsscma.eval.config.reader import load_config
from tests.oracles import qpsk_rayleigh
from tests.support import long

PILOTS = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}
MODES = [None, {"jit_compile": False}, {"jit_compile": True}]


def in_mode(function, mode):
    return function if mode is None else tf.function(function, **mode)


@settings(max_examples=25)
@given(
    st.sampled_from([0, 0.1, 0.25, 0.5, 0.7, 1]),
    st.sampled_from(["interleaved", "localized"]),
    st.sampled_from([1, 6]),
    st.booleans(),
    st.sampled_from([("huawei", {}), ("ofdma", {"codebook_size": 16, "num_users": 6})]),
)
def test_a_blocks_elements_hold_the_symbols_of_the_bits_that_from_blocks_takes(
    alpha, mapping, num_tx, has_pilots, book
):
    nulls = {"num_guard_carriers": (2, 1), "dc_null": True, **PILOTS} if has_pilots else {}
    grid = ResourceGrid(3, 22, 15e3, num_tx=num_tx, **nulls)
    frame = rs.Frame(grid, book[0], alpha, mapping, **book[1])
    codewords, width = frame.codebook.codewords, frame.codebook.bits_per_symbol
    num_users, _, num_resources = codewords.shape
    by_block = np.random.default_rng(0).integers(2, size=(2, 1, 1, frame.num_blocks, frame.bits_per_block))
    x = ResourceGridMapper(grid)(rs.RSSCMAEncoder(frame, 0.2)(frame.from_blocks(by_block)))

    symbols = by_block.reshape(2, frame.num_blocks, -1, width) @ 2 ** np.arange(width)[::-1]
    private = codewords[np.arange(num_users), symbols[..., -num_users:]].sum(axis=2)
    common = sionna.phy.mapping.qam(width)[symbols[..., :num_resources]]
    share = np.where(np.arange(frame.num_blocks) < frame.num_joint_blocks, 0.2, alpha < 0.5)[:, None]
    expected = np.sqrt(1 - share) * common + np.sqrt(share * num_resources / num_users) * private
    np.testing.assert_allclose(np.sum(frame.to_blocks(x), axis=(1, 2)), expected, atol=1e-5)
    used = frame.to_blocks(tf.gather(x, grid.effective_subcarrier_ind, axis=-1))
    np.testing.assert_array_equal(used, frame.to_blocks(x))


def test_blocks_serve_a_keras_model_a_graph_and_a_channel_of_one_symbol():
    frame = rs.Frame(ResourceGrid(3, 12, 15e3, **PILOTS), alpha=0.25)
    values = np.random.default_rng(0).normal(size=(5, 3, 12)).astype("f4")

    def receiver(y):
        return frame.from_blocks(keras.ops.repeat(frame.to_blocks(y), 5, axis=-1))

    model = keras.Model(y := keras.Input([3, 12]), receiver(y))
    model.save("model.keras")
    unknown_batch = tf.function(receiver, [tf.TensorSpec([None, 3, 12])], jit_compile=True)
    for other in (keras.saving.load_model("model.keras"), unknown_batch):
        np.testing.assert_array_equal(other(values), receiver(values))
    np.testing.assert_array_equal(frame.to_blocks(values[:, :1]), frame.to_blocks(values[:, :1].repeat(3, 1)))
    with pytest.raises(ValueError, match=r"fft_size=12.*got \[5, 12, 3\]"):
        frame.to_blocks(values.swapaxes(1, 2))
    with pytest.raises(ValueError, match="num_blocks=6, bits_per_block=20"):
        frame.from_blocks(values)


@pytest.mark.long
def test_a_small_network_on_blocks_comes_within_twice_the_ber_of_the_mpa():
    sionna.phy.config.seed = 1
    keras.utils.set_random_seed(1)
    grid = ResourceGrid(1, 128, 15e3)
    frame = rs.Frame(grid, alpha=0)
    encoder, to_grid, no = rs.RSSCMAEncoder(frame), ResourceGridMapper(grid), frame.ebnodb2no(6)
    hidden = [keras.layers.Dense(128, "relu") for _ in range(3)]
    network = keras.Sequential([*hidden, keras.layers.Dense(frame.bits_per_block)])
    optimizer = keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(5e-3, 3000))

    def link(batch_size):
        b = BinarySource()([batch_size, 1, 1, frame.num_bits])
        blocks = frame.to_blocks(y := AWGN()(to_grid(encoder(b)), no))
        return b, y, frame.from_blocks(network(tf.concat([tf.math.real(blocks), tf.math.imag(blocks)], -1)))

    @tf.function(jit_compile=True)
    def step():
        with tf.GradientTape() as tape:
            b, _, llr = link(32)
            loss = tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(b, llr))
        optimizer.apply(tape.gradient(loss, network.trainable_weights), network.trainable_weights)

    link(1)
    for _ in range(3000):
        step()
    b, y, llr = link(500)
    mpa = rs.RSSCMADetector(encoder)(y, np.ones([1] * 6 + [128]), 0.0, no)
    assert np.mean((llr.numpy() > 0) != b.numpy()) < 2 * np.mean((mpa.numpy() > 0) != b.numpy())


@pytest.mark.parametrize("overhead", [False, True])
def test_the_frames_noise_variance_is_the_sent_energy_of_a_bit_and_that_of_eval(overhead):
    grid = ResourceGrid(4, 24, 15e3, num_tx=6, cyclic_prefix_length=6, **PILOTS)
    frame = rs.Frame(grid, alpha=0.25)
    sionna.phy.config.seed = 1
    x = ResourceGridMapper(grid)(rs.RSSCMAEncoder(frame)(BinarySource()([2000, 1, 1, frame.num_bits]))).numpy()
    energy = np.sum(np.abs(x) ** 2, axis=(1, 2, 4)).mean(axis=0)
    per_bit = (energy.sum() * 30 / 24 if overhead else energy[[0, 2, 3]].sum()) / (frame.num_bits / 2)
    no = in_mode(lambda ebno_db: frame.ebnodb2no(ebno_db, 0.5, overhead), MODES[2])(tf.constant([0.0, 10.0]))
    np.testing.assert_allclose(no, [per_bit, per_bit / 10], rtol=0.005)
    keys = {"direction": "uplink", "alpha": 0.25, "fft_size": 24, "cyclic_prefix": 6, "num_ofdm_symbols": 4}
    [point] = load_config(keys | {"pilot_symbols": [1], "ebno_db": 7, "ebno_overhead": overhead}).points
    assert float(frame.ebnodb2no(7, overhead=overhead)) == pytest.approx(point.no, rel=1e-6)


@pytest.mark.parametrize("mode", [None, long(MODES[1]), MODES[2]])
def test_each_example_has_its_own_ebno(mode):
    sionna.phy.config.seed = 1
    link = rs.RSSCMALink(rs.Frame(ResourceGrid(1, 128, 15e3), alpha=1), "rayleigh")
    b, b_hat = in_mode(lambda ebno_db: link(400, ebno_db), mode)(tf.tile([0.0, 10.0], [200]))
    bers = np.mean(np.reshape(b != b_hat, [200, 2, -1]), axis=2)
    expected = [qpsk_rayleigh(0), qpsk_rayleigh(10)]
    assert np.all(np.abs(bers.mean(axis=0) - expected) < 4 * bers.std(axis=0) / 200**0.5)


@pytest.mark.parametrize(
    "keys",
    [
        {"csi": "ls", "interpolation": "lmmse", "csi_error": 1e-3, "cfo": 0.02, "ici_aware": True},
        long({"direction": "uplink", "csi": "ls", "receiver": "joint", "cfo": 0.05, "leakage_iter": 1}),
        long({"num_tx_ant": 4, "csit_error": 0.01}),
        long({"channel_model": "tdl-a", "speed": 30, "domain": "time", "coderate": 0.7, "outer_iter": 2}),
    ],
)
def test_an_example_gets_the_llrs_of_a_whole_batch_at_its_ebno(keys):
    num_tx = 6 if "direction" in keys else 1
    grid = ResourceGrid(3, 48, 15e3, num_tx, cyclic_prefix_length=12, **PILOTS)
    link = rs.RSSCMALink(rs.Frame(grid), power=0.2, hard_out=False, **keys)

    def llrs(ebno_db):
        sionna.phy.config.seed = 1
        return link(3, ebno_db)[1].numpy()

    expected = [llrs(level)[example] for example, level in enumerate([0.0, 6.0, 12.0])]
    np.testing.assert_allclose(llrs([0.0, 6.0, 12.0]), expected, rtol=1e-2, atol=1e-2)


def test_what_cannot_differ_between_examples_is_refused():
    with pytest.raises(ValueError, match="train_share=True or with a fraction as power"):
        rs.RSSCMALink()(2, [10.0, 20.0])
    with pytest.raises(ValueError, match="batch_size=3"):
        rs.RSSCMALink(power=0.1)(3, [10.0, 20.0])
    with pytest.raises(ValueError, match="train_share starts from a number"):
        rs.RSSCMALink(power="mmf", train_share=True)


@pytest.mark.parametrize("mode", [None, long(MODES[1]), long(MODES[2])])
def test_a_link_learns_its_private_power_fraction_and_is_saved_with_it(mode):
    sionna.phy.config.seed = 1
    frame = rs.Frame(ResourceGrid(1, 32, 15e3))
    link = rs.RSSCMALink(frame, "awgn", power=0.003, train_share=True, hard_out=False, num_iter=3)
    optimizer = keras.optimizers.Adam(0.3)

    def step():
        with tf.GradientTape() as tape:
            b, llr = link(16, tf.linspace(12.0, 16.0, 16))
            loss = tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(b, llr))
        optimizer.apply(tape.gradient(loss, link.trainable_weights), link.trainable_weights)
        return loss

    step = in_mode(step, mode)
    losses = [float(step()) for _ in range(8)]
    share = float(link.encoder.private_share)
    assert losses[-1] < 0.8 * losses[0]
    assert link.frame.codebook.private_share == share > 0.015
    keras.saving.save_model(link, "link.keras")
    assert float(keras.saving.load_model("link.keras").encoder.private_share) == share
