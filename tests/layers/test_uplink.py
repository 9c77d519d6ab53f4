"""The uplink's layers, against dense matrices, exhaustive search and the downlink."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy.special import logsumexp
from sionna.phy import config
from sionna.phy.channel import ApplyTimeChannel, cir_to_time_channel
from sionna.phy.channel.tr38901 import TDL, AntennaArray, UMi
from sionna.phy.channel.utils import gen_single_sector_topology
from sionna.phy.ofdm import LSChannelEstimator, OFDMDemodulator, OFDMModulator, ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.layers.receiver.blocks import Beliefs
from sionna_rsscma.system import qam_points
from tests.layers.rig import by_block, send, through_fading
from tests.oracles import complex_normal, dense_phi, exhaustive_uplink_llrs, random_codewords

CFOS = [-0.2, 0.12, -0.04, 0.2, 0.04, -0.12]
TREE = random_codewords(np.random.default_rng(0), [[1, 1, 1, 0], [0, 0, 1, 1], [0, 0, 0, 1]], 4)
PILOTS = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [0, 1, 4]}
backends = pytest.mark.parametrize("backend", ["tensorflow", "numba"])


@pytest.fixture(autouse=True)
def _seed():
    config.seed = 1


def encoder_for(num_tx=6, codebook="li2022", alpha=0.5, shape=(2, 14), precision="double", **pilots):
    grid = ResourceGrid(*shape, 15e3, num_tx, cyclic_prefix_length=4, precision=precision, **pilots)
    return rs.RSSCMAEncoder(rs.Frame(grid, codebook, alpha), 0.3, precision=precision)


@pytest.mark.parametrize("alpha", [0, 0.25, 0.75, 1])
def test_the_users_send_the_terms_of_the_downlinks_sum(alpha):
    up, down = encoder_for(alpha=alpha), encoder_for(1, alpha=alpha)
    (_, x), (_, whole) = send(up, 2000), send(down, 2000)
    np.testing.assert_allclose(np.sum(x, axis=1, keepdims=True), whole, atol=1e-12)
    np.testing.assert_allclose(np.mean(np.abs(x[:, :, 0]) ** 2, axis=0), up.sent_energy(up.private_share), atol=0.08)
    np.testing.assert_array_equal(np.abs(x).sum(axis=0).reshape(6, -1) > 0, up.frame.is_used())
    used = (np.abs(x).sum(axis=0).reshape(6, -1)[:, up.frame.block_res] > 0).any(axis=1)
    np.testing.assert_array_equal(used, (alpha < 1) * up.frame.codebook.factor_graph.T + (alpha > 0) * np.eye(6, 4) > 0)


def test_the_channel_is_the_sum_of_dense_matrices_in_both_domains():
    grid, rng = encoder_for().frame.resource_grid, np.random.default_rng(0)
    x, cfo = complex_normal(rng, 3, 6, 1, 2, 14), rng.uniform(-0.4, 0.4, (3, 6))
    model = rs.ExponentialRayleigh(grid.bandwidth, 3, num_rx_ant=2, precision="double", num_tx=6)
    channel, config.seed = rs.CFOOFDMChannel(model, grid, False, True, "double", cfo=cfo), 2
    (y, h), config.seed = channel(x), 2
    gains, delays = model(3, 38)
    g = np.fft.fftshift(np.fft.fft(gains[:, 0, :, :, 0, :, 0], 14), axes=-1)
    for frame, antenna, symbol in np.ndindex(3, 2, 2):
        turns = np.exp(2j * np.pi * cfo[frame] * (18 * symbol + 4) / 14)
        paths = [turns[j] * dense_phi(cfo[frame, j], 14) @ np.diag(g[frame, antenna, j]) for j in range(6)]
        expected = sum(path @ sent for path, sent in zip(paths, x[frame, :, 0, symbol], strict=True))
        np.testing.assert_allclose(y[frame, 0, antenna, symbol], expected, atol=1e-12)
        np.testing.assert_allclose(h[frame, 0, antenna, :, 0, symbol], list(map(np.diag, paths)), atol=1e-12)
    taps = rs.CarrierFrequencyOffset(grid, cfo, "double")(cir_to_time_channel(grid.bandwidth, gains, delays, 0, 2))
    samples = ApplyTimeChannel(36, 3, "double")(OFDMModulator(4, "double")(x), taps)
    np.testing.assert_allclose(OFDMDemodulator(14, 0, 4, "double")(samples), y, atol=1e-6)
    np.testing.assert_allclose(rs.time_to_effective_channel(taps, grid, 0.0, 0), h, atol=1e-6)


@pytest.mark.parametrize("receiver", ["sic", "genie-sic", "soft-sic", "joint"])
@pytest.mark.parametrize(("alpha", "passes"), [(0.25, 0), (0.75, 1)])
def test_with_equal_gains_and_cfos_it_is_the_downlink(receiver, alpha, passes):
    encoders, g = (
        (encoder_for(alpha=alpha), encoder_for(1, alpha=alpha)),
        complex_normal(np.random.default_rng(1), 3, 1, 2, 1, 1, 1, 14),
    )
    results = []
    for encoder in encoders:
        grid, (bits, x), config.seed = encoder.frame.resource_grid, send(encoder, 3), 3
        channel = rs.CFOOFDMChannel(rs.NoFading(), grid, False, True, "double", cfo=0.05)
        y, h = channel(x, 0.02, h_freq=np.repeat(g, grid.num_tx, axis=3))
        keys = {"ici_aware": True, "cfo": 0.05, "leakage_iter": passes, "precision": "double"}
        results.append((y, rs.RSSCMADetector(encoder, receiver, num_iter=2, **keys)(y, h, 0.0, 0.02, bits=bits)))
    for up, down in zip(*results, strict=True):
        np.testing.assert_allclose(up, down, atol=1e-7)


@backends
@pytest.mark.parametrize(("rule", "reduce"), [("sum-product", logsumexp), ("max-log", np.max)])
@pytest.mark.parametrize(("num_tx", "alpha", "strength"), [(4, 0, 0), (4, 0.5, 0), (4, 0.5, 3), (1, 0.5, 3), (1, 0, 3)])
def test_on_a_tree_with_two_antennas_the_extrinsic_llrs_are_those_of_exhaustive_search(
    num_tx, alpha, strength, rule, reduce, backend
):
    encoder = encoder_for(num_tx, TREE, alpha, (1, 7))
    frame, (_, y, h) = encoder.frame, through_fading(encoder, 2, 0.2, cfo=0.05, num_rx_ant=2, num_tx=num_tx)
    prior = strength * np.random.default_rng(2).normal(size=(2, 1, 1, frame.num_bits))
    detector = rs.RSSCMADetector(encoder, "joint", rule, 4, backend=backend, precision="double")

    def blocks(grid):
        return grid.reshape(2, 2, -1)[..., frame.block_res].swapaxes(1, 2).reshape(-1, 2, 3)

    def variables(llr):
        return np.concatenate([by_block(frame, part) for part in frame.split(llr)[::-1] if part.shape[-1]], axis=1)

    alphabets = list(frame.codebook.codewords * np.sqrt((0.3 if alpha else 1) * 3 / 4))
    alphabets += [np.sqrt(0.7) * np.outer(qam_points(4), unit) for unit in np.eye(3)] if alpha else []
    gains = [blocks(h[:, :, :, index % 4 % num_tx]) for index in range(len(alphabets))]
    expected = exhaustive_uplink_llrs(alphabets, blocks(y), gains, 0.2, variables(prior), reduce)
    np.testing.assert_allclose(
        variables(detector(y, h, 0.0, 0.2, prior=prior if strength else None)), expected, atol=1e-9
    )


@pytest.mark.parametrize("num_tx", [1, 6])
def test_sure_priors_cancel_all_leakage_and_the_pilots_too(num_tx):
    encoder = encoder_for(num_tx, alpha=0.25, shape=(5, 12), **PILOTS)
    bits, y, h = through_fading(encoder, 2, None, CFOS if num_tx > 1 else 0.2, num_tx=num_tx)
    clean = np.sum(h * send(encoder, 2)[1].numpy()[:, None, None], axis=(3, 4))
    keys, prior = {"receiver": "joint", "num_iter": 1, "precision": "double"}, 1e4 * (2.0 * bits - 1)
    cancelling = rs.RSSCMADetector(encoder, leakage_iter=1, cfo=CFOS if num_tx > 1 else 0.2, **keys)
    expected = rs.RSSCMADetector(encoder, **keys)(clean, h, 0.0, 0.1, prior=prior)
    np.testing.assert_allclose(cancelling(y, h, 0.0, 0.1, prior=prior), expected, atol=1e-7)


def test_without_beliefs_the_variance_is_the_mean_energy():
    encoder = encoder_for(codebook="huawei", alpha=0.75)
    beliefs = Beliefs(tf.zeros([4, 4, 1, 6], tf.float64), tf.zeros([6, 4, 1, 2], tf.float64))
    mean, variance = beliefs.moments(encoder, encoder.private_share)
    np.testing.assert_allclose(mean, 0, atol=1e-12)
    np.testing.assert_allclose(variance[0], encoder.sent_energy(encoder.private_share), atol=1e-12)


def test_without_noise_each_cfo_and_channel_is_found():
    encoder = encoder_for(shape=(5, 48), **PILOTS)
    grid, (_, x) = encoder.frame.resource_grid, send(encoder, 20)
    model = rs.ExponentialRayleigh(grid.bandwidth, 3, precision="double", num_tx=6)
    y, h, cfo = rs.CFOOFDMChannel(model, grid, False, True, "double", cfo_spread=0.25, return_cfo=True)(x)
    assert 0.2 < np.abs(cfo).max() < 0.25
    estimator = rs.UplinkCFOEstimator(grid, precision="double")
    assert estimator.max_cfo == 48 / 2 / 52
    np.testing.assert_allclose(estimator(y), cfo, atol=1e-3)
    h_hat = rs.UplinkChannelEstimator(grid, "lmmse", model, precision="double")(y, 1e-9, cfo)[0]
    np.testing.assert_allclose(h_hat, h, atol=1e-4)


def test_the_estimates_are_sionnas_without_a_cfo_and_their_variance_is_true_with_one():
    encoder = encoder_for(shape=(5, 48), precision="single", **PILOTS)
    grid, (_, y, h) = encoder.frame.resource_grid, through_fading(encoder, 300, 0.01, CFOS, num_tx=6)
    estimator = rs.UplinkChannelEstimator(grid, "linear", rs.ExponentialRayleigh(grid.bandwidth, 3, num_tx=6))
    np.testing.assert_allclose(estimator(y, 0.01)[0], LSChannelEstimator(grid, "lin")(y, 0.01)[0], atol=1e-4)
    h_hat, err_var = estimator(y, 0.01, CFOS)
    assert np.mean(np.abs(h_hat - h) ** 2) == pytest.approx(np.mean(err_var), rel=0.2)


@pytest.mark.parametrize("channel", ["taps", "tdl-a"])
def test_both_domains_cancel_alike(channel):
    frame, errors = rs.Frame(ResourceGrid(1, 64, 15e3, 6, cyclic_prefix_length=20), "huawei", 0), []
    keys = {"cfo": CFOS, "leakage_iter": 3, "num_iter": 4}
    for domain in ("frequency", "time"):
        more = {"tap_delays": [0, 4]} if channel == "taps" else {}
        b, b_hat = rs.RSSCMALink(frame, channel, domain=domain, **keys, **more)(40, 35.0)
        errors.append(np.mean(b != b_hat))
    assert max(errors) < 2e-3  # It is 5e-2 without the cancellation.


@pytest.mark.long
def test_a_model_saves_loads_and_trains_under_xla():
    grid = ResourceGrid(1, 8, 15e3, 6, cyclic_prefix_length=8)
    encoder = rs.RSSCMAEncoder(rs.Frame(grid, alpha=0), train_codebook=True)
    channel = rs.CFOOFDMChannel(rs.IndependentTransmitters(TDL("A", 1e-7, 3.5e9), 6), grid, False, True, cfo=CFOS)
    inputs, bits = keras.Input([1, 1, encoder.frame.num_bits]), send(encoder, 4)[0].astype(np.float32)
    y, h = channel(rs.GridMapper(grid)(encoder(inputs)), 0.1)
    model = keras.Model(inputs, rs.RSSCMADetector(encoder, num_iter=1, leakage_iter=1, cfo=CFOS)(y, h, 0.0, 0.1))
    model.save("uplink.keras")
    loaded, config.seed = rs.load_model("uplink.keras"), 5
    expected, config.seed = model(bits), 5
    np.testing.assert_array_equal(loaded(bits), expected)

    gains, (weight,) = complex_normal(np.random.default_rng(0), 4, 1, 1, 6, 1, 1, 8), encoder.trainable_weights

    @tf.function(jit_compile=True)
    def loss_and_gradient():
        with tf.GradientTape() as tape:
            llr = model.layers[-1](*channel(model.layers[2](encoder(bits)), h_freq=gains), 0.0, 0.3)
            loss = tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(bits, llr))
        return loss, tape.gradient(loss, weight)

    loss, gradient = loss_and_gradient()
    weight.assign_sub(1e-3 * gradient / tf.norm(gradient))
    assert float(loss - loss_and_gradient()[0]) == pytest.approx(1e-3 * float(tf.norm(gradient)), rel=0.05)


def test_sionnas_urban_model_fits_as_it_is():
    user, station = (AntennaArray(1, columns, "single", "V", "omni", 3.5e9) for columns in (1, 2))
    model = UMi(3.5e9, "low", user, station, "uplink")
    model.set_topology(*gen_single_sector_topology(4, 6, "umi"))
    frame = rs.Frame(ResourceGrid(1, 32, 15e3, 6, cyclic_prefix_length=16), alpha=0)
    b, b_hat = rs.RSSCMALink(frame, model, normalize_channel=True, num_iter=4)(4, 30.0)
    np.testing.assert_array_equal(b, b_hat)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cfo_correction": "known"}, "Set leakage_iter"),
        ({"cfo_correction": "prefix"}, 'cfo_correction = "pilots"'),
        ({"csi": "ls"}, "needs pilots"),
        ({"csi": "channel-only", "leakage_iter": 1}, "cannot cancel"),
        ({"channel_model": rs.NoFading()}, "IndependentTransmitters"),
        ({"frame": rs.Frame(ResourceGrid(1, 8, 15e3))}, "ResourceGrid with num_tx = 6"),
        ({"cfo_spread": -1}, "cfo_spread"),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        rs.RSSCMALink(direction="uplink", **keys)
