"""The downlink of the reference paper."""

from collections.abc import Sequence

from .precoded import PrecodedDownlink
from .topology import TOPOLOGIES, Topology


@TOPOLOGIES.register("downlink")
class Downlink(Topology):
    """One transmitter sends the sum of all streams. Each receiver has its own fading and oscillator.

    Where the users' links have the same statistics, one receiver stands for all users, which is J times as fast.
    """

    has_gain_per_stream = False
    oscillator_at = "receiver"
    channel_advice = (
        "For a base station with several antennas, give the link that num_tx_ant. For a CDL or a system-level model, "
        'set direction="downlink".'
    )

    def with_antennas(self, num_tx_ant: int) -> Topology:
        return self if num_tx_ant == 1 else PrecodedDownlink(self.name, num_tx_ant)

    def num_tx(self, num_users: int) -> int:
        return 1

    def num_rx(self, num_users: int, users_differ: bool) -> int:
        return num_users if users_differ else 1

    def pilot_pattern(
        self, num_users: int, grid_shape: tuple[int, int], pilot_symbols: Sequence[int], precision: str
    ) -> str:
        return "kronecker"
