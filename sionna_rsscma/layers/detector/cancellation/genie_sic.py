"""Successive interference cancellation (SIC) with correct decisions."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .cancellation import Cancellation, register_cancellation

if TYPE_CHECKING:
    from ..blocks import Blocks


@register_cancellation("genie-sic")
class GenieSIC(Cancellation):
    """Correct-decision SIC: subtracts the common symbol that was really sent."""

    needs_bits = True

    def subtract(self, blocks: Blocks) -> Blocks:
        return blocks.without(blocks.sent)
