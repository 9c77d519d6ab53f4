"""The built-in values of ``receiver``. Each is a way to cancel the common stream and detect the private streams.

Their base class takes a detector's checked inputs through all its passes, to its LLRs.
"""

import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Self

import tensorflow as tf

from ..coding.frame_code import CommonDecoder
from ..core.compiling import as_it_is, with_xla
from ..core.logits import decoded_logits, hard_bits, in_message_order, logits_to_llrs
from ..core.tensors import with_leading_axes
from .block_detector import BlockDetector
from .blocks import Beliefs, Blocks
from .front_end import Inputs, Leakage


class Detection(NamedTuple):
    """What one pass of detection gives. At most one of the last three fields is not None.

    Attributes:
        common: The common symbols' logits so far, [K, M, frames, blocks].
        private: The private symbols' logits, [J, M, frames, blocks].
        joint: The logits of the J private and then the K common symbols, [J + K, M, frames, blocks].
        private_llrs: The LLRs of the private symbols' bits, [J, log2(M), frames, blocks].
    """

    common: tf.Tensor
    private: tf.Tensor = None
    joint: tf.Tensor = None
    private_llrs: tf.Tensor = None


class Cancellation:
    """Base class, which cancels nothing. That is what every receiver does on a frame without joint blocks.

    A pass runs the front end, `subtract` and `detect`. There is one pass, and one more for each ``leakage_iter``, which
    cancels the inter-carrier interference of the symbols that the pass before has found.

    `detect` may call a CPU kernel, which XLA cannot do. The steps between two kernels are then compiled one by one.

    Args:
        detector: The multi-user detector, which holds the front end and the settings.
        hard_out, common_decoder: The arguments of `RSSCMADetector` with these names.
        compiles_front_end: Whether XLA may compile the first step of each pass, which may hold FFTs.

    Attributes:
        needs_bits: Whether it must be given the bits that were sent.
        takes_common_decoder: Whether it can decode the common stream before it cancels it.
    """

    needs_bits: ClassVar[bool] = False
    takes_common_decoder: ClassVar[bool] = False

    def __init__(
        self,
        detector: BlockDetector,
        hard_out: bool,
        common_decoder: Callable[[tf.Tensor], tf.Tensor] | None,
        compiles_front_end: bool = True,
    ) -> None:
        self.detector = detector
        self._front_end = detector.front_end
        self._frame = detector.frame
        self._hard_out = hard_out
        self._common_decoder = common_decoder
        self._compile: Callable[[Callable], Callable] = with_xla if detector.has_kernel else as_it_is
        self._compiled_blocks = self._compile(self._blocks) if compiles_front_end else self._blocks
        self._compiled_leakage = self._compile(partial(Leakage.of, size=self._frame.resource_grid.fft_size))
        self._compiled_beliefs = self._compile(self._beliefs)
        self._compiled_moments = self._compile(self._moments)
        self._compiled_llrs = self._compile(self._llrs)

    def subtract(self, blocks: Blocks) -> Blocks:
        """Subtract what is known of the common stream before any multi-user detection."""
        return blocks

    def detect(self, blocks: Blocks, wants_llrs: bool) -> Detection:
        """Detect the blocks. With ``wants_llrs``, the private symbols' logits are not needed, but only their LLRs."""
        if not self._frame.num_private_blocks:
            return Detection(blocks.common)
        llrs = self.detector.private_llrs(blocks) if wants_llrs else None
        if llrs is not None:
            return Detection(blocks.common, private_llrs=llrs)
        return Detection(blocks.common, private=self.detector.logits(blocks, is_joint=False))

    def operations(self, num_antennas: int) -> float:
        """Return the operations of the multi-user detector in one call of `detect`, for one block."""
        return self.detector.operations(num_antennas, is_joint=False) if self._frame.num_private_blocks else 0

    @cached_property
    def of_earlier_passes(self) -> Self:
        """This receiver with the detector of the passes before the last."""
        twin = copy.copy(self)
        twin.detector = self.detector.briefer()
        return twin

    def __call__(self, inputs: Inputs) -> tf.Tensor:
        """Return the LLRs or the bits of every receiver, [batch, num_rx, 1, num_bits]."""
        return self._last_pass(self._compiled_blocks(*self._earlier_passes(inputs)), inputs, inputs.y)

    def moments(self, inputs: Inputs) -> tuple[tf.Tensor, tf.Tensor]:
        """Run an earlier pass, and return the posterior mean and variance of the sent grid, [frames, signals, T, N]."""
        detection = self.of_earlier_passes.detect(self._compiled_blocks(inputs, None), wants_llrs=False)
        return self._compiled_moments(inputs, detection)

    def _moments(self, inputs: Inputs, detection: Detection) -> tuple[tf.Tensor, tf.Tensor]:
        posterior = self._beliefs(detection).plus(self._front_end.prior_logits(inputs))
        return posterior.moments(self._front_end.encoder, inputs.share)

    def on_blocks(self, inputs: Inputs, examples: tf.Tensor, blocks: tf.Tensor) -> tf.Tensor:
        """Return what a call does, but run the last pass only on the blocks that `RSSCMADetector.on_blocks` names."""
        inputs, beliefs = self._earlier_passes(inputs)
        if beliefs is not None:
            beliefs = Beliefs._make(None if logits is None else tf.stop_gradient(logits) for logits in beliefs)
        num_rx = inputs.y.shape[1]
        frames = tf.reshape(examples[:, None] * num_rx + tf.range(num_rx)[:, None], [-1, self._frame.num_blocks])
        chosen = self._front_end(inputs, beliefs).select(frames, tf.repeat(blocks, num_rx, axis=0))
        like = tf.zeros([examples.shape[0], *inputs.y.shape[1:]])
        return self._last_pass(self.subtract(chosen), inputs, like)

    def _earlier_passes(self, inputs: Inputs) -> tuple[Inputs, Beliefs | None]:
        """Run the passes before the last. Return its inputs, and the beliefs whose ICI it cancels."""
        if not self.detector.settings.leakage_iter:
            return inputs, None
        inputs = inputs._replace(leakage=self._compiled_leakage(inputs.cfo, inputs.phase_noise, inputs.l_min))
        beliefs = self._front_end.uniform_beliefs(inputs)
        for _ in range(self.detector.settings.leakage_iter):
            blocks = self._compiled_blocks(inputs, beliefs)
            beliefs = self._compiled_beliefs(self.of_earlier_passes.detect(blocks, wants_llrs=False))
        return inputs, beliefs

    def _last_pass(self, blocks: Blocks, inputs: Inputs, like: tf.Tensor) -> tf.Tensor:
        """Run the last pass. The result has the first two axes of the grid ``like``."""
        detection = self.detect(blocks, wants_llrs=True)
        llrs = self._compiled_llrs(detection, self._front_end.prior_llrs(inputs), self._front_end.stored_llrs(inputs))
        return with_leading_axes(llrs, like, 3, [1, self._frame.num_bits])

    def _blocks(self, inputs: Inputs, beliefs: Beliefs | None) -> Blocks:
        return self.subtract(self._front_end(inputs, beliefs))

    def _with_joint_blocks(self, common: tf.Tensor, joint_logits: tf.Tensor) -> tf.Tensor:
        """Return the common symbols' logits, with those of the joint blocks taken from ``joint_logits``."""
        num_joint = self._frame.num_joint_blocks
        from_joint = joint_logits[self._frame.codebook.num_users :, ..., :num_joint]
        return tf.concat([from_joint, common[..., num_joint:]], axis=-1)

    def _beliefs(self, detection: Detection) -> Beliefs:
        if detection.joint is None:
            return Beliefs(detection.common, detection.private)
        common = self._with_joint_blocks(detection.common, detection.joint)
        return Beliefs(common, detection.joint[: self._frame.codebook.num_users])

    def _llrs(self, detection: Detection, priors: tuple[tf.Tensor, tf.Tensor], stored: tf.Tensor | None) -> tf.Tensor:
        """Return the output of the layer as [frames, num_bits]."""
        book = self._frame.codebook
        any_field = next(field for field in detection if field is not None)
        common_prior, private_prior = priors

        def llrs_of(logits: tf.Tensor | None, num_messages: int, prior: tf.Tensor | None) -> tf.Tensor:
            if logits is None:
                return tf.zeros([tf.shape(any_field)[2], num_messages, 0], any_field.dtype)
            return logits_to_llrs(logits, self.detector.exact, prior)

        beliefs = self._beliefs(detection)
        common = llrs_of(beliefs.common, min(book.num_users, book.num_resources), common_prior)
        if detection.private_llrs is None:
            private = llrs_of(beliefs.private, book.num_users, private_prior)
        else:
            private = in_message_order(tf.unstack(detection.private_llrs, axis=1))
        llrs = self._frame.join((common, private))
        if stored is not None:
            llrs += stored
        if not self._hard_out:
            return llrs
        return hard_bits(llrs if common_prior is None else llrs + self._frame.join(priors))


