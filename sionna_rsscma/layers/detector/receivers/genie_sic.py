"""Correct-decision SIC."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .mpa_receiver import MPAReceiver
from .receiver import register_receiver

if TYPE_CHECKING:
    from ..observation import Observation


@register_receiver("genie-sic")
class GenieSIC(MPAReceiver):
    """Subtracts the common symbol that was sent."""

    needs_bits = True

    def cancel(self, seen: Observation) -> Observation:
        return seen.without(seen.sent)
