"""Random numbers that depend only on a seed for each call, so that batches can run in any order and in parallel."""

import math
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
import tensorflow as tf
from keras.src.backend.common.global_state import get_global_attribute, set_global_attribute
from sionna.phy import config
from tensorflow.python.eager import context as eager_context

from .tensors import Shape, TensorLike, taylor_cos_and_sinc

T = TypeVar("T")
_KERAS_GENERATOR = "global_seed_generator"
_swapping = threading.RLock()


def create_generator() -> None:
    """Create Sionna's generator now. Sionna would create it on first use, which fails in a traced function."""
    with tf.init_scope():
        _ = config.tf_rng


def box_muller(radial: tf.Tensor, angular: tf.Tensor) -> tf.Tensor:
    """Return two standard normal numbers, in single precision, for each pair of random 32-bit words.

    TensorFlow's own normal numbers end at 5.7 standard deviations, which would lower BERs near 1e-7. These reach 7.4.
    The sine and the cosine are Taylor series, because XLA vectorises those and not its own functions.
    """
    # 39 bits, 31 from one word and 8 from the other, give a uniform number that is finest near zero.
    uniform = (tf.cast(radial & 0x7FFFFFFF, tf.float32) + (tf.cast(angular & 0xFF, tf.float32) + 0.5) / 256) / 2**31
    radius = tf.sqrt(-2 * tf.math.log(uniform))
    angle = (tf.cast(tf.bitwise.right_shift(angular, 8), tf.float32) + 0.5) * (math.pi / 2**24)
    cosine, sinc = taylor_cos_and_sinc(angle)
    # The angle covers half the circle, and the spare sign bit the other half.
    return tf.concat([tf.where(radial < 0, -radius, radius) * cosine, radius * sinc * angle], axis=0)


@cache
def _counter_variables() -> tuple[tf.Variable, tf.Variable]:
    with tf.init_scope():
        # TensorFlow keeps 32-bit integers off a GPU, where XLA could then not reach them.
        return tf.Variable([0, 0], trainable=False, dtype=tf.int64), tf.Variable(0, trainable=False, dtype=tf.int64)


class DrawCounter:
    """Holds a seed and counts the draws from it in variables, so that each run of a traced draw gets new numbers.

    A draw in the body of a `tf.while_loop`, or in a `tf.function` of the user's, is traced once and runs many times.

    All counters share their variables, because a user's function keeps those with which it was first traced.

    Attributes:
        is_needed: Whether such a draw has been seen.
        lock: Must be held while compiled code that needs the counter runs.
    """

    def __init__(self) -> None:
        with _swapping:
            self._seed, self._draws = _counter_variables()
        self.is_needed = False
        self.lock = _swapping

    def note_use_in(self, function: tf.types.experimental.ConcreteFunction) -> None:
        """Take the counter to be needed if this function reads it, as through a function that was traced earlier."""
        self.is_needed |= any(variable is self._draws for variable in function.variables)

    def start(self, seed: tf.Tensor) -> None:
        """Begin again with this seed."""
        self._seed.assign(tf.cast(seed, tf.int64))
        self._draws.assign(0)

    def next_seed(self) -> tf.Tensor:
        """Return the seed of the next draw."""
        return tf.cast(tf.bitwise.bitwise_xor(self._seed, [0, 1] * self._draws.assign_add(1)), tf.int32)


def _current_graph() -> tf.Graph | None:
    return None if tf.executing_eagerly() else tf.compat.v1.get_default_graph()


