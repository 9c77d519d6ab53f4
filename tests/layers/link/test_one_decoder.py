"""A coded link has one default decoder, the layered one: eagerly, in a graph, under XLA and in `eval`."""

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.simulation.simulator import build_link
from sionna_rsscma.eval.methods.simulation.staged import _ldpc_backend
from sionna_rsscma.layers.coding.layered import LayeredDecoder
from sionna_rsscma.layers.core import devices
from tests.oracles import layered_bp
from tests.support import long

KEYS = {"coderate": 0.5, "receiver": "joint", "power": 0.35}


def noisy(codewords, variance):
    y = 2 * np.asarray(codewords) - 1 + np.random.default_rng(0).normal(0, variance**0.5, codewords.shape)
    return tf.constant(2 * y / variance, codewords.dtype)


def sent(code, count):
    return code(np.random.default_rng(1).integers(2, size=(count, code.k)).astype(np.float32))


@pytest.mark.parametrize(("k", "n"), [(40, 80), long(13, 65), long(300, 330)])
def test_the_posteriors_in_tensorflow_are_those_of_a_plain_decoder(k, n):
    code = LDPC5GEncoder(k, n)
    llrs = noisy(sent(code, 5), 0.7 * n / k)
    places = np.r_[2 * code.z : k, code.k_ldpc : code.n_ldpc][:n]
    every = np.zeros((len(llrs), code.n_ldpc))
    every[:, k : code.k_ldpc], every[:, places] = -1e3, llrs
    found = LayeredDecoder(code, 3, False, False).in_tensorflow(llrs)
    np.testing.assert_allclose(found, layered_bp(code.pcm, every, 3)[:, places].clip(-20, 20), atol=2e-2)


@pytest.mark.parametrize(
    ("k", "n", "variance", "hard_out"),
    [(40, 80, 0.7, True), long(40, 80, 0.7, False), long(533, 576, 0.18, True), long(4000, 6000, 0.5, True)],
)
def test_xla_stops_each_codeword_where_the_kernel_does(k, n, variance, hard_out):
    code = LDPC5GEncoder(k, n)
    llrs = noisy(sent(code, 40), variance).numpy()
    llrs[0, 3] = np.nan
    found = tf.function(LayeredDecoder(code, 20, hard_out), jit_compile=True)(llrs)
    expected = LayeredDecoder(code, 20, hard_out).in_kernel(tf.constant(llrs))
    assert np.isnan(found[0]).all()
    assert np.mean(np.isclose(found[1:], expected[1:], rtol=0.03, atol=0.03)) > 0.995


def test_a_graph_has_the_gradient_of_the_steps_in_tensorflow():
    code = LDPC5GEncoder(40, 80)
    llrs, decoder = noisy(sent(code, 2), 1.0), LayeredDecoder(code, 2, False)
    with tf.GradientTape() as tape:
        tape.watch(llrs)
        total = tf.reduce_sum(tf.function(decoder).get_concrete_function(llrs)(llrs))
    step = 0.01 * np.random.default_rng(2).normal(size=llrs.shape).astype(np.float32)
    change = np.sum(decoder(llrs + step) - decoder(llrs - step)) / 2
    assert np.sum(tape.gradient(total, llrs) * step) == pytest.approx(change, rel=0.02)


def test_the_link_decides_as_eval_does_on_every_machine_and_in_every_mode(monkeypatch):
    [point] = load_config(KEYS | {"ebno_db": 9, "num_ofdm_symbols": 1}).points
    theirs, link = build_link(point, decoder=_ldpc_backend(point, None)), rs.RSSCMALink(**KEYS)
    bits = np.random.default_rng(0).integers(2, size=(20, link.num_bits)).astype(np.float32)
    llr = noisy(link.code(bits), 0.75)[:, None, None]
    expected = theirs.decide(llr).numpy()
    assert np.mean(rs.RSSCMALink(**KEYS, ldpc_backend="tensorflow").decide(llr) != expected) > 0.01
    for decide in (link.decide, tf.function(link.decide), tf.function(link.decide, jit_compile=True)):
        assert np.mean(decide(llr) != expected) < 1e-3
    monkeypatch.setattr(devices, "usable_gpus", lambda: ["GPU"])
    assert _ldpc_backend(point, None) == link.ldpc_backend == "numba"


@pytest.mark.long
@pytest.mark.parametrize("receiver", ["joint", "soft-sic"])
def test_outer_iterations_and_the_common_decoder_run_under_xla(receiver):
    frame = rs.Frame(ResourceGrid(1, 128, 15e3, cyclic_prefix_length=32))
    link = rs.RSSCMALink(frame, **KEYS | {"receiver": receiver}, outer_iter=2, num_iter=3)
    config.seed = 1
    b, received = link.transmit(130, 0.08, 0.0, 0.35)

    def run(received):
        return link.rounds(b, received)[1]

    def lost(function):
        return np.any(np.reshape(function(received) != b, (130, 10, -1)), axis=-1)

    # A decoder that does not converge enlarges a rounding error, so only the lost messages can be compared.
    expected = lost(run)
    assert 0.02 < expected.mean() < 0.8
    for jit in (False, True):
        assert np.sum(lost(tf.function(run, jit_compile=jit)) != expected) <= 0.01 * expected.sum()


def test_a_saved_link_keeps_its_decoder():
    stored = rs.RSSCMALink(**KEYS).get_config()
    assert rs.RSSCMALink.from_config(stored).decoder.backend is None
    # This is how 0.3.0 saved its default.
    assert rs.RSSCMALink.from_config(stored | {"ldpc_backend": None}).ldpc_backend == "tensorflow"
