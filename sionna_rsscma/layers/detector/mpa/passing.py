"""One interface to both back ends of the MPA."""

from functools import partial

import tensorflow as tf

from ...core.kernel_calls import call_kernel
from ...core.tensors import under_xla
from ...core.tiles import map_blocks
from ..factor_graph import Graph
from .tensorflow_mpa import tensorflow_mpa
from .variant import Variant

# The likelihoods of a tile. Compiled code wants them in a core's cache; eager code and GPUs want few, large operations.
_CACHED_ENTRIES = 2**16
_BULK_ENTRIES = 2**22
_VECTOR_WIDTH = 16


class MessagePassing:
    """The MPA on a codebook's factor graph, with a flooding schedule.

    With one shared gain, the private point s and the common point c on a resource have the log-likelihood
    ``-|u - a·s - b·c|²``. With a gain for each stream, it is ``-Σ_antennas |u - b·c - Σ_j g_j·s_j|²``.
    """

    def __init__(self, graph: Graph, variant: Variant, backend: str) -> None:
        self.graph = graph
        self._variant = variant
        self._num_variables = graph.num_users + (graph.num_resources if variant.is_joint else 0)
        self._entries = graph.num_resources * graph.num_points**graph.max_degree * graph.size**variant.is_joint
        self._kernel = None
        if backend == "numba":
            from .numba_mpa import NumbaMPA

            self._kernel = NumbaMPA(graph, variant)

    def __call__(self, sums: tf.Tensor, common: tf.Tensor, observed: tf.Tensor, prior: tf.Tensor | None) -> tf.Tensor:
        """Return the logits [variables, M, frames, blocks] of the J private and then any K common symbols.

        Args:
            sums: The private points: `Graph.sums`, or `Graph.points_in_a_row` with a gain for each stream.
            common: The common points, [2, M].
            observed: The field of this name of `SharedGainBlocks` or `PerStreamBlocks`.
            prior: None, or logits of at most 0 in the shape of the result. Each variable's result leaves out its own
                prior.
        """
        shape = [self._num_variables, self.graph.size, observed.shape[-2] or -1, observed.shape[-1]]
        inputs = [tf.reshape(observed, [observed.shape[:-3].num_elements(), self.graph.num_resources, -1])]
        if prior is not None:
            inputs.append(tf.reshape(prior, [*shape[:2], -1]))
        if self._kernel is not None:
            shape[:2] = self._kernel.shape
            logits = call_kernel(
                self._kernel, sums, common if self._variant.is_joint else tf.zeros_like(common[:, :1]), *inputs
            )
        else:
            on_tile = partial(
                tensorflow_mpa, self.graph, self._variant, sums, common if self._variant.is_joint else None
            )
            logits = map_blocks(on_tile, inputs, self._tile_size())
        return tf.reshape(logits, shape)

    def _tile_size(self) -> int:
        bulk = max(1, _BULK_ENTRIES // self._entries)
        if not under_xla() or tf.config.get_visible_devices("GPU"):
            return bulk
        return min(bulk, max(1, _CACHED_ENTRIES // self._entries // _VECTOR_WIDTH) * _VECTOR_WIDTH)
