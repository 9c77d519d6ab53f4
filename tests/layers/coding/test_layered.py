"""The layered LDPC decoder, which takes its CPU kernel in eager calls."""

from functools import cache

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given, settings
from hypothesis import strategies as st
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.layers.coding.layered import LayeredDecoder
from tests.oracles import layered_bp

code_of = cache(LDPC5GEncoder)


def noisy(code, count, ebno_db, seed=0):
    """Information bits, and their codewords' LLRs after BPSK in AWGN."""
    rng, variance = np.random.default_rng(seed), code.n / (2 * code.k * 10 ** (ebno_db / 10))
    bits = rng.integers(2, size=(count, code.k)).astype(np.float32)
    y = 2 * code(bits).numpy() - 1 + rng.normal(0, np.sqrt(variance), (count, code.n))
    return bits, tf.constant(2 * y / variance, tf.float32)


@pytest.mark.parametrize(("k", "n"), [(40, 80), (13, 65), (300, 330)])
def test_the_posteriors_are_those_of_a_plain_decoder_on_sionnas_whole_graph(k, n):
    code = code_of(k, n)
    llrs = noisy(code, 19, 0)[1]
    sent = np.r_[2 * code.z : k, code.k_ldpc : code.n_ldpc][:n]
    every = np.zeros((len(llrs), code.n_ldpc))
    every[:, k : code.k_ldpc], every[:, sent] = -1e3, llrs
    expected = layered_bp(code.pcm, every, 3)
    np.testing.assert_allclose(LayeredDecoder(code, 3, False, False)(llrs), expected[:, sent].clip(-20, 20), atol=2e-2)
    np.testing.assert_allclose(LayeredDecoder(code, 3, False)(llrs), expected[:, :k].clip(-20, 20), atol=2e-2)


def test_it_loses_no_more_blocks_than_sionnas():
    code = code_of(40, 80)
    bits, llrs = noisy(code, 3000, 2)
    ours, sionnas = (
        np.any(decode(llrs) != bits, axis=1) for decode in (LayeredDecoder(code, 20, True), LDPC5GDecoder(code))
    )
    assert 0.05 < sionnas.mean() < 0.5
    assert ours.sum() - sionnas.sum() < 2 * np.sqrt(np.sum(ours != sionnas))


@settings(max_examples=12)
@given(st.integers(1, 70), st.floats(-2, 8), st.booleans())
def test_no_codeword_depends_on_its_neighbours(count, ebno_db, hard_out):
    code = code_of(40, 80)
    llrs, decode = noisy(code, count, ebno_db, count)[1].numpy(), LayeredDecoder(code, 8, hard_out)
    llrs[0, 5] = np.nan
    together = decode(tf.constant(llrs)).numpy()
    np.testing.assert_array_equal(together[::-1], decode(tf.constant(llrs[::-1])))
    np.testing.assert_array_equal(together[-1:], decode(tf.constant(llrs[-1:])))
    assert np.isnan(together).sum(axis=1).tolist() == [40] + [0] * (count - 1)


def test_the_layers_keep_their_confidence_and_say_what_they_cannot_do():
    code = rs.FrameLDPCEncoder(rs.Frame(ResourceGrid(1, 128, 15e3), alpha=0.4), 0.5)
    bits = np.random.default_rng(0).integers(2, size=(3, code.num_bits)).astype(np.float32)
    signs, decoder = 2 * code(bits).numpy() - 1, rs.FrameLDPCDecoder(code, backend="numba")
    np.testing.assert_array_equal(2 * tf.function(code, jit_compile=True)(bits) - 1, signs)
    np.testing.assert_array_equal(decoder(np.inf * signs), bits)
    np.testing.assert_array_equal(rs.FrameLDPCDecoder.from_config(decoder.get_config())(3 * signs), bits)
    # The checks hold after the second iteration, and then the code has more to say.
    assert np.min(rs.ExtrinsicLDPCDecoder(code, backend="numba")(3 * signs) * signs) >= 7
    assert np.median(rs.ExtrinsicLDPCDecoder(code, backend="numba")(1e4 * signs) * signs) > 16
    common = code.frame.split(signs).common
    assert np.min(rs.CommonLDPCDecoder(code, backend="numba")(3 * common) * common) >= 10
    with pytest.raises(ValueError, match="jit_compile"):
        tf.function(decoder, jit_compile=True)(signs)
    with pytest.raises(ValueError, match="'numba'"):
        rs.FrameLDPCDecoder(code, backend="numpa")


@pytest.mark.long
@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_link_gives_each_of_its_decoders_the_back_end_and_its_last_stage_still_compiles(precision):
    frame = rs.Frame(ResourceGrid(2, 64, 15e3, cyclic_prefix_length=16, precision=precision))
    keys = {"coderate": 0.5, "receiver": "soft-sic", "power": 0.2, "outer_iter": 2, "precision": precision}
    link = rs.RSSCMALink(frame, "awgn", backend="numba", **keys)
    assert link.ldpc_backend == link.feedback.backend == link.detector.common_decoder.backend == "numba"
    np.testing.assert_array_equal(*link(4, 16.0))
    b, received = link.transmit(4, 0.005, 0.0, 0.2)
    np.testing.assert_array_equal(tf.function(link.decide, jit_compile=True)(link.detector(**received)), b)
