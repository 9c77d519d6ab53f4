"""The keys that every point has. Each part, such as a channel kind or a method, declares its own further keys."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..._support.keys import Key, Keyed
from ..._support.spelling import plain_name, suggestion
from ..._support.values import Count, Counts, Number, OneOf, to_flag, to_items, to_number, to_text
from ...codebook.families import FamilyKeys
from ...layers.codes import code_for
from ...system import options
from ...system.link_rules import USER_GAINS, to_normalization

DEFAULT_EBNO_SWEEP = "10:40:5"
_POWER_RULES = ("mmf", "optimal")
_NO_JOINT_BLOCKS = "alpha = {:g}, where no block carries both streams"


def _to_cfo(value: object) -> float | tuple[float, ...]:
    is_list = isinstance(value, list | tuple) or (isinstance(value, str) and ("[" in value or value.count(",") > 1))
    return tuple(map(to_number, to_items(value))) if is_list else to_number(value)


def _to_power(value: object) -> str | float:
    if isinstance(value, str) and value.strip()[:1].isalpha():
        name = plain_name(value)
        if name not in _POWER_RULES:
            hint = suggestion(name, _POWER_RULES)
            raise ValueError(f'it must be "mmf", "optimal" or a number between 0 and 1; got {value!r}.{hint}')
        return name
    from ...system.power import check_share

    return check_share("a private power fraction", to_number(value))


def _to_coderate(value: object) -> float:
    return code_for(to_number(value)).coderate


class _CodebookName(Keyed):
    """The keys that say where a codebook comes from."""

    codebook = Key(
        "li2022",
        to_text,
        "A [built-in codebook, a family or a file](codebooks.md)",
        section="codebook",
        analysis="reads",
    )
    codebook_variable = Key[str | None](
        None,
        to_text,
        "The variable to read, if the codebook's file holds several codebooks",
        section="codebook",
        analysis="reads",
    )
    codebook_layout = Key[str | None](
        None,
        to_text,
        "The order of the codebook's axes, such as `KMJ`, if its zeros do not show it",
        section="codebook",
        analysis="reads",
    )


class CodebookKeys(FamilyKeys, _CodebookName):
    """All keys that together name a codebook. In a digest, the codebook's numbers take their place."""


