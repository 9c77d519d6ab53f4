"""Random numbers that depend on a seed given to each call, so that batches can run in any order and at once."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import tensorflow as tf
from sionna.phy import config


def box_muller(radial: tf.Tensor, angular: tf.Tensor) -> tf.Tensor:
    """Two standard normal numbers, in single precision, for each pair of random 32-bit words.

    TensorFlow's own end at 5.7 standard deviations, which would lower BERs near 1e-7; these reach 7.4. Its sine and
    cosine are also slow under XLA, which vectorises these series.
    """
    # 39 bits, 31 from one word and 8 from the other, give a uniform number that is finest near zero.
    uniform = (tf.cast(radial & 0x7FFFFFFF, tf.float32) + (tf.cast(angular & 0xFF, tf.float32) + 0.5) / 256) / 2**31
    radius = tf.sqrt(-2 * tf.math.log(uniform))
    angle = (tf.cast(tf.bitwise.right_shift(angular, 8), tf.float32) + 0.5) * (math.pi / 2**24)
    cosine, sine = (
        tf.math.polyval([(-1) ** n / math.factorial(2 * n + odd) for n in reversed(range(7))], angle**2)
        for odd in (0, 1)
    )
    # The angle covers half the circle, and the spare sign bit the other half.
    return tf.concat([tf.where(radial < 0, -radius, radius) * cosine, radius * sine * angle], axis=0)


class _SeededGenerator:
    """The part of `tf.random.Generator` that Sionna's blocks use, without a state."""

    def __init__(self, seed: tf.Tensor) -> None:
        self._seed, self._draws = seed, 0

    def _next_seed(self) -> tf.Tensor:
        self._draws += 1
        return tf.bitwise.bitwise_xor(self._seed, [0, self._draws])

    def normal(self, shape: Any, mean: Any = 0.0, stddev: Any = 1.0, dtype: tf.DType = tf.float32) -> tf.Tensor:
        if dtype != tf.float32:
            return tf.random.stateless_normal(shape, self._next_seed(), mean, stddev, dtype, alg="philox")
        count = tf.reduce_prod(shape)
        words = tf.random.stateless_uniform(
            [2, (count + 1) // 2], self._next_seed(), None, None, tf.int32, alg="philox"
        )
        return mean + stddev * tf.reshape(box_muller(words[0], words[1])[:count], shape)

    def uniform(self, shape: Any, minval: Any = 0, maxval: Any = None, dtype: tf.DType = tf.float32) -> tf.Tensor:
        return tf.random.stateless_uniform(shape, self._next_seed(), minval, maxval, dtype, alg="philox")


@contextmanager
def seeded(seed: tf.Tensor) -> Iterator[None]:
    """While a function is traced, make ``config.tf_rng`` draw from this seed, [2] int32. The user's is left alone."""
    # Sionna has no setter for its generator.
    users, config._tf_rng = config._tf_rng, _SeededGenerator(seed)
    try:
        yield
    finally:
        config._tf_rng = users
