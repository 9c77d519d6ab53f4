"""The TensorFlow back end of exact detection. Every factor holds log-probabilities, [entries, blocks]."""

import tensorflow as tf

from ....codebook.elimination import Order
from ...core.logits import MOST_UNROLLED, log_sum
from ..factor_graph import Graph
from ..mpa import Variant
from ..mpa.likelihoods import log_likelihoods


def tensorflow_ml(
    graph: Graph,
    order: Order,
    variant: Variant,
    sums: tf.Tensor,
    common: tf.Tensor,
    observed: tf.Tensor,
    prior: tf.Tensor | None = None,
) -> tf.Tensor:
    """Return the logits [variables, M, blocks], for the arguments of `MessagePassing` with one axis of blocks."""
    size, num_blocks = graph.size, observed.shape[-1]
    tables = log_likelihoods(graph, variant.has_gain_per_stream, sums, common if variant.is_joint else None, observed)
    if prior is None:
        prior = tf.zeros([len(order.results), size, num_blocks], observed.dtype)
    # The last digits of a table's index are the resource's spare slots, on which it does not depend.
    inputs = [
        table[:: table.shape[0] // size ** len(scope)]
        for table, scope in zip(tf.unstack(tables), order.scopes, strict=False)
    ]
    factors = dict(enumerate([*inputs, *tf.unstack(prior), tf.zeros([1, num_blocks], observed.dtype)]))
    for step in order.steps:
        entries, terms = order.offsets(step)
        first, second = (
            tf.gather(factors[factor], tf.constant(terms[side, :, None]) + tf.constant(entries[side]))
            for side, factor in enumerate((step.first, step.second))
        )
        factors[step.target] = _sum_rows(first + second, variant.exact)
    logits = tf.stack([factors[result] for result in order.results])
    return logits - tf.stop_gradient(tf.reduce_max(logits, axis=1, keepdims=True))


def _sum_rows(logs: tf.Tensor, exact: bool) -> tf.Tensor:
    """Return ``log Σ exp`` over the first axis, whose length is a power of two, or the maximum if not ``exact``."""
    while logs.shape[0] > 1:
        logs = log_sum(tf.split(logs, min(logs.shape[0], MOST_UNROLLED)), exact)
    return logs[0]
