"""Impulse responses from the user's file."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

from ...._support.keys import Key
from ...._support.values import to_text
from .kind import ChannelKind, Ends, register_channel

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel
    from sionna.phy.ofdm import ResourceGrid

    from ....system.channel.file import FileSummary

_NEEDS_A_FILE = 'channel = "file" needs the key channel_file, which names a .npz or .mat file of impulse responses.'


@register_channel("file")
class FromFile(ChannelKind):
    """Impulse responses that are drawn at random from [your own file](channels.md#a-file-of-impulse-responses)."""

    length_key = "channel_file"

    channel_file = Key[str | None](
        None, to_text, "The `.npz` or `.mat` file, with the gains `a` and the delays `tau`, or with the taps `h`"
    )

    @property
    def file_name(self) -> str:
        if self.channel_file is None:
            raise ValueError(_NEEDS_A_FILE)
        return self.channel_file

    @property
    def how_to_shorten(self) -> str:
        return "Check the file's axes, and count its delays from the first path"

    def with_file(self, summary: FileSummary) -> Self:
        part = copy.copy(self)
        part.file = summary
        part.is_in_samples = summary.is_in_samples
        part.users_differ = summary.num_users > 1
        return part

    def max_delay(self, bandwidth: float) -> float:
        assert self.file is not None
        # The delays may have been rounded to single precision, which must not take them past the cyclic prefix.
        return self.file.max_delay * (1 / bandwidth if self.is_in_samples else 1 - 1e-6)

    def cost(self, in_time_domain: bool) -> int:
        assert self.file is not None
        return max(self.file.num_paths // 3, 16 if in_time_domain else 2)

    def misfits(self, num_users: int, ends: Ends, num_symbols: int, num_samples: int) -> Iterator[tuple[str, str]]:
        from ....system.channel.profile import too_far_apart

        file = self.file
        assert file is not None
        if file.num_users not in (1, num_users):
            yield "channel_file", f"{file} must hold one link, or one for each of the codebook's {num_users} users."
        if file.num_antennas != ends.num_rx_ant:
            yield "num_rx_ant", f"it is {ends.num_rx_ant}, which does not fit {file}. Set it to {file.num_antennas}."
        if file.num_tx_antennas != ends.num_tx_ant:
            yield (
                "num_tx_ant",
                f"it is {ends.num_tx_ant}, which does not fit {file}. Set it to {file.num_tx_antennas}, or save the "
                "gains a with all seven of Sionna's axes, of which the fifth counts the transmit antennas.",
            )
        if file.num_steps not in (1, num_symbols) and file.num_steps < num_samples:
            yield (
                "channel_file",
                f"{file} must have one time step, or one for each of the frame's {num_symbols} OFDM symbols or "
                f"{num_samples} samples. Set num_ofdm_symbols to fit, or save the first step only.",
            )
        elif file.num_steps == num_symbols and (reason := too_far_apart(file.turn, file.num_steps)):
            yield "channel_file", reason

    def power_mismatch(self) -> str | None:
        from ....system.channel.profile import is_unit_power, power_mismatch

        file = self.file
        assert file is not None
        return None if is_unit_power(file.mean_power, file.power_error) else power_mismatch(file.name, file.mean_power)

    def build(self, grid: ResourceGrid, ends: Ends, precision: str) -> ChannelModel:
        from ....system.channel.file import content_of
        from ..file import ChannelFile

        if self.file is None:
            # A layer names the file directly, and the file sets the number of its antennas.
            return ChannelFile(self.file_name, None, ends.num_rx if ends.num_rx > 1 else None, None, precision)
        return ChannelFile(content_of(self.file), None, ends.num_rx, grid.num_tx, precision)
