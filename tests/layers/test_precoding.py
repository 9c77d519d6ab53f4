"""The precoder against Sionna's, against dense matrices, and in Keras models."""

import keras
import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from sionna.phy.channel import gen_single_sector_topology
from sionna.phy.channel.tr38901 import CDL, AntennaArray, UMi
from sionna.phy.mimo import rzf_precoding_matrix
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from tests.layers.rig import pilot_grid
from tests.oracles import complex_normal, dense_phi, exhaustive_uplink_llrs, random_codewords, random_graph
from tests.support import long

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GAINS_DB = np.array([0.0, -3, -6, 2, -9, 1])


def small_grid(precision=None, num_symbols=2):
    return ResourceGrid(num_symbols, 16, 15e3, cyclic_prefix_length=4, precision=precision)


def encoder_for(num_tx_ant, codebook="li2022", alpha=0.5, grid=None, precision="double", **keys):
    frame = rs.Frame(grid or small_grid(precision), codebook, alpha, num_tx_ant=num_tx_ant)
    return rs.RSSCMAEncoder(frame, 0.3, precision=precision, **keys)


def inputs(encoder, batch=3, num_rx_ant=1, seed=0):
    """Bits, and a channel to each user."""
    frame, rng = encoder.frame, np.random.default_rng(seed)
    ends = (frame.codebook.num_users, num_rx_ant, 1, frame.num_tx_ant)
    return rng.integers(2, size=(batch, 1, 1, frame.num_bits)), complex_normal(
        rng, batch, *ends, *frame.data_mask.shape
    )


def by_re(values):
    values = np.asarray(values)
    return values.reshape(*values.shape[:-2], -1)


def unit(columns):
    return columns / np.linalg.norm(columns, axis=-2, keepdims=True)


@settings(max_examples=10, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.sampled_from(["rzf", "zf", "mrt"]), st.integers(2, 7))
def test_the_beams_are_sionnas_on_any_graph(seed, name, num_ant):
    rng, no = np.random.default_rng(seed), 0.2
    graph = random_graph(rng, 3, 6)
    num_ant = max(num_ant, graph.sum(axis=1).max()) if name == "zf" else num_ant
    encoder = encoder_for(num_ant, rs.Codebook(random_codewords(rng, graph, 2), layout="JMK"))
    bits, h = inputs(encoder, num_rx_ant=2, seed=seed)
    precoder = rs.RSSCMAPrecoder(encoder, name, user_gains_db=GAINS_DB, precision="double")
    gains = by_re(precoder(encoder(bits), h, no)[1])[:, :, :, 0]
    h = by_re(h)[:, :, :, 0] * 10 ** (GAINS_DB / 20)[:, None, None, None]
    for resource, places in enumerate(encoder.frame.block_res.T):
        if not len(users := np.flatnonzero(graph[resource])):
            continue
        rows = h[:, users, 0][..., places].transpose(0, 3, 1, 2)
        matched = unit(rows.conj().swapaxes(-1, -2))
        alpha = len(users) * no * (name == "rzf")
        private = matched if name == "mrt" else rzf_precoding_matrix(rows, np.float64(alpha), "double").numpy()
        beams = np.concatenate([private, unit(matched.sum(axis=-1, keepdims=True))], axis=-1)
        expected = np.einsum("brate,bets->brase", h[..., places], beams)
        np.testing.assert_allclose(gains[:, :, :, [*users, 6]][..., places], expected, atol=1e-8)


