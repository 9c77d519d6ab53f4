from functools import partial

import numpy as np
import pytest
import sionna.phy
from hypothesis import given
from hypothesis import strategies as st
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.system.code import segments
from tests.layers.rig import through_fading


@pytest.mark.parametrize(("alpha", "coderate"), [(0.25, 0.5), (0, 0.2), (1, 0.9)])
def test_each_message_is_a_codeword_of_sionnas_code(alpha, coderate):
    code = rs.FrameLDPCEncoder(rs.Frame(ResourceGrid(3, 128, 15e3), alpha=alpha), coderate)
    bits = np.random.default_rng(0).integers(2, size=(2, code.num_bits)).astype(np.float32)
    coded, layer = code(bits).numpy(), alpha == 1
    message = coded[:, (code.frame.user_of_bit == 3) & (code.frame.is_common == layer)]
    information = bits[:, (code.user_of_bit == 3) & (code.is_common == layer)]
    assert np.array_equal(
        sionna.phy.fec.ldpc.LDPC5GEncoder(information.shape[1], message.shape[1])(information), message
    )
    assert code.coderate == pytest.approx(coderate, abs=0.005)
    assert np.array_equal(rs.FrameLDPCDecoder(code)(8 * coded - 4), bits)


@given(st.integers(60, 400_000), st.floats(0.2, 0.925))
def test_segments_fill_the_message_and_fit_the_code(n, coderate):
    parts = segments(n, coderate)
    assert sum(part.number * part.n for part in parts) == n
    assert sum(part.number * part.k for part in parts) == pytest.approx(
        n * coderate, abs=2 * sum(part.number for part in parts)
    )
    for _, k, length in parts:
        assert k == parts[0].k <= (8448 if 3 * k >= length else 3824)
        assert 0.2 <= k / length <= 948 / 1024
    assert n * coderate > 3824 or parts[0].number == len(parts) == 1


def test_a_segmented_message_is_sionnas_codewords_in_a_row():
    frame = rs.Frame(ResourceGrid(1, 20_003, 15e3), np.array([[[1], [-1]]]), alpha=0)
    code, bits = (
        rs.FrameLDPCEncoder(frame, 0.5),
        np.random.default_rng(0).integers(2, size=(1, 10_000)).astype("float32"),
    )
    expected = np.hstack([LDPC5GEncoder(5000, 10_001)(bits[:, :5000]), LDPC5GEncoder(5000, 10_002)(bits[:, 5000:])])
    np.testing.assert_array_equal(code(bits), expected)
    np.testing.assert_array_equal(rs.FrameLDPCDecoder(code, num_iter=3)(20 * expected - 10), bits)


def test_the_extrinsic_llrs_keep_their_confidence_and_leave_out_their_own_input():
    code = rs.FrameLDPCEncoder(rs.Frame(ResourceGrid(1, 128, 15e3)), 0.5)
    signs = 2 * code(np.random.default_rng(0).integers(2, size=(1, code.num_bits))).numpy() - 1
    assert np.median(rs.ExtrinsicLDPCDecoder(code)(1e4 * signs) * signs) > 20
    # After one iteration, no bit's own LLR has come back to it.
    once, llr = rs.ExtrinsicLDPCDecoder(code, num_iter=1), 3 * signs
    changed = np.where(np.arange(640) == 40, -llr, llr)
    np.testing.assert_allclose(once(changed)[0, 40], once(llr)[0, 40], atol=1e-4)


@pytest.mark.parametrize("receiver", ["sic", "genie-sic", "soft-sic", "joint"])
@pytest.mark.parametrize("num_tx", [1, 6])
def test_priors_of_zero_change_nothing_and_sure_ones_stay_finite(receiver, num_tx):
    encoder = rs.RSSCMAEncoder(rs.Frame(ResourceGrid(3, 8, 15e3, num_tx, cyclic_prefix_length=4), alpha=0.25), 0.3)
    bits, y, h = through_fading(encoder, 20, 0.1, num_tx=num_tx)
    detect = partial(rs.RSSCMADetector(encoder, receiver, num_iter=2), y, h, 0.0, 0.1, bits=bits)
    np.testing.assert_allclose(detect(prior=0 * bits), plain := detect(), atol=1e-4)
    assert np.isfinite(detect(prior=1e4 * np.random.default_rng(0).choice([-1, 1], bits.shape))).all()
    assert np.mean((detect(prior=1e4 * (2 * bits - 1)) > 0) != bits) < np.mean((plain > 0) != bits)


def test_a_detector_without_priors_cannot_iterate():
    with pytest.raises(rs.PluginError, match="prior"):
        rs.RSSCMALink(coderate=0.5, outer_iter=2, receiver=lambda encoder: lambda y, h_hat, err_var, no: y)


def test_a_coded_link_warns_of_the_uncoded_defaults():
    with pytest.warns(UserWarning, match="joint"):
        rs.RSSCMALink(coderate=0.5)
