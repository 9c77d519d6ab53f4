"""Random numbers that depend on a seed given to each call, so that batches can run in any order and at once."""

import math
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import config

_swapping = threading.RLock()


def create_generator() -> None:
    """Sionna makes its generator on first use, which fails if that is inside a traced function."""
    with tf.init_scope():
        _ = config.tf_rng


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
    """`tf.random.Generator` without a state, for the draws that Sionna's blocks make."""

    def __init__(self, seed: tf.Tensor) -> None:
        self.seed, self._draws = seed, 0

    def _next_seed(self) -> tf.Tensor:
        self._draws += 1
        return tf.bitwise.bitwise_xor(self.seed, [0, self._draws])

    def normal(
        self, shape: Any, mean: Any = 0.0, stddev: Any = 1.0, dtype: tf.DType = tf.float32, name: str | None = None
    ) -> tf.Tensor:
        if self.seed is None:
            return config.tf_rng.normal(shape, mean, stddev, dtype)
        if dtype != tf.float32:
            return tf.random.stateless_normal(shape, self._next_seed(), mean, stddev, dtype, alg="philox")
        count = tf.cast(tf.reduce_prod(shape), tf.int32)
        words = tf.random.stateless_uniform(
            [2, (count + 1) // 2], self._next_seed(), None, None, tf.int32, alg="philox"
        )
        return mean + stddev * tf.reshape(box_muller(words[0], words[1])[:count], shape)

    def uniform(
        self, shape: Any, minval: Any = 0, maxval: Any = None, dtype: tf.DType = tf.float32, name: str | None = None
    ) -> tf.Tensor:
        if self.seed is None:
            return config.tf_rng.uniform(shape, minval, maxval, dtype)
        return tf.random.stateless_uniform(shape, self._next_seed(), minval, maxval, dtype, alg="philox")

    def __getattr__(self, name: str) -> Any:
        """Any other distribution comes from a generator of its own, which works only outside a traced function."""
        if self.seed is None:
            return getattr(config.tf_rng, name)
        return getattr(tf.random.Generator.from_seed(_whole(self._next_seed())), name)


def _whole(seed: tf.Tensor) -> int:
    return int.from_bytes(seed.numpy().tobytes(), "little")


@contextmanager
def seeded(seed: tf.Tensor) -> Iterator[None]:
    """Make ``config.tf_rng`` draw from this seed, [2] int32, eagerly or in a trace. The user's is left alone."""
    with _swapping:
        # Sionna has no setter for its generators.
        users, config._tf_rng = config._tf_rng, (generator := _SeededGenerator(seed))
        try:
            yield
        finally:
            # A block that has kept this generator draws from Sionna's current one from now on.
            config._tf_rng, generator.seed = users, None


def with_seed(function: Callable) -> Callable:
    """The function with a first argument for `seeded`."""

    def seeded_function(seed: tf.Tensor, *inputs: Any) -> Any:
        with seeded(seed):
            return function(*inputs)

    return seeded_function


@contextmanager
def all_seeded(seed: tf.Tensor) -> Iterator[None]:
    """`seeded` for eager code, and also the global generators of Python, NumPy, TensorFlow, Keras and Sionna."""
    with seeded(seed):
        states, sionnas = (random.getstate(), np.random.get_state()), (config._np_rng, config._py_rng)
        # TensorFlow's state cannot be read, so it goes on from a seed that it draws itself.
        afterwards = int(tf.random.uniform([], 0, 2**31 - 1, tf.int32))
        seeds = np.random.SeedSequence(_whole(seed)).generate_state(3).tolist()
        keras.utils.set_random_seed(seeds[0])
        config._np_rng, config._py_rng = np.random.default_rng(seeds[1]), random.Random(seeds[2])
        try:
            yield
        finally:
            keras.utils.set_random_seed(afterwards)
            random.setstate(states[0])
            np.random.set_state(states[1])
            config._np_rng, config._py_rng = sionnas
