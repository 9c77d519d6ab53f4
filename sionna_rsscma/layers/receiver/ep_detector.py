"""Expectation propagation (EP) on the front end's blocks."""

from functools import cache, partial

import tensorflow as tf

from ...system.settings import DetectorSettings
from ..core.block_function import BlockFunction
from .block_detector import BlockDetector
from .blocks import Blocks
from .ep.edges import Edges
from .ep.gaussians import Rule
from .ep.tensorflow_ep import tensorflow_ep
from .factor_graph import Graph
from .front_end import FrontEnd

# A little roundness keeps single precision exact enough where the points lie on a line. A fraction below 1 keeps EP
# from becoming sure of a wrong symbol; values from 0.5 to 0.8 give nearly the same BER.
_WIDELY_LINEAR = partial(Rule, keeps_old=False, roundness=0.005, fraction=0.7, least_determinant=0.03)
_CIRCULAR = partial(Rule, keeps_old=True, roundness=1.0, fraction=1.0, least_determinant=1e-6)


class EPDetector(BlockDetector):
    """Runs EP, in TensorFlow or in the CPU kernel."""

    def __init__(self, front_end: FrontEnd, settings: DetectorSettings, backend: str) -> None:
        super().__init__(front_end)
        self._graph = Graph(self.frame.codebook.factor_graph, self.frame.codebook.size)
        self._rule = (_CIRCULAR if settings.ep_variant == "circular" else _WIDELY_LINEAR)(
            settings.num_iter, settings.damping
        )
        self._function = cache(partial(self._build, backend))

    def _rule_for(self, edges: Edges) -> Rule:
        # A stream that is alone on its resources needs no message, and one iteration is exact.
        return self._rule if edges.degrees.max() > 1 else self._rule._replace(num_iter=1)

    def _build(self, backend: str, is_joint: bool) -> BlockFunction:
        edges = Edges(self._graph, is_joint)
        rule = self._rule_for(edges)
        kernel = None
        if backend == "numba":
            from .ep.kernel import NumbaEP

            kernel = NumbaEP(edges, rule)
        entries = edges.stream_of.size * (edges.size + 16 * edges.stream_of.shape[1])
        return BlockFunction(partial(tensorflow_ep, edges, rule), kernel, (edges.num_streams, edges.size), entries)

    def logits(self, blocks: Blocks, is_joint: bool) -> tf.Tensor:
        features = Edges(self._graph, is_joint).features(self.front_end.encoder.codewords, blocks.points)
        return self._function(is_joint)([features], blocks.per_stream(self._graph.max_degree), blocks.prior(is_joint))

    def operations(self, num_antennas: int, is_joint: bool) -> float:
        edges = Edges(self._graph, is_joint)
        return edges.operations(num_antennas, self._rule_for(edges).num_iter)
