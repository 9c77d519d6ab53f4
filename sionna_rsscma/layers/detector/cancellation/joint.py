"""Joint detection of the common and the private streams."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .cancellation import Cancellation, register_cancellation

if TYPE_CHECKING:
    from ..block_detector import Detection
    from ..blocks import Blocks


@register_cancellation("joint")
class Joint(Cancellation):
    """Joint detection: subtracts nothing, and lets the multi-user detector sum over the common symbols too."""

    detects_common = True

    def detect(self, blocks: Blocks, wants_llrs: bool) -> Detection:
        from ..block_detector import Detection

        return Detection(blocks.common, joint=self._detector.logits(blocks, is_joint=True))

    def operations(self, num_antennas: int) -> float:
        return self._detector.operations(num_antennas, is_joint=True)
