"""Transmission without a channel code."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .code import Code, Codec, DecoderOptions, register_code

if TYPE_CHECKING:
    from ...system.frame import FrameLayout
    from ..frame import Frame


@register_code
class Uncoded(Code):
    """The frame carries the information bits themselves."""

    rates = "1 (no code)"
    is_coded = False

    @staticmethod
    def supports(coderate: float) -> bool:
        return coderate == 1

    def information_lengths(self, layout: FrameLayout) -> tuple[int, int]:
        return layout.common_length, layout.private_length

    def build(self, frame: Frame, options: DecoderOptions) -> Codec:
        from ..core.logits import hard_bits

        return Codec(encode=lambda bits: bits, decide=hard_bits if options.hard_out else lambda llr: llr)
