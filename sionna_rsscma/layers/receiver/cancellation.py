"""The ways to cancel the common stream before the private streams are detected: the built-in values of ``receiver``."""

from collections.abc import Callable
from typing import ClassVar

import tensorflow as tf

from ..coding.ldpc import CommonLDPCDecoder
from ..core.logits import decoded_logits
from .block_detector import BlockDetector, Detection
from .blocks import Blocks


class Cancellation:
    """Base class, which cancels nothing. That is what every receiver does on a frame without joint blocks.

    The layer calls `subtract` and then `detect`. XLA compiles the first together with the front end. The second may
    call a CPU kernel, which XLA cannot.

    Args:
        detector: The multi-user detector.
        common_decoder: The layer's argument of this name.
        compile_step: Compiles a function that runs between two kernels. Without kernels, it returns the function.

    Attributes:
        needs_bits: Whether it must be given the bits that were sent.
        takes_common_decoder: Whether it can decode the common stream before it cancels it.
    """

    needs_bits: ClassVar[bool] = False
    takes_common_decoder: ClassVar[bool] = False

    def __init__(
        self,
        detector: BlockDetector,
        common_decoder: Callable[[tf.Tensor], tf.Tensor] | None,
        compile_step: Callable[[Callable], Callable],
    ) -> None:
        self._detector = detector

    def subtract(self, blocks: Blocks) -> Blocks:
        """Subtract what is known of the common stream before any multi-user detection."""
        return blocks

    def detect(self, blocks: Blocks, wants_llrs: bool) -> Detection:
        """Detect the blocks. With ``wants_llrs``, the private symbols' logits are not needed, but only their LLRs."""
        if not self._detector.frame.num_private_blocks:
            return Detection(blocks.common)
        llrs = self._detector.private_llrs(blocks) if wants_llrs else None
        if llrs is not None:
            return Detection(blocks.common, private_llrs=llrs)
        return Detection(blocks.common, private=self._detector.logits(blocks, is_joint=False))

    def operations(self, num_antennas: int) -> float:
        """Return the operations of the multi-user detector in one call of `detect`, for one block."""
        return self._detector.operations(num_antennas, is_joint=False) if self._detector.frame.num_private_blocks else 0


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

    def __init__(
        self,
        detector: BlockDetector,
        common_decoder: Callable[[tf.Tensor], tf.Tensor] | None,
        compile_step: Callable[[Callable], Callable],
    ) -> None:
        super().__init__(detector, common_decoder, compile_step)
        self._common_decoder = common_decoder
        self._subtract = self._subtract_mean
        self._cancel = self._decode_and_subtract
        # XLA can compile the decoder together with its neighbours, unless the decoder may call a CPU kernel.
        if isinstance(common_decoder, CommonLDPCDecoder) and common_decoder.backend != "tensorflow":
            self._subtract = compile_step(self._subtract_mean)
        else:
            self._cancel = compile_step(self._decode_and_subtract)

    def detect(self, blocks: Blocks, wants_llrs: bool) -> Detection:
        return super().detect(self._cancel(blocks, self._detector.logits_for_soft_sic(blocks)), wants_llrs)

    def operations(self, num_antennas: int) -> float:
        return self._detector.operations_for_soft_sic(num_antennas) + super().operations(num_antennas)

    def _decode_and_subtract(self, blocks: Blocks, joint_logits: tf.Tensor) -> Blocks:
        blocks = blocks._replace(common=self._detector.with_joint_blocks(blocks.common, joint_logits))
        if self._common_decoder is None:
            return self._subtract(blocks, blocks.common_posterior)
        return self._subtract(blocks, decoded_logits(blocks.common, self._common_decoder, self._detector.exact))

    def _subtract_mean(self, blocks: Blocks, posterior: tf.Tensor) -> Blocks:
        return blocks.without(*blocks.common_moments(posterior))


class Joint(Cancellation):
    """Joint detection: subtracts nothing, and lets the multi-user detector sum over the common symbols too."""

    def detect(self, blocks: Blocks, wants_llrs: bool) -> Detection:
        return Detection(blocks.common, joint=self._detector.logits(blocks, is_joint=True))

    def operations(self, num_antennas: int) -> float:
        return self._detector.operations(num_antennas, is_joint=True)


CANCELLATIONS = {"sic": HardSIC, "genie-sic": GenieSIC, "soft-sic": SoftSIC, "joint": Joint}
