"""What a channel kind has to say of itself, and how one is listed."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING

from ...._support.parts import F, Part, Registry

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel
    from sionna.phy.ofdm import ResourceGrid

    from ....system.channel.profiles import TapProfile


class ChannelKind(Part):
    """A channel's keys, its length, its cost in memory, its covariance, and how to build it."""

    role = "channel"
    factory_arguments = ("grid", "num_rx", "num_rx_ant")
    # The key to lower when the channel is too long.
    length_key = "channel"
    # Its taps lie on the sample grid, whatever the subcarrier spacing.
    is_in_samples = False

    def max_delay(self, bandwidth: float) -> float | None:
        """The delay of the last path in seconds, if that is known without building the model."""
        return None

    def cost(self, in_time_domain: bool) -> int:
        """The memory of one RE, in REs of the paper's link. It sets the batch, and so the random numbers."""
        return 64 if in_time_domain else 8

    def profile(self) -> TapProfile | None:
        """The Gaussian taps that the analysis and importance sampling need, if those are the whole channel.

        It raises `ValueError` for keys that do not fit together.
        """
        return None

    def check_uplink(self) -> None:
        """Raise `ValueError` if it has no model with several transmitters."""

    def build(self, grid: ResourceGrid, num_rx: int, num_rx_ant: int, precision: str) -> ChannelModel:
        """The model, with the grid's transmitters and one antenna on each."""
        raise NotImplementedError


class _UsersChannel(ChannelKind):
    """Your own."""

    def check_uplink(self) -> None:
        if self.plugin and "num_tx" not in inspect.signature(self.plugin.factory).parameters:
            raise ValueError(
                f"An uplink has a transmitter for each user, but the factory of the {self.plugin} does not name "
                "num_tx. Add that argument, and give the paths that many transmitters."
            )

    def build(self, grid: ResourceGrid, num_rx: int, num_rx_ant: int, precision: str) -> ChannelModel:
        from ..plugin import PluginChannel

        assert self.plugin is not None
        if grid.num_tx > 1:
            self.check_uplink()
        return PluginChannel(self.plugin, self.chosen, grid, num_rx, num_rx_ant, precision)


CHANNELS = Registry(ChannelKind, _UsersChannel)


def register_channel(name: str, *, replace: bool = False) -> Callable[[F], F]:
    """A decorator that makes a channel of your own a value of ``channel_model=`` and of the key ``channel``.

    The factory gets ``(grid, num_rx, num_rx_ant)``, and ``num_tx`` and ``precision`` if it names them. Its further
    arguments become the keys ``name.argument``. It returns a Sionna `ChannelModel`, or any callable from
    ``(batch_size, num_time_steps, sampling_frequency)`` to the paths of ``h(t, τ) = Σ_p a_p(t)·δ(τ - τ_p)``: gains
    [batch, num_rx, num_rx_ant, num_tx, 1, paths, num_time_steps or 1], and delays [batch, num_rx, num_tx, paths] in
    seconds.

    Args:
        name: A letter, and then letters, digits, ``-`` or ``_``.
        replace: Take the name from another factory of yours. The same definition may always be run again.

    Example:
        >>> import sionna_rsscma as rs
        >>> @rs.register_channel("flat")
        ... def flat(grid, num_rx, num_rx_ant):
        ...     return rs.ExponentialRayleigh(grid.bandwidth, 1, num_rx=num_rx, num_rx_ant=num_rx_ant)
        >>> rs.RSSCMALink(channel_model="flat")(2, 30.0)[1].shape.as_list()
        [2, 640]
    """
    return CHANNELS.register(name, replace)
