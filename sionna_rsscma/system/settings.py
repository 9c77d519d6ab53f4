"""The settings of a link, each declared once. The defaults are the reference paper's setting.

`LinkSettings` inherits all the groups, so it has their keys side by side, as a config does. A part is typed with the
one group that it reads. The layers, the analysis and `eval` all take their keys from here.
"""

from typing import Annotated, Literal, Protocol

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from .._support import checks
from .._support.checks import Items, OneOf, Real, Text, Whole
from .._support.plugins import Plugin
from .._support.settings import About, Group
from .._support.spelling import plain_name, suggestion, to_items, to_number
from ..codebook import Codebook
from ..codebook.families import CodebookSettings
from .topology import DIRECTIONS, Topology, topology_for

DEFAULT_EBNO_SWEEP = "10:40:5"
# A single OFDM symbol would make OTFS the same as DFT-spread OFDM.
OTFS_SYMBOLS = 14
# The two keys that set the noise variance.
LEVEL_KEYS = ("ebno_db", "snr_db")
CODEBOOK_KEYS = tuple(CodebookSettings.declared())
CHANNEL_FILE_KEYS = ("channel_file", "channel_layout", "channel_variable")

PRECODERS = {
    "rzf": "Regularised zero forcing, which weighs the interference against the noise and the error of the CSIT",
    "zf": "Zero forcing: no private beam reaches another user of its resource element. It needs an antenna for each",
    "mrt": "Maximum-ratio transmission: each beam is matched to its user's channel, whatever it does to the others",
}
DELAY_LINES = tuple(f"{family}-{letter}" for family in ("tdl", "cdl") for letter in "abcde")
CHANNELS = {
    "exponential": "The reference paper's channel: Rayleigh taps one sample apart, with an exponential power delay "
    "profile",
    "taps": "Rayleigh taps with your own delays and powers. The powers are scaled to a total of 1",
    "rayleigh": "An independent Rayleigh gain on every resource element. It works in the frequency domain only",
    "awgn": "No fading: a gain of 1",
    **dict.fromkeys(
        DELAY_LINES,
        "The TDL and CDL models of 3GPP TR 38.901. CDL has vertical omnidirectional antennas, half a wavelength apart",
    ),
    "file": "Impulse responses that are drawn at random from [your own file](channels.md#a-file-of-impulse-responses)",
}
RECEIVERS = {
    "sic": "The reference paper's hard SIC: subtracts the QAM point that is nearest to the received signal",
    "genie-sic": "Correct-decision SIC: subtracts the common symbol that was really sent",
    "soft-sic": "Soft SIC: subtracts the posterior mean of the common symbol, and counts its variance as noise",
    "joint": "Joint detection: subtracts nothing, and lets the multi-user detector sum over the common symbols too",
}
DETECTORS = {
    "mpa": "The message passing algorithm (MPA) on the codebook's factor graph",
    "ml": "Exact detection: it sums over all combinations of symbols",
    "ep": "Expectation propagation (EP). Its work grows with M, and not with the combinations on a resource",
}
WAVEFORMS = {
    "ofdm": "Each symbol has one subcarrier",
    "dft-s-ofdm": "DFT-spread OFDM: each symbol has one time sample",
    "afdm": "Affine frequency division multiplexing: each symbol is a chirp",
    "otfs": "Orthogonal time frequency space: each symbol has one delay and one Doppler shift",
}
CODES = {
    "ldpc": "The LDPC code of 5G NR",
    "polar": "Sionna's [5G polar code](transport.md#polar-codes) with its own CRC, and list decoding",
}
_POWER_RULES = ("mmf", "optimal")


class Blocks(Protocol):
    """What the rules for keys without an effect ask of a frame."""

    codebook: Codebook
    num_joint_blocks: int
    num_private_blocks: int


def check_share(name: str, value: object) -> float:
    """Return ``value`` as a private power fraction. It must leave some power for each stream."""
    fraction = checks.number(name, value)
    if not 0 < fraction < 1:
        raise ValueError(
            f"{name} must be above 0 and below 1, so that the common and the private stream both get power; "
            f"got {value!r}."
        )
    return fraction


def _to_power(value: object) -> str | float:
    if not (isinstance(value, str) and value.strip()[:1].isalpha()):
        return check_share("it", to_number(value))
    if plain_name(value) not in _POWER_RULES:
        hint = suggestion(plain_name(value), _POWER_RULES)
        raise ValueError(f'it must be "mmf", "optimal" or a number between 0 and 1; got {value!r}.{hint}')
    return plain_name(value)


