"""The interface of the step that cancels the common stream before the private streams are detected."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, TypeVar

if TYPE_CHECKING:
    import tensorflow as tf

    from ..block_detector import BlockDetector, Detection
    from ..blocks import Blocks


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
        decides_common: Whether it subtracts a hard decision. No gradient shows what a wrong one costs.
        detects_common: Whether it has the multi-user detector work on the common streams too.
    """

    needs_bits: ClassVar[bool] = False
    takes_common_decoder: ClassVar[bool] = False
    decides_common: ClassVar[bool] = False
    detects_common: ClassVar[bool] = False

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
        from ..block_detector import Detection

        if not self._detector.frame.num_private_blocks:
            return Detection(blocks.common)
        llrs = self._detector.private_llrs(blocks) if wants_llrs else None
        if llrs is not None:
            return Detection(blocks.common, private_llrs=llrs)
        return Detection(blocks.common, private=self._detector.logits(blocks, is_joint=False))

    def operations(self, num_antennas: int) -> float:
        """Return the operations of the multi-user detector in one call of `detect`, for one block."""
        return self._detector.operations(num_antennas, is_joint=False) if self._detector.frame.num_private_blocks else 0


CANCELLATIONS: dict[str, type[Cancellation]] = {}
C = TypeVar("C", bound=type[Cancellation])


def register_cancellation(name: str) -> Callable[[C], C]:
    """Return a class decorator that lists a subclass of `Cancellation` as a value of ``receiver``."""

    def register(cancellation: C) -> C:
        CANCELLATIONS[name] = cancellation
        return cancellation

    return register
