"""The default back end, which takes the CPU kernel for a large batch. No program may notice more than its speed."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.kernels import mpa
from sionna_rsscma.layers.core import acceleration
from sionna_rsscma.layers.receiver import block_detector
from tests.support import long, python

GRID = ResourceGrid(1, 128, 15e3, cyclic_prefix_length=32)
BATCH, NO = 130, 0.01


@pytest.fixture
def kernel_calls(monkeypatch):
    calls, run = [], mpa.run_on_blocks
    monkeypatch.setattr(mpa, "run_on_blocks", lambda *arguments: calls.append(None) or run(*arguments))
    return calls


@pytest.fixture(scope="module")
def encoder():
    return rs.RSSCMAEncoder(rs.Frame(GRID), train_codebook=True)


@pytest.fixture(scope="module")
def detectors(encoder):
    return [rs.RSSCMADetector(encoder, num_iter=5, backend=backend) for backend in (None, "tensorflow")]


@pytest.fixture(scope="module")
def signals(encoder):
    config.seed = 1
    bits = np.random.default_rng(0).integers(2, size=(BATCH, 1, 1, 640))
    channel = rs.CFOOFDMChannel(rs.ExponentialRayleigh(GRID.bandwidth), GRID, cfo=0.02, return_channel=True)
    return channel(rs.GridMapper(GRID)(encoder(bits)), NO)


@pytest.fixture(scope="module")
def expected(detectors, signals):
    return detectors[1](*signals, 0.0, NO).numpy()


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=2e-3, atol=2e-3)


def test_a_large_batch_takes_the_kernel_and_is_traced_once(detectors, signals, expected, kernel_calls, monkeypatch):
    y, h = signals
    assert_same(detectors[0](y[:4], h[:4], 0.0, NO), expected[:4])
    assert not kernel_calls
    assert_same(detectors[0](y, h, 0.0, NO), expected)
    assert kernel_calls
    monkeypatch.setattr(block_detector, "call_kernel", None)
    for size in (128, 129):
        assert_same(detectors[0](y[:size], h[:size], 0.0, NO * (1 + size * 1e-9)), expected[:size])


@pytest.mark.parametrize("batch", [BATCH, long(None)])
def test_a_graph_serves_xla_and_gradients_after_it_was_traced(encoder, detectors, signals, kernel_calls, batch):
    y, h = signals
    specs = [tf.TensorSpec([batch, *one.shape[1:]], one.dtype) for one in signals]
    ours = tf.function(lambda y, h: detectors[0](y, h, 0.0, NO), input_signature=specs)

    def theirs(y, h):
        return detectors[1](y, h, 0.0, NO)

    if batch is None:
        assert_same(ours(y[:3], h[:3]), theirs(y[:3], h[:3]))
        assert not kernel_calls
    assert_same(ours(y, h), theirs(y, h))
    assert kernel_calls
    assert_same(tf.function(ours.get_concrete_function(), jit_compile=True)(y, h), theirs(y, h))

    def gradients(function):
        with tf.GradientTape() as tape:
            tape.watch(y)
            loss = tf.reduce_mean(tf.tanh(function(y, h) / 10))
        return tape.gradient(loss, [y, *encoder.trainable_weights])

    for function in (ours, lambda y, h: detectors[0](y, h, 0.0, NO)):
        for found, wanted in zip(gradients(function), gradients(theirs), strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-3 * np.abs(wanted).max())


@pytest.mark.parametrize("way", ["signature", long("traced while saving"), long("keras"), long("xla")])
@pytest.mark.long
def test_an_export_runs_in_another_process(detectors, signals, expected, way, tmp_path):
    module = tf.Module()
    module.weights = [weight.value for weight in detectors[0].encoder.weights]
    module.serve = tf.function(lambda y, h: detectors[0](y, h, 0.0, NO), jit_compile=way == "xla")
    if way == "keras":
        inputs = [keras.Input(one.shape[1:], dtype="complex64") for one in signals]
        keras.Model(inputs, detectors[0](*inputs, 0.0, NO)).export(tmp_path, verbose=False)
    else:
        traced = module.serve.get_concrete_function(*signals)
        tf.saved_model.save(module, tmp_path, signatures=traced if way == "signature" else {})
    np.savez(tmp_path / "signals.npz", *signals)
    call = {"signature": "signatures['serving_default'](y=y, h=h)['output_0']", "keras": "serve([y, h])"}
    python(
        f"import numpy as np, tensorflow as tf; y, h = map(tf.constant, np.load('{tmp_path}/signals.npz').values());"
        f"model = tf.saved_model.load('{tmp_path}'); np.save('{tmp_path}/llr', model.{call.get(way, 'serve(y, h)')})"
    )
    assert_same(np.load(tmp_path / "llr.npy"), expected)


@pytest.mark.parametrize(
    "keys",
    [
        {"cfo": 0.05, "phase_noise": 0.01},
        long({"direction": "uplink", "cfo_spread": 0.1, "leakage_iter": 1, "receiver": "joint"}),
        long({"channel_model": "tdl-d", "speed": 30, "domain": "time", "receiver": "genie-sic"}),
        long({"coderate": 0.5, "receiver": "soft-sic", "power": 0.3, "outer_iter": 2, "ldpc_iter": 3}),
        long({"num_tx_ant": 2, "power": 0.3, "receiver": "joint", "csit_error": 0.01, "precision": "double"}),
    ],
    ids=str,
)
def test_a_link_draws_the_same_numbers_and_gives_the_same_llrs(keys, kernel_calls):
    outputs, decoder = [], {"ldpc_backend": "tensorflow"} if "coderate" in keys else {}
    for backend in ("tensorflow", None):
        link = rs.RSSCMALink(**keys, num_iter=3, backend=backend, hard_out=False, **decoder)
        assert not kernel_calls
        config.seed = 3
        outputs.append([link(size, ebno_db) for size, ebno_db in ((128, 12.0), (BATCH, 14.0))][-1])
    assert kernel_calls
    np.testing.assert_array_equal(outputs[0][0], outputs[1][0])
    # A hard decision at a tie may round either way, and a decoder enlarges a rounding error.
    assert np.mean(np.isclose(outputs[0][1], outputs[1][1], rtol=2e-3, atol=2e-3)) > 0.998


def test_a_channel_follows_its_model_and_its_cfo_between_large_calls():
    model = TDL("A", 1e-8, 3.5e9)
    channel, x = rs.CFOOFDMChannel(model, GRID, return_channel=True), tf.ones([BATCH, 1, 1, 1, 128])
    for model.delay_spread, channel.cfo in ((1e-8, 0.0), (1e-6, 0.0), (1e-6, 0.2)):
        config.seed = 2
        ours = channel(x, NO)
        config.seed = 2
        with tf.GradientTape():  # This keeps the call eager.
            theirs = channel(x, NO)
        for found, wanted in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-5)


def test_a_loop_of_small_eager_calls_moves_to_the_kernel(encoder, signals, expected, kernel_calls, monkeypatch):
    monkeypatch.setattr(acceleration, "_MOST_PLAIN_CALLS", 2)
    detector, (y, h) = rs.RSSCMADetector(encoder, num_iter=5), signals
    for number in range(3):
        assert_same(detector(y[:4], h[:4], 0.0, NO), expected[:4])
        assert bool(kernel_calls) == (number == 2)
    with tf.GradientTape() as tape:
        total = tf.reduce_sum(detector(y[:4], h[:4], 0.0, NO))
    assert np.any(tape.gradient(total, encoder.trainable_weights)[0])
