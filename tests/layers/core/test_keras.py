import keras
import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid
from tensorflow.python.autograph.impl import api as autograph_api

import sionna_rsscma as rs
from tests.layers.channel.test_channel import MODELS, PROFILES
from tests.layers.rig import pilot_grid, send
from tests.oracles import random_codewords
from tests.support import long, python


def functional_link(precision="single"):
    grid = ResourceGrid(1, 32, 15e3, cyclic_prefix_length=8, precision=precision)
    encoder = rs.RSSCMAEncoder(rs.Frame(grid), 0.05, train_codebook=True, train_share=True, precision=precision)
    model = rs.ExponentialRayleigh(grid.bandwidth, precision=precision)
    bits = keras.Input([1, 1, 160], dtype=encoder.rdtype.name)
    x = rs.GridMapper(grid, precision)(encoder(bits))
    y, h = rs.CFOOFDMChannel(model, grid, return_channel=True, cfo=0.01, precision=precision)(x, 1e-3)
    detector = rs.RSSCMADetector(encoder, num_iter=2, ici_aware=True, cfo=0.01, precision=precision, name="detector")
    return keras.Model(bits, detector(y, h, 0.0, 1e-3)), encoder


@pytest.mark.parametrize("precision", ["single", long("double")])
def test_a_model_loads_in_a_new_process_with_equal_outputs(precision):
    model, encoder = functional_link(precision)
    for weight in encoder.weights:
        weight.assign_add(0.05 * np.random.default_rng(0).normal(size=weight.shape))
    model.save("link.keras")
    sionna.phy.config.seed = 1
    expected = model(np.ones((3, 1, 1, 160)))
    python(
        "import sionna_rsscma, keras, numpy as np, sionna.phy; model = keras.saving.load_model('link.keras');"
        "assert len(model.trainable_weights) == 2;"
        "sionna.phy.config.seed = 1; np.save('llr.npy', model(np.ones((3, 1, 1, 160))))"
    )
    assert np.load("llr.npy").dtype == encoder.rdtype
    np.testing.assert_allclose(np.load("llr.npy"), expected, rtol=1e-5, atol=1e-4)


def reloaded(layer, *shapes, **constants):
    inputs = [keras.Input(shape[1:], dtype=dtype) for shape, dtype in shapes]
    keras.Model(inputs, layer(*inputs, **constants)).save("layer.keras")
    return rs.load_model("layer.keras").layers[-1]


@pytest.mark.parametrize("name", ["tdl", "cdl", "block", "exponential"])
def test_sionnas_channel_models_are_saved_too(name):
    channel = rs.CFOOFDMChannel(MODELS[name](), pilot_grid(), True, cfo=0.1)
    x, outputs = send(rs.RSSCMAEncoder(rs.Frame(pilot_grid())), 2)[1], []
    for layer in (channel, reloaded(channel, (x.shape, "complex64"))):
        sionna.phy.config.seed = 1
        outputs.append(layer(x, 0.1))
    assert np.array_equal(*outputs)


def test_a_data_set_says_why_it_cannot_be_saved():
    with pytest.raises(TypeError, match="without the channel"):
        rs.CFOOFDMChannel(MODELS["dataset"](), pilot_grid(), channel_profile=PROFILES["dataset"]).get_config()


def test_the_other_layers_are_saved_too():
    grid, rng = pilot_grid(), np.random.default_rng(0)
    code = rs.FrameLDPCEncoder(rs.Frame(grid), 0.5)
    samples, on_grid = (rng.normal(size=shape).astype(np.complex64) for shape in ((2, 1, 1, 240), (2, 1, 1, 5, 32)))
    for layer, array, constants in [
        (rs.CarrierFrequencyOffset(grid, 0.2), samples, {}),
        (rs.CFOCorrector(grid, l_min=-2), on_grid, {"cfo": 0.1}),
        (rs.PrefixCFOEstimator(grid, 3), samples * np.exp(0.1j * np.arange(240), dtype=np.complex64), {}),
        (rs.PilotCFOEstimator(grid), on_grid, {}),
        (code, np.ones((2, code.num_bits), np.float32), {}),
        (rs.FrameLDPCDecoder(code, 2), rng.normal(size=(2, 360)).astype(np.float32), {}),
    ]:
        loaded = reloaded(layer, (array.shape, array.dtype.name), **constants)
        np.testing.assert_allclose(loaded(array, **constants), layer(array, **constants), atol=1e-6)


def test_a_link_is_rebuilt_from_its_config():
    link = rs.RSSCMALink(rs.Frame(pilot_grid()), cfo=[0.01] * 6, power=0.2, csi="ls", num_iter=1, hard_out=False)
    outputs = []
    for layer in (link, rs.RSSCMALink.from_config(link.get_config())):
        sionna.phy.config.seed = 1
        outputs.append(layer(2, 20.0))
    np.testing.assert_allclose(*outputs, atol=1e-3)


