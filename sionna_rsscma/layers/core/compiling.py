"""Turns the stages of a link into graphs."""

from collections.abc import Callable
from functools import partial

import tensorflow as tf


def as_graph(function: Callable, jit_compile: bool = False) -> tf.types.experimental.PolymorphicFunction:
    """Return the function as a `tf.function`. No stage branches on a tensor, so AutoGraph is not needed.

    TensorFlow counts the traces of all functions that share their source code, and would take the first traces of
    several links for needless retracing. A `partial` object is counted by itself.
    """
    return tf.function(partial(function), jit_compile=jit_compile or None, autograph=False)


def with_xla(function: Callable) -> tf.types.experimental.PolymorphicFunction:
    """Return the function as a `tf.function` that XLA compiles."""
    return as_graph(function, jit_compile=True)
