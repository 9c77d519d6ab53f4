"""What a point's keys must satisfy together, checked before any point runs."""

from collections.abc import Iterator

import numpy as np

from ..analysis.limits import RECEIVERS as ANALYSED_RECEIVERS
from ..analysis.limits import check_codebook, check_sizes
from ..system import checks
from ..system.channels import LAST_DELAY, time_lags
from ..system.codewords import check_combinations
from ..system.coding import information_lengths
from ..system.leakage import pilot_cfo_range
from .point import MAX_FOOTPRINT, Point, shown
from .settings import DEFAULTS, Settings

_MAX_SAMPLER_ENTRIES = 2**18
_NOT_ANALYSED = (
    "coderate",
    "guard_carriers",
    "dc_null",
    "pilot_symbols",
    "num_rx_ant",
    "ici_aware",
    "csi",
    "cfo_correction",
)
_CHANNEL_KEYS = {
    **dict.fromkeys(("num_taps", "decay"), ("exponential",)),
    **dict.fromkeys(("delay_spread", "speed", "carrier_frequency"), tuple(LAST_DELAY)),
}


def problems(point: Point) -> Iterator[tuple[str, str]]:
    """Each key that stops this point from running, with the reason."""
    settings = point.settings
    found = list(_grid_problems(settings))
    yield from found
    yield from _channel_problems(settings)
    yield from _receiver_problems(settings)
    yield from _method_problems(settings)
    steps = {"cfo": _check_cfo, "codebook": _check_codebook}
    for key, check in ({**steps, "": _check_frame} if not found else steps).items():
        try:
            check(point)
        except ValueError as error:
            yield key, str(error)


def _grid_problems(settings: Settings) -> Iterator[tuple[str, str]]:
    if settings.cyclic_prefix > settings.fft_size:
        yield "cyclic_prefix", f"{settings.cyclic_prefix} is longer than fft_size = {settings.fft_size}. Shorten it."
    left, right = settings.guard_carriers
    covers_dc = not left <= settings.fft_size // 2 < settings.fft_size - right
    if left + right >= settings.fft_size or (settings.dc_null and covers_dc):
        yield "guard_carriers", f"{[left, right]} leave no band, or cover the DC null. Use fewer, or a larger fft_size."
    pilots = settings.pilot_symbols
    if len(set(pilots)) < len(pilots) or max(pilots, default=0) >= (settings.num_ofdm_symbols or np.inf):
        yield "pilot_symbols", f"must be distinct OFDM symbols, from 0 to num_ofdm_symbols - 1; got {shown(pilots)}."


def _echo(settings: Settings) -> int:
    """The samples by which the time domain's channel outlasts its input."""
    if settings.channel in LAST_DELAY:
        first, last = time_lags(settings.max_delay, settings.bandwidth)
        return last - first
    return round(settings.max_delay * settings.bandwidth)


def _channel_problems(settings: Settings) -> Iterator[tuple[str, str]]:
    key, delay = (
        "delay_spread" if settings.channel in LAST_DELAY else "num_taps",
        settings.max_delay * settings.bandwidth,
    )
    if delay > min(settings.fft_size, 1024):
        yield key, f"the channel lasts {delay:.0f} samples, past an OFDM symbol or 1024 samples. Lower {key}."
    elif delay > settings.cyclic_prefix + 1e-9 and (settings.is_analysis or not settings.in_time_domain):
        yield (
            key,
            f"the channel lasts {delay:.3g} samples and cyclic_prefix is {settings.cyclic_prefix}, but only a "
            'simulation with domain = "time" models the interference between OFDM symbols. Use that, or more prefix.',
        )
    elif settings.channel == "exponential" and settings.num_taps * settings.fft_size > 2**24:
        yield key, "num_taps × fft_size is too large for memory: the limit is 2^24. Lower one of them."


def _receiver_problems(settings: Settings) -> Iterator[tuple[str, str]]:
    if settings.csi == "ls" and not settings.pilot_symbols:
        yield "csi", "ls needs pilots. Set pilot_symbols, such as [2, 11]."
    if settings.cfo_correction == "pilots" and len(settings.pilot_symbols) < 2:
        yield "cfo_correction", "pilots needs two pilot symbols or more. Set pilot_symbols, such as [0, 1]."
    if settings.cfo_correction == "prefix" and _echo(settings) >= settings.cyclic_prefix:
        yield (
            "cfo_correction",
            f"prefix needs samples free of the previous symbol's echo, which lasts {_echo(settings)}, but "
            f"cyclic_prefix is {settings.cyclic_prefix}. Lengthen the prefix, or use pilots.",
        )


