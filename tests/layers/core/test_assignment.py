"""An assignment to a setting takes effect, also in a function that was traced before it, or it raises an error."""

import inspect

import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from tests.support import long

GRID = ResourceGrid(1, 8, 15e3, cyclic_prefix_length=2)
PILOTS = {"cyclic_prefix_length": 4, "pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [0, 1]}
ONES = tf.ones([1, 1, 1, 4], tf.complex64)
each_compilation = pytest.mark.parametrize("jit", [False, True], ids=["graph", "xla"])


def ramp(cfo):
    return np.exp(2j * np.pi * cfo * np.arange(4) / 8).reshape(ONES.shape)


@pytest.mark.parametrize("jit", [False, long(True)], ids=["graph", "xla"])
def test_a_cfo_assigned_after_tracing(jit):
    link = rs.RSSCMALink(backend="tensorflow")
    run = tf.function(lambda: tf.reduce_mean(abs(tf.subtract(*link(64, 40.0)))), jit_compile=jit)
    assert run() < 3e-3
    link.cfo = 0.05
    assert 0.015 < run() < 0.04
    link.cfo = 0
    assert run() < 3e-3
    assert run.experimental_get_tracing_count() == 1


@each_compilation
@pytest.mark.parametrize("place", ["plain", "cond", "loop", "inner", "inner in cond", "inner in loop"])
def test_a_number_reaches_every_place_in_a_graph(place, jit):
    layer = rs.CarrierFrequencyOffset(GRID)
    step = tf.function(lambda y: layer(y)) if "inner" in place else layer

    @tf.function(jit_compile=jit, autograph=False)
    def run(y, is_on):
        if "cond" in place:
            return tf.cond(is_on, lambda: step(y), lambda: y)
        if "loop" in place:
            return tf.while_loop(lambda _: is_on, lambda y: [step(y)], [y], maximum_iterations=1)[0]
        return step(y)

    for layer.cfo in (0, 0.3, -0.1):
        np.testing.assert_allclose(run(ONES, tf.constant(True)), ramp(layer.cfo), atol=1e-6)
    if jit and "loop" in place:
        return  # TensorFlow cannot differentiate a compiled loop from outside.
    with tf.GradientTape() as tape:
        tape.watch(ONES)
        total = tf.math.real(run(ONES, tf.constant(True)))
    np.testing.assert_allclose(tape.gradient(total, ONES), ramp(0.1), atol=1e-6)


@pytest.mark.parametrize("jit", [False, long(True)], ids=["graph", "xla"])
def test_the_channel_and_the_detector_follow_their_settings(jit):
    def layers(cfo, l_min):
        encoder = rs.RSSCMAEncoder(rs.Frame(GRID, alpha=0))
        channel = rs.CFOOFDMChannel(rs.NoFading(), GRID, return_channel=True, cfo=cfo)
        detector = rs.RSSCMADetector(encoder, num_iter=1, leakage_iter=1, cfo=cfo, l_min=l_min)
        x = rs.GridMapper(GRID)(encoder(np.arange(24).reshape(1, 1, 1, 24) % 3 == 0))
        return channel, detector, lambda: detector(*channel(x), 0.0, 0.1)

    channel, detector, run = layers(0, 0)
    run = tf.function(run, jit_compile=jit)
    run()
    channel.cfo, detector.cfo, detector.l_min = 0.2, 0.2, -2
    np.testing.assert_allclose(run(), layers(0.2, -2)[2](), atol=1e-3)


@each_compilation
def test_phase_noise_follows_its_value(jit):
    layer = rs.CarrierFrequencyOffset(GRID, phase_noise=0.01, return_phase=True)
    run = tf.function(lambda: layer(tf.ones([1, 1, 1, 4000]))[1], jit_compile=jit)
    for layer.phase_noise in (0.01, 0.2, 0):
        assert np.diff(run()).std() == pytest.approx(layer.phase_noise, rel=0.05)


@each_compilation
@pytest.mark.parametrize(
    ("name", "value"),
    [("phase_noise", lambda: 0.1), ("cfo", lambda: [[0.1], [0.2]]), ("cfo", lambda: tf.Variable(0.1))],
)
def test_a_function_that_would_need_another_graph_refuses_to_run(name, value, jit):
    layer, y = rs.CarrierFrequencyOffset(GRID), tf.ones([2, 1, 1, 4])
    run = tf.function(lambda: layer(y), jit_compile=jit)
    run()
    setattr(layer, name, value())
    with pytest.raises(ValueError, match=f"traced before {name} was assigned.*new tf.function"):
        run()
    assert not np.allclose(tf.function(lambda: layer(y))(), y)


def test_a_replaced_channel_model_stops_the_functions_that_hold_the_old_one():
    channel = rs.CFOOFDMChannel(rs.NoFading(), GRID)
    functions = [tf.function(lambda: channel(tf.ones([1, 1, 1, 1, 8]))), tf.function(lambda: channel.draw(1))]
    assert all(np.allclose(run(), 1) for run in functions)
    channel.channel_model = rs.IndependentRayleigh(GRID)
    for run in functions:
        with pytest.raises(ValueError, match="traced before channel_model"):
            run()


def test_an_assignment_inside_a_function_is_refused():
    layer = rs.CarrierFrequencyOffset(GRID)
    with pytest.raises(AttributeError, match=r"inside a tf.function"):
        tf.function(lambda: setattr(layer, "cfo", 0.1), autograph=False)()


def test_predict_follows_an_assignment_and_an_export_keeps_its_value():
    layer, y = rs.CarrierFrequencyOffset(GRID), keras.Input([1, 1, 4], dtype="complex64")
    model = keras.Model(y, layer(y))
    model.compile(steps_per_execution=2)
    module = tf.Module()
    module.serve = tf.function(lambda y: layer(y), input_signature=[tf.TensorSpec.from_tensor(ONES)])
    module.serve(ONES)
    for layer.cfo in (0.1, 0.3):
        np.testing.assert_allclose(model.predict(ONES, verbose=0), ramp(layer.cfo), atol=1e-6)
    tf.saved_model.save(module, "export", signatures=module.serve)
    model.export("keras", verbose=False)
    layer.cfo = 0
    np.testing.assert_allclose(tf.saved_model.load("keras").serve(ONES), ramp(0.3), atol=1e-6)
    loaded = tf.saved_model.load("export")
    for output in (loaded.serve(ONES), loaded.signatures["serving_default"](y=ONES)["output_0"]):
        np.testing.assert_allclose(output, ramp(0.3), atol=1e-6)


def every_layer():
    grid, uplink = ResourceGrid(4, 64, 15e3, **PILOTS), ResourceGrid(3, 12, 15e3, 6, **PILOTS)
    frame = rs.Frame(grid)
    encoder, code = rs.RSSCMAEncoder(frame), rs.FrameLDPCEncoder(frame, 0.5)
    polar, full = rs.FramePolarEncoder(frame, 0.5), ResourceGrid(1, 16, 15e3)
    modulator = rs.WaveformModulator(full, "afdm")
    return [
        *(rs.IQImbalance(1, 5), rs.PowerAmplifier(3), rs.TimingOffset(1), rs.ADC(4), rs.PreambleSynchronizer(grid)),
        *(polar, rs.FramePolarDecoder(polar), rs.CommonPolarDecoder(polar)),
        rs.ActivityDetector(rs.RSSCMAEncoder(rs.Frame(uplink))),
        *(modulator, rs.WaveformDetector(rs.RSSCMAEncoder(rs.Frame(full)), modulator)),
        *(frame, encoder, code, rs.RSSCMADetector(encoder), rs.RSSCMALink(), rs.CFOOFDMChannel(rs.NoFading(), grid)),
        rs.RSSCMAPrecoder(rs.RSSCMAEncoder(rs.Frame(grid, num_tx_ant=2))),
        *(one(code) for one in (rs.FrameLDPCDecoder, rs.CommonLDPCDecoder, rs.ExtrinsicLDPCDecoder)),
        *(one(grid) for one in (rs.GridMapper, rs.CarrierFrequencyOffset, rs.CFOCorrector)),
        *(rs.PrefixCFOEstimator(grid), rs.PilotCFOEstimator(grid)),
        *(rs.UplinkCFOEstimator(uplink), rs.UplinkChannelEstimator(uplink, "nearest")),
    ]


def test_every_other_setting_of_every_layer_is_refused():
    layers = every_layer()
    public = [getattr(rs, name) for name in rs.layers.__all__]
    assert {one for one in public if inspect.isclass(one) and issubclass(one, keras.Layer)} < set(map(type, layers))
    for layer in layers:
        names = {*inspect.signature(type(layer)).parameters, "frame", "num_bits", "alpha", "CFO"}
        for name in names.difference(getattr(layer, "_ASSIGNABLE", ())):
            with pytest.raises(AttributeError, match=f"^{name} cannot be assigned"):
                setattr(layer, name, 0.05)


def test_an_assigned_phase_noise_and_the_parts_of_a_link_name_the_fix():
    link = rs.RSSCMALink(ici_aware=True)
    for layer, name, fix in (
        (link, "phase_noise", "Build a new RSSCMALink.*Only cfo"),
        (link, "alpha", "belongs to the frame"),
        (link.detector, "cfo", "give the value to the RSSCMALink"),
        (link.encoder, "private_share", "give the value to the RSSCMALink"),
    ):
        with pytest.raises(AttributeError, match=fix):
            setattr(layer, name, 0.05)


def test_keras_and_a_subclass_keep_their_own_attributes():
    class Counting(rs.RSSCMAEncoder):
        def __init__(self, frame):
            super().__init__(frame)
            self.frame, self.calls = frame, 0

    encoder = Counting(rs.Frame(GRID))
    encoder.calls, encoder.trainable, encoder.name = 1, False, "mine"
    assert (encoder.calls, encoder.trainable, encoder.name) == (1, False, "mine")
    for name in ("private_share", "train_codebook", "precision"):
        with pytest.raises(AttributeError, match="cannot be assigned"):
            setattr(encoder, name, 0.2)
