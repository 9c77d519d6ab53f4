"""The CRC, the interleaver, a user's code, HARQ, sporadic users and precoded pilots, through the layers."""

import itertools

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy.special import logsumexp
from sionna.phy import config
from sionna.phy.fec.crc import CRCEncoder
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.layers.coding.harq import Activity

OFDMA = rs.Frame(ResourceGrid(2, 128, 15e3), "ofdma", alpha=0)


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 1


@pytest.mark.parametrize("backend", ["numba", pytest.param("tensorflow", marks=pytest.mark.long)])
def test_the_ldpc_chain_is_sionnas(backend):
    code = rs.FrameLDPCEncoder(OFDMA, 0.5, crc="crc16", bit_interleaver=True)
    bits = np.random.default_rng(0).integers(2, size=(3, 4, 64)).astype(np.float32)
    expected = LDPC5GEncoder(80, 128, num_bits_per_symbol=2)(CRCEncoder("CRC16")(bits)).numpy().reshape(3, -1)
    assert np.array_equal(code(bits.reshape(3, -1)), expected)
    assert np.array_equal(tf.function(code, jit_compile=True)(bits.reshape(3, -1)), expected)
    llr = 8 * expected - 4
    llr[0, :128] = np.random.default_rng(0).normal(size=128)
    decoded, holds = rs.FrameLDPCDecoder(code, backend=backend, return_crc_status=True)(llr)
    assert np.array_equal(decoded[1:], bits[1:].reshape(2, -1))
    assert np.flatnonzero(~holds.private).tolist() == [0]
    extrinsic = rs.ExtrinsicLDPCDecoder(code, backend=backend)(llr)
    assert np.array_equal(extrinsic[1:] > 0, expected[1:])


def test_a_long_message_is_cut_into_whole_symbols():
    frame = rs.Frame(ResourceGrid(1, 5001, 15e3), "ofdma", alpha=0, num_users=1, codebook_size=16)
    code = rs.FrameLDPCEncoder(frame, 0.5, crc="CRC24B", bit_interleaver=True)
    bits = tf.constant(np.random.default_rng(0).integers(2, size=(1, code.num_bits)), tf.float32)
    assert [block.n for block in code.blocks] == [10_000, 10_004]
    assert np.array_equal(rs.FrameLDPCDecoder(code, backend="numba")(8 * code(bits) - 4), bits)


def test_soft_sic_gets_a_message_exactly_once_its_crc_holds():
    code = rs.FrameLDPCEncoder(rs.Frame(ResourceGrid(2, 128, 15e3)), 0.5, crc="CRC16")
    coded = code.frame.split(code(tf.ones([1, code.num_bits]))).common.numpy()
    llr = 4 * coded - 2
    llr[0, 0] = np.random.default_rng(0).normal(size=128)
    known = rs.CommonLDPCDecoder(code, backend="numba")(llr).numpy()
    assert np.array_equal(known[0, 1:], 200 * coded[0, 1:] - 100)
    assert np.abs(known[0, 0]).max() <= 20


def twice(k, n):
    return lambda bits: tf.tile(bits, [1, 2]), lambda llr: llr[:, :k] + llr[:, k:]


def test_a_users_code_without_soft_output():
    with pytest.raises(ValueError, match=r"outer_iter.*LLRs of the coded bits"):
        rs.RSSCMALink(OFDMA, code=twice, coderate=0.5, outer_iter=2)
    with pytest.raises(rs.PluginError, match=r"must return \(encoder, decoder\)"):
        rs.RSSCMALink(OFDMA, code=lambda k, n: tf.identity, coderate=0.5)
    link = rs.RSSCMALink(code=twice, coderate=0.5, receiver="soft-sic", power=0.2)
    assert link.detector.common_decoder(tf.constant([[[3.0] * 32 + [-1.0] * 32]])).numpy().tolist() == [[[100] * 64]]


@pytest.mark.parametrize("jit_compile", [False, pytest.param(True, marks=pytest.mark.long)])
def test_two_transmissions_are_worth_3_db(jit_compile):
    def bler(ebno_db, **keys):
        link = rs.RSSCMALink(OFDMA, "awgn", coderate=0.5, output="private", **keys)
        link = keras.saving.deserialize_keras_object(keras.saving.serialize_keras_object(link))
        b, b_hat = tf.function(lambda: link(1000, ebno_db), jit_compile=jit_compile)()
        return np.any(b != b_hat, axis=-1).mean()

    once = bler(2.01)
    assert bler(-1, harq=2) == pytest.approx(once, abs=4 * (2 * once / 4000) ** 0.5)


