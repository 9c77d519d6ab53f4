"""Successive interference cancellation (SIC) with hard decisions."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .cancellation import Cancellation, register_cancellation

if TYPE_CHECKING:
    from ..blocks import Blocks


@register_cancellation("sic")
class HardSIC(Cancellation):
    """The reference paper's hard SIC: subtracts the QAM point that is nearest to the received signal."""

    decides_common = True

    def subtract(self, blocks: Blocks) -> Blocks:
        return blocks.without(blocks.likeliest_common())
