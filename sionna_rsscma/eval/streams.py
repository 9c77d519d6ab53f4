"""Random numbers that depend on a seed given to each call, so that batches can run in any order and at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import tensorflow as tf
from sionna.phy import config


class _SeededGenerator:
    """The part of `tf.random.Generator` that Sionna's blocks use, without a state."""

    def __init__(self, seed: tf.Tensor) -> None:
        self._seed, self._draws = seed, 0

    def _next_seed(self) -> tf.Tensor:
        self._draws += 1
        return tf.bitwise.bitwise_xor(self._seed, [0, self._draws])

    def normal(self, shape: Any, mean: Any = 0.0, stddev: Any = 1.0, dtype: tf.DType = tf.float32) -> tf.Tensor:
        return tf.random.stateless_normal(shape, self._next_seed(), mean, stddev, dtype, alg="philox")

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