def test_no_llr_outlives_its_message():
    link = rs.RSSCMALink(OFDMA, "awgn", coderate=0.5, harq=2)
    harq, b = link.retransmissions, tf.ones([1, 256])
    # The first user's message is right, the second fails for the first time, and the third for the last time.
    decoded = tf.constant([np.repeat([1, 0, 0, 1], 64)], tf.float32)
    verdict = harq.verdict(b, decoded, tf.constant([[[0] * 4, [0, 0, 1, 1]]]), None)
    pending = harq.pending(b, tf.ones([1, 1, 1, 512]), verdict)
    assert verdict.has_ended[0, 1].numpy().tolist() == [True, False, True, True]
    assert np.array_equal(pending.llr[0, 0, 0], np.repeat([0, 1, 0, 0], 128))
    assert np.array_equal(harq.next_bits(0 * b, pending)[0], np.repeat([0, 1, 0, 0], 64))


def test_a_user_who_only_repeats_a_message_offers_no_new_one():
    link = rs.RSSCMALink(direction="uplink", coderate=0.5, harq=2, activity=0.5, power=0.5)
    b, times = tf.ones([1, link.num_bits]), tf.constant([[[1, 0, 0, 0, 0, 0], [0] * 6]])
    has_data, is_active = tf.constant([[[0, 1, 0, 0, 0, 0]], [[1, 1, 0, 0, 0, 0]]]) > 0
    verdict = link.retransmissions.verdict(b, b, times, Activity(has_data, is_active, is_active))
    assert verdict.transmissions[0].numpy().tolist() == [[2, 1, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0]]


def test_silent_users_are_left_out_of_the_output():
    link = rs.RSSCMALink(rs.Frame(ResourceGrid(1, 32, 15e3, num_tx=6, cyclic_prefix_length=8), alpha=0), activity=0.25)
    b, b_hat = link(400, 60.0)
    assert b.shape[1] / 16 == pytest.approx(600, abs=4 * 450**0.5)
    assert np.mean(b != b_hat) < 1e-3


@pytest.mark.parametrize("alpha", [pytest.param(0, marks=pytest.mark.long), 0.5])
def test_the_evidence_for_activity_against_a_sum_over_all_hypotheses(alpha):
    """With one user on each resource, the users are independent, and their LLRs have a closed form."""
    grid = ResourceGrid(1, 8, 15e3, num_tx=4)
    encoder = rs.RSSCMAEncoder(rs.Frame(grid, "ofdma", alpha), 0.3)
    frame, rng = encoder.frame, np.random.default_rng(0)
    y, h = (rng.normal(size=(*shape, 1, 8, 2)) @ [1, 1j] for shape in [(1, 1, 2), (1, 1, 2, 4, 1)])
    llr = rs.ActivityDetector(encoder, 0.2)(y, h, 0.0, 1.5)
    own = np.flatnonzero(frame.user_of_bit == 0)
    bits = np.zeros((2 ** len(own), 1, 1, frame.num_bits))
    bits[:, 0, 0, own] = list(itertools.product([0, 1], repeat=len(own)))
    x = rs.GridMapper(grid)(encoder(bits)).numpy()[:, 0, 0, 0]
    active = -np.sum(np.abs(y[0, 0, :, 0] - h[0, 0, :, 0, 0, 0] * x[:, None]) ** 2, axis=(1, 2)) / 1.5
    expected = logsumexp(active) - np.log(len(x)) + np.sum(np.abs(y) ** 2) / 1.5 + np.log(0.2 / 0.8)
    assert float(llr[0, 0]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "interpolation", ["lmmse", *(pytest.param(one, marks=pytest.mark.long) for one in ("linear", "nearest", "average"))]
)
def test_the_estimates_of_precoded_gains_have_the_error_that_they_state(interpolation):
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [0, 3]}
    frame = rs.Frame(ResourceGrid(4, 64, 15e3, cyclic_prefix_length=16, **pilots), num_tx_ant=3)
    link = rs.RSSCMALink(frame, csi="ls", interpolation=interpolation, power=0.5)
    draw = link.reception.channel.draw(300)
    (_, received), probes = link.probed(300, link.conditions(0.1, 0.0), None, draw)
    h = link.reception.channel.source.fading_of(draw, {}).gains
    true = link.precoder.beams_for(h, tf.constant(0.1), None, held=True).gains(h)
    error = np.abs(received["h_hat"] - true) ** 2
    assert error.mean() == pytest.approx(np.mean(received["err_var"]), rel=0.1)
    assert error.mean() < 0.3 * np.mean(np.abs(true) ** 2)
    assert np.allclose(np.sum(np.abs(probes["x"]()[:, 0, :, 0]) ** 2, axis=1), 1, atol=1e-4)
