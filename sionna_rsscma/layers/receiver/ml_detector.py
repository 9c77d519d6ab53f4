"""Maximum-likelihood (ML) detection of the front end's blocks."""

from functools import cache, partial

import tensorflow as tf

from ...codebook.elimination import Order, elimination_order
from ...system.settings import DetectorSettings
from ..core.block_function import BlockFunction
from .block_detector import BlockDetector
from .blocks import Blocks
from .factor_graph import Graph
from .front_end import FrontEnd
from .ml.tensorflow_ml import tensorflow_ml
from .mpa import Variant
from .mpa.operations import table_operations


class MLDetector(BlockDetector):
    """Sums the likelihood over all combinations of symbols, or takes its maximum, on either back end."""

    def __init__(self, front_end: FrontEnd, settings: DetectorSettings, backend: str) -> None:
        super().__init__(front_end)
        self.exact = settings.mpa == "sum-product"
        self._graph = Graph(self.frame.codebook.factor_graph, self.frame.codebook.size)
        self._has_gain_per_stream = self.frame.topology.has_gain_per_stream
        self._function = cache(partial(self._build, backend))

    def _order(self, is_joint: bool) -> Order:
        return elimination_order(self.frame.codebook.factor_graph, self._graph.size, is_joint)

    def _build(self, backend: str, is_joint: bool) -> BlockFunction:
        graph, order = self._graph, self._order(is_joint)
        variant = Variant(self.exact, 1, self._has_gain_per_stream, is_joint)
        kernel = None
        if backend == "numba":
            from .ml.kernel import NumbaML

            kernel = NumbaML(graph, order, variant)
        entries = max(*order.terms, graph.num_resources * graph.size ** (graph.max_degree + is_joint))
        on_tile = partial(tensorflow_ml, graph, order, variant)
        return BlockFunction(on_tile, kernel, (len(order.results), graph.size), entries)

    def logits(self, blocks: Blocks, is_joint: bool) -> tf.Tensor:
        points = self._graph.for_tables(self.front_end.encoder.codewords, self._has_gain_per_stream)
        constants = (tf.cast(points, blocks.observed.dtype), blocks.points)
        return self._function(is_joint)(constants, blocks.observed, blocks.prior(is_joint))

    def operations(self, num_antennas: int, is_joint: bool) -> float:
        return table_operations(self._graph, num_antennas, is_joint) + 2 * sum(self._order(is_joint).terms)
