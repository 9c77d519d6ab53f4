import numpy as np
import pytest
import tensorflow as tf
from scipy import stats

from sionna_rsscma.layers.core.randomness import box_muller


def test_the_noise_is_normal_far_into_its_tails():
    words = np.random.default_rng(0).integers(-(2**31), 2**31, (2, 500_000), np.int32)
    samples = box_muller(*tf.constant(words)).numpy()
    assert stats.kstest(samples, "norm").pvalue > 0.01
    assert stats.kstest(np.arctan2(*samples.reshape(2, -1)), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    assert float(box_muller(tf.constant([0]), tf.constant([0]))[0]) == pytest.approx(np.sqrt(80 * np.log(2)))
