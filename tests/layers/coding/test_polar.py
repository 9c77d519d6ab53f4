"""The polar code: its kernel against Sionna's decoder, and Sionna's code against TS 38.212."""

import math

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given, settings
from hypothesis import strategies as st
from sionna.phy.fec.polar import Polar5GEncoder
from sionna.phy.fec.polar.utils import generate_5g_ranking
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.layers.coding.blocks import Decoding
from sionna_rsscma.layers.coding.polar import PolarBlock
from sionna_rsscma.system.code import Polar

SUB_BLOCKS = [0, 1, 2, 4, 3, 5, 6, 7, 8, 16, 9, 17, 10, 18, 11, 19, 12, 20, 13, 21, 14, 22, 15, 23]
SUB_BLOCKS += [24, 25, 26, 28, 27, 29, 30, 31]


def of_the_standard(k, n, size):
    """The places of k bits with their CRC, and the punctured places, after section 5.4.1.1 of TS 38.212."""
    order = [SUB_BLOCKS[32 * i // size] * size // 32 + i % (size // 32) for i in range(size)]
    punctured, frozen = [], order[n:]
    if n < size and k / n <= 7 / 16:
        punctured = order[: size - n]
        frozen = [*punctured, *range(math.ceil(3 * size / 4 - n / 2 if n >= 3 * size / 4 else 9 * size / 16 - n / 4))]
    usable = [place for place in generate_5g_ranking(0, size, sort=False)[0] if place not in frozen]
    return set(usable[-k:]), set(punctured)


def noisy(code, count, ebno_db, seed=0):
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=(count, code.k)).astype(np.float32)
    variance = code.n / code.k / 2 / 10 ** (ebno_db / 10)
    y = 2 * code.encode(tf.constant(bits)).numpy() - 1 + rng.normal(0, variance**0.5, (count, code.n))
    return bits, tf.constant(2 * y / variance, tf.float32)


# One size each with shortening, with puncturing, with repetition and with the short CRC.
SIZES = [(12, 32, 4), *(pytest.param(*one, marks=pytest.mark.long) for one in [(40, 100, 8), (23, 96, 2), (21, 70, 8)])]


@pytest.mark.parametrize(("k", "n", "list_size"), SIZES)
def test_the_kernel_decides_as_sionnas_decoder_does(k, n, list_size):
    code = PolarBlock(k, n, "single")
    bits, llr = noisy(code, 300, 2.5)
    assert np.array_equal(code.encode(tf.constant(bits)), Polar5GEncoder(k, n)(bits))
    ours, sionnas = (code.decoder(Decoding("single", one, list_size=list_size))(llr) for one in ("numba", "tensorflow"))
    assert 0.02 < np.any(ours[:, :k] != bits, axis=1).mean() < 0.8
    # The two round differently, which may change the order of two nearly equal paths.
    assert np.any(ours != sionnas, axis=1).mean() < 0.02


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(24, 400), st.floats(0.2, 0.9), st.sampled_from([1, 8, 64]))
def test_any_size_that_is_served_decodes_without_noise(n, rate, list_size):
    if Polar(rate)._problem(k := round(n * rate), n) is None:
        code = PolarBlock(k, n, "single")
        bits, llr = noisy(code, 5, 40)
        decoded = code.decoder(Decoding("single", "numba", list_size=list_size))(llr)
        assert np.array_equal(decoded, np.column_stack([bits, np.ones(5)]))


def test_sionna_departs_from_the_standard_at_23_bits_in_96():
    code = Polar5GEncoder(23, 96)
    places, _ = of_the_standard(34, 96, 128)
    assert set(code.info_pos) - places == {47}
    assert set(Polar5GEncoder(64, 128).info_pos) == of_the_standard(75, 128, 128)[0]


@pytest.mark.long
def test_just_those_sizes_are_refused_that_lose_a_bit():
    refused = 0
    for n in [*range(280, 660, 46), 626, 628, 640, 642]:
        for k in [*range(n // 5, 7 * n // 16, 29), *[262, 263, 269, 270] * (n > 620)]:
            code = Polar5GEncoder(k, n)
            loses = bool(set(code.info_pos) & of_the_standard(k + 11, n, code.n_polar)[1])
            assert loses == (Polar(k / n)._problem(k, n) is not None), (k, n)
            refused += loses
    assert refused


def test_a_nan_is_not_hidden_and_the_layers_are_saved():
    code = rs.FramePolarEncoder(rs.Frame(ResourceGrid(1, 128, 15e3), alpha=0), 0.5)
    saved = keras.saving.serialize_keras_object(rs.FramePolarDecoder(code, 2))
    decoder = keras.saving.deserialize_keras_object(saved)
    llr = np.array(10 * code(tf.ones([2, code.num_bits])) - 5)
    llr[1, 0] = np.nan
    decoded = decoder(llr).numpy()
    assert decoder.get_config()["list_size"] == 2
    assert (decoded[0] == 1).all() and np.isnan(decoded[1, :32]).all() and (decoded[1, 32:] == 1).all()
