"""The most common channel in SCMA papers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .kind import ChannelKind, Ends, register_channel

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel
    from sionna.phy.ofdm import ResourceGrid

    from ....system.channel.taps import TapProfile


@register_channel("rayleigh")
class Rayleigh(ChannelKind):
    """An independent Rayleigh gain on every resource element. It works in the frequency domain only."""

    is_in_samples = True
    is_memoryless = True

    def max_delay(self, bandwidth: float) -> float:
        return 0.0

    def cost(self, in_time_domain: bool) -> int:
        return 1

    def profile(self) -> TapProfile:
        from ....system.channel.taps import INDEPENDENT_RES

        return INDEPENDENT_RES

    def build(self, grid: ResourceGrid, ends: Ends, precision: str) -> ChannelModel:
        from ..models import IndependentRayleigh

        return IndependentRayleigh(grid, ends.num_rx, ends.num_rx_ant, precision, num_tx_ant=ends.num_tx_ant)