class Settings(CodebookKeys):
    """The values of one point's keys, including those of its parts. The defaults are the reference paper's setting."""

    direction = Key(
        options.DIRECTIONS[0],
        to_text,
        "The direction of the link. In an [uplink](uplink.md), each user has its own fading and oscillator",
        section="link",
        analysis="reads",
    )
    alpha = Key(
        0.5,
        Number(0, 1),
        "The splitting factor α: the fraction of a splitting user's symbols that go in the common stream",
        section="link",
        analysis="reads",
    )
    mapping = Key(
        "interleaved",
        OneOf(options.MAPPINGS),
        "How the entries of an SCMA block are placed on the subcarriers",
        section="link",
        analysis="reads",
    )
    power = Key[str | float](
        "mmf",
        _to_power,
        "The power allocation: `mmf` for max-min fair, `optimal` for the lowest error rate, or the private power "
        "fraction, above 0 and below 1. For a [trained codebook](codebooks.md#the-private-power-fraction), the "
        "default is the fraction that it was trained with",
        section="link",
        compiled=False,
        analysis="reads",
        unused_when=lambda point: (
            None if point.layout.num_joint_blocks else _NO_JOINT_BLOCKS.format(point.settings.alpha)
        ),
    )
    coderate = Key(
        1.0, _to_coderate, "The rate of the channel code: 1 for no code, or 0.2 to 0.925 for 5G LDPC", section="link"
    )
    ebno_db = Key(
        30.0,
        Number(-100, 200, unit="dB"),
        f"Eb/N0. If neither this key nor `snr_db` is given, the run sweeps it over `{DEFAULT_EBNO_SWEEP}`",
        section="link",
        compiled=False,
        analysis="reads",
    )
    snr_db = Key[float | None](
        None,
        Number(-100, 200, unit="dB"),
        "The SNR, in place of `ebno_db`: the energy of an occupied data resource element over the noise variance",
        section="link",
        compiled=False,
        analysis="reads",
    )
    ebno_overhead = Key(
        False,
        to_flag,
        "Count the energy of the cyclic prefixes and the pilots in Eb",
        section="link",
        compiled=False,
        analysis="reads",
        unused_when=lambda point: (
            None if point.settings.snr_db is None else "a given snr_db, except on the column ebno_db"
        ),
    )

    fft_size = Key(
        128, Count(1), "The number of subcarriers, including the guard carriers", section="grid", analysis="reads"
    )
    cyclic_prefix = Key(
        32, Count(0, unit="samples"), "The length of the cyclic prefix", section="grid", analysis="reads"
    )
    num_ofdm_symbols = Key[int | None](
        None,
        Count(1),
        "The number of OFDM symbols in a frame. Where it [changes the result](model.md#the-frames-length), the default "
        "is the fewest that hold the pilots and a code block, for every α. Elsewhere it is the fewest, up to 14, that "
        "bring α closest to its value",
        section="grid",
        analysis="reads",
    )
    subcarrier_spacing = Key(
        15e3,
        Number(1, 1e9, unit="Hz"),
        "The subcarrier spacing, which matters for a channel whose delays are in seconds",
        section="grid",
        analysis="reads",
        unused_when=lambda point: (
            f"{point.channel}, whose delays are in samples" if point.channel.is_in_samples else None
        ),
    )
    guard_carriers = Key[tuple[int, ...]](
        (0, 0), Counts(2), "The number of empty subcarriers at each edge of the band", section="grid", analysis="reads"
    )
    dc_null = Key(False, to_flag, "Leave the middle subcarrier empty", section="grid", analysis="reads")
    pilot_symbols = Key[tuple[int, ...]](
        (), Counts(), "The OFDM symbols that carry pilots, counted from 0", section="grid", analysis="reads"
    )

    num_tx_ant = Key(
        1,
        Count(1, 256),
        "The number of antennas at the base station of a downlink. With more than one, each stream is "
        "[precoded](precoding.md), and each user has a separate receiver",
        section="precoder",
    )
    precoder = Key(
        "rzf",
        to_text,
        "The beams of the private streams",
        section="precoder",
        unused_when=lambda point: (
            None
            if point.precoder.plugin or point.layout.num_private_blocks
            else f"alpha = {point.settings.alpha:g}, which has no private stream"
        ),
        warns_if_always_unused=True,
    )
    csit_error = Key(
        0.0,
        Number(0, 100),
        "The variance of a Gaussian error on each entry of the channel that the base station knows, on a linear scale "
        "and before the path gain",
        section="precoder",
        compiled=lambda point: None,
        warns_if_always_unused=True,
    )

    channel = Key("exponential", to_text, "The channel model", section="channel", analysis="reads")
    num_rx_ant = Key(1, Count(1, 256), "The number of antennas at each receiver", section="channel", analysis="reads")
    domain = Key(
        "frequency",
        OneOf(options.DOMAINS),
        "Whether the oscillators and the noise act on the resource grid or on time samples. Both give the same result, "
        "and `frequency` is faster",
        section="channel",
        analysis="ignores",
        unused_when=lambda point: (
            "cfo_correction = prefix, which always runs in the time domain"
            if point.settings.cfo_correction == "prefix"
            else None
        ),
    )
    normalize_channel = Key[bool | str | None](
        None,
        to_normalization,
        "`common` scales all users and frames by one factor, to a mean power of 1. `true` scales each user's channel "
        "in each frame to the energy 1, which also removes near-far differences and flat fading. `false` scales "
        "nothing. A file or a plugin whose mean power is not 1 needs one of the three",
        section="channel",
        plain_values=(False,),
    )
    user_gains_db = USER_GAINS
    cfo = Key[float | tuple[float, ...]](
        0.0,
        _to_cfo,
        "The carrier frequency offset (CFO) in subcarrier spacings. With one value, one receiver stands for all users. "
        "With a list, each user has a separate receiver with that CFO, and a user's BER is counted at that user's "
        "receiver. In an uplink, it is the CFO of each user's transmitter",
        section="channel",
        compiled=False,
        analysis="reads",
    )

    cfo_spread = Key(
        0.0,
        Number(0),
        "Draw each frame's CFO uniformly from [cfo − cfo_spread, cfo + cfo_spread]",
        section="channel",
        analysis="reads",
        compiled=lambda point: None,
    )
    phase_noise = Key(
        0.0,
        Number(0, 1, unit="rad/sample"),
        "The standard deviation of the steps of each oscillator's Wiener phase",
        section="channel",
        analysis="reads",
        compiled=lambda point: point.settings.csi == "ls" and point.settings.phase_noise,
    )

    receiver = Key(
        "sic",
        to_text,
        "How the common stream is cancelled, or a plugin that replaces the whole detector: see "
        "[Receivers](receivers.md)",
        section="receiver",
        analysis="reads",
        unused_when=lambda point: (
            None
            if point.receiver.plugin or point.layout.num_joint_blocks
            else _NO_JOINT_BLOCKS.format(point.settings.alpha)
        ),
    )
    detector = Key(
        "mpa",
        to_text,
        "The multi-user detector of a built-in receiver",
        section="receiver",
        analysis="reads",
        unused_when=lambda point: None if point.receiver.uses_detector else str(point.receiver),
    )
    csi = Key(
        "perfect",
        OneOf(options.CSI_KINDS),
        "The receiver's channel state information (CSI). `ls` estimates it from the pilots by least squares. "
        "`channel-only` is the fading without the oscillator's common phase",
        section="receiver",
        analysis="reads",
    )
    csi_error = Key(
        0.0,
        Number(0, 100),
        "The variance of a Gaussian error on each entry of the receiver's channel, on a linear scale",
        section="receiver",
        analysis="reads",
        compiled=lambda point: None,
    )
    interpolation = Key[str | None](
        None,
        OneOf(options.INTERPOLATIONS),
        "How the channel is [interpolated between the pilots](receivers.md#channel-estimation). "
        "The default is `linear`, or `lmmse` where that would extrapolate the pilots' noise",
        section="receiver",
        plain_values=("linear",),
        warns_if_always_unused=True,
    )
    cfo_correction = Key(
        "none",
        OneOf(options.CFO_CORRECTIONS),
        "How the receiver finds the CFO that it corrects. An uplink takes `none` or `pilots`",
        section="receiver",
    )

    outer_iter = Key(
        1,
        Count(1, 50),
        "The number of outer iterations of [iterative detection and decoding](receivers.md#with-a-code)",
        section="receiver",
        warns_if_always_unused=True,
    )
    ldpc_iter = Key(
        20,
        Count(1, 1000),
        "The number of LDPC decoder iterations in each outer iteration",
        section="receiver",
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
    def changed(self) -> dict[Key, Any]:
        """The chosen values, without those that only spell out what a default of None usually stands for."""
        return {key: value for key, value in self.chosen.items() if value not in key.plain_values}

    @property
    def num_effective_subcarriers(self) -> int:
        """The subcarriers that are neither guard carriers nor the DC null."""
        return self.fft_size - sum(self.guard_carriers) - self.dc_null

    @property
    def bandwidth(self) -> float:
        """The sampling rate in Hz."""
        return self.fft_size * self.subcarrier_spacing


# The two keys that set the noise variance.
LEVEL_KEYS = (Settings.ebno_db.name, Settings.snr_db.name)
CODEBOOK_KEYS = tuple(key.name for key in CodebookKeys().keys)
# The keys that only say where some numbers are. In a digest, the numbers take their place.
FILE_KEYS = (*CODEBOOK_KEYS, "channel_file")
