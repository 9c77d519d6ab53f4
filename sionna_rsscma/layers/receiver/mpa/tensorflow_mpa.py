"""The TensorFlow back end: differentiable, on any device.

Messages are base-2 log-probabilities. While a resource sums over its users, sum-product holds each probability as
``mantissa·2^exponent``, as the CPU kernel does: that never underflows, and needs no exp for each term.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ...core.compiling import recomputed_for_gradient, stored
from ...core.logits import log_sum
from ..factor_graph import Graph
from .likelihoods import log_likelihoods
from .variant import Variant

_LOG2 = math.log(2)


class _Scaled(NamedTuple):
    """Probabilities [K, combinations, blocks]. Max-log has no mantissa, and its exponents are not whole."""

    exponent: tf.Tensor
    mantissa: tf.Tensor | None

    @classmethod
    def of(cls, log2: tf.Tensor, exact: bool) -> "_Scaled":
        if not exact:
            return cls(log2, None)
        # XLA may compute log2 twice, with other rounding. Without noise the sent point has log2 ≈ 0, where a plain
        # floor would then give the exponent and the mantissa different whole parts.
        whole = tf.stop_gradient(tf.floor(log2 + 0.5))
        return cls(whole, tf.exp((log2 - whole) * _LOG2))

    def log2(self) -> tf.Tensor:
        return self.exponent if self.mantissa is None else self.exponent + tf.math.log(self.mantissa) / _LOG2

    def contract(self, message: "_Scaled", last: bool) -> "_Scaled":
        """Sum out the last or the first symbol, weighted by a message [K, M, blocks]."""
        num_resources, size, num_blocks = message.exponent.shape
        shape = [num_resources, -1, size, num_blocks] if last else [num_resources, size, -1, num_blocks]

        # XLA fuses operations on these slices far better than a reduction.
        def terms(table: tf.Tensor, weights: tf.Tensor) -> zip:
            slices = tf.unstack(tf.reshape(table, shape), size, axis=2 if last else 1)
            return zip(slices, tf.split(weights, size, axis=1), strict=True)

        exponents = [a + b for a, b in terms(self.exponent, message.exponent)]
        top = functools.reduce(_larger, exponents)
        if self.mantissa is None:
            return _Scaled(top, None)
        mantissas = [a * b for a, b in terms(self.mantissa, message.mantissa)]
        total = tf.add_n([m * _exp2_whole(e - top) for m, e in zip(mantissas, exponents, strict=True)])
        return _Scaled(*stored(top, total))


def _larger(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """Return the maximum. XLA's own takes several more instructions, to pass on a NaN from either side."""
    return tf.where(a > b, a, b)


def _exp2_whole(x: tf.Tensor) -> tf.Tensor:
    """Return 2^x for whole x ≤ 0, by writing x into a float's exponent. Its lower bound on x changes no sum."""
    info = np.finfo(x.dtype.as_numpy_dtype)
    low_bits = _larger(x, tf.constant(-(info.maxexp // 2), x.dtype)) + float(2**info.nmant + info.maxexp - 1)
    integers = tf.bitcast(low_bits, tf.as_dtype(f"int{info.bits}"))
    return tf.bitcast(tf.bitwise.left_shift(integers, info.nmant), x.dtype)


def _largest(message: tf.Tensor) -> tf.Tensor:
    """Return the largest entry of messages [K, M, blocks], as [K, 1, blocks]."""
    return functools.reduce(_larger, tf.split(message, message.shape[1], axis=1))


def _by_point(graph: Graph, slot: int, log2: tf.Tensor, exact: bool) -> tf.Tensor:
    """Sum the probabilities [K, M, blocks] of a slot's symbols that share a point."""
    if graph.num_points == graph.size:
        return log2
    logs = tf.pad(log2 * _LOG2, [[0, 0], [0, 1], [0, 0]], constant_values=log2.dtype.min / 4)
    members = np.moveaxis(graph.symbols_of[slot :: graph.max_degree], -1, 0)
    return log_sum([tf.gather(logs, symbols, batch_dims=1) for symbols in members], exact) / _LOG2


def tensorflow_mpa(
    graph: Graph,
    variant: Variant,
    sums: tf.Tensor,
    common: tf.Tensor | None,
    observed: tf.Tensor,
    prior: tf.Tensor | None = None,
) -> tf.Tensor:
    """Return the logits [variables, M, blocks], for the arguments of `MessagePassing` with one axis of blocks."""
    size = graph.size
    degree = graph.max_degree
    num_resources = graph.num_resources
    exact, num_iter = variant.exact, variant.num_iter
    num_blocks = observed.shape[-1]

    def multiply(to_users: tf.Tensor, factors: np.ndarray) -> tf.Tensor:
        if graph.num_points < size:
            to_users = tf.gather(to_users, graph.point_of, batch_dims=1)
        padded = tf.pad(to_users, [[0, 1], [0, 0], [0, 0]])
        return tf.add_n([tf.gather(padded, column) for column in factors.T])

    def to_resources(to_users: tf.Tensor, prior: tf.Tensor | None) -> list[_Scaled]:
        others = graph.other_edges.reshape(num_resources, degree, -1)
        messages = [multiply(to_users, others[:, slot]) for slot in range(degree)]
        if prior is not None:
            own = tf.gather(tf.pad(prior[: graph.num_users], [[0, 1], [0, 0], [0, 0]]), graph.user_of_edge.T)
            messages = [message + more / _LOG2 for message, more in zip(messages, tf.unstack(own), strict=True)]
        return [_Scaled.of(_by_point(graph, slot, message, exact), exact) for slot, message in enumerate(messages)]

    @recomputed_for_gradient
    def iterate(to_users: tf.Tensor, table: _Scaled, prior: tf.Tensor | None) -> tf.Tensor:
        arriving = to_resources(to_users, prior)
        leaving: list[tf.Tensor] = []
        partial = table
        for slot in reversed(range(degree)):
            # Here `partial` spans the users up to this slot; those after it are summed out.
            message = partial
            for earlier in arriving[:slot]:
                message = message.contract(earlier, last=False)
            leaving.insert(0, message.log2())
            if slot:
                partial = partial.contract(arriving[slot], last=True)
        messages = stored(*(one - tf.stop_gradient(_largest(one)) for one in stored(*leaving)))
        return tf.reshape(tf.stack(messages, axis=1), to_users.shape)

    common = common if variant.is_joint else None
    log2 = log_likelihoods(graph, variant.has_gain_per_stream, sums, common, *stored(observed / math.sqrt(_LOG2)))
    table = full_table = _Scaled.of(stored(log2)[0], exact)
    if common is not None:
        weights = tf.zeros([num_resources, size, num_blocks], sums.dtype) if prior is None else prior[graph.num_users :]
        table = full_table.contract(_Scaled.of(weights / _LOG2, exact), last=False)
    to_users = tf.zeros([graph.num_edges, graph.num_points, num_blocks], observed.dtype)
    if num_iter:
        [to_users] = tf.while_loop(
            lambda _: True, lambda old: [iterate(old, table, prior)], [to_users], maximum_iterations=num_iter
        )
    logits = multiply(to_users, graph.edges_of_user)
    if common is not None:
        for message in reversed(to_resources(to_users, prior)):
            full_table = full_table.contract(message, last=True)
        logits = tf.concat([logits, full_table.log2()], axis=0)
    return logits * _LOG2
