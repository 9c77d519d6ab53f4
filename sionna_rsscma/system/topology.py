"""Who transmits, who receives, and which end of the link has the oscillators."""

from collections.abc import Sequence
from dataclasses import dataclass

DIRECTIONS = {
    "downlink": "One transmitter sends the sum of all streams. Each receiver has its own fading and oscillator",
    "uplink": "Each user transmits through its own fading and oscillator, and one receiver hears the sum",
}


@dataclass(frozen=True)
class Topology:
    """How the users' streams reach the receive antennas: in a downlink, a precoded downlink, or an uplink.

    Other code asks a topology for the one fact that it needs, and never for its name.

    Attributes:
        direction: One of `DIRECTIONS`.
        num_tx_ant: The number of antennas at each transmitter.
        channel_advice: What to do about a channel model with the wrong number of transmitters or receivers.
    """

    direction: str
    num_tx_ant: int
    channel_advice: str

    @property
    def users_transmit(self) -> bool:
        """Whether each user is a transmitter, which sends only on its own resources."""
        return self.direction == "uplink"

    @property
    def precodes(self) -> bool:
        """Whether the streams go on beams, for which the transmitter sees the channel before it sends."""
        return self.num_tx_ant > 1

    @property
    def has_gain_per_stream(self) -> bool:
        """Whether each stream has its own channel gain. If all share one, a detector can combine the antennas first."""
        return self.users_transmit or self.precodes

    @property
    def oscillator_at(self) -> str:
        """``"receiver"`` or ``"transmitter"``: the end that causes the CFO and the phase noise. It is the users'."""
        return "transmitter" if self.users_transmit else "receiver"

    @property
    def can_derotate(self) -> bool:
        """Whether all signals at a receiver have the same CFO, so that one rotation removes it."""
        return self.oscillator_at == "receiver"

    def __str__(self) -> str:
        return f"precoded {self.direction}" if self.precodes else self.direction

    def num_tx(self, num_users: int) -> int:
        """Return the number of transmitters, which is ``num_tx`` of the resource grid."""
        return num_users if self.users_transmit else 1

    def num_rx(self, num_users: int, users_differ: bool) -> int:
        """Return the number of receivers. ``users_differ`` says that the users' links have different statistics.

        Where they have the same, one receiver of a downlink stands for all users, which is J times as fast.
        """
        return num_users if self.precodes or (users_differ and not self.users_transmit) else 1

    def num_streams(self, num_users: int) -> int:
        """Return how many signals of one transmitter reach a receiver with gains of their own."""
        return num_users + 1 if self.precodes else 1

    def block_antennas(self, num_rx_ant: int) -> int:
        """Return the number of antennas that a detector sees. With one shared gain, they are first combined to one."""
        return num_rx_ant if self.has_gain_per_stream else 1

    def check_channel(self, ends: Sequence[int], num_users: int) -> None:
        """Raise `ValueError` unless a channel model with this num_rx, num_rx_ant, num_tx and num_tx_ant fits."""
        num_rx, _, num_tx, num_tx_ant = ends
        allowed_rx = sorted({self.num_rx(num_users, users_differ) for users_differ in (False, True)})
        if num_rx not in allowed_rx or (num_tx, num_tx_ant) != (self.num_tx(num_users), self.num_tx_ant):
            raise ValueError(
                f"The {self} needs a channel_model with num_rx = {' or '.join(map(str, allowed_rx))}, num_tx = "
                f"{self.num_tx(num_users)} and num_tx_ant = {self.num_tx_ant}, but this model has num_rx = {num_rx}, "
                f"num_tx = {num_tx} and num_tx_ant = {num_tx_ant}. {self.channel_advice}"
            )


def topology_for(direction: str, num_tx_ant: int) -> Topology:
    """Return the topology of a direction with so many transmit antennas, or raise `ValueError` if there is none."""
    if direction == "uplink":
        if num_tx_ant > 1:
            raise ValueError(
                f"num_tx_ant = {num_tx_ant} is for a base station that transmits. In the uplink, each user has one "
                "antenna, and num_rx_ant counts those of the base station."
            )
        advice = "Build the model with that num_tx, or wrap a model of one link in IndependentTransmitters."
    elif num_tx_ant > 1:
        advice = "For a model of one link, such as a CDL, wrap it in IndependentReceivers."
    else:
        advice = (
            "For a base station with several antennas, give the link that num_tx_ant. For a CDL or a system-level "
            'model, set direction="downlink".'
        )
    return Topology(direction, num_tx_ant, advice)
