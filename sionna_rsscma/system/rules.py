"""The rules that involve several settings. `RSSCMALink` and the configs of `eval` both follow them."""

import math
from bisect import bisect
from collections.abc import Iterator, Sequence

import numpy as np

from .frame import FrameLayout
from .settings import CFO_KEYS, Blocks, LinkSettings, PrecodingSettings

_FEWEST_IN_A_PREAMBLE = 16
_MOST_WITH_STREAM_PILOTS = 512
_MOST_LAGS, _MOST_DENSE_SIZE, _MOST_DENSE_ENTRIES = 33, 1024, 2**24
NO_TIME_DOMAIN = (
    "Independent Rayleigh fading on each resource element has no taps, so it works in the frequency domain only. Use "
    'that domain, or channel = "taps".'
)
_CODE_NEEDS_OTHER_DEFAULTS = (
    'With a channel code, the defaults receiver = "sic" and power = "mmf" are poor choices, and cost several dB. Try '
    'receiver = "joint", power = 0.35 and {}. The shipped config coded-link compares them.'
)
_MMF_IGNORES = (
    'power = "mmf" is a formula for one transmit antenna and one tap, and knows nothing of {}, so it may be far from '
    'fair or from the best. Use power = "optimal" in a config, or give a layer the number that optimal_share returns.'
)
_NO_DEROTATION = (
    "In an uplink each user has its own CFO, and no single rotation at the receiver removes them all. Set leakage_iter "
    'to cancel the inter-carrier interference instead. The receiver is then given each CFO (cfo_correction = "none") '
    'or estimates it (cfo_correction = "pilots").'
)
_NO_ICI_CANCELLATION = (
    'With csi = "channel-only" the receiver knows nothing of the oscillators, so leakage_iter cannot cancel their '
    'inter-carrier interference. Use csi = "perfect" or "ls", or set leakage_iter = 0.'
)
_PILOTS_ARE_USELESS = (
    "With independent Rayleigh fading on each resource element, a pilot says nothing about the channel of the data. To "
    'model imperfect CSI, use csi_error and cfo_correction = "known". To estimate from pilots, use channel = "taps".'
)
NO_DELAYS = (
    "it needs the signal between the OFDM symbols, and so a channel with delays. Neither independent Rayleigh fading "
    'on each resource element nor a file of frequency responses has those. Use channel = "taps", or a file of paths.'
)
NO_SOFT_OUTPUT = (
    "outer iterations need the LLRs of the coded bits, which this code's decoder does not give. Leave outer_iter at 1, "
    'or use code = "ldpc".'
)
_NO_PILOTS = (
    'csi = "ls" needs pilots, and the grid has none. In a config, set pilot_symbols, such as [2, 11]. In Python, give '
    "the frame's ResourceGrid a pilot_pattern."
)


def conflicts(link: LinkSettings, num_users: int, has_pilots: bool, is_memoryless: bool) -> Iterator[tuple[str, str]]:
    """Yield the name of each setting that cannot work on this link, with a message that says why.

    ``is_memoryless`` says that each resource element has an independent fade.
    """
    yield from _radio_conflicts(link, num_users)
    yield from _transport_conflicts(link)
    if link.equalizes:
        yield from _equalizer_conflicts(link, has_pilots)
    if link.cfo_correction in ("known", "prefix", "preamble") and not link.topology.can_derotate:
        yield "cfo_correction", _NO_DEROTATION
    if link.leakage_iter and not link.why_not_read("leakage_iter") and link.csi == "channel-only":
        yield "leakage_iter", _NO_ICI_CANCELLATION
    if is_memoryless:
        if link.domain == "time" or link.cfo_correction == "prefix":
            yield "domain" if link.domain == "time" else "cfo_correction", NO_TIME_DOMAIN
        yield from ((name, NO_DELAYS) for name in keys_that_need_delays(link))
        if link.csi == "ls":
            yield "csi", _PILOTS_ARE_USELESS
        elif link.cfo_correction == "pilots":
            yield "cfo_correction", _PILOTS_ARE_USELESS
    if link.csi == "ls" and not has_pilots:
        yield "csi", _NO_PILOTS


def _equalizer_conflicts(link: LinkSettings, has_pilots: bool) -> Iterator[tuple[str, str]]:
    key = "equalizer" if link.waveform == "ofdm" else "waveform"
    if link.equalizer == "one-tap":
        yield "equalizer", f'{link.waveform} spreads each symbol over the subcarriers, so it needs "lmmse".'
    is_full = not has_pilots and link.num_effective_subcarriers == link.fft_size
    if problem := waveform_problem(link.waveform, link.fft_size, is_full, link.topology.has_gain_per_stream):
        yield key, problem
    if link.csi != "perfect" or link.csi_error:
        yield key, 'the LMMSE equaliser needs the whole channel matrix, and so csi = "perfect" without a csi_error.'


