"""The interface of a topology: how the users' streams reach the receive antennas."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

from ..._support.parts import Part, Registry

if TYPE_CHECKING:
    from sionna.phy.ofdm import PilotPattern


class Topology(Part, ABC):
    """Who transmits, who receives, and which end has the oscillators.

    Other code asks a topology for the one fact that it needs, and never for its name.

    Attributes:
        has_gain_per_stream: Whether each user's streams reach an antenna with their own channel gain. If not, all
            streams share one gain, and the detector can combine the antennas first.
        oscillator_at: ``"receiver"`` or ``"transmitter"``: the end that causes the CFO and the phase noise.
        users_transmit: Whether each user is a transmitter, which sends only on its own resources.
        precodes: Whether the streams go on beams, for which the transmitter sees the channel before it sends.
        num_tx_ant: The number of antennas at each transmitter.
        channel_advice: What to do about a channel model with the wrong number of transmitters or receivers.
    """

    role = "direction"
    has_gain_per_stream: ClassVar[bool]
    oscillator_at: ClassVar[str]
    users_transmit: ClassVar[bool] = False
    precodes: ClassVar[bool] = False
    num_tx_ant = 1
    channel_advice: ClassVar[str] = ""

    @property
    def title(self) -> str:
        """What a message calls it."""
        return self.name

    def with_antennas(self, num_tx_ant: int) -> Topology:
        """Return the topology of this direction for so many transmit antennas, or raise `ValueError`."""
        if num_tx_ant > 1:
            raise ValueError(
                f"num_tx_ant = {num_tx_ant} is for a base station that transmits. In the {self.title}, each user has "
                "one antenna, and num_rx_ant counts those of the base station."
            )
        return self

    def block_antennas(self, num_rx_ant: int) -> int:
        """Return the number of antennas that a detector sees. With one shared gain, they are first combined to one."""
        return num_rx_ant if self.has_gain_per_stream else 1

    def num_streams(self, num_users: int) -> int:
        """Return how many signals of one transmitter reach a receiver with gains of their own."""
        return 1

    @abstractmethod
    def num_tx(self, num_users: int) -> int:
        """Return the number of transmitters, which is ``num_tx`` of the resource grid."""

    @abstractmethod
    def num_rx(self, num_users: int, users_differ: bool) -> int:
        """Return the number of receivers. ``users_differ`` says that the users' links have different statistics."""

    @abstractmethod
    def pilot_pattern(
        self, num_users: int, grid_shape: tuple[int, int], pilot_symbols: Sequence[int], precision: str
    ) -> PilotPattern | str:
        """Return the ``pilot_pattern`` of a `ResourceGrid` with [OFDM symbols, effective subcarriers] of this shape."""

    def check(self, num_users: int, num_pilot_subcarriers: int | None) -> None:
        """Raise `ValueError` if a config's users or pilots do not fit. Without pilots, the second number is None."""

    def check_channel(self, ends: Sequence[int], num_users: int) -> None:
        """Raise `ValueError` unless a channel model with this num_rx, num_rx_ant, num_tx and num_tx_ant fits."""
        num_rx, _, num_tx, num_tx_ant = ends
        allowed_rx = sorted({self.num_rx(num_users, users_differ) for users_differ in (False, True)})
        if num_rx not in allowed_rx or (num_tx, num_tx_ant) != (self.num_tx(num_users), self.num_tx_ant):
            raise ValueError(
                f"The {self.title} needs a channel_model with num_rx = {' or '.join(map(str, allowed_rx))}, num_tx = "
                f"{self.num_tx(num_users)} and num_tx_ant = {self.num_tx_ant}, but this model has num_rx = {num_rx}, "
                f"num_tx = {num_tx} and num_tx_ant = {num_tx_ant}. {self.channel_advice}"
            )


TOPOLOGIES: Registry[Topology] = Registry(Topology)  # type: ignore[type-abstract]
