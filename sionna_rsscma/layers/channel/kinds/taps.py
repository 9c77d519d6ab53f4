"""Rayleigh taps with a power delay profile that the user gives."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...._support.keys import Key
from ...._support.values import Count, ListOf, Number, to_number
from .kind import ChannelKind, Ends, register_channel

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel
    from sionna.phy.ofdm import ResourceGrid

    from ....system.channel.taps import TapProfile


@register_channel("taps")
class Taps(ChannelKind):
    """Rayleigh taps with your own delays and powers. The powers are scaled to a total of 1."""

    length_key = "tap_delays"
    is_in_samples = True

    tap_delays = Key[tuple[int, ...]](
        (), ListOf(Count(0, unit="samples")), "The delay of each tap, by default 0, 1, 2 and so on", analysis="reads"
    )
    tap_powers = Key[tuple[float, ...]](
        (), ListOf(to_number), "The power of each tap on a linear scale. By default they are equal", analysis="reads"
    )
    tap_powers_db = Key[tuple[float, ...]](
        (),
        ListOf(Number(-300, 300, unit="dB")),
        "The power of each tap in dB, in place of `tap_powers`",
        analysis="reads",
    )

    def max_delay(self, bandwidth: float) -> float:
        return max(self.profile().delays) / bandwidth

    def cost(self, in_time_domain: bool) -> int:
        return max(1, int(max(self.profile().delays) + 1) // 8) if in_time_domain else 1

    def profile(self) -> TapProfile:
        from ....system.channel.taps import tap_profile

        return tap_profile(self.tap_delays or None, self.tap_powers or None, self.tap_powers_db or None)

    def build(self, grid: ResourceGrid, ends: Ends, precision: str) -> ChannelModel:
        from ..models import RayleighTaps

        profile = self.profile()
        return RayleighTaps(
            grid.bandwidth, profile.delays, profile.powers, precision=precision, num_tx=grid.num_tx, **ends._asdict()
        )
