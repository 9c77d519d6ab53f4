"""Builds the channel model that the key ``channel`` names."""

from sionna.phy.channel import ChannelModel
from sionna.phy.channel.tr38901 import CDL, AntennaArray
from sionna.phy.ofdm import ResourceGrid

from ...system.channel.file import content_of
from ...system.channel.kinds import ChannelKind, Ends, channel_file_of
from ...system.settings import DELAY_LINES, ChannelSettings
from .copies import IndependentReceivers, IndependentTransmitters
from .delay_lines import QuickTDL
from .file import ChannelFile
from .models import ExponentialRayleigh, IndependentRayleigh, NoFading, RayleighTaps
from .plugin import PluginChannel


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
        return ChannelFile(name, None, ends.num_rx if ends.num_rx > 1 else None, None, precision)
    if keys.channel in DELAY_LINES:
        return _delay_line(keys, grid.num_tx, ends, precision)
    links = {**ends._asdict(), "num_tx": grid.num_tx, "precision": precision}
    if keys.channel == "exponential":
        return ExponentialRayleigh(grid.bandwidth, keys.num_taps, keys.decay, **links)
    if keys.channel == "taps" and (profile := kind.profile()):
        return RayleighTaps(grid.bandwidth, profile.delays, profile.powers, **links)
    return IndependentRayleigh(grid, **links) if kind.is_memoryless else NoFading(**links)


def _delay_line(keys: ChannelSettings, num_tx: int, ends: Ends, precision: str) -> ChannelModel:
    family, letter = keys.channel.upper().split("-")
    common = (letter, keys.delay_spread, keys.carrier_frequency)
    if family == "TDL":
        antennas = {"num_rx_ant": ends.num_rx_ant, "num_tx_ant": ends.num_tx_ant}
        model = QuickTDL(*common, min_speed=keys.speed, **antennas, precision=precision)
    else:
        receiver, sender = (
            AntennaArray(1, columns, "single", "V", "omni", keys.carrier_frequency, precision=precision)
            for columns in (ends.num_rx_ant, ends.num_tx_ant)
        )
        arrays = (sender, receiver, "uplink") if num_tx > 1 else (receiver, sender, "downlink")
        model = CDL(*common, *arrays, min_speed=keys.speed, precision=precision)
    return IndependentTransmitters(model, num_tx) if num_tx > 1 else IndependentReceivers(model, ends.num_rx)
