"""The downlink of the reference paper."""

from collections.abc import Sequence

from .topology import TOPOLOGIES, Topology


@TOPOLOGIES.register("downlink")
class Downlink(Topology):
    """One transmitter sends the sum of all streams. Each receiver has its own fading and oscillator.

    Where the users' links have the same statistics, one receiver stands for all users, which is J times as fast.
    """

    has_gain_per_stream = False
    oscillator_at = "receiver"
    channel_advice = (
        "The link sends from one antenna, without precoding. For a CDL or a system-level model, give bs_array one "
        'antenna and set direction="downlink".'
    )

    def num_tx(self, num_users: int) -> int:
        return 1

    def num_rx(self, num_users: int, users_differ: bool) -> int:
        return num_users if users_differ else 1

    def pilot_pattern(
        self, num_users: int, grid_shape: tuple[int, int], pilot_symbols: Sequence[int], precision: str
    ) -> str:
        return "kronecker"
