"""The channel without fading."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .kind import ChannelKind, Ends, register_channel

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel
    from sionna.phy.ofdm import ResourceGrid

    from ....system.channel.taps import TapProfile


@register_channel("awgn")
class AWGN(ChannelKind):
    """No fading: a gain of 1."""

    is_in_samples = True

    def max_delay(self, bandwidth: float) -> float:
        return 0.0

    def cost(self, in_time_domain: bool) -> int:
        return 1

    def profile(self) -> TapProfile:
        from ....system.channel.taps import NO_FADING

        return NO_FADING

    def build(self, grid: ResourceGrid, ends: Ends, precision: str) -> ChannelModel:
        from ..models import NoFading

        return NoFading(ends.num_rx, ends.num_rx_ant, precision, grid.num_tx, ends.num_tx_ant)
