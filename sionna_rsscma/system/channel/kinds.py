"""What is known of a named channel before its model is built: its length, its cost in memory, and its taps."""

import inspect
from collections.abc import Iterator
from typing import NamedTuple

from ..settings import DELAY_LINES, ChannelSettings, GridSettings
from .file import FileSummary
from .profile import too_far_apart
from .taps import INDEPENDENT_RES, NO_FADING, TapProfile, exponential_profile, tap_profile, tdl_profile

# The delay of each model's last path, as a multiple of the delay spread.
LAST_DELAY = dict(
    zip(DELAY_LINES, (9.6586, 4.7834, 8.6523, 12.525, 20.6519, 9.6586, 4.7834, 8.6523, 12.525, 20.6419), strict=True)
)


class Ends(NamedTuple):
    """The number of a link's receivers, and of the antennas at each receiver and at each transmitter."""

    num_rx: int
    num_rx_ant: int = 1
    num_tx_ant: int = 1


class ChannelKind:
    """Base class, and the kind of a plugin's channel, of which little is known.

    Attributes:
        length_key: The key that an error names when the channel is too long.
        is_in_samples: Whether the delays are in samples, so that the subcarrier spacing does not matter.
        users_differ: Whether the users' links have different statistics, so that each needs a receiver in a downlink.
        file: The file that it draws from, once a config has read it.
    """

    length_key = "channel"
    is_in_samples = False
    file: FileSummary | None = None

    def __init__(self, settings: ChannelSettings) -> None:
        self.settings = settings
        self.plugin = settings.plugin("channel")
        self.users_differ = bool(self.plugin and self.plugin.users_differ)

    @property
    def is_memoryless(self) -> bool:
        """Whether each resource element has an independent fade."""
        return self.settings.channel == "rayleigh"

    @property
    def how_to_shorten(self) -> str:
        """The advice for a channel that is too long."""
        return f"Lower {self.length_key}"

    def profile(self) -> TapProfile | None:
        """Return the Gaussian taps from which its model draws, or None if it has no such form.

        It raises `ValueError` if the keys do not fit together.
        """
        return None

    def analysed_profile(self, bandwidth: float) -> TapProfile | None:
        """Return the taps that the analysis takes for it, or None if the analysis does not model it."""
        return self.profile()

    def last_delay(self, bandwidth: float) -> float:
        """Return the delay of the last path in samples, or 0 if only the built model can tell."""
        return 0.0

    def cost(self, in_time_domain: bool) -> int:
        """Return the memory of one resource element, relative to one of the reference paper's link.

        It sets the batch size and so the random numbers. Changing it would change stored results.
        """
        return 64 if in_time_domain else 8

    def misfits(self, num_users: int, ends: Ends, num_symbols: int, grid: GridSettings) -> Iterator[tuple[str, str]]:
        """Yield each key that does not fit the channel, with the reason. A frame has these symbols of this grid."""
        return iter(())

    def check_transmitters(self, num_tx: int, num_tx_ant: int) -> None:
        """Raise `ValueError` if a plugin cannot build a model with this many transmitters and antennas at each."""
        for name, count, what in (("num_tx", num_tx, "transmitters"), ("num_tx_ant", num_tx_ant, "transmit antennas")):
            if self.plugin and count > 1 and name not in inspect.signature(self.plugin.factory).parameters:
                raise ValueError(
                    f"This link has {count} {what}, but the factory of the {self.plugin} does not name {name}. Add "
                    f"that argument, and give the paths that many {what}."
                )