class HardSIC(Cancellation):
    """The reference paper's hard SIC: subtracts the QAM point that is nearest to the received signal."""

    def subtract(self, blocks: Blocks) -> Blocks:
        return blocks.without(blocks.likeliest_common())


class GenieSIC(Cancellation):
    """Correct-decision SIC: subtracts the common symbol that was really sent."""

    needs_bits = True

    def subtract(self, blocks: Blocks) -> Blocks:
        return blocks.without(blocks.sent)


class SoftSIC(Cancellation):
    """Soft SIC: subtracts the posterior mean of the common symbol, and counts its variance as noise."""

    takes_common_decoder = True

    def detect(self, blocks: Blocks, wants_llrs: bool) -> Detection:
        return super().detect(self._cancel(blocks, self.detector.logits_for_soft_sic(blocks)), wants_llrs)

    def operations(self, num_antennas: int) -> float:
        return self.detector.operations_for_soft_sic(num_antennas) + super().operations(num_antennas)

    @cached_property
    def _cancel(self) -> Callable[[Blocks, tf.Tensor], Blocks]:
        """The step from the blocks and their joint logits to the blocks without the common stream."""
        # XLA can compile the decoder together with its neighbours, unless the decoder may call a CPU kernel.
        if isinstance(self._common_decoder, CommonDecoder) and self._common_decoder.backend != "tensorflow":
            return partial(self._decode_and_subtract, self._compile(Blocks.without_mean))
        return self._compile(partial(self._decode_and_subtract, Blocks.without_mean))

    def _decode_and_subtract(self, subtract: Callable, blocks: Blocks, joint_logits: tf.Tensor) -> Blocks:
        blocks = blocks._replace(common=self._with_joint_blocks(blocks.common, joint_logits))
        if (decoder := self._common_decoder) is None:
            return subtract(blocks, blocks.common_posterior)
        stored = blocks.common_stored
        decode = decoder if stored is None else lambda llrs: decoder(llrs + stored)
        return subtract(blocks, decoded_logits(blocks.common, decode, self.detector.exact))


class Joint(Cancellation):
    """Joint detection: subtracts nothing, and lets the multi-user detector sum over the common symbols too."""

    def detect(self, blocks: Blocks, wants_llrs: bool) -> Detection:
        return Detection(blocks.common, joint=self.detector.logits(blocks, is_joint=True))

    def operations(self, num_antennas: int) -> float:
        return self.detector.operations(num_antennas, is_joint=True)


CANCELLATIONS = {"sic": HardSIC, "genie-sic": GenieSIC, "soft-sic": SoftSIC, "joint": Joint}
