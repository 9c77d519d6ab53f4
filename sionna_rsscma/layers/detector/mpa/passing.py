"""One interface to both back ends of the MPA."""

from functools import partial

import tensorflow as tf

from ...core.kernel_calls import call_kernel
from ...core.tensors import under_xla
from ...core.tiles import map_blocks
from .graph import Graph
from .tensorflow_mpa import tensorflow_mpa

# Likelihoods in one tile. Compiled code wants them in a core's cache; eager code and GPUs want few, large operations.
_CACHED_ENTRIES, _BULK_ENTRIES = 2**16, 2**22
_VECTOR_WIDTH = 16


class MessagePassing:
    """The MPA on a codebook's graph, with a flooding schedule.

    The log-likelihood of the private point s and the common point c on a resource is ``-|u - a·s - b·c|²``.
    In an uplink it is ``-Σ_antennas |u - b·c - Σ_j g_j·s_j|²``, with complex gains.

    Args:
        graph: The factor graph, with M.
        exact: Sum-product, or else max-log.
        num_iter: Iterations. With 0, the common logits sum over equally likely private points.
        joint: Sum out a common symbol on each resource. Otherwise b is ignored.
        backend: ``"tensorflow"`` or ``"numba"``.
        as_llrs: For Numba alone: give the LLRs of a symbol's bits in place of its M logits, which saves a pass.
    """

    def __init__(self, graph: Graph, exact: bool, num_iter: int, joint: bool, backend: str, as_llrs: bool) -> None:
        self.graph = graph
        self._exact, self._num_iter, self._joint = exact, num_iter, joint
        self._num_variables = graph.num_users + joint * graph.num_resources
        self._entries = graph.num_resources * graph.num_points**graph.max_degree * graph.size**joint
        self._kernel = None
        if backend == "numba":
            from .numba_mpa import NumbaMPA

            self._kernel = NumbaMPA(graph, exact, num_iter, joint, as_llrs)

    def __call__(self, sums: tf.Tensor, common: tf.Tensor, observed: tf.Tensor, prior: tf.Tensor | None) -> tf.Tensor:
        """Logits [variables, M, frames, blocks], up to a constant: the J users', then the K common symbols'.

        Args:
            sums: [2, K, n], from `Graph.sums`. In an uplink, the `Graph.points` of one slot after another.
            common: [2, M], the common points.
            observed: [4, K, frames, blocks]: Re u, Im u, a and b. In an uplink, [antennas, 2 + slots, 2, K, frames,
                blocks]: the real and imaginary parts of u, b and each slot's g.
            prior: None, or logits of the result's shape, at most 0. A variable's result leaves out its own.
        """
        shape = [self._num_variables, self.graph.size, observed.shape[-2] or -1, observed.shape[-1]]
        inputs = [tf.reshape(observed, [observed.shape[:-3].num_elements(), self.graph.num_resources, -1])]
        inputs += [] if prior is None else [tf.reshape(prior, [*shape[:2], -1])]
        if self._kernel is not None:
            shape[:2] = self._kernel.shape
            logits = call_kernel(self._kernel, sums, common if self._joint else tf.zeros_like(common[:, :1]), *inputs)
        else:
            on_tile = partial(
                tensorflow_mpa, self.graph, self._exact, self._num_iter, sums, common if self._joint else None
            )
            logits = map_blocks(on_tile, inputs, self._tile_size())
        return tf.reshape(logits, shape)

    def _tile_size(self) -> int:
        bulk = max(1, _BULK_ENTRIES // self._entries)
        if not under_xla() or tf.config.get_visible_devices("GPU"):
            return bulk
        return min(bulk, max(1, _CACHED_ENTRIES // self._entries // _VECTOR_WIDTH) * _VECTOR_WIDTH)
