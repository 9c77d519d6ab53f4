"""The reference paper's channel."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...._support.keys import Key
from ...._support.values import Count, Number
from .kind import ChannelKind, Ends, register_channel

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel
    from sionna.phy.ofdm import ResourceGrid

    from ....system.channel.taps import TapProfile


@register_channel("exponential")
class Exponential(ChannelKind):
    """The reference paper's channel: Rayleigh taps one sample apart, with an exponential power delay profile."""

    length_key = "num_taps"
    is_in_samples = True

    num_taps = Key(8, Count(1, 1024), "The number of taps", analysis="reads")
    decay = Key(
        1.0,
        Number(0),
        "The power of tap l is proportional to exp(-decay·l)",
        analysis="reads",
        unused_when=lambda point: "a single tap" if point.channel.num_taps == 1 else None,
    )

    def max_delay(self, bandwidth: float) -> float:
        return (self.num_taps - 1) / bandwidth

    def cost(self, in_time_domain: bool) -> int:
        return max(1, self.num_taps // 8) if in_time_domain else 1

    def profile(self) -> TapProfile:
        from ....system.channel.taps import TapProfile, exponential_profile

        return TapProfile(tuple(exponential_profile(self.num_taps, self.decay)), tuple(range(self.num_taps)))

    def build(self, grid: ResourceGrid, ends: Ends, precision: str) -> ChannelModel:
        from ..models import ExponentialRayleigh

        return ExponentialRayleigh(
            grid.bandwidth, self.num_taps, self.decay, precision=precision, num_tx=grid.num_tx, **ends._asdict()
        )