def test_the_regularisation_and_the_error_of_the_csit_follow_each_users_gain():
    encoder, seen = encoder_for(3, "sdma", 0), []
    bits, h = inputs(encoder, 500)

    def spy(h, no, err_var):
        seen.append((h.numpy(), err_var.numpy()))
        return rzf_precoding_matrix(h, 2 * no + tf.reduce_sum(err_var, axis=1), "double")

    outputs = []
    for rule in (spy, "rzf"):
        sionna.phy.config.seed = 1
        precoder = rs.RSSCMAPrecoder(encoder, rule, 0.3, user_gains_db=[0, -10], precision="double")
        outputs.append(precoder(encoder(bits), h, 0.05)[0])
    np.testing.assert_allclose(*outputs, atol=1e-9)
    [(known, err_var)] = seen
    true = by_re(h)[:, :, 0, 0].transpose(0, 3, 1, 2).reshape(known.shape) * np.sqrt([[1], [0.1]])
    np.testing.assert_allclose(err_var, np.broadcast_to([0.3, 0.03], err_var.shape))
    np.testing.assert_allclose(
        np.mean(np.abs(known - true) ** 2, axis=(0, 2)), [0.3, 0.03], rtol=4 / np.sqrt(known[:, 0].size)
    )


@pytest.mark.parametrize("alpha", [0, 0.25, 0.75])
def test_the_received_grid_is_that_of_the_dense_matrices(alpha):
    encoder = encoder_for(3, alpha=alpha, grid=pilot_grid("double"))
    frame, grid, cfos = encoder.frame, encoder.frame.resource_grid, np.linspace(-0.2, 0.3, 6)
    bits, h = inputs(encoder, num_rx_ant=2)
    streams = encoder(bits)
    x, gains = rs.RSSCMAPrecoder(encoder, user_gains_db=GAINS_DB, precision="double")(streams, h, 0.1)
    model = rs.NoFading(6, 2, "double", num_tx_ant=3)
    y = rs.CFOOFDMChannel(model, grid, precision="double", cfo=cfos, user_gains_db=GAINS_DB)(x, h_freq=h)

    # The streams add up to what one antenna would send.
    single = rs.RSSCMAEncoder(rs.Frame(grid, alpha=alpha), 0.3, precision="double")(bits)
    np.testing.assert_allclose(np.sum(streams, axis=2, keepdims=True), single, atol=1e-12)
    on_grid = np.zeros((3, 7, *frame.data_mask.shape), complex)
    on_grid[..., frame.data_mask] = streams[:, 0]
    on_grid[:, 6] += frame.pilots[0]
    faded = np.einsum("brasof,bsof->braof", gains[:, :, :, 0], on_grid)
    starts = 16 + 48 * np.arange(5)
    for user, cfo in enumerate(cfos):
        expected = faded[:, user] @ dense_phi(cfo, 32).T * np.exp(2j * np.pi * cfo * starts / 32)[:, None]
        np.testing.assert_allclose(y[:, user], expected, atol=1e-9)
    is_pilot = frame.pilots[0] != 0
    np.testing.assert_allclose(x.numpy()[0, 0][:, is_pilot], np.eye(3, 1) * frame.pilots[0][is_pilot])


@pytest.mark.parametrize("name", ["rzf", "zf", "mrt"])
def test_the_mean_sent_energy_is_1(name):
    encoder = encoder_for(4, alpha=0.25, precision="single")
    bits, h = inputs(encoder, 2000)
    x, _ = rs.RSSCMAPrecoder(encoder, name, 0.1)(encoder(bits), h, 0.1)
    energy = np.sum(np.abs(x) ** 2, axis=(1, 2)).mean(axis=(1, 2))
    assert abs(energy.mean() - 1) < 4 * energy.std() / np.sqrt(len(energy))


