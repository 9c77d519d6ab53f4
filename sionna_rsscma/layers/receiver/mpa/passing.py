"""One interface to both back ends of the MPA."""

from functools import partial

import tensorflow as tf

from ...core.block_function import BlockFunction
from ..factor_graph import Graph
from .tensorflow_mpa import tensorflow_mpa
from .variant import Variant


class MessagePassing:
    """The MPA on a codebook's factor graph, with a flooding schedule.

    With one shared gain, the private point s and the common point c on a resource have the log-likelihood
    ``-|u - a·s - b·c|²``. With a gain for each stream, it is ``-Σ_antennas |u - b·c - Σ_j g_j·s_j|²``.
    """

    def __init__(self, graph: Graph, variant: Variant, backend: str) -> None:
        shape = (graph.num_users + (graph.num_resources if variant.is_joint else 0), graph.size)
        kernel = None
        if backend == "numba":
            from .numba_mpa import NumbaMPA

            kernel = NumbaMPA(graph, variant)
            shape = kernel.shape
        entries = graph.num_resources * graph.num_points**graph.max_degree * graph.size**variant.is_joint
        self._function = BlockFunction(partial(tensorflow_mpa, graph, variant), kernel, shape, entries)

    def __call__(self, sums: tf.Tensor, common: tf.Tensor, observed: tf.Tensor, prior: tf.Tensor | None) -> tf.Tensor:
        """Return the logits [variables, M, frames, blocks] of the J private and then any K common symbols.

        Args:
            sums: The private points, from `Graph.for_tables`.
            common: The common points, [2, M].
            observed: The field of this name of `SharedGainBlocks` or `PerStreamBlocks`.
            prior: None, or logits of at most 0 in the shape of the result. Each variable's result leaves out its own
                prior.
        """
        return self._function((sums, common), observed, prior)