def _method_problems(settings: Settings) -> Iterator[tuple[str, str]]:
    if settings.is_analysis:
        unmodelled = [key for key in _NOT_ANALYSED if getattr(settings, key) != DEFAULTS[key]]
        unmodelled += ["channel"] * (settings.channel in LAST_DELAY)
        unmodelled += ["receiver"] * (settings.receiver not in ANALYSED_RECEIVERS)
        for key in unmodelled:
            yield (
                key,
                f'the analysis does not model {key} = {shown(getattr(settings, key))}. Use method = "simulation".',
            )
    elif settings.method == "importance-sampling":
        if settings.channel != "exponential":
            yield "channel", f"importance sampling serves the exponential channel, not {settings.channel}. Simulate it."
        elif settings.num_taps * settings.fft_size > _MAX_SAMPLER_ENTRIES:
            yield "fft_size", "importance sampling takes num_taps × fft_size up to 2^18. Lower one of them."


def _check_cfo(point: Point) -> None:
    try:
        checks.user_cfos(np.array(point.settings.cfo).tolist(), point.codebook.num_users)
    except ValueError as error:
        raise ValueError(f"{error} To try several CFOs, put the list in [sweep].") from None
    if np.abs(point.settings.cfo).max() > point.settings.fft_size / 2:
        raise ValueError(f"{shown(point.settings.cfo)} is past half the band. The unit is subcarrier spacings, not Hz.")


def _check_codebook(point: Point) -> None:
    settings, codebook = point.settings, point.codebook
    if settings.is_analysis:
        check_codebook(codebook)
    elif settings.receiver in ("soft-sic", "joint") and 0 < settings.alpha < 1:
        check_combinations(
            codebook.size, codebook.max_degree + 1, 'That counts the common symbol; use receiver = "sic".'
        )


def _check_frame(point: Point) -> None:
    settings = point.settings
    information_lengths(point.layout, settings.coderate)
    if settings.is_analysis:
        check_sizes(point.codebook, settings.fft_size, settings.num_neighbors, settings.method != "analysis")
    elif point.footprint > MAX_FOOTPRINT:
        raise ValueError(
            f"One frame, with its receivers, antennas and channel paths, is {point.footprint / MAX_FOOTPRINT:.2g} "
            "times too large for memory. Lower num_ofdm_symbols, fft_size or num_rx_ant."
        )


def cautions(point: Point) -> Iterator[str]:
    """What a user should know about a point that can run."""
    settings, cfo = point.settings, float(np.abs(point.settings.cfo).max())
    if settings.cfo_correction in ("prefix", "pilots"):
        reach = 0.5
        if settings.cfo_correction == "pilots":
            reach = pilot_cfo_range(
                np.diff(sorted(settings.pilot_symbols)).min(), settings.fft_size, settings.cyclic_prefix
            )
        if cfo >= reach:
            method = settings.cfo_correction
            yield (
                f"cfo = {cfo:g} is past the unambiguous range ±{reach:.3g} of cfo_correction = {method}, so the "
                f"estimate will alias.{' Closer pilot symbols widen the range.' * (method == 'pilots')}"
            )
    elif settings.cfo_correction == "none" and cfo >= 1:
        yield f"cfo = {cfo:g} is a whole subcarrier or more, so nothing will be detected. Decimals take a point: 0.1."
    if abs(point.layout.alpha - settings.alpha) > 1e-3:
        yield (
            f"alpha = {settings.alpha:g} becomes {point.layout.alpha:.4g}, for a whole number of joint blocks. A "
            "larger num_ofdm_symbols comes closer."
        )


def unused_keys(points: list[Point]) -> Iterator[str]:
    """A warning for each channel key that was set, and that no point's channel reads."""
    channels = {point.settings.channel for point in points}
    for key, readers in _CHANNEL_KEYS.items():
        if channels.isdisjoint(readers) and any(getattr(point.settings, key) != DEFAULTS[key] for point in points):
            yield f"{key} has no effect on channel = {', '.join(sorted(channels))}."
