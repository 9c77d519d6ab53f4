"""The paper's receiver."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .mpa_receiver import MPAReceiver
from .receiver import register_receiver

if TYPE_CHECKING:
    from ..observation import Observation


@register_receiver("sic")
class HardSIC(MPAReceiver):
    """The paper's: subtracts the nearest QAM point."""

    decides_common = True

    def cancel(self, seen: Observation) -> Observation:
        return seen.without(seen.likeliest_common())
