"""What the MPA does to be fast, and must not show: plain arithmetic, and messages over distinct points."""

from unittest.mock import patch

import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.kernels.graph import Graph
from sionna_rsscma.layers.receiver import block_detector
from tests.layers.rig import blocks_of, by_block, send, through_fading
from tests.oracles import complex_normal, plain_mpa, random_codewords, random_graph
from tests.support import SHARED, long, needs_shared

RULES = {"sum-product": logsumexp, "max-log": np.max}


def assert_matches_float64(encoder, y, h, no, rule="sum-product", backend="numba"):
    llr = rs.RSSCMADetector(encoder, mpa=rule, num_iter=4, backend=backend)(y, h, 0.0, no)
    assert_agrees_with_float64(llr, encoder.frame, y, h, no, rule)


def assert_agrees_with_float64(llr, frame, y, h, no, rule="sum-product"):
    book = frame.codebook
    blocks = blocks_of(frame, y), blocks_of(frame, h)
    expected = plain_mpa(book.codewords / np.sqrt(book.load_factor), *blocks, no, 4, RULES[rule])
    scale = 1 + np.sum(np.abs(blocks) ** 2, axis=(0, 2))[:, None, None] / no
    assert np.max(np.abs(by_block(frame, frame.split(llr).private) - expected) / scale) < 30 * np.finfo("f4").eps


@settings(max_examples=4)
@given(st.floats(8, 18), st.floats(0.5, 4))
@example(10.5, 1)
def test_blocks_at_the_end_of_the_plain_range_are_as_exact_as_any(snr_db, mismatch):
    encoder, no = rs.RSSCMAEncoder(rs.Frame(ResourceGrid(1, 128, 15e3), "huawei", 0)), 10 ** (-snr_db / 10) / 3
    x = send(encoder, 9)[1].numpy()
    # The detector is told too little noise, so that a block's likelihoods may all be tiny.
    y = x + np.sqrt(no * mismatch) * complex_normal(np.random.default_rng(1), *x.shape)
    assert_matches_float64(encoder, y, np.ones((9, 1, 1, 1, 1, 1, 128)), no)


def test_a_nan_stays_in_its_block():
    encoder = rs.RSSCMAEncoder(frame := rs.Frame(ResourceGrid(1, 128, 15e3), "huawei", 0))
    y = send(encoder, 1)[1].numpy()
    y[..., 3] = np.nan
    llr = rs.RSSCMADetector(encoder, backend="numba")(y, np.ones((1, 1, 1, 1, 1, 1, 128)), 0.0, 0.3)
    assert np.flatnonzero(np.isnan(by_block(frame, frame.split(llr).private)).any(axis=(1, 2))).tolist() == [3]


def with_three_points(seed):
    """Four codewords on an irregular graph, which put two or three distinct points on each resource."""
    rng = np.random.default_rng(seed)
    codewords = random_codewords(rng, random_graph(rng, 4, 6, 3), 4)
    first = np.argmax(codewords[:, 0] != 0, axis=1)
    for user, resource in zip(*np.nonzero(codewords[:, 0]), strict=True):
        repeats = [0, 0, 1, 2] if resource == first[user] else [[0, 1, 1, 2], [0, 1, 0, 1]][rng.integers(2)]
        codewords[user, :, resource] = codewords[user, repeats, resource]
    return codewords


@pytest.mark.filterwarnings("ignore:.*codewords")
@pytest.mark.parametrize("backend", ["tensorflow", "numba"])
@pytest.mark.parametrize(
    ("receiver", "num_tx", "rule"),
    [
        ("soft-sic", 1, "sum-product"),
        ("joint", 6, "sum-product"),
        long("joint", 1, "max-log"),
        long("sic", 6, "max-log"),
    ],
)
def test_distinct_points_give_the_llrs_of_all_codewords(receiver, num_tx, rule, backend):
    sionna.phy.config.seed = 1
    frame = rs.Frame(ResourceGrid(2, 16, 15e3, num_tx, cyclic_prefix_length=4), with_three_points(0), 0.25)
    # Weights may move apart, so their detector keeps an entry for each codeword.
    fixed, trained = (rs.RSSCMAEncoder(frame, 0.3, train_codebook=flag) for flag in (False, True))
    ours = rs.RSSCMADetector(fixed, receiver, rule, 3, backend=backend)
    whole = rs.RSSCMADetector(trained, receiver, rule, 3)
    assert ours.operations() < whole.operations()
    for no, spread in ((0.2, 0), (0.003, 4)):
        bits, y, h = through_fading(fixed, 5, no, num_tx=num_tx, num_rx_ant=2)
        prior = spread * np.random.default_rng(0).normal(size=bits.shape) if spread else None
        np.testing.assert_allclose(*(one(y, h, 0.0, no, prior=prior) for one in (ours, whole)), 1e-4, 1e-5 / no)