def waveform_problem(waveform: str, fft_size: int, is_full: bool, has_many_signals: bool) -> str | None:
    """Return why a waveform or the LMMSE equaliser cannot serve a grid. On a full one, all subcarriers have data."""
    if has_many_signals:
        return "waveforms and the LMMSE equaliser are for a downlink with one transmit antenna."
    if not is_full:
        return (
            "waveforms and the LMMSE equaliser need data on every subcarrier. Leave out the pilots, the guard carriers "
            "and the DC null."
        )
    if waveform == "afdm" and fft_size % 2:
        return f"AFDM needs an even fft_size, so that its chirps' prefix is the cyclic one; got {fft_size}."
    return None


def is_narrow_band(waveform: str, num_lags: int, fft_size: int) -> bool:
    """Return whether the equaliser of a moving channel solves a band. ``num_lags`` is 0 unless the delays are whole.

    OFDM needs a variance for each subcarrier, which a band in time does not give.
    """
    return waveform != "ofdm" and 0 < num_lags <= min(_MOST_LAGS, fft_size // 2)


def matrix_problem(waveform: str, num_lags: int, shape: Sequence[int]) -> str | None:
    """Return why a moving channel is too large for the equaliser. ``shape`` has the antennas, symbols and FFT size."""
    size, entries = shape[2], math.prod(shape) * shape[2]
    if is_narrow_band(waveform, num_lags, size) or (size <= _MOST_DENSE_SIZE and entries <= _MOST_DENSE_ENTRIES):
        return None
    return (
        f"On this moving channel, the LMMSE equaliser inverts dense matrices. It does so for OFDM, and unless all "
        f"delays are whole samples below {_MOST_LAGS}. The limits are then fft_size = {_MOST_DENSE_SIZE:,}, and "
        f"2^24 for num_rx_ant × num_ofdm_symbols × fft_size²; got {size:,} and {entries:,}. Lower one of them."
    )


def _transport_conflicts(link: LinkSettings) -> Iterator[tuple[str, str]]:
    if link.coderate < 1 and link.code == "polar":
        if link.crc != "none":
            yield "crc", "the polar code has a CRC of its own, of 11 bits, or of 6 below k = 20. Leave crc out."
        if link.outer_iter > 1:
            yield "outer_iter", NO_SOFT_OUTPUT
    if link.activity < 1 and not link.topology.users_transmit:
        yield "activity", 'only the users of an uplink send when they like. Set direction = "uplink".'
    if link.detects_activity and link.csi != "perfect":
        yield (
            "activity_detection",
            'blind detection needs the channels of the silent users too, and so csi = "perfect". To model an error in '
            "them, use csi_error.",
        )


def check_stream_pilots(frame: FrameLayout) -> None:
    """Raise `ValueError` unless a pilot symbol has a subcarrier for each stream of each resource, and not too many."""
    book = frame.codebook
    each = frame.data_mask.sum(axis=1).max() // book.num_resources
    streams = book.max_degree * bool(frame.num_private_blocks) + bool(frame.num_common_blocks)
    if not streams <= each <= _MOST_WITH_STREAM_PILOTS:
        raise ValueError(
            f'With several transmit antennas, csi = "ls" needs from {streams} to {_MOST_WITH_STREAM_PILOTS} '
            f"subcarriers for each of the {book.num_resources} resources, and this grid has {each}. Change fft_size."
        )


def keys_that_need_delays(link: LinkSettings) -> list[str]:
    """Return the keys that move the FFT windows against the OFDM symbols."""
    return ["timing_offset"] * bool(np.any(link.timing_offset)) + ["cfo_correction"] * bool(link.preamble_symbols)


def cfo_conflicts(link: LinkSettings) -> Iterator[tuple[str, str]]:
    """Yield the problem of a CFO that is given in two units."""
    if len(given := [name for name in CFO_KEYS if name in link.changed]) > 1:
        yield given[-1], f"it takes the place of {given[0]}, and both are given. Keep one."


def _radio_conflicts(link: LinkSettings, num_users: int) -> Iterator[tuple[str, str]]:
    yield from cfo_conflicts(link)
    offsets = np.atleast_1d(link.timing_offset)
    if len(offsets) not in (1, link.topology.num_tx(num_users)):
        each = f", or a list with one for each of the {num_users} users" if link.topology.users_transmit else ""
        yield (
            "timing_offset",
            (
                f"it must be one number in this {link.topology}{each}; got {offsets.tolist()}. To try several offsets, "
                "sweep the key."
            ),
        )
    if np.abs(offsets).max(initial=0) > link.fft_size:
        yield (
            "timing_offset",
            (f"it must be within one FFT window, ±{link.fft_size} samples; got {np.abs(offsets).max()}."),
        )
    if link.preamble_symbols and (problem := preamble_problem(link.fft_size, link.num_effective_subcarriers)):
        yield "cfo_correction", problem
    for plugin in link.plugins_as("impairment"):
        if not plugin.at:
            yield "impairments", f"the {plugin} does not say where it acts. Give it to register_impairment, with at=."


def preamble_problem(fft_size: int, num_effective_subcarriers: int) -> str | None:
    """Return why a grid cannot carry Schmidl and Cox's preamble, if it cannot."""
    if fft_size % 2 or num_effective_subcarriers < _FEWEST_IN_A_PREAMBLE:
        return (
            f"a preamble with two equal halves needs an even fft_size, and {_FEWEST_IN_A_PREAMBLE} or more subcarriers "
            f"in use; this grid uses {num_effective_subcarriers} of {fft_size}."
        )
    return None


def check_precoder(settings: PrecodingSettings, frame: Blocks, has_fading: bool = True) -> None:
    """Raise `ValueError` if the precoder cannot separate the users of a resource element."""
    if settings.precoder != "zf" or settings.num_tx_ant == 1 or not frame.num_private_blocks:
        return
    if settings.num_tx_ant < (degree := frame.codebook.max_degree):
        raise ValueError(
            f'precoder = "zf" needs an antenna for each of the {degree} users on a resource element, and '
            f'num_tx_ant is {settings.num_tx_ant}. Use precoder = "rzf", or raise num_tx_ant.'
        )
    if degree > 1 and not has_fading:
        raise ValueError(
            'Without fading, all users have the same channel, so precoder = "zf" cannot separate them. Use '
            'precoder = "rzf", or a channel with fading.'
        )


def poor_defaults(link: LinkSettings, frame: Blocks) -> Iterator[str]:
    """Yield a warning wherever the reference paper's receiver or power allocation does poorly on this link."""
    if frame.num_joint_blocks and link.power == "mmf":
        if link.coderate < 1 and link.receiver == "sic":
            yield _CODE_NEEDS_OTHER_DEFAULTS.format("outer_iter = 4" if link.code == "ldpc" else "no outer iterations")
        if link.topology.precodes:
            yield _MMF_IGNORES.format("the beams")
        if link.equalizes and link.moves:
            yield _MMF_IGNORES.format("what the equaliser leaves of a moving channel's interference")


def default_interpolation(pilot_symbols: Sequence[int], num_symbols: int, has_statistics: bool = True) -> str:
    """Return ``"linear"``, unless its straight lines would give the data more noise than one pilot has.

    That happens where they are extended far past the outer pilots. ``"lmmse"`` then takes their place, or
    ``"nearest"`` if the channel's statistics are not known.

    Example:
        >>> default_interpolation([2, 11], 14), default_interpolation([0, 1], 14)
        ('linear', 'lmmse')
    """
    pilots = sorted(pilot_symbols)
    noise = []
    for symbol in set(range(num_symbols if len(pilots) > 1 else 0)).difference(pilots):
        after = min(max(bisect(pilots, symbol), 1), len(pilots) - 1)
        weight = (symbol - pilots[after - 1]) / (pilots[after] - pilots[after - 1])
        noise.append(weight**2 + (1 - weight) ** 2)
    if sum(noise) <= len(noise):
        return "linear"
    return "lmmse" if has_statistics else "nearest"


def range_of_estimator(link: LinkSettings, max_cfo: float) -> str:
    """Return the range of the link's CFO estimator in words, and what widens it. It follows "The CFO must be"."""
    ways = ["closer pilot symbols"] * (link.cfo_correction == "pilots")
    if link.topology.can_derotate:
        ways.append('cfo_correction = "known"' if link.preamble_symbols else 'cfo_correction = "preamble"')
    spread = ", together with cfo_spread" * bool(link.cfo_spread)
    return (
        f"inside ±{max_cfo:.3g} subcarrier spacings{spread}, where the estimate from the {link.cfo_correction} is "
        f"unambiguous (for a wider range, use {' or '.join(ways)})"
    )
