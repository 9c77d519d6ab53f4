"""The message passing algorithm (MPA) on the front end's blocks."""

from functools import cache, partial

import tensorflow as tf

from ...system.settings import DetectorSettings
from .block_detector import BlockDetector
from .blocks import Blocks
from .factor_graph import Graph
from .front_end import FrontEnd
from .mpa import MessagePassing, Variant
from .mpa.operations import mpa_operations


class MPADetector(BlockDetector):
    """Runs the sum-product or the max-log MPA, in TensorFlow or in the CPU kernel."""

    def __init__(self, front_end: FrontEnd, settings: DetectorSettings, backend: str) -> None:
        super().__init__(front_end)
        encoder, book = front_end.encoder, self.frame.codebook
        self.exact = settings.mpa == "sum-product"
        self.graph = Graph(book.factor_graph, book.size, book.codewords if encoder.has_fixed_codewords else None)
        self._has_kernel = backend == "numba"
        num_iter = settings.num_iter if book.needs_iterations else 1
        self._private = Variant(self.exact, num_iter, self.frame.topology.has_gain_per_stream)
        self._algorithm = cache(partial(MessagePassing, self.graph, backend=backend))

    def _run(self, variant: Variant, blocks: Blocks, observed: tf.Tensor, prior: tf.Tensor | None) -> tf.Tensor:
        codewords = self.front_end.encoder.codewords
        points = self.graph.for_tables(codewords, variant.has_gain_per_stream)
        return self._algorithm(variant)(tf.cast(points, observed.dtype), blocks.points, observed, prior)

    def logits(self, blocks: Blocks, is_joint: bool) -> tf.Tensor:
        return self._run(self._private._replace(is_joint=is_joint), blocks, blocks.observed, blocks.prior(is_joint))

    def private_llrs(self, blocks: Blocks) -> tf.Tensor | None:
        # With priors, a bit's LLR also depends on the priors of the other bits of its symbol, which the kernel lacks.
        if not self._has_kernel or blocks.private_prior is not None:
            return None
        return self._run(self._private._replace(gives_llrs=True), blocks, blocks.observed, None)

    def logits_for_soft_sic(self, blocks: Blocks) -> tf.Tensor:
        # Without iterations, each resource sums over its private points by itself.
        num_joint = self.frame.num_joint_blocks
        variant = self._private._replace(is_joint=True, num_iter=0)
        return self._run(variant, blocks, blocks.observed[..., :num_joint], blocks.joint_prior(num_joint))

    def operations(self, num_antennas: int, is_joint: bool) -> float:
        return mpa_operations(self.graph, num_antennas, is_joint, self._private.num_iter)

    def operations_for_soft_sic(self, num_antennas: int) -> float:
        return mpa_operations(self.graph, num_antennas, True, 0)