@pytest.mark.parametrize("backend", ["tensorflow", "numba"])
def test_the_joint_llrs_on_one_resource_are_exact_at_every_receiver(backend):
    encoder = encoder_for(2, "sdma", grid=small_grid("double", 1))
    bits, h = inputs(encoder, num_rx_ant=2)
    x, gains = rs.RSSCMAPrecoder(encoder, precision="double")(encoder(bits), h, 0.2)
    y = np.sum(h * x.numpy()[:, None, None], axis=(3, 4)) + 0.4 * complex_normal(
        np.random.default_rng(1), 3, 2, 2, 1, 16
    )
    llr = rs.RSSCMADetector(encoder, "joint", backend=backend, all_receivers=True, precision="double")(
        y, gains, 0.0, 0.16
    )
    common, private = encoder.frame.split(llr)
    qpsk = rs.system.qam_points(4)[:, None]
    alphabets = np.array([np.sqrt(0.15) * qpsk] * 2 + [np.sqrt(0.7) * qpsk])
    blocks = y[..., 0, :].transpose(0, 1, 3, 2).reshape(-1, 2, 1)
    of_blocks = gains.numpy()[:, :, :, 0, :, 0].transpose(3, 0, 1, 4, 2).reshape(3, -1, 2, 1)
    ours = np.concatenate([private, common], axis=3).reshape(6, 3, 16, 2).swapaxes(1, 2).reshape(-1, 3, 2)
    np.testing.assert_allclose(ours, exhaustive_uplink_llrs(alphabets, blocks, of_blocks, 0.16), atol=1e-6)


@pytest.mark.long
def test_ici_aware_counts_the_true_ici_power_and_cancellation_removes_it():
    encoder = encoder_for(4, alpha=0.25, grid=pilot_grid("double", pilot_ofdm_symbol_indices=[1]))
    grid, cfos = encoder.frame.resource_grid, np.linspace(0.02, 0.12, 6)
    bits, h = inputs(encoder, 400)
    h = np.broadcast_to(h[:1], h.shape)
    x, gains = rs.RSSCMAPrecoder(encoder, precision="double")(encoder(bits), h, 0.01)
    y = rs.CFOOFDMChannel(rs.NoFading(6, num_tx_ant=4), grid, precision="double", cfo=cfos)(x, h_freq=h)
    ici = y - np.sum(rs.effective_channel(h, grid, cfos) * x[:, None, None], axis=(3, 4))
    h_hat = rs.effective_channel(gains, grid, cfos)
    detector = rs.RSSCMADetector(encoder, "joint", ici_aware=True, all_receivers=True, cfo=cfos, precision="double")
    variance = detector._front_end._cancel_ici(detector.checked(y[:1], h_hat[:1], 0.0, 0.0), None)[2]
    by_frame = (np.abs(ici) ** 2 / np.maximum(variance, 1e-30))[..., encoder.frame.data_mask].mean(axis=(2, 3))
    assert (np.abs(by_frame.mean(axis=0) - 1) < 4 * by_frame.std(axis=0) / np.sqrt(len(by_frame))).all()

    def errors(leakage_iter):
        keys = {"ici_aware": True, "leakage_iter": leakage_iter, "cfo": cfos, "precision": "double", "backend": "numba"}
        decided = rs.RSSCMADetector(encoder, "joint", hard_out=True, all_receivers=True, **keys)(
            y[:40], h_hat[:40], 0.0, 1e-4
        ).numpy()
        return np.sum(decided[:, encoder.frame.user_of_bit, 0, np.arange(bits.shape[-1])] != bits[:40, 0, 0])

    assert errors(2) < errors(0) / 2


@pytest.mark.parametrize("name", ["zf", "rzf", "mrt"])
@pytest.mark.parametrize("scale", [0, 1e-8, 1, 1e6])
def test_a_singular_channel_gives_finite_beams(name, scale):
    encoder = encoder_for(3, precision="single")
    bits, h = inputs(encoder)
    x, gains = rs.RSSCMAPrecoder(encoder, name)(encoder(bits), scale * np.ones_like(h), 0.0)
    assert np.isfinite(x).all()
    np.testing.assert_allclose(np.abs(gains).max(axis=4), scale * np.sqrt(3), rtol=1e-3)