@given(st.integers(0, 1000))
def test_symbols_that_share_an_entry_share_their_point(seed):
    codewords = with_three_points(seed)
    graph = Graph(codewords.any(axis=1).T, 4, codewords)
    for edge, user in enumerate(graph.user_of_edge.ravel()):
        assert set(graph.point_of[edge]) == {0, 1, 2}
        if user < 6:
            points = codewords[user, :, edge // graph.max_degree]
            np.testing.assert_array_equal(points[graph.symbols_of[edge, graph.point_of[edge], 0]], points)


@needs_shared
@pytest.mark.long
@pytest.mark.parametrize("backend", ["tensorflow", "numba"])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", ["LPCB_M164.mat", "LPCB_A84.mat"])
def test_low_projection_codebooks_agree_with_float64_from_0_to_60_db(name, rule, backend):
    sionna.phy.config.seed = 1
    frame = rs.Frame(ResourceGrid(2, 16, 15e3, cyclic_prefix_length=4), SHARED / "codebooks" / name, 0)
    for ebno_db in range(0, 61, 10):
        encoder, no = rs.RSSCMAEncoder(frame), 10 ** (-ebno_db / 10) / frame.bits_per_re
        assert_matches_float64(encoder, *through_fading(encoder, 3, no, 0.02)[1:], no, rule, backend)


@pytest.mark.parametrize("levels", [[12], long(range(0, 61, 5))])
def test_xla_tries_plain_floats_and_still_agrees_with_float64(levels, monkeypatch):
    # With small tiles, a small batch takes the two steps of a large one.
    monkeypatch.setattr(block_detector, "_CACHED_ENTRIES", 2**12)
    sionna.phy.config.seed = 1
    encoder = rs.RSSCMAEncoder(frame := rs.Frame(ResourceGrid(1, 128, 15e3, cyclic_prefix_length=8), "huawei", 0))
    detector = rs.RSSCMADetector(encoder, num_iter=4)
    with patch.object(block_detector, "redo_where", wraps=block_detector.redo_where) as second_step:
        compiled = tf.function(lambda y, h, no: detector(y, h, 0.0, no), jit_compile=True)
        for ebno_db in levels:
            no = 10 ** (-ebno_db / 10) / frame.bits_per_re
            y, h = through_fading(encoder, 8, no, 0.02)[1:]
            assert_agrees_with_float64(compiled(y, h, tf.constant(no)), frame, y, h, no)
    assert second_step.called


@pytest.mark.long
def test_a_gradient_through_a_large_compiled_call_is_that_of_eager_code(monkeypatch):
    monkeypatch.setattr(block_detector, "_CACHED_ENTRIES", 2**12)
    sionna.phy.config.seed = 1
    encoder = rs.RSSCMAEncoder(rs.Frame(ResourceGrid(1, 128, 15e3, cyclic_prefix_length=8), "huawei", 0))
    detector, (_, y, h) = rs.RSSCMADetector(encoder, num_iter=3), through_fading(encoder, 8, 0.1)

    def loss(y):
        return tf.reduce_sum(tf.tanh(detector(y, h, 0.0, 0.1) / 9))

    def gradient(function, y):
        with tf.GradientTape() as tape:
            tape.watch(y)
            total = function(y)
        return tape.gradient(total, y)

    expected = gradient(loss, y := tf.constant(y))
    inside = tf.function(lambda y: gradient(loss, y), jit_compile=True)(y)
    traced_before = tf.function(loss, jit_compile=True)
    traced_before(y)
    for found in (inside, gradient(traced_before, y)):
        np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())
