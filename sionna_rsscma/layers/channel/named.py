"""Builds the channel model that the key ``channel`` names: a built-in one, or a user's plugin inside its checks."""

from collections.abc import Mapping

import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.channel.tr38901 import CDL, AntennaArray
from sionna.phy.ofdm import ResourceGrid

from ..._support.plugins import Plugin, PluginError
from ..._support.spelling import Value
from ...system.channel.file import content_of
from ...system.channel.kinds import ChannelKind, Ends, channel_file_of
from ...system.settings import DELAY_LINES, ChannelSettings
from ..core.plugin import build_repeatably, checked_output
from ..core.tensors import Length, Paths, lengths_of
from .delay_lines import QuickTDL
from .file import ChannelFile
from .models import (
    DopplerTaps,
    ExponentialRayleigh,
    IndependentRayleigh,
    IndependentReceivers,
    IndependentTransmitters,
    NoFading,
    RayleighTaps,
    StaticTaps,
)
from .paths import call_model, check_model, draw_paths, for_each_frame


class PluginChannel(ChannelModel):
    """Calls the ``channel_model`` that a plugin's factory returns, and checks the shapes and values of its paths."""

    def __init__(
        self, plugin: Plugin, values: Mapping[str, Value], grid: ResourceGrid, ends: Ends, precision: str
    ) -> None:
        super().__init__(precision=precision)
        self.plugin = plugin
        self._num_rx, self._num_ant, self._num_tx_ant = ends
        self._num_tx = grid.num_tx
        supplied = {"num_tx": grid.num_tx, "num_tx_ant": ends.num_tx_ant, "precision": precision}
        self.channel_model = build_repeatably(plugin, (grid, ends.num_rx, ends.num_rx_ant), values, **supplied)
        with plugin.wrap_errors("in its factory"):
            check_model(self.channel_model)

    def __call__(self, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> Paths:
        gains, delays = self._checked_paths(batch_size, num_time_steps, sampling_frequency)
        if gains.shape[1] == self._num_rx:
            return gains, delays
        # The model is one of a single link, so each further user gets another draw of it.
        frames = lengths_of(gains)[0]
        more = draw_paths(self._checked_paths, frames * (self._num_rx - 1), num_time_steps, sampling_frequency)
        return tuple(
            tf.concat([first, tf.reshape(rest, [frames, self._num_rx - 1, *first.shape[2:]])], axis=1)
            for first, rest in zip((gains, for_each_frame(delays, gains)), more, strict=True)
        )

    def _checked_paths(self, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> Paths:
        if most := self.plugin.piece_size:  # A model that gives too few frames is called again.
            batch_size = min(most, int(tf.get_static_value(batch_size) or most))
        with self.plugin.wrap_errors("when called with (batch_size, num_time_steps, sampling_frequency)"):
            paths = call_model(self.channel_model, batch_size, num_time_steps, sampling_frequency)
        if not isinstance(paths, tuple | list) or len(paths) != 2:
            raise PluginError(f"The {self.plugin} must return (gains, delays); got a {type(paths).__name__}.")
        shape = tuple(paths[0].shape or ()) if hasattr(paths[0], "shape") else ()
        if len(shape) == 7 and self._num_rx == self._num_tx == 1 < (shape[1] or 1):
            raise PluginError(
                f"The {self.plugin} gave a wrong result: its gains have num_rx = {shape[1]}, but the link asked for 1. "
                "If its users differ, register it without users_differ=False."
            )
        # Beams need the users' directions, which a model of one link may not vary.
        is_one_link = shape[1:2] == (1,) and self._num_tx_ant == 1
        # Any batch size is allowed, because a model with a fixed one is called until each frame has a draw.
        receivers = {"batch": None, "num_rx": 1 if is_one_link else self._num_rx}
        axes = {**receivers, "num_rx_ant": self._num_ant, "num_tx": self._num_tx, "num_tx_ant": self._num_tx_ant}
        # A data set has its own time steps.
        axes |= {"num_paths": None, "num_time_steps": shape[-1] if shape[-1:] not in ((), (None,)) else num_time_steps}
        gains = checked_output(self.plugin, "gains", paths[0], axes, self.cdtype, finite=True)
        axes = {**receivers, "num_tx": self._num_tx, "num_paths": gains.shape[-2]}
        return gains, checked_output(self.plugin, "delays", paths[1], axes, self.rdtype, finite=True)


def build_model(kind: ChannelKind, grid: ResourceGrid, ends: Ends, precision: str) -> ChannelModel:
    """Return a channel's model, with the grid's transmitters and with these receivers and antennas."""
    keys = kind.settings
    if kind.plugin:
        kind.check_transmitters(grid.num_tx, ends.num_tx_ant)
        return PluginChannel(kind.plugin, keys.plugin_keys, grid, ends, precision)
    if kind.file:
        return ChannelFile(content_of(kind.file), None, ends.num_rx, grid.num_tx, precision)
    if name := channel_file_of(keys):
        # A layer names the file directly, and the file sets the number of its antennas.
        num_rx = ends.num_rx if ends.num_rx > 1 else None
        return ChannelFile(name, None, num_rx, None, precision, keys.channel_layout, keys.channel_variable)
    if keys.channel in DELAY_LINES:
        return _delay_line(keys, grid.num_tx, ends, precision)
    links = {**ends._asdict(), "num_tx": grid.num_tx, "precision": precision}
    if keys.channel == "exponential":
        taps: StaticTaps = ExponentialRayleigh(grid.bandwidth, keys.num_taps, keys.decay, **links)
    elif keys.channel == "taps" and (profile := kind.profile()):
        taps = RayleighTaps(grid.bandwidth, profile.delays, profile.powers, **links)
    else:
        return IndependentRayleigh(grid, **links) if kind.is_memoryless else NoFading(**links)
    return DopplerTaps(taps, keys.doppler * grid.subcarrier_spacing) if keys.doppler else taps


def _delay_line(keys: ChannelSettings, num_tx: int, ends: Ends, precision: str) -> ChannelModel:
    family, letter = keys.channel.upper().split("-")
    common = (letter, keys.delay_spread, keys.carrier_frequency)
    if family == "TDL":
        model = QuickTDL(*common, keys.speed, (ends.num_rx_ant, ends.num_tx_ant), precision)
    else:
        receiver, sender = (
            AntennaArray(1, columns, "single", "V", "omni", keys.carrier_frequency, precision=precision)
            for columns in (ends.num_rx_ant, ends.num_tx_ant)
        )
        arrays = (sender, receiver, "uplink") if num_tx > 1 else (receiver, sender, "downlink")
        model = CDL(*common, *arrays, min_speed=keys.speed, precision=precision)
    return IndependentTransmitters(model, num_tx) if num_tx > 1 else IndependentReceivers(model, ends.num_rx)