@pytest.mark.parametrize("receiver", [long("soft-sic"), "joint"])
def test_gradients_under_xla_equal_finite_differences(receiver, caplog):
    grid = ResourceGrid(1, 8, 15e3, precision="double")
    encoder = rs.RSSCMAEncoder(rs.Frame(grid), 0.1, train_codebook=True, train_share=True, precision="double")
    detector = rs.RSSCMADetector(encoder, receiver, num_iter=2, ici_aware=True, cfo=0.05, precision="double")
    channel = rs.CFOOFDMChannel(rs.NoFading(), grid, return_channel=True, cfo=0.05, precision="double")
    bits = np.random.default_rng(0).integers(2, size=(150, 1, 1, 1, 40)).astype(float)

    def loss():
        llr = detector(*channel(encoder(bits)), 0.0, 0.02)
        return tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(bits[:, 0], llr))

    @tf.function(jit_compile=True)
    def gradients():
        with tf.GradientTape() as tape:
            value = loss()
        return tape.gradient(value, detector.trainable_weights)

    for weight, gradient in zip(detector.trainable_weights, gradients(), strict=True):
        step, values = 1e-6 * np.random.default_rng(1).normal(size=weight.shape), []
        for move in (step, -2 * step, step):
            weight.assign_add(move)
            values.append(float(loss()))
        assert np.sum(gradient * step) == pytest.approx((values[0] - values[1]) / 2, rel=1e-4)
    assert "casting" not in caplog.text


@pytest.mark.long
def test_fit_trains_a_random_codebook_and_keeps_its_form():
    sionna.phy.config.seed, rng, grid = 1, np.random.default_rng(0), ResourceGrid(1, 4, 15e3)
    graph = rs.Codebook.load("huawei").factor_graph
    encoder = rs.RSSCMAEncoder(rs.Frame(grid, random_codewords(rng, graph, 4), alpha=0), train_codebook=True)
    untrained = encoder.codebook.min_distance
    bits, no = keras.Input([1, 1, 1, 12]), 10**-0.9 / 3
    y, h = rs.CFOOFDMChannel(rs.NoFading(), grid, return_channel=True)(encoder(bits), no)
    model = keras.Model(bits, rs.RSSCMADetector(encoder, num_iter=3)(y, h, 0.0, no))
    model.compile(keras.optimizers.Adam(0.02), keras.losses.BinaryCrossentropy(from_logits=True), jit_compile=True)
    data = rng.integers(2, size=(2**16, 1, 1, 1, 12)).astype(np.float32)
    losses = model.fit(data, data[:, 0], batch_size=256, epochs=2, verbose=0).history["loss"]
    assert losses[1] < losses[0]
    assert np.array_equal(encoder.codebook.factor_graph, graph)
    assert np.mean(np.sum(np.abs(encoder.codewords) ** 2, axis=-1)) == pytest.approx(1, abs=1e-5)
    assert encoder.frame.codebook.min_distance == encoder.codebook.min_distance > 2 * untrained


def test_the_numba_back_end_refuses_gradients():
    encoder = rs.RSSCMAEncoder(rs.Frame(ResourceGrid(1, 4, 15e3)), train_codebook=True)
    with tf.GradientTape() as tape:
        llr = rs.RSSCMADetector(encoder, backend="numba")(send(encoder, 2)[1], np.ones([1] * 6 + [4]), 0.0, 0.1)
    with pytest.raises(ValueError, match="no gradients"):
        tape.gradient(llr, encoder.trainable_weights)


def test_autograph_leaves_the_public_functions_alone(monkeypatch):
    """It would slow each trace, and warn of the syntax that it does not know."""
    grid = ResourceGrid(1, 8, 15e3)
    link = rs.RSSCMALink(rs.Frame(grid), "awgn")
    channel = rs.CFOOFDMChannel(rs.NoFading(), grid)
    convert, modules = autograph_api._convert_actual, []
    monkeypatch.setattr(
        autograph_api, "_convert_actual", lambda code, *more: modules.append(code.__module__) or convert(code, *more)
    )

    @tf.function
    def pipeline(cfo):
        taps = tf.ones([1, 1, 1, 1, 1, 8, 1], tf.complex64)
        h = rs.effective_channel(channel.draw(1), grid, cfo) * rs.time_to_effective_channel(taps, grid, cfo, 0)
        return h, rs.wiener_phase([1, 1, 8], 0.01), link.transmit(1, 0.1, cfo, 0.1)[0]

    pipeline.get_concrete_function(tf.TensorSpec([]))
    assert modules == [__name__]
