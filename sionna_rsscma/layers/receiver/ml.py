"""Maximum-likelihood (ML) detection: its detector, and its back end in TensorFlow.

The detection is exact. It eliminates one symbol at a time, in the order that `codebook.elimination` finds.
"""

from functools import partial

import tensorflow as tf

from ...kernels.graph import Graph, Variant
from ...kernels.ml import numba_ml
from ..core.logits import MOST_UNROLLED, log_sum
from .blocks import Blocks
from .mpa import TableDetector, log_likelihoods


class MLDetector(TableDetector):
    """Sums the likelihood over all combinations of symbols, or with max-log takes its maximum."""

    def logits(self, blocks: Blocks, is_joint: bool) -> tf.Tensor:
        graph = self.graph
        variant = self._variant._replace(is_joint=is_joint)
        function = partial(numba_ml if self.has_kernel else tensorflow_ml, graph, variant)
        shape = (graph.num_variables(is_joint), graph.size)
        entries = max(*graph.order(is_joint).terms, self._table_entries(is_joint))
        return self._on_blocks(function, self._points(blocks), blocks.observed, blocks.prior(is_joint), shape, entries)

    def operations(self, num_antennas: int, is_joint: bool) -> float:
        return self._table_operations(num_antennas, is_joint) + 2 * sum(self.graph.order(is_joint).terms)


def tensorflow_ml(
    graph: Graph,
    variant: Variant,
    sums: tf.Tensor,
    common: tf.Tensor,
    observed: tf.Tensor,
    prior: tf.Tensor | None = None,
) -> tf.Tensor:
    """Return the logits [variables, M, blocks], for the arguments of `numba_ml` as tensors.

    Every factor of the elimination holds log-probabilities, [entries, blocks].
    """
    order = graph.order(variant.is_joint)
    size, num_blocks = graph.size, observed.shape[-1]
    tables = log_likelihoods(graph, variant, sums, common, observed)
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
