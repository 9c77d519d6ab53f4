"""The tapped and clustered delay lines of 3GPP TR 38.901, from Sionna."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...._support.keys import Key
from ...._support.values import Number
from .kind import ChannelKind, Ends, register_channel

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel
    from sionna.phy.ofdm import ResourceGrid


# The delay of each model's last path, as a multiple of the delay spread.
LAST_DELAY = {
    "tdl-a": 9.6586,
    "tdl-b": 4.7834,
    "tdl-c": 8.6523,
    "tdl-d": 12.525,
    "tdl-e": 20.6519,
    "cdl-a": 9.6586,
    "cdl-b": 4.7834,
    "cdl-c": 8.6523,
    "cdl-d": 12.525,
    "cdl-e": 20.6419,
}


class DelayLine(ChannelKind):
    """The TDL and CDL models of 3GPP TR 38.901. CDL has vertical omnidirectional antennas, half a wavelength apart."""

    length_key = "delay_spread"

    delay_spread = Key(100e-9, Number(0, 1e-3, above=True, unit="s"), "The RMS delay spread", analysis="reads")
    speed = Key(0.0, Number(0, 1e5, unit="m/s"), "Each user's speed")
    carrier_frequency = Key(
        3.5e9,
        Number(1e6, 1e13, unit="Hz"),
        "The carrier frequency, which sets the Doppler shift together with `speed`",
        unused_when=lambda point: None if point.channel.speed else "speed = 0",
    )

    def max_delay(self, bandwidth: float) -> float:
        return LAST_DELAY[self.name] * self.delay_spread

    def analysis_arguments(self) -> dict[str, object] | None:
        is_modelled = self.name.startswith("tdl") and not self.speed
        return {"channel": self.name, "delay_spread": self.delay_spread} if is_modelled else None

    def cost(self, in_time_domain: bool) -> int:
        return 16 if in_time_domain else 8

    def build(self, grid: ResourceGrid, ends: Ends, precision: str) -> ChannelModel:
        from sionna.phy.channel.tr38901 import CDL, AntennaArray

        from ..copies import IndependentReceivers, IndependentTransmitters
        from ..delay_lines import QuickTDL

        family, letter = self.name.upper().split("-")
        users_transmit = grid.num_tx > 1
        common = (letter, self.delay_spread, self.carrier_frequency)
        if family == "TDL":
            model = QuickTDL(
                *common,
                min_speed=self.speed,
                num_rx_ant=ends.num_rx_ant,
                num_tx_ant=ends.num_tx_ant,
                precision=precision,
            )
        else:
            receiver, sender = (
                AntennaArray(1, columns, "single", "V", "omni", self.carrier_frequency, precision=precision)
                for columns in (ends.num_rx_ant, ends.num_tx_ant)
            )
            arrays = (sender, receiver, "uplink") if users_transmit else (receiver, sender, "downlink")
            model = CDL(*common, *arrays, min_speed=self.speed, precision=precision)
        return (
            IndependentTransmitters(model, grid.num_tx) if users_transmit else IndependentReceivers(model, ends.num_rx)
        )


for name in LAST_DELAY:
    register_channel(name)(DelayLine)
