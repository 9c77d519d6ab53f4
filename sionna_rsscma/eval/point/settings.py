"""The keys that every point has. A channel kind, a receiver and a method each declare their own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..._support.keys import Key, Keyed
from ..._support.spelling import choice
from ..._support.values import Count, Counts, Number, OneOf, to_flag, to_items, to_number, to_text
from ...system import options

if TYPE_CHECKING:
    from .point import Point

DEFAULT_EBNO_SWEEP = "10:40:5"


def _to_cfo(value: Any) -> float | tuple[float, ...]:
    is_list = isinstance(value, list | tuple) or (isinstance(value, str) and ("[" in value or value.count(",") > 1))
    return tuple(map(to_number, to_items(value))) if is_list else to_number(value)


def _to_power(value: Any) -> str | float:
    if isinstance(value, str) and value.strip()[:1].isalpha():
        return choice("a power that is no private share", value, ("mmf", "optimal"))
    from ...system.power import check_share

    return check_share("a private share", to_number(value))


def _without_joint_blocks(point: Point) -> str | None:
    return None if point.layout.num_joint_blocks else f"alpha = {point.settings.alpha:g}, where no block has two layers"


def _without_code(point: Point) -> str | None:
    return "coderate = 1" if point.settings.coderate == 1 else None


def _without_use_for_cfos(point: Point) -> str | None:
    uses = (
        point.receiver.plugin,
        point.settings.csi == "ls",
        *(getattr(point.receiver, name, 0) for name in ("ici_aware", "leakage_iter")),
    )
    return "an uplink without leakage_iter, ici_aware or csi = ls" if point.is_uplink and not any(uses) else None


class Settings(Keyed):
    """The values of one point's keys, its parts' included. The defaults are the paper's setting."""

    # The codebook's numbers stand for these three in every digest.
    codebook = Key("li2022", to_text, "a [built-in or a file](codebooks.md)", section="link", analysis="reads")
    codebook_variable = Key[str | None](
        None, to_text, "The variable to read, where the file has several codebooks", section="link", analysis="reads"
    )
    codebook_layout = Key[str | None](
        None,
        to_text,
        "The order of its axes, such as `KMJ`, where its zeros do not tell",
        section="link",
        analysis="reads",
    )
    direction = Key(
        options.DIRECTIONS[0],
        OneOf(options.DIRECTIONS),
        "In an [uplink](uplink.md), each user has its own fading and oscillator",
        section="link",
    )
    alpha = Key(0.5, Number(0, 1), "The splitting factor", section="link", analysis="reads")
    mapping = Key(
        "interleaved", OneOf(options.MAPPINGS), "Where a block's entries go", section="link", analysis="reads"
    )
    power = Key[str | float](
        "mmf",
        _to_power,
        "A private share above 0 and below 1, `mmf`, or `optimal`",
        section="link",
        compiled=False,
        analysis="reads",
        unused_when=_without_joint_blocks,
    )
    coderate = Key(1.0, to_number, "1 for no code, or 0.2 to 0.925 for 5G LDPC", section="link")
    ebno_db = Key(
        30.0,
        Number(-100, 200, unit="dB"),
        f"Eb/N0. Without it or `snr_db`, it sweeps `{DEFAULT_EBNO_SWEEP}`",
        section="link",
        compiled=False,
        analysis="reads",
    )
    snr_db = Key[float | None](
        None,
        Number(-100, 200, unit="dB"),
        "In place of `ebno_db`: the energy of an occupied data RE over the noise",
        section="link",
        compiled=False,
        analysis="reads",
    )
    ebno_overhead = Key(
        False,
        to_flag,
        "Charge the energy of prefixes and pilots to Eb",
        section="link",
        compiled=False,
        analysis="reads",
        unused_when=lambda point: (
            None if point.settings.snr_db is None else "a given snr_db, but for the column ebno_db"
        ),
    )

    fft_size = Key(128, Count(1), "Subcarriers, guards included", section="grid", analysis="reads")
    cyclic_prefix = Key(32, Count(0, unit="samples"), "The prefix's length", section="grid", analysis="reads")
    num_ofdm_symbols = Key[int | None](
        None,
        Count(1),
        "By default the fewest, up to 14, on which α is exact or closest; more if a code needs them",
        section="grid",
        analysis="reads",
    )
    subcarrier_spacing = Key(
        15e3,
        Number(1, 1e9, unit="Hz"),
        "For a channel whose delays are in seconds",
        section="grid",
        analysis="ignores",
        unused_when=lambda point: (
            f"{point.channel}, whose delays are in samples" if point.channel.is_in_samples else None
        ),
    )
    guard_carriers = Key[tuple[int, ...]]((0, 0), Counts(2), "Empty subcarriers at each edge", section="grid")
    dc_null = Key(False, to_flag, "Leave the middle subcarrier empty", section="grid")
    pilot_symbols = Key[tuple[int, ...]]((), Counts(), "The OFDM symbols that carry pilots, from 0", section="grid")

    channel = Key("exponential", to_text, "The fading", section="channel", analysis="reads")
    num_rx_ant = Key(1, Count(1, 256), "Antennas of each receiver, combined by maximum ratio", section="channel")
    domain = Key(
        "frequency",
        OneOf(options.DOMAINS),
        "`time` runs on samples, which a channel longer than the prefix needs",
        section="channel",
        analysis="ignores",
        unused_when=lambda point: (
            "cfo_correction = prefix, which always runs in the time domain"
            if point.settings.cfo_correction == "prefix"
            else None
        ),
    )
    normalize_channel = Key(
        False,
        to_flag,
        "Scale each frame's channel to a mean energy of 1, which also removes its flat fading",
        section="channel",
    )
    cfo = Key[float | tuple[float, ...]](
        0.0,
        _to_cfo,
        "In subcarrier spacings. With one value, one receiver stands for all users. With a list, each user has its "
        "own, and only its own bits count there. In an uplink, it is that of each user's transmitter",
        section="channel",
        compiled=False,
        analysis="reads",
    )

    cfo_spread = Key(
        0.0,
        Number(0),
        "Adds to each oscillator's CFO a part that is uniform in ± this, new for each frame",
        section="channel",
        compiled=lambda point: None,
    )
    phase_noise = Key(
        0.0,
        Number(0, 1, unit="rad"),
        "The deviation of each oscillator's phase step from sample to sample",
        section="channel",
        compiled=lambda point: point.settings.csi == "ls" and point.settings.phase_noise,
    )

    receiver = Key(
        "sic",
        to_text,
        "The detector: see [Receivers](receivers.md)",
        section="receiver",
        analysis="reads",
        unused_when=lambda point: None if point.receiver.plugin else _without_joint_blocks(point),
    )
    csi = Key(
        "perfect",
        OneOf(options.CSI_KINDS),
        "`ls` is least squares on the pilots. `channel-only` is the fading without the oscillator's common phase",
        section="receiver",
    )
    csi_error = Key(
        0.0,
        Number(0, 100),
        "The variance of an error on each entry of the receiver's channel, on a linear scale",
        section="receiver",
        compiled=lambda point: None,
    )
    interpolation = Key(
        options.INTERPOLATIONS[0],
        OneOf(options.INTERPOLATIONS),
        "From the pilots to the data: see [channel estimation](receivers.md#channel-estimation)",
        section="receiver",
        unused_when=lambda point: None if point.settings.csi == "ls" else f"csi = {point.settings.csi}",
        warns_if_always_unused=True,
    )
    cfo_correction = Key(
        "none",
        OneOf(options.CFO_CORRECTIONS),
        "Where the CFO is learnt from. An uplink takes `none` or `pilots`",
        section="receiver",
        unused_when=_without_use_for_cfos,
    )

    outer_iter = Key(
        1,
        Count(1, 50),
        "[Rounds](receivers.md#with-a-code) of detection and decoding",
        section="receiver",
        unused_when=_without_code,
        warns_if_always_unused=True,
    )
    ldpc_iter = Key(
        20,
        Count(1, 1000),
        "The decoder's iterations in each round",
        section="receiver",
        unused_when=_without_code,
        warns_if_always_unused=True,
    )

    method = Key("simulation", to_text, "How the BER is found", section="method", analysis="reads")

    def __init__(self, chosen: Mapping[Key, Any]) -> None:
        self.chosen = chosen

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and self.chosen == other.chosen

    def __hash__(self) -> int:
        return hash(frozenset(self.chosen.items()))

    @property
    def in_time_domain(self) -> bool:
        """Whether the link runs on time samples."""
        return self.domain == "time" or self.cfo_correction == "prefix"

    @property
    def bandwidth(self) -> float:
        """The sampling rate."""
        return self.fft_size * self.subcarrier_spacing


# The two ways to give the noise.
LEVEL_KEYS = (Settings.ebno_db.name, Settings.snr_db.name)
CODEBOOK_KEYS = (Settings.codebook.name, Settings.codebook_variable.name, Settings.codebook_layout.name)