def test_beams_of_the_users_own_are_scaled_to_unit_norm():
    encoder = encoder_for(7, precision="single")
    bits, h = inputs(encoder)
    x, gains = rs.RSSCMAPrecoder(encoder)(encoder(bits), h, beams=5 * np.eye(7))
    np.testing.assert_allclose(by_re(x), encoder(bits), atol=1e-6)
    np.testing.assert_allclose(gains, h, atol=1e-6)

    def first_and_last(h, no):
        return tf.ones_like(tf.linalg.adjoint(h)) * np.eye(7, 1), 3 * tf.ones_like(h[:, 0]) * np.eye(7)[6]

    x, _ = rs.RSSCMAPrecoder(encoder, first_and_last)(encoder(bits), h, 0.1)
    streams = encoder(bits).numpy()
    np.testing.assert_allclose(by_re(x)[:, :, 0], streams[:, :, :6].sum(axis=2), atol=1e-6)
    np.testing.assert_allclose(by_re(x)[:, :, 6], streams[:, :, 6], atol=1e-6)


@pytest.mark.parametrize(
    ("beams", "message"),
    [
        (lambda h, no: h[:, :2], r"private beams must have shape \[n=96, num_tx_ant=4, U=3\]"),
        (lambda h, no: tf.linalg.adjoint(h) * np.nan, "NaN among its private beams"),
        (lambda h, no: 1 / 0, r"failed when called with \(h, no\): ZeroDivisionError"),
        (lambda h, no: (h, h, h), r"the pair \(private, common\)"),
    ],
)
def test_faulty_beams_are_named(beams, message):
    encoder = encoder_for(4)
    bits, h = inputs(encoder)
    with pytest.raises(rs.PluginError, match=message):
        rs.RSSCMAPrecoder(encoder, beams)(encoder(bits), h, 0.1)


@pytest.mark.long
def test_a_model_saves_loads_and_compiles_and_its_gradient_is_right():
    encoder = encoder_for(2, grid=small_grid("double", 1), train_codebook=True)
    bits, h = inputs(encoder)
    in_bits, in_h = keras.Input(bits.shape[1:], dtype="float64"), keras.Input(h.shape[1:], dtype="complex128")
    x, gains = rs.RSSCMAPrecoder(encoder, user_gains_db=GAINS_DB, precision="double")(encoder(in_bits), in_h, 0.3)
    model = rs.NoFading(6, precision="double", num_tx_ant=2)
    channel = rs.CFOOFDMChannel(model, encoder.frame.resource_grid, precision="double", user_gains_db=GAINS_DB)
    llr = rs.RSSCMADetector(encoder, "joint", num_iter=2, precision="double")(channel(x, h_freq=in_h), gains, 0.0, 0.3)
    model = keras.Model([in_bits, in_h], llr)
    data = [tf.constant(bits, tf.float64), tf.constant(h)]
    [weight] = model.trainable_weights
    direction = np.random.default_rng(0).normal(size=weight.shape)
    weight.assign_add(0.1 * direction)
    model.save("model.keras")
    np.testing.assert_allclose(rs.load_model("model.keras")(data), model(data), atol=1e-9)

    @tf.function(jit_compile=True)
    def loss_and_gradient():
        with tf.GradientTape() as tape:
            loss = tf.reduce_mean(tf.nn.softplus(model(data) * (1 - 2 * data[0])))
        return loss, tape.gradient(loss, weight)

    before, gradient = loss_and_gradient()
    weight.assign_add(1e-6 * direction)
    assert float(loss_and_gradient()[0] - before) / 1e-6 == pytest.approx(np.sum(gradient * direction), rel=1e-3)


def test_a_learnt_precoders_weights_are_the_links_and_get_a_gradient():
    class Learnt(keras.layers.Layer):
        def __init__(self):
            super().__init__()
            self.loading = self.add_weight((), "ones")

        def call(self, h, no):
            return rzf_precoding_matrix(h, self.loading * no)

    learnt = Learnt()
    frame = rs.Frame(small_grid(), alpha=0)
    link = rs.RSSCMALink(frame, "rayleigh", num_tx_ant=2, precoder=learnt, num_iter=1, hard_out=False)
    with tf.GradientTape() as tape:
        b, llr = link(2, 5.0)
        loss = tf.reduce_mean(tf.nn.softplus(llr * (1 - 2 * b)))
    [gradient] = tape.gradient(loss, link.trainable_weights)
    assert 0 < abs(gradient) < np.inf