def _to_cfo(value: object) -> float | tuple[float, ...]:
    is_list = isinstance(value, list | tuple) or (isinstance(value, str) and ("[" in value or value.count(",") > 1))
    return tuple(map(to_number, to_items(value))) if is_list else to_number(value)


def _to_timing(value: object) -> int | tuple[int, ...]:
    numbers = _to_cfo(value)
    whole = tuple(checks.checked("it", one, checks.adapter_of(Whole)) for one in to_items(numbers))
    if not whole:
        raise ValueError("it must be a number of samples, or a list of them; got an empty list.")
    return whole if isinstance(numbers, tuple) else whole[0]


def _to_normalization(value: object) -> bool | str:
    if isinstance(value, str) and plain_name(value) == "common":
        return "common"
    try:
        return checks.flag("it", value)
    except ValueError:
        raise ValueError(f'it must be true, false or "common"; got {value!r}.') from None


def _check_coderate(rate: float) -> float:
    if rate != 1 and not 0.2 <= rate <= 0.925:
        raise ValueError(f"it must be 1 (no code), or from 0.2 to 0.925; got {rate:g}.")
    return rate


def _check_list_size(size: int) -> int:
    if size & (size - 1):
        raise ValueError(f"it must be a power of two; got {size}.")
    return size


class SchemeSettings(Group):
    """Who sends to whom, how the streams share the blocks and the power, and the level of the noise."""

    title = "Link"

    direction: Annotated[
        str,
        About(
            "The direction of the link. In an [uplink](uplink.md), each user has its own fading and oscillator",
            options=DIRECTIONS,
            analysis="reads",
        ),
    ] = "downlink"
    alpha: Annotated[
        Real,
        Field(ge=0, le=1),
        About(
            "The splitting factor α: the fraction of a splitting user's symbols that go in the common stream",
            analysis="reads",
        ),
    ] = 0.5
    mapping: Annotated[
        OneOf[Literal["interleaved", "localized"]],
        About("How the entries of an SCMA block are placed on the subcarriers", analysis="reads"),
    ] = "interleaved"
    waveform: Annotated[str, About("The [waveform](waveforms.md) that carries the symbols", options=WAVEFORMS)] = "ofdm"
    power: Annotated[
        str | float,
        PlainValidator(_to_power),
        About(
            "The power allocation: `mmf` for max-min fair, `optimal` for the lowest error rate, or the private power "
            "fraction, above 0 and below 1. For a [trained codebook](codebooks.md#the-private-power-fraction), the "
            "default is the fraction that it was trained with",
            compiled=False,
            analysis="reads",
            unused_in=lambda link, frame: link.without_joint_blocks(frame),
        ),
    ] = "mmf"
    ebno_db: Annotated[
        Real,
        Field(ge=-100, le=200),
        About(
            f"Eb/N0. If neither this key nor `snr_db` is given, the run sweeps it over `{DEFAULT_EBNO_SWEEP}`",
            unit="dB",
            compiled=False,
            analysis="reads",
        ),
    ] = 30.0
    snr_db: Annotated[
        Real | None,
        Field(ge=-100, le=200),
        About(
            "The SNR, in place of `ebno_db`: the energy of an occupied data resource element over the noise variance",
            unit="dB",
            compiled=False,
            analysis="reads",
        ),
    ] = None
    ebno_overhead: Annotated[
        bool,
        About(
            "Count the energy of the cyclic prefixes, the pilots and any preamble in Eb, and their time in the goodput",
            compiled=False,
            analysis="reads",
            unused_when=lambda link: (
                None if link.snr_db is None else "a given snr_db, except on the columns ebno_db and goodput"
            ),
        ),
    ] = False
    activity: Annotated[
        Real,
        Field(gt=0, le=1),
        About(
            "The probability that a user of a [grant-free uplink](transport.md#grant-free-access) sends in a frame",
            compiled=False,
            is_input=True,
        ),
    ] = 1.0

    def without_joint_blocks(self, frame: Blocks) -> str | None:
        """Return why a key that concerns both streams together has no effect on this frame, if it has none."""
        return None if frame.num_joint_blocks else f"alpha = {self.alpha:g}, where no block carries both streams"

    def without_private_stream(self, frame: Blocks) -> str | None:
        """Return why a key that concerns the private streams has no effect on this frame, if it has none."""
        return None if frame.num_private_blocks else f"alpha = {self.alpha:g}, which has no private stream"


