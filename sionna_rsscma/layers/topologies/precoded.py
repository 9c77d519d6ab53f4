"""The downlink of a base station with several antennas."""

from collections.abc import Sequence

from .topology import Topology


class PrecodedDownlink(Topology):
    """The base station sends each stream on its own beam, and each user has a receiver with its own oscillator.

    It has no name of its own: it is the downlink with ``num_tx_ant`` above 1.
    """

    has_gain_per_stream = True
    oscillator_at = "receiver"
    precodes = True
    channel_advice = "For a model of one link, such as a CDL, wrap it in IndependentReceivers."

    def __init__(self, name: str, num_tx_ant: int) -> None:
        super().__init__(name)
        self.num_tx_ant = num_tx_ant

    @property
    def title(self) -> str:
        return f"precoded {self.name}"

    def num_tx(self, num_users: int) -> int:
        return 1

    def num_streams(self, num_users: int) -> int:
        return num_users + 1

    def num_rx(self, num_users: int, users_differ: bool) -> int:
        return num_users

    def pilot_pattern(
        self, num_users: int, grid_shape: tuple[int, int], pilot_symbols: Sequence[int], precision: str
    ) -> str:
        return "kronecker"
