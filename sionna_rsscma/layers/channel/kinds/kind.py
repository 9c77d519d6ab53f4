"""The interface of a channel kind, and the registry that lists the kinds."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, Self

from ...._support.parts import F, Part, Registry
from ...._support.plugins import Plugin, PluginError

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel
    from sionna.phy.ofdm import ResourceGrid

    from ....system.channel.file import FileSummary
    from ....system.channel.profile import ChannelProfile
    from ....system.channel.taps import TapProfile


class Ends(NamedTuple):
    """The number of a link's receivers, and of the antennas at each receiver and at each transmitter."""

    num_rx: int
    num_rx_ant: int = 1
    num_tx_ant: int = 1


class ChannelKind(Part):
    """A named channel: its keys, its length, its cost in memory, its covariance, and how to build its model."""

    role = "channel"
    factory_arguments = ("grid", "num_rx", "num_rx_ant")
    # The key that an error tells the user to lower when the channel is too long.
    length_key = "channel"
    # Whether the delays are in samples, so that the subcarrier spacing does not matter.
    is_in_samples = False
    # Whether each resource element has an independent fade.
    is_memoryless = False
    # Whether the users' links have different statistics, so that a downlink needs a receiver for each user.
    users_differ = False
    # The file that it draws from, once a config has read it.
    file: FileSummary | None = None

    @property
    def file_name(self) -> str | None:
        """The name that its keys give to the file that it draws from, or None if it needs no file."""
        return None

    def with_file(self, summary: FileSummary) -> Self:
        """Return a copy that knows what the file called `file_name` holds."""
        return self

    @property
    def how_to_shorten(self) -> str:
        """The advice for a channel that is too long."""
        return f"Lower {self.length_key}"

    def misfits(self, num_users: int, ends: Ends, num_symbols: int, num_samples: int) -> Iterator[tuple[str, str]]:
        """Yield each key that does not fit the channel, with the reason. A frame has these symbols and samples."""
        return iter(())

    def power_mismatch(self) -> str | None:
        """Return a message if it is known without building the model that its mean power is not 1."""
        return None

    def max_delay(self, bandwidth: float) -> float | None:
        """Return the delay of the last path in seconds, or None if only the built model can tell."""
        return None

    def cost(self, in_time_domain: bool) -> int:
        """Return the memory of one resource element, relative to one of the reference paper's link.

        It sets the batch size and so the random numbers. Changing it would change stored results.
        """
        return 64 if in_time_domain else 8

    def profile(self) -> TapProfile | None:
        """Return the Gaussian taps from which its model draws, or None if it has no such form.

        It raises `ValueError` if the keys do not fit together.
        """
        return None

    def analysis_arguments(self) -> dict[str, object] | None:
        """Return the arguments that describe it to `analysis.ber`, or None if the analysis does not model it."""
        if (profile := self.profile()) is None:
            return None
        if profile.is_memoryless or not profile.powers:
            return {"channel": "rayleigh" if profile.powers else "awgn"}
        return {"channel": "taps", "tap_powers": profile.powers, "tap_delays": profile.delays}

    def check_transmitters(self, num_tx: int, num_tx_ant: int) -> None:
        """Raise `ValueError` if it cannot build a model with this many transmitters and antennas at each."""

    def build(self, grid: ResourceGrid, ends: Ends, precision: str) -> ChannelModel:
        """Return the channel model, with the grid's transmitters and with these receivers and antennas."""
        raise NotImplementedError


class _UsersChannel(ChannelKind):
    """A channel from a plugin."""

    def __init__(self, name: str, plugin: Plugin | None = None) -> None:
        super().__init__(name, plugin)
        self.users_differ = bool(plugin and plugin.users_differ)

    def check_transmitters(self, num_tx: int, num_tx_ant: int) -> None:
        assert self.plugin is not None
        for name, count, what in (("num_tx", num_tx, "transmitters"), ("num_tx_ant", num_tx_ant, "transmit antennas")):
            if count > 1 and name not in inspect.signature(self.plugin.factory).parameters:
                raise ValueError(
                    f"This link has {count} {what}, but the factory of the {self.plugin} does not name {name}. Add "
                    f"that argument, and give the paths that many {what}."
                )

    def build(self, grid: ResourceGrid, ends: Ends, precision: str) -> ChannelModel:
        from ..plugin import PluginChannel

        assert self.plugin is not None
        self.check_transmitters(grid.num_tx, ends.num_tx_ant)
        return PluginChannel(self.plugin, self.chosen, grid, *ends, precision)


CHANNELS = Registry(ChannelKind, _UsersChannel)


def register_channel(
    name: str, *, replace: bool = False, users_differ: bool | None = True, channel_profile: ChannelProfile | None = None
) -> Callable[[F], F]:
    """Return a decorator that gives your own channel a name, for ``channel_model=`` and for the key ``channel``.

    Put the decorator on a factory. The factory gets ``(grid, num_rx, num_rx_ant)``, and also ``num_tx``,
    ``num_tx_ant`` and ``precision`` if its signature names them. Each further argument becomes a key called
    ``name.argument``.

    The factory returns a Sionna `ChannelModel`, or any function of
    ``(batch_size, num_time_steps, sampling_frequency)``. That returns the paths of ``h(t, τ) = Σ_p a_p(t)·δ(τ - τ_p)``:
    the gains a, with the shape [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, paths, num_time_steps or 1], and the
    delays τ in seconds, with the shape [batch, num_rx, num_tx, paths].

    Args:
        name: A letter, followed by letters, digits, ``-`` or ``_``.
        replace: Take the name from another factory of yours. Running the same definition again never needs this.
        users_differ: Whether the users' links may have different statistics, such as a path loss each. A downlink then
            asks the factory for a receiver for each user. With False, one receiver stands for all users, unless
            ``cfo`` is a list. That is J times as fast.
        channel_profile: A `ChannelProfile` of its models, in place of one that is measured on their first draws.

    Example:
        >>> import sionna_rsscma as rs
        >>> @rs.register_channel("flat")
        ... def flat(grid, num_rx, num_rx_ant):
        ...     return rs.ExponentialRayleigh(grid.bandwidth, 1, num_rx=num_rx, num_rx_ant=num_rx_ant)
        >>> rs.RSSCMALink(channel_model="flat")(2, 30.0)[1].shape.as_list()
        [2, 640]
    """
    if users_differ not in (None, True, False):
        raise PluginError(f"users_differ must be True or False; got {users_differ!r}.")
    if channel_profile is not None:  # The built-in channels are listed without NumPy.
        from ....system.channel.profile import check_profile

        check_profile(channel_profile)
    return CHANNELS.register(name, replace, users_differ=users_differ in (None, True), channel_profile=channel_profile)