class GridSettings(Group):
    """The OFDM resource grid."""

    title = "Grid"

    fft_size: Annotated[
        Whole, Field(ge=1), About("The number of subcarriers, including the guard carriers", analysis="reads")
    ] = 128
    cyclic_prefix: Annotated[
        Whole, Field(ge=0), About("The length of the cyclic prefix", unit="samples", analysis="reads")
    ] = 32
    num_ofdm_symbols: Annotated[
        Whole | None,
        Field(ge=1),
        About(
            "The number of OFDM symbols in a frame. Where it [changes the result](model.md#the-frames-length), the "
            "default is the fewest that hold the pilots and a code block, for every α. Elsewhere it is the fewest, up "
            "to 14, that bring α closest to its value. For OTFS, it is at least 14",
            analysis="reads",
        ),
    ] = None
    subcarrier_spacing: Annotated[
        Real,
        Field(ge=1, le=1e9),
        About(
            "The subcarrier spacing, which matters for a channel whose delays are in seconds, and for a CFO in Hz or "
            "in ppm",
            unit="Hz",
            analysis="reads",
        ),
    ] = 15e3
    guard_carriers: Annotated[
        Items[Annotated[Whole, Field(ge=0)]],
        Field(min_length=2, max_length=2),
        About("The numbers of empty subcarriers at the lower and the upper edge of the band", analysis="reads"),
    ] = (0, 0)
    dc_null: Annotated[bool, About("Leave the middle subcarrier empty", analysis="reads")] = False
    pilot_symbols: Annotated[
        Items[Annotated[Whole, Field(ge=0)]],
        About("The OFDM symbols that carry pilots, counted from 0", analysis="reads"),
    ] = ()

    @property
    def used_subcarriers(self) -> np.ndarray:
        """Whether each subcarrier is neither a guard carrier nor the DC null."""
        used = np.zeros(self.fft_size, bool)
        used[self.guard_carriers[0] : max(0, self.fft_size - self.guard_carriers[1])] = True
        used[self.fft_size // 2] &= not self.dc_null
        return used

    @property
    def num_effective_subcarriers(self) -> int:
        """The number of those subcarriers."""
        return self.fft_size - sum(self.guard_carriers) - self.dc_null

    @property
    def bandwidth(self) -> float:
        """The sampling rate in Hz."""
        return self.fft_size * self.subcarrier_spacing


def _with_one_antenna(settings: "PrecodingSettings") -> str | None:
    return "num_tx_ant = 1" if settings.num_tx_ant == 1 else None


class PrecodingSettings(Group):
    """The antennas of a base station that transmits, and their beams."""

    title = "Precoding"

    num_tx_ant: Annotated[
        Whole,
        Field(ge=1, le=256),
        About(
            "The number of antennas at the base station of a downlink. With more than one, each stream is "
            "[precoded](precoding.md), and each user has a separate receiver"
        ),
    ] = 1
    precoder: Annotated[
        str,
        About(
            "The beams of the private streams",
            options=PRECODERS,
            unused_when=_with_one_antenna,
            unused_in=lambda link, frame: None if link.plugin("precoder") else link.without_private_stream(frame),
            warns_if_always_unused=True,
        ),
    ] = "rzf"
    csit_error: Annotated[
        Real,
        Field(ge=0, le=100),
        About(
            "The variance of a Gaussian error on each entry of the channel that the base station knows, on a linear "
            "scale and before the path gain",
            # The estimators of the effective gains are built for one level of it.
            compiled=lambda link: link.csi == "ls",
            is_input=True,
            unused_when=_with_one_antenna,
            warns_if_always_unused=True,
        ),
    ] = 0.0


def _of_channel(meaning: str, *names: str, unit: str = "") -> About:
    return About(meaning, unit=unit, only_for={"channel": names}, analysis="reads")


def _without_use_of_carrier(link: "LinkSettings") -> str | None:
    at_rest = link.why_not_read("speed") or (None if link.speed else "speed = 0")
    return f"{at_rest}, and no cfo_ppm" if at_rest and link.cfo_ppm is None else None


class ChannelSettings(Group):
    """The fading, and the users' path gains."""

    title = "Channel"

    channel: Annotated[str, About("The channel model", options=CHANNELS, analysis="reads")] = "exponential"
    num_rx_ant: Annotated[
        Whole, Field(ge=1, le=256), About("The number of antennas at each receiver", analysis="reads")
    ] = 1
    normalize_channel: Annotated[
        bool | str | None,
        PlainValidator(_to_normalization),
        About(
            "`common` scales all users and frames by one factor, to a mean power of 1. `true` scales each user's "
            "channel in each frame to the energy 1, which also removes near-far differences and flat fading. `false` "
            "scales nothing. Where the mean power is not 1, a file has `common` by default, and a plugin needs one of "
            "the three",
            plain_values=(False,),
        ),
    ] = None
    user_gains_db: Annotated[
        Items[Annotated[Real, Field(ge=-150, le=150)]],
        About(
            "Each user's [path gain](baselines.md#near-and-far-users), which scales its channel after any "
            "`normalize_channel`. Eb/N0 and the SNR are those of a user at 0 dB. In a downlink, each user then has a "
            "separate receiver",
            unit="dB",
            analysis="reads",
        ),
    ] = ()
    num_taps: Annotated[Whole, Field(ge=1, le=1024), _of_channel("The number of taps", "exponential")] = 8
    decay: Annotated[
        Real,
        Field(ge=0),
        About(
            "The power of tap l is proportional to exp(-decay·l)",
            only_for={"channel": ("exponential",)},
            analysis="reads",
            unused_when=lambda channel: "a single tap" if channel.num_taps == 1 else None,
        ),
    ] = 1.0
    tap_delays: Annotated[
        Items[Annotated[float, Field(ge=0), AfterValidator(checks.int_if_whole), BeforeValidator(to_number)]],
        _of_channel(
            "The delay of each tap, by default 0, 1, 2 and so on. A simulation needs whole numbers",
            "taps",
            unit="samples",
        ),
    ] = ()
    tap_powers: Annotated[
        Items[Real], _of_channel("The power of each tap on a linear scale. By default they are equal", "taps")
    ] = ()
    tap_powers_db: Annotated[
        Items[Annotated[Real, Field(ge=-300, le=300)]],
        _of_channel("The power of each tap in dB, in place of `tap_powers`", "taps", unit="dB"),
    ] = ()
    doppler: Annotated[
        Real,
        Field(ge=0, le=8),
        About(
            "The largest [Doppler shift](waveforms.md#doppler). Each tap turns at this times the cosine of a random "
            "angle",
            unit="subcarrier spacings",
            only_for={"channel": ("exponential", "taps")},
        ),
    ] = 0.0
    channel_file: Annotated[
        Text | None,
        _of_channel("The `.npz`, `.npy`, `.mat` or `.h5` file of paths, taps or frequency responses", "file"),
    ] = None
    channel_layout: Annotated[
        Text | None,
        _of_channel(
            "The [axes of the file](channels.md#axes-and-variables), where its shapes leave them open: `sionna`, "
            "`sionna-rt`, `deepmimo`, `quadriga`, or their names, such as `draws,paths`",
            "file",
        ),
    ] = None
    channel_variable: Annotated[
        Text | None,
        _of_channel("The file's variable with the gains, or two variables, such as `gains,delays`", "file"),
    ] = None
    delay_spread: Annotated[Real, Field(gt=0, le=1e-3), _of_channel("The RMS delay spread", *DELAY_LINES, unit="s")] = (
        100e-9
    )
    speed: Annotated[
        Real, Field(ge=0, le=1e5), About("Each user's speed", unit="m/s", only_for={"channel": DELAY_LINES})
    ] = 0.0
    carrier_frequency: Annotated[
        Real,
        Field(ge=1e6, le=1e13),
        About(
            "The carrier frequency, which turns `speed` into a Doppler shift, and `cfo_ppm` into a CFO",
            unit="Hz",
            analysis="reads",
            unused_when=_without_use_of_carrier,
        ),
    ] = 3.5e9


def _of_iq(what: str, end: str, unit: str) -> About:
    return About(f"The {what} of the [I/Q imbalance](radio.md#iq-imbalance) at each {end}", unit=unit, analysis="reads")


_IQGain = Annotated[Real, Field(ge=-20, le=20)]
_IQPhase = Annotated[Real, Field(ge=-60, le=60)]
CFO_KEYS = ("cfo", "cfo_hz", "cfo_ppm")


class RadioSettings(Group):
    """The oscillators, the other impairments of the transmitters and the receivers, and where they act."""

    title = "Radio"

    cfo: Annotated[
        float | tuple[float, ...],
        PlainValidator(_to_cfo),
        About(
            "The carrier frequency offset (CFO) in subcarrier spacings. With one value, one receiver stands for all "
            "users. With a list, each user has a separate receiver with that CFO, and a user's BER is counted at that "
            "user's receiver. In an uplink, it is the CFO of each user's transmitter",
            compiled=False,
            analysis="reads",
        ),
    ] = 0.0
    cfo_hz: Annotated[
        float | tuple[float, ...] | None,
        PlainValidator(_to_cfo),
        About("The CFO in Hz, in place of `cfo`", compiled=False, analysis="reads"),
    ] = None
    cfo_ppm: Annotated[
        float | tuple[float, ...] | None,
        PlainValidator(_to_cfo),
        About("The CFO in millionths of `carrier_frequency`, in place of `cfo`", compiled=False, analysis="reads"),
    ] = None
    cfo_spread: Annotated[
        Real,
        Field(ge=0),
        About(
            "Draw each frame's CFO uniformly from [cfo − cfo_spread, cfo + cfo_spread]",
            compiled=False,
            is_input=True,
            analysis="reads",
        ),
    ] = 0.0
    phase_noise: Annotated[
        Real,
        Field(ge=0, le=1),
        About(
            "The standard deviation of the steps of each oscillator's Wiener phase",
            unit="rad/sample",
            # A channel estimator is built for one level of it.
            compiled=lambda link: link.csi == "ls",
            is_input=True,
            analysis="reads",
        ),
    ] = 0.0
    tx_iq_gain_db: Annotated[_IQGain, _of_iq("gain", "transmit antenna", "dB")] = 0.0
    tx_iq_phase_deg: Annotated[_IQPhase, _of_iq("phase", "transmit antenna", "degrees")] = 0.0
    pa_backoff_db: Annotated[
        Real | None,
        Field(ge=-20, le=100),
        About(
            "The input back-off of the [power amplifier](radio.md#the-power-amplifier) at each transmit antenna: its "
            "saturation power over its mean input power. By default, the amplifier is linear",
            unit="dB",
            analysis="reads",
        ),
    ] = None
    pa_smoothness: Annotated[
        Real,
        Field(ge=0.5, le=100),
        About(
            "The exponent p of Rapp's model of the amplifier. A large p clips the signal",
            analysis="reads",
            unused_when=lambda radio: "no pa_backoff_db" if radio.pa_backoff_db is None else None,
            warns_if_always_unused=True,
        ),
    ] = 2.0
    timing_offset: Annotated[
        int | tuple[int, ...],
        PlainValidator(_to_timing),
        About(
            "The whole samples by which the signal [arrives late](radio.md#timing-offset), or early if negative, up to "
            "`fft_size`. In an uplink, a list gives each user's"
        ),
    ] = 0
    rx_iq_gain_db: Annotated[_IQGain, _of_iq("gain", "receive antenna", "dB")] = 0.0
    rx_iq_phase_deg: Annotated[_IQPhase, _of_iq("phase", "receive antenna", "degrees")] = 0.0
    adc_bits: Annotated[
        Whole | None,
        Field(ge=1, le=16),
        About(
            "The resolution of the [ADC](radio.md#the-adc) for the real and for the imaginary part. By default, "
            "nothing is quantised",
            unit="bits",
            analysis="reads",
        ),
    ] = None
    impairments: Annotated[
        Items[str], About("The names of [your own impairments](radio.md#your-own-impairment), in the order they act")
    ] = ()
    domain: Annotated[
        OneOf[Literal["frequency", "time"]],
        About(
            "Whether the oscillators and the noise act on the resource grid or on time samples. Both give the same "
            "result, and `frequency` is faster",
            analysis="ignores",
            unused_in=lambda link, frame: link.why_time_domain,
        ),
    ] = "frequency"

    def own_impairments(self, at: str) -> list[Plugin]:
        """Return the user's impairments at one end, which is ``"tx"`` or ``"rx"``."""
        return [plugin for plugin in self.plugins_as("impairment") if plugin.at == at]

    @property
    def distorts_sent(self) -> bool:
        """Whether the transmitters distort their signal."""
        has_amplifier = self.pa_backoff_db is not None
        return bool(self.tx_iq_gain_db or self.tx_iq_phase_deg or has_amplifier or self.own_impairments("tx"))

    @property
    def distorts_received(self) -> bool:
        """Whether the receivers distort their signal."""
        return bool(self.rx_iq_gain_db or self.rx_iq_phase_deg or self.adc_bits or self.own_impairments("rx"))

    @property
    def is_impaired(self) -> bool:
        """Whether the radios have any impairment besides those of their oscillators."""
        return self.distorts_sent or self.distorts_received or bool(np.any(self.timing_offset))


def _without_use_of_cfo(link: "LinkSettings") -> str | None:
    uses_cfo = link.plugin("receiver") or link.knows_ici or link.csi == "ls" or link.measures_cfo
    if uses_cfo or link.topology.can_derotate:
        return None
    return "an uplink that has none of leakage_iter, ici_aware and csi = ls"


class EstimationSettings(Group):
    """What the receiver knows of the channel and of the CFO."""

    title = "Estimation"

    csi: Annotated[
        OneOf[Literal["perfect", "ls", "channel-only"]],
        About(
            "The receiver's channel state information (CSI). `ls` estimates it from the pilots by least squares. "
            "`channel-only` is the fading without the oscillator's common phase",
            analysis="reads",
        ),
    ] = "perfect"
    csi_error: Annotated[
        Real,
        Field(ge=0, le=100),
        About(
            "The variance of a Gaussian error on each entry of the receiver's channel, on a linear scale",
            compiled=False,
            is_input=True,
            analysis="reads",
        ),
    ] = 0.0
    interpolation: Annotated[
        OneOf[Literal["linear", "nearest", "average", "lmmse"]] | None,
        About(
            "How the channel is [interpolated between the pilots](receivers.md#channel-estimation). "
            "The default is `linear`, or `lmmse` with precoding and where `linear` would extrapolate the pilots' noise",
            plain_values=("linear",),
            unused_when=lambda link: None if link.csi == "ls" else f"csi = {link.csi}",
            warns_if_always_unused=True,
        ),
    ] = None
    cfo_correction: Annotated[
        OneOf[Literal["none", "known", "prefix", "pilots", "preamble"]],
        About(
            "How the receiver finds the CFO that it corrects. [`preamble`](radio.md#synchronisation) also finds the "
            "timing. In an uplink, `pilots` estimates each user's CFO for the channel estimator and the detector, and "
            "nothing else is possible",
            unused_when=_without_use_of_cfo,
        ),
    ] = "none"
    equalizer: Annotated[
        OneOf[Literal["one-tap", "lmmse"]] | None,
        About(
            "`one-tap` takes each subcarrier by itself, and is the default for OFDM. `lmmse` uses each OFDM symbol's "
            "[whole channel matrix](waveforms.md#the-equaliser), and is the one for any other waveform",
            plain_values=("one-tap",),
        ),
    ] = None
    activity_detection: Annotated[
        OneOf[Literal["known", "blind"]],
        About(
            "Whether the receiver is told which users send, or [finds them](transport.md#grant-free-access)",
            unused_when=lambda link: "activity = 1" if link.activity == 1 else None,
            warns_if_always_unused=True,
        ),
    ] = "known"

    @property
    def estimates_cfo(self) -> bool:
        """Whether the receiver estimates the CFO."""
        return self.cfo_correction not in ("none", "known")


def _after_correction(link: "LinkSettings") -> str | None:
    removes_cfo = link.topology.can_derotate and link.cfo_correction != "none" and not link.equalizes
    return "cfo_correction, after which the receiver assumes that no CFO remains" if removes_cfo else None


def _without_cfo(link: "LinkSettings", _frame: Blocks) -> str | None:
    if link.is_impaired:
        return None
    # An estimate of a zero CFO is not zero.
    return _after_correction(link) or (None if link.largest_cfo or link.cfo_correction == "pilots" else "cfo = 0")


def _without_interference(link: "LinkSettings", frame: Blocks) -> str | None:
    if link.phase_noise or link.is_impaired:
        return None
    return "equalizer = lmmse, which knows the CFO" if link.equalizes else _without_cfo(link, frame)


def _without_iterations(link: "LinkSettings", frame: Blocks) -> str | None:
    if link.detector == "mpa":
        reason = None if frame.codebook.needs_iterations else "one resource for each user, where one iteration is exact"
        return link.without_private_stream(frame) or reason
    if frame.codebook.max_degree == 1 and not link.detects_common(frame):
        return "one stream on each resource, where one iteration is exact"
    return link.without_private_stream(frame)


def _of_detector(meaning: str, *names: str) -> About:
    readers = {"receiver": RECEIVERS, "detector": names}
    return About(meaning, only_for=readers, analysis="ignores", unused_in=_without_iterations)


class DetectorSettings(Group):
    """How the streams are separated, and the users."""

    title = "Detector"

    receiver: Annotated[
        str,
        About(
            "How the common stream is cancelled, or a plugin that replaces the whole detector: see "
            "[Receivers](receivers.md)",
            options=RECEIVERS,
            analysis="reads",
            unused_in=lambda link, frame: None if link.plugin("receiver") else link.without_joint_blocks(frame),
        ),
    ] = "sic"
    detector: Annotated[
        str,
        About(
            "The multi-user detector of a built-in receiver",
            options=DETECTORS,
            only_for={"receiver": RECEIVERS},
            analysis="reads",
        ),
    ] = "mpa"
    mpa: Annotated[
        OneOf[Literal["sum-product", "max-log"]],
        About(
            "Whether the MPA and ML add the likelihoods up, or take the largest",
            only_for={"receiver": RECEIVERS, "detector": ("mpa", "ml")},
            analysis="ignores",
        ),
    ] = "sum-product"
    num_iter: Annotated[
        Whole, Field(ge=1, le=10_000), _of_detector("The number of iterations of the MPA or of EP", "mpa", "ep")
    ] = 10
    damping: Annotated[Real, Field(ge=0, le=0.99), _of_detector("The part of each old message that EP keeps", "ep")] = (
        0.3
    )
    ep_variant: Annotated[
        OneOf[Literal["widely-linear", "circular"]],
        _of_detector(
            "The [form of EP](detectors.md#expectation-propagation). `circular` is the usual one, whose messages have "
            "one variance each, and has a higher BER",
            "ep",
        ),
    ] = "widely-linear"
    ici_aware: Annotated[
        bool,
        About(
            "Count the inter-carrier interference (ICI) and the radios' distortion as noise",
            only_for={"receiver": RECEIVERS},
            analysis="reads",
            unused_in=_without_interference,
            warns_if_always_unused=True,
        ),
    ] = False
    leakage_iter: Annotated[
        Whole,
        Field(ge=0, le=20),
        About(
            "The number of further detector passes that [cancel the "
            "ICI](uplink.md#cancelling-inter-carrier-interference) of the CFOs, or that iterate with the "
            "`lmmse` equaliser. It implies `ici_aware`",
            only_for={"receiver": RECEIVERS},
            unused_when=_after_correction,
            unused_in=lambda link, frame: None if link.equalizes else _without_cfo(link, frame),
            warns_if_always_unused=True,
        ),
    ] = 0
    backend: Annotated[
        OneOf[Literal["auto", "tensorflow", "numba"]],
        About(
            "The [back end](layers.md#back-ends) of the detector. `auto` chooses the faster one: TensorFlow on a GPU, "
            "and on a CPU mostly Numba. With a code, `tensorflow` also puts Sionna's LDPC decoder in place of the "
            "layered one",
            only_for={"receiver": RECEIVERS},
            effort=True,
            analysis="ignores",
        ),
    ] = "auto"

    @property
    def knows_ici(self) -> bool:
        """Whether a built-in receiver uses the CFO and the phase noise that it is given."""
        return self.ici_aware or self.leakage_iter > 0

    @property
    def decoder_backend(self) -> str | None:
        """The back end that the decoders must follow, or None if the detector's leaves that open."""
        return None if self.backend == "auto" or self.why_not_read("backend") else self.backend

    def detects_common(self, frame: Blocks) -> bool:
        """Return whether the multi-user detector works on the common streams of this frame too."""
        return self.receiver in ("soft-sic", "joint") and frame.num_joint_blocks > 0


def _without_code(code: "CodeSettings") -> str | None:
    return "coderate = 1" if code.coderate == 1 else None


def _of_code(meaning: str, *names: str) -> About:
    only_for = {"code": names} if names else {}
    return About(meaning, only_for=only_for, unused_when=_without_code, warns_if_always_unused=True)


class CodeSettings(Group):
    """The channel code, its decoding, and retransmissions."""

    title = "Code"

    coderate: Annotated[
        Real,
        AfterValidator(_check_coderate),
        About("The rate of the channel code: 1 for no code, or 0.2 to 0.925. A CRC's bits do not count"),
    ] = 1.0
    code: Annotated[
        str, About("The channel code", options=CODES, unused_when=_without_code, warns_if_always_unused=True)
    ] = "ldpc"
    crc: Annotated[
        OneOf[Literal["none", "CRC24A", "CRC24B", "CRC24C", "CRC16", "CRC11", "CRC6"]],
        _of_code("The [CRC](transport.md#crc-and-interleaver) of each code block, by Sionna's name"),
    ] = "none"
    bit_interleaver: Annotated[bool, _of_code("Use 5G's bit interleaver after the LDPC code", "ldpc")] = False
    outer_iter: Annotated[
        Whole,
        Field(ge=1, le=50),
        _of_code("The number of outer iterations of [iterative detection and decoding](transport.md#outer-iterations)"),
    ] = 1
    ldpc_iter: Annotated[
        Whole, Field(ge=1, le=1000), _of_code("The number of LDPC decoder iterations in each outer iteration", "ldpc")
    ] = 20
    list_size: Annotated[
        Whole,
        Field(ge=1, le=64),
        AfterValidator(_check_list_size),
        _of_code("The number of paths of the polar decoder, a power of two", "polar"),
    ] = 8
    harq: Annotated[
        Whole,
        Field(ge=1, le=8),
        _of_code("The most transmissions of a message, under [HARQ](transport.md#harq) with Chase combining"),
    ] = 1

    @property
    def most_transmissions(self) -> int:
        """The value of ``harq``, or 1 without a code."""
        return 1 if self.coderate == 1 else self.harq


class LinkSettings(
    CodebookSettings,
    SchemeSettings,
    GridSettings,
    PrecodingSettings,
    ChannelSettings,
    RadioSettings,
    EstimationSettings,
    DetectorSettings,
    CodeSettings,
):
    """All the settings of a link."""

    @property
    def topology(self) -> Topology:
        """Who transmits and who receives. It raises `ValueError` for an uplink with several transmit antennas."""
        return topology_for(self.direction, self.num_tx_ant)

    @property
    def normalized_cfo(self) -> float | tuple[float, ...]:
        """The CFO in subcarrier spacings, from whichever key gives it."""
        if self.cfo_hz is None and self.cfo_ppm is None:
            return self.cfo
        hertz = np.multiply(self.cfo_ppm or 0, 1e-6 * self.carrier_frequency) if self.cfo_hz is None else self.cfo_hz
        return _to_cfo(np.divide(hertz, self.subcarrier_spacing).tolist())

    @property
    def largest_cfo(self) -> float:
        """The largest magnitude that any oscillator's CFO can have."""
        return float(np.abs(self.normalized_cfo).max(initial=0)) + self.cfo_spread

    @property
    def equalizes(self) -> bool:
        """Whether the receiver has the LMMSE equaliser."""
        return self.equalizer == "lmmse" or self.waveform != "ofdm"

    @property
    def detects_activity(self) -> bool:
        """Whether the receiver must find the users that send."""
        return self.activity < 1 and self.activity_detection == "blind"

    @property
    def moves(self) -> bool:
        """Whether a key makes the channel move."""
        return any(getattr(self, key) and not self.why_not_read(key) for key in ("speed", "doppler"))

    @property
    def has_stream_pilots(self) -> bool:
        """Whether each stream has pilots on its own beam."""
        return self.num_tx_ant > 1 and self.csi == "ls"

    @property
    def measures_cfo(self) -> bool:
        """Whether the estimates of the CFO are a result in themselves. Only a run can ask for that."""
        return False

    @property
    def why_time_domain(self) -> str | None:
        """What makes the receiver work on time samples, whatever ``domain`` says, or None."""
        if self.cfo_correction in ("prefix", "preamble"):
            return f"cfo_correction = {self.cfo_correction}, which always runs in the time domain"
        return "an impairment at the receiver, which always acts on time samples" if self.distorts_received else None

    @property
    def needs_time_domain(self) -> bool:
        """Whether the oscillators and the noise act on time samples."""
        return self.domain == "time" or bool(self.why_time_domain)

    @property
    def preamble_symbols(self) -> int:
        """The number of OFDM symbols that are sent before each frame."""
        return 2 * (self.cfo_correction == "preamble")

    @property
    def inputs(self) -> dict[str, float]:
        """The levels that a link takes with each call, such as ``phase_noise``. Those at zero are left out."""
        return {name: getattr(self, name) for name in self.changed if self.about(name).is_input}


ANALYSES = {
    "analysis": "The reference paper's union bound",
    "refined-analysis": "This package's refinement of the union bound, which is close to the simulation",
}


class AnalysisSettings(Group):
    """How the analysis is computed. A simulation shares its seed."""

    title = "Run"

    seed: Annotated[
        Whole,
        Field(ge=0),
        About("Sets the random numbers, together with the point's keys", compiled=False, analysis="reads"),
    ] = 0
    num_neighbors: Annotated[
        Whole,
        Field(ge=1),
        About(
            "The number of [nearest codewords](analysis.md#the-union-bound) that compete with the sent one: up to "
            "4,096, or 256 for the refined analysis",
            only_for={"method": ANALYSES},
            compiled=False,
            analysis="reads",
        ),
    ] = 64
    clip: Annotated[
        bool,
        About(
            "Limit each phase's predicted BER to 0.5. `false` gives the reference paper's raw sum",
            only_for={"method": ANALYSES},
            compiled=False,
            analysis="reads",
        ),
    ] = True


class PredictionSettings(LinkSettings, AnalysisSettings):
    """A link, and how to analyse it."""
