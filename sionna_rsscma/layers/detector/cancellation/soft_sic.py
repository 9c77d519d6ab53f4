"""Successive interference cancellation (SIC) with soft decisions."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .cancellation import Cancellation, register_cancellation

if TYPE_CHECKING:
    from collections.abc import Callable

    import tensorflow as tf

    from ..block_detector import BlockDetector, Detection
    from ..blocks import Blocks


@register_cancellation("soft-sic")
class SoftSIC(Cancellation):
    """Soft SIC: subtracts the posterior mean of the common symbol, and counts its variance as noise."""

    takes_common_decoder = True
    detects_common = True

    def __init__(
        self,
        detector: BlockDetector,
        common_decoder: Callable[[tf.Tensor], tf.Tensor] | None,
        compile_step: Callable[[Callable], Callable],
    ) -> None:
        from ...coding.ldpc import CommonLDPCDecoder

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
        from ...core.logits import decoded_logits

        blocks = blocks._replace(common=self._detector.with_joint_blocks(blocks.common, joint_logits))
        if self._common_decoder is None:
            return self._subtract(blocks, blocks.common_posterior)
        return self._subtract(blocks, decoded_logits(blocks.common, self._common_decoder, self._detector.exact))

    def _subtract_mean(self, blocks: Blocks, posterior: tf.Tensor) -> Blocks:
        return blocks.without(*blocks.common_moments(posterior))
