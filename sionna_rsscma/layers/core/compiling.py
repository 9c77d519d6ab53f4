"""Turns the stages of a link into graphs, and tells XLA how to compile them."""

import inspect
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, partial
from typing import ParamSpec, TypeVar

import tensorflow as tf
from tensorflow.compiler.tf2xla.python.xla import optimization_barrier
from tensorflow.python.eager import record

T = TypeVar("T")
P = ParamSpec("P")
_is_in_our_stage = ContextVar("is_in_our_stage", default=False)


def under_xla() -> bool:
    """Return whether the code that is being traced will be compiled by XLA."""
    return tf.__internal__.get_enclosing_xla_context() is not None


def as_graph(function: Callable, jit_compile: bool = False) -> tf.types.experimental.PolymorphicFunction:
    """Return the function as a `tf.function`. No stage branches on a tensor, so AutoGraph is not needed.

    TensorFlow counts the traces of all functions that share their source code, and would take the first traces of
    several links for needless retracing. A `partial` object is counted by itself.
    """
    return tf.function(partial(function), jit_compile=jit_compile or None, autograph=False)


def without_autograph(function: Callable[P, T]) -> Callable[P, T]:
    """Keep a user's `tf.function` from converting the source of this function, and of all that it calls.

    No layer branches on a tensor. Converting would slow each trace, and warn of syntax that AutoGraph does not know.
    """
    return tf.autograph.experimental.do_not_convert(function)


def with_autograph(function: Callable[..., T], *arguments: object) -> T:
    """Call a user's function. In a graph, AutoGraph converts it first, as it would inside Sionna's own blocks."""
    converts = not tf.executing_eagerly() and _has_source(function)
    return (_converted_call() if converts else _call)(function, *arguments)


def _call(function: Callable[..., T], *arguments: object) -> T:
    return function(*arguments)


@cache
def _converted_call() -> Callable:
    return tf.autograph.to_graph(_call)


def _has_source(target: Callable) -> bool:
    function = target if inspect.isroutine(target) else type(target).__call__
    try:
        is_foreign = not function.__module__.startswith("sionna_rsscma.")
        return is_foreign and function.__name__ != "<lambda>" and bool(inspect.getsource(function))
    except (OSError, TypeError, AttributeError):
        return False


def as_it_is(value: T) -> T:
    """Return the value. This stands in for an optional step, such as `with_xla`."""
    return value


def with_xla(function: Callable) -> tf.types.experimental.PolymorphicFunction:
    """Return the function as a `tf.function` that XLA compiles."""
    return as_graph(_as_stage(function), jit_compile=True)


def with_xla_loops(function: Callable) -> Callable:
    """Do what `with_xla` does, for a function of nested tensors that has loops.

    What a loop keeps for its gradient cannot leave XLA. So the gradient is a second program, which runs both ways.
    """
    forward = with_xla(function)

    @with_xla
    def backward(arguments: tuple, upstream: tuple[tf.Tensor, ...]) -> list[tf.Tensor]:
        with tf.GradientTape() as tape:
            tape.watch(sources := tf.nest.flatten(arguments))
            results = tf.nest.flatten(function(*arguments))
        return tape.gradient(results, sources, list(upstream), unconnected_gradients=tf.UnconnectedGradients.ZERO)

    @tf.custom_gradient
    def run(*arguments: object) -> tuple[object, Callable]:
        with record.stop_recording():
            return forward(*arguments), lambda *upstream: backward(arguments, upstream)

    return run


def _as_stage(function: Callable[P, T]) -> Callable[P, T]:
    def stage(*args: P.args, **kwargs: P.kwargs) -> T:
        token = _is_in_our_stage.set(not tf.executing_eagerly())
        try:
            return function(*args, **kwargs)
        finally:
            _is_in_our_stage.reset(token)

    return stage


def stored(*tensors: tf.Tensor) -> list[tf.Tensor]:
    """Return the tensors, and make XLA write them to memory here.

    XLA joins a computation and its user into one loop. If that user reorders the values or makes them complex, the
    loop runs on one value at a time. Apart, the computation is vectorised.

    It acts only in `with_xla`, because a user's function that was traced under XLA may later run without it.
    """
    if not (_is_in_our_stage.get() and under_xla()):
        return list(tensors)
    return list(
        tf.custom_gradient(lambda *values: (list(optimization_barrier(*values)), lambda *up: list(up)))(*tensors)
    )


def after(earlier: tf.Tensor, values: tf.Tensor) -> tf.Tensor:
    """Return the values, such that their FFT waits for the tensor ``earlier``.

    XLA's FFT on a CPU blocks its thread while it waits for other threads of the same pool, so two FFTs at once can
    deadlock.
    """
    # XLA cannot tell that this term is zero. It would see that of a magnitude below zero.
    is_nan = tf.math.is_nan(tf.math.real(tf.reshape(earlier, [-1])[:1]))
    return values + tf.cast(tf.reduce_any(is_nan), values.dtype)


def recomputed_for_gradient(function: Callable[..., tf.Tensor]) -> Callable[..., tf.Tensor]:
    """Return the function with a gradient that runs it again, in place of keeping all its intermediate values.

    In a compiled loop, keeping those takes longer. So it acts only in `with_xla`. The function must get all its
    tensors as arguments, which may be nested or None.
    """
    return partial(_recomputed, function, _as_stage) if _is_in_our_stage.get() else function


def as_inner_stage(function: Callable[..., tf.Tensor]) -> Callable[..., tf.Tensor]:
    """Return a function for use under a user's XLA, in which `stored` acts as it does in `with_xla`.

    TensorFlow's own gradient of an inner function would pass its shapes on as values, which XLA needs as constants.
    So the gradient is one further inner function, which runs both ways.
    """
    return function if _is_in_our_stage.get() else partial(_recomputed, function, with_xla)


def _recomputed(function: Callable[..., tf.Tensor], as_stage: Callable, *arguments: object) -> tf.Tensor:
    leaves = tf.nest.flatten(arguments)

    def forward(tensors: tuple[tf.Tensor, ...]) -> tf.Tensor:
        rest = iter(tensors)
        return function(*tf.nest.pack_sequence_as(arguments, [one if one is None else next(rest) for one in leaves]))

    def backward(tensors: tuple[tf.Tensor, ...], upstream: tf.Tensor) -> list[tf.Tensor]:
        with tf.GradientTape() as tape:
            tape.watch(tensors)
            result = forward(tensors)
        return tape.gradient(result, list(tensors), upstream)

    @tf.custom_gradient
    def run(*tensors: tf.Tensor) -> tuple[tf.Tensor, Callable]:
        with record.stop_recording():
            return as_stage(forward)(tensors), lambda upstream: as_stage(backward)(tensors, upstream)

    return run(*(one for one in leaves if one is not None))
