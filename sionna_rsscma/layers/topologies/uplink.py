"""The uplink."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .topology import TOPOLOGIES, Topology

if TYPE_CHECKING:
    from sionna.phy.ofdm import PilotPattern


@TOPOLOGIES.register("uplink")
class Uplink(Topology):
    """Each user transmits through its own fading and oscillator, and one receiver hears the sum."""

    has_gain_per_stream = True
    oscillator_at = "transmitter"
    users_transmit = True
    channel_advice = "Build the model with that num_tx, or wrap a model of one link in IndependentTransmitters."

    def num_tx(self, num_users: int) -> int:
        return num_users

    def num_rx(self, num_users: int, users_differ: bool) -> int:
        return 1

    def pilot_pattern(
        self, num_users: int, grid_shape: tuple[int, int], pilot_symbols: Sequence[int], precision: str
    ) -> PilotPattern:
        """Give user j every J-th subcarrier of each pilot symbol.

        Sionna's Kronecker pattern does the same, but only if the number of subcarriers is a multiple of J.
        """
        import numpy as np
        from sionna.phy.ofdm import PilotPattern

        from ...codebook.constellation import qam_points

        num_subcarriers = grid_shape[1]
        mask = np.zeros((num_users, 1, *grid_shape), bool)
        mask[:, :, list(pilot_symbols)] = True
        qpsk = np.random.default_rng(0).choice(qam_points(4), (len(pilot_symbols), num_subcarriers))
        is_own = np.arange(num_subcarriers) % num_users == np.arange(num_users)[:, None, None]
        return PilotPattern(mask, (qpsk * is_own).reshape(num_users, 1, -1), normalize=True, precision=precision)

    def check(self, num_users: int, num_pilot_subcarriers: int | None) -> None:
        if num_users == 1:
            raise ValueError("with one user, an uplink is the same as the downlink. Leave the direction out.")
        if num_pilot_subcarriers is not None and num_pilot_subcarriers < num_users:
            raise ValueError(f"each of the {num_users} users needs a subcarrier for its pilots. Raise fft_size.")
