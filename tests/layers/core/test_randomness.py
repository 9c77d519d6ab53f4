import numpy as np
import pytest
import tensorflow as tf
from scipy import stats
from sionna.phy import config

from sionna_rsscma.layers.core.randomness import DrawCounter, box_muller, with_seed


def test_the_noise_is_normal_far_into_its_tails():
    words = np.random.default_rng(0).integers(-(2**31), 2**31, (2, 500_000), np.int32)
    samples = box_muller(*tf.constant(words)).numpy()
    assert stats.kstest(samples, "norm").pvalue > 0.01
    assert stats.kstest(np.arctan2(*samples.reshape(2, -1)), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    assert float(box_muller(tf.constant([0]), tf.constant([0]))[0]) == pytest.approx(np.sqrt(80 * np.log(2)))


@pytest.mark.parametrize("dtype", [tf.float32, tf.float64])
def test_a_plugin_draws_the_same_numbers_eagerly_and_under_xla(dtype):
    def draws():
        rng = config.tf_rng
        floats = [rng.uniform([4000], dtype=dtype), rng.uniform([2, 3], -2, 5, dtype), rng.normal([4000], 1, 2, dtype)]
        return [*floats, rng.uniform([], dtype=dtype), *(rng.uniform([9], 0, 7, kind) for kind in (tf.int32, tf.int64))]

    seeded_draws, seed = with_seed(draws, DrawCounter()), tf.constant([1, 2])
    eager = seeded_draws(seed)
    for expected, found in zip(eager, tf.function(seeded_draws, jit_compile=True)(seed), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5)
    np.testing.assert_array_equal(eager[0], tf.random.stateless_uniform([4000], [1, 3], dtype=dtype, alg="philox"))
    assert stats.kstest(eager[2], "norm", (1, 2)).pvalue > 1e-3