def test_a_link_is_rebuilt_from_its_config_and_both_domains_agree():
    keys = {"num_tx_ant": 3, "precoder": "zf", "csit_error": 0.01, "power": 0.3, "num_taps": 3, "cfo": 0.05}
    link = rs.RSSCMALink(rs.Frame(small_grid()), user_gains_db=GAINS_DB, **keys)
    received = []
    for changes in ({}, {"domain": "time"}):
        copy = rs.RSSCMALink.from_config(link.get_config() | {"name": "copy", **changes})
        sionna.phy.config.seed = 1
        received.append(copy.transmit(2, 0.0, 0.05, None).received)
    for name in ("y", "h_hat"):
        np.testing.assert_allclose(received[0][name], received[1][name], atol=2e-3)
    assert received[0]["h_hat"].shape == [2, 6, 1, 1, 7, 2, 16]


def arrays():
    return [AntennaArray(1, columns, "single", "V", "omni", 3.5e9) for columns in (1, 4)]


def cdl():
    return rs.IndependentReceivers(CDL("C", 1e-7, 3.5e9, *arrays(), "downlink", min_speed=10.0), 6)


def umi():
    model = UMi(3.5e9, "low", *arrays(), "downlink", enable_pathloss=False, enable_shadow_fading=False)
    model.set_topology(*gen_single_sector_topology(8, 6, "umi"))
    return model


@pytest.mark.parametrize("model", [cdl, long(umi)])
def test_sionnas_arrays_serve_a_link(model):
    sionna.phy.config.seed = 1
    frame = rs.Frame(ResourceGrid(2, 32, 15e3, cyclic_prefix_length=16), alpha=0)
    link = rs.RSSCMALink(frame, model(), num_tx_ant=4, normalize_channel=True, backend="numba")
    b, b_hat = link(8, 25.0)
    assert np.mean(b != b_hat) < 1e-2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rs.RSSCMALink(num_tx_ant=2, precoder="zf"), 'each of the 3 users.*Use precoder = "rzf"'),
        (lambda: rs.RSSCMALink(None, "awgn", num_tx_ant=4, precoder="zf"), "all users have the same channel"),
        (lambda: rs.RSSCMALink(num_tx_ant=2, direction="uplink"), "num_rx_ant counts those of the base station"),
        (lambda: rs.RSSCMALink(num_tx_ant=2, num_rx=1), "num_rx must be 6 in this precoded downlink"),
        (lambda: rs.RSSCMALink(None, rs.NoFading(6, num_tx_ant=4)), "give the link that num_tx_ant"),
        (lambda: rs.RSSCMALink(None, rs.NoFading(num_tx_ant=4), num_tx_ant=4), "wrap it in IndependentReceivers"),
        (lambda: rs.RSSCMALink(rs.Frame(small_grid(), num_tx_ant=2), num_tx_ant=4), "does not fit the frame"),
        (lambda: rs.RSSCMALink(num_tx_ant=2, precoder="mmse"), "register_precoder"),
        (lambda: rs.RSSCMALink(num_tx_ant=2, csit_error=-10), "csit_error must be from 0"),
        (lambda: rs.RSSCMAPrecoder(encoder_for(1)), r"Frame\(resource_grid, num_tx_ant=...\)"),
        (lambda: rs.RSSCMAPrecoder(one := encoder_for(2))(one(inputs(one)[0]), inputs(one)[1]), "Pass no="),
    ],
)
def test_a_misfit_names_its_fix(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"num_tx_ant": 2}, "knows nothing of the beams.*optimal"),
        ({"precoder": "mrt"}, "precoder has no effect with num_tx_ant = 1"),
        ({"csit_error": 0.1}, "csit_error has no effect with num_tx_ant = 1"),
    ],
)
def test_warnings(keys, message):
    with pytest.warns(UserWarning, match=message):
        rs.RSSCMALink(**keys)