class Taps(ChannelKind):
    """Rayleigh taps at given delays. Independent fading on each resource element, and none at all, count among them."""

    is_in_samples = True

    def __init__(self, settings: ChannelSettings) -> None:
        super().__init__(settings)
        self.length_key = {"exponential": "num_taps", "taps": "tap_delays"}.get(settings.channel, "channel")

    def profile(self) -> TapProfile:
        keys = self.settings
        if keys.channel == "exponential":
            return TapProfile(tuple(exponential_profile(keys.num_taps, keys.decay)), tuple(range(keys.num_taps)))
        if keys.channel == "taps":
            return tap_profile(keys.tap_delays or None, keys.tap_powers or None, keys.tap_powers_db or None)
        return INDEPENDENT_RES if self.is_memoryless else NO_FADING

    def last_delay(self, bandwidth: float) -> float:
        return max(self.profile().delays, default=0)

    def cost(self, in_time_domain: bool) -> int:
        return max(1, int(self.last_delay(1.0) + 1) // 8) if in_time_domain else 1


class DelayLine(ChannelKind):
    """A TDL or a CDL model of 3GPP TR 38.901."""

    length_key = "delay_spread"

    def analysed_profile(self, bandwidth: float) -> TapProfile | None:
        name = self.settings.channel
        return tdl_profile(name, bandwidth * self.settings.delay_spread) if name.startswith("tdl") else None

    def last_delay(self, bandwidth: float) -> float:
        return LAST_DELAY[self.settings.channel] * self.settings.delay_spread * bandwidth

    def cost(self, in_time_domain: bool) -> int:
        return 16 if in_time_domain else 8


class FromFile(ChannelKind):
    """Impulse responses from a file that a config has read."""

    length_key = "channel_file"
    file: FileSummary

    def __init__(self, settings: ChannelSettings, file: FileSummary) -> None:
        super().__init__(settings)
        self.file = file
        self.is_in_samples = file.is_in_samples
        self.users_differ = file.num_users > 1

    @property
    def how_to_shorten(self) -> str:
        return f"{self.file.if_misread} If the reading is right, count its delays from the first path"

    def last_delay(self, bandwidth: float) -> float:
        if self.file.is_response:
            return 0.0
        # The delays may have been rounded to single precision, which must not take them past the cyclic prefix.
        return self.file.max_delay * (1 if self.is_in_samples else (1 - 1e-6) * bandwidth)

    def cost(self, in_time_domain: bool) -> int:
        return max(0 if self.file.is_response else self.file.num_paths // 3, 16 if in_time_domain else 2)

    def misfits(self, num_users: int, ends: Ends, num_symbols: int, grid: GridSettings) -> Iterator[tuple[str, str]]:
        file = self.file
        if reason := file.grid_misfit(grid.fft_size):
            yield "channel_file", reason
        if file.num_users not in (1, num_users):
            yield (
                "channel_file",
                f"{file} must hold one link, or one for each of the codebook's {num_users} users. {file.if_misread}",
            )
        antennas = {"num_rx_ant": file.num_antennas, "num_tx_ant": file.num_tx_antennas}
        for key, count in antennas.items():
            if count != (given := getattr(ends, key)):
                advice = f"{file.if_misread} If the reading is right, set {key} to {count}."
                yield key, f"it is {given}, which does not fit {file}. {advice}"
        num_samples = num_symbols * (grid.fft_size + grid.cyclic_prefix)
        if file.num_steps not in (1, num_symbols) and file.num_steps < num_samples:
            yield (
                "channel_file",
                f"{file} must have one time step, or one for each of the frame's {num_symbols} OFDM symbols or "
                f"{num_samples} samples. {file.if_misread} If the reading is right, set num_ofdm_symbols to fit, or "
                "save the first step only.",
            )
        elif file.num_steps == num_symbols and (reason := too_far_apart(file.turn, file.num_steps)):
            yield "channel_file", reason


def channel_kind(settings: ChannelSettings, file: FileSummary | None = None) -> ChannelKind:
    """Return the kind that the key ``channel`` names. ``file`` is what the key ``channel_file`` holds, once read."""
    if file:
        return FromFile(settings, file)
    if settings.plugin("channel") or settings.channel == "file":
        return ChannelKind(settings)
    return (DelayLine if settings.channel in DELAY_LINES else Taps)(settings)


def channel_file_of(settings: ChannelSettings) -> str | None:
    """Return the name of the file that the channel draws from, or None if it needs none."""
    if settings.channel != "file" or settings.plugin("channel"):  # A stored plugin may be older than that name.
        return None
    if settings.channel_file is None:
        raise ValueError('channel = "file" needs the key channel_file, which names a file of impulse responses.')
    return settings.channel_file