class _SeededGenerator:
    """A replacement for `tf.random.Generator` that derives each draw from a seed and from the draw's number.

    It numbers the draws as they are traced, which needs no variable. A counter numbers them as they run, in eager code
    and once it is known to be needed. Both give the same numbers to code without loops.

    XLA makes other floats of the same random words than TensorFlow's own kernels do. A generator with a counter serves
    a plugin, whose compiled result is compared with its eager one, so it makes its floats by itself.
    """

    def __init__(self, seed: tf.Tensor, counter: DrawCounter | None) -> None:
        self.seed: tf.Tensor | None = seed
        self._draws = 0
        self._graph = _current_graph()
        self._counter = counter
        self._counts_at_run_time = counter is not None and (counter.is_needed or tf.executing_eagerly())
        if counter is not None and self._counts_at_run_time:
            counter.start(seed)

    def _next_seed(self) -> tf.Tensor:
        if self._counter is not None:
            self._counter.is_needed |= _current_graph() is not self._graph
            if self._counts_at_run_time:
                return self._counter.next_seed()
        self._draws += 1
        return tf.bitwise.bitwise_xor(self.seed, [0, self._draws])

    def normal(
        self,
        shape: Shape,
        mean: TensorLike = 0.0,
        stddev: TensorLike = 1.0,
        dtype: tf.DType = tf.float32,
        name: str | None = None,
    ) -> tf.Tensor:
        if self.seed is None:
            return config.tf_rng.normal(shape, mean, stddev, dtype)
        if dtype != tf.float32 and self._counter is not None:
            radius = tf.sqrt(-2 * tf.math.log1p(-self._fractions(shape, dtype)))
            return mean + stddev * radius * tf.cos(2 * math.pi * self._fractions(shape, dtype))
        if dtype != tf.float32:
            return tf.random.stateless_normal(shape, self._next_seed(), mean, stddev, dtype, alg="philox")
        count = tf.cast(tf.reduce_prod(shape), tf.int32)
        words = self._words([2, (count + 1) // 2])
        return mean + stddev * tf.reshape(box_muller(words[0], words[1])[:count], shape)

    def uniform(
        self,
        shape: Shape,
        minval: TensorLike = 0,
        maxval: TensorLike | None = None,
        dtype: tf.DType = tf.float32,
        name: str | None = None,
    ) -> tf.Tensor:
        if self.seed is None:
            return config.tf_rng.uniform(shape, minval, maxval, dtype)
        if self._counter is None or not tf.as_dtype(dtype).is_floating:
            return tf.random.stateless_uniform(shape, self._next_seed(), minval, maxval, dtype, alg="philox")
        low, high = (tf.convert_to_tensor(end, dtype) for end in (minval, 1 if maxval is None else maxval))
        return low + (high - low) * self._fractions(shape, dtype)

    def _words(self, shape: Shape) -> tf.Tensor:
        return tf.random.stateless_uniform(shape, self._next_seed(), None, None, tf.int32, alg="philox")

    def _fractions(self, shape: Shape, dtype: tf.DType) -> tf.Tensor:
        """Draw from [0, 1), with the mantissa that TensorFlow's own kernels take from the random words."""
        if dtype != tf.float64:
            return tf.cast(tf.cast(self._words(shape) & (2**23 - 1), tf.float32) * 2.0**-23, dtype)
        high, low = tf.unstack(tf.cast(self._words([*tf.unstack(shape), 2]), tf.int64), axis=-1)
        return tf.cast((high & (2**20 - 1)) * 2**32 + (low & (2**32 - 1)), dtype) * 2.0**-52

    def __getattr__(self, name: str) -> object:
        """Draw any other distribution from a new generator. That works only outside a traced function."""
        if self.seed is None:
            return getattr(config.tf_rng, name)
        return getattr(tf.random.Generator.from_seed(_whole(self._next_seed())), name)


def _whole(seed: tf.Tensor) -> int:
    return int.from_bytes(seed.numpy().tobytes(), "little")


@contextmanager
def seeded(seed: tf.Tensor, counter: DrawCounter | None = None) -> Iterator[None]:
    """Within this context, Sionna's ``config.tf_rng`` draws from ``seed``, an int32 tensor of shape [2].

    It works eagerly and in a trace. The user's own generator keeps its state. Code that may draw in a loop needs a
    ``counter``, which is used in eager code, and in a trace once it is known to be needed.
    """
    with _swapping:
        # Sionna has no setter for its generator.
        users_generator = config._tf_rng
        config._tf_rng = generator = _SeededGenerator(seed, counter)
        try:
            yield
        finally:
            config._tf_rng = users_generator
            # A block that has kept this generator draws from Sionna's current one from now on.
            generator.seed = None


def with_seed(function: Callable[..., T], counter: DrawCounter | None = None) -> Callable[..., T]:
    """Return ``function`` with an added first argument: the seed that `seeded` gives to Sionna's generator."""

    def seeded_function(seed: tf.Tensor, *inputs: object) -> T:
        with seeded(seed, counter):
            return function(*inputs)

    return seeded_function


@contextmanager
def all_seeded(seed: tf.Tensor, restart_operations: bool = False, counter: DrawCounter | None = None) -> Iterator[None]:
    """Within this context, the global generators of Python, NumPy, TensorFlow, Keras and Sionna draw from ``seed``.

    It is for eager code of the user's. Afterwards every generator is as it was before, and an unseeded one is still
    unseeded. TensorFlow and Keras cannot return their state, so the function uses their private attributes.

    With ``restart_operations``, TensorFlow operations that have a seed of their own also start again afterwards.
    """
    main_seed, numpy_seed, python_seed = np.random.SeedSequence(_whole(seed)).generate_state(3).tolist()
    with seeded(seed, counter), ExitStack() as restore, _tensorflow_seeded(main_seed, restart_operations):
        for generator, own_seed in ((random, main_seed), (config.py_rng, python_seed)):
            restore.callback(generator.setstate, generator.getstate())
            generator.seed(own_seed)
        restore.callback(np.random.set_state, np.random.get_state())
        np.random.seed(main_seed)
        # Keras makes a new generator from Python's when it finds none.
        restore.callback(set_global_attribute, _KERAS_GENERATOR, get_global_attribute(_KERAS_GENERATOR))
        set_global_attribute(_KERAS_GENERATOR, None)
        bits = config.np_rng.bit_generator
        restore.callback(setattr, bits, "state", bits.state)
        bits.state = np.random.default_rng(numpy_seed).bit_generator.state
        yield


@contextmanager
def _tensorflow_seeded(seed: int, restart_operations: bool) -> Iterator[None]:
    """Act as ``tf.random.set_seed(seed)`` for a while. That function itself cannot be undone."""
    context = eager_context.context()
    users_state = {name: value for name, value in vars(context).items() if name in ("_seed", "_rng")}
    context._seed = seed
    context._rng = operation_seeds = random.Random(seed)
    initial_state = operation_seeds.getstate()
    try:
        yield
    finally:
        vars(context).update(users_state)
        # TensorFlow keeps a counter for each pair of seeds. The next draw from this seed must start from zero again.
        if restart_operations or operation_seeds.getstate() != initial_state:
            context.clear_kernel_cache()
