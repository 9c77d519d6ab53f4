"""The steps of a detector on one back end: from its checked inputs, through all passes, to its LLRs."""

from collections.abc import Callable

import tensorflow as tf

from ..core.logits import hard_bits, in_message_order, logits_to_llrs
from ..core.tensors import with_leading_axes
from .beliefs import Beliefs
from .block_detector import BlockDetector, Detection
from .blocks import Blocks
from .cancellation import Cancellation
from .front_end import Inputs


class Passes:
    """Runs the front end, the cancellation and the multi-user detector, once and then again for each ``leakage_iter``.

    Args:
        cancellation: It holds the multi-user detector, which holds the front end.
        block_detector: That multi-user detector.
        leakage_iter, hard_out: The layer's arguments of these names.
        compile_step: Compiles a step between two calls of a CPU kernel, which XLA itself cannot call.
        compile_front_end: The same for the first step of each pass, which may hold FFTs.
    """

    def __init__(
        self,
        cancellation: Cancellation,
        block_detector: BlockDetector,
        leakage_iter: int,
        hard_out: bool,
        compile_step: Callable[[Callable], Callable],
        compile_front_end: Callable[[Callable], Callable],
    ) -> None:
        self.cancellation = cancellation
        self.block_detector = block_detector
        self._front_end = block_detector.front_end
        self._frame = block_detector.frame
        self._leakage_iter = leakage_iter
        self._hard_out = hard_out
        self._compiled_blocks = compile_front_end(self._blocks)
        self._compiled_leakage = compile_step(self._front_end.leakage)
        self._compiled_beliefs = compile_step(self._beliefs)
        self._compiled_llrs = compile_step(self._llrs)

    def __call__(self, inputs: Inputs) -> tf.Tensor:
        """Return the layer's output for these inputs."""
        return self.finish(self._compiled_blocks(*self.before_last_pass(inputs)), inputs, inputs.y)

    def before_last_pass(self, inputs: Inputs) -> tuple[Inputs, Beliefs | None]:
        """Run the passes before the last. Return its inputs, and the beliefs whose ICI it cancels."""
        if not self._leakage_iter:
            return inputs, None
        inputs = inputs._replace(leakage=self._compiled_leakage(inputs.cfo, inputs.phase_noise, inputs.l_min))
        beliefs = self._front_end.uniform_beliefs(inputs)
        for _ in range(self._leakage_iter):
            blocks = self._compiled_blocks(inputs, beliefs)
            beliefs = self._compiled_beliefs(self.cancellation.detect(blocks, wants_llrs=False))
        return inputs, beliefs

    def finish(self, blocks: Blocks, inputs: Inputs, like: tf.Tensor) -> tf.Tensor:
        """Run the last pass. The result has the first two axes of the grid ``like``."""
        detection = self.cancellation.detect(blocks, wants_llrs=True)
        llrs = self._compiled_llrs(detection, self._front_end.prior_llrs(inputs))
        return with_leading_axes(llrs, like, 3, [1, self._frame.num_bits])

    def _blocks(self, inputs: Inputs, beliefs: Beliefs | None) -> Blocks:
        return self.cancellation.subtract(self._front_end(inputs, beliefs))

    def _beliefs(self, detection: Detection) -> Beliefs:
        if detection.joint is None:
            return Beliefs(detection.common, detection.private)
        common = self.block_detector.with_joint_blocks(detection.common, detection.joint)
        return Beliefs(common, detection.joint[: self._frame.codebook.num_users])

    def _llrs(self, detection: Detection, priors: tuple[tf.Tensor, tf.Tensor]) -> tf.Tensor:
        """Return the output of the layer as [frames, num_bits]."""
        book = self._frame.codebook
        any_field = next(field for field in detection if field is not None)
        common_prior, private_prior = priors

        def llrs_of(logits: tf.Tensor | None, num_messages: int, prior: tf.Tensor | None) -> tf.Tensor:
            if logits is None:
                return tf.zeros([tf.shape(any_field)[2], num_messages, 0], any_field.dtype)
            return logits_to_llrs(logits, self.block_detector.exact, prior)

        beliefs = self._beliefs(detection)
        common = llrs_of(beliefs.common, min(book.num_users, book.num_resources), common_prior)
        if detection.private_llrs is None:
            private = llrs_of(beliefs.private, book.num_users, private_prior)
        else:
            private = in_message_order(tf.unstack(detection.private_llrs, axis=1))
        llrs = self._frame.join((common, private))
        if not self._hard_out:
            return llrs
        return hard_bits(llrs if common_prior is None else llrs + self._frame.join(priors))
