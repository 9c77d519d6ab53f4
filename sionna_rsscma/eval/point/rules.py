"""What a point's keys must satisfy together, checked before any point runs."""

from collections.abc import Iterator

import numpy as np

from ..._support.values import shown
from ...system.channel.ici import pilot_cfo_range, spacing_warning, user_cfos
from ...system.channel.profiles import NO_FADING, NO_PILOTS, NO_TAPS
from ...system.frame.code_lengths import information_lengths
from ...system.options import NO_CANCELLATION, NO_ROTATION, UNCODED_DEFAULTS
from .point import Point
from .settings import Settings


def problems(point: Point) -> Iterator[tuple[str, str]]:
    """Each key that stops this point from running, with the reason."""
    try:
        point.channel.profile()
    except ValueError as error:
        yield "channel", str(error)
        return
    found = list(_grid_problems(point.settings))
    yield from found
    yield from _channel_problems(point)
    yield from _receiver_problems(point)
    yield from point.method.problems(point)
    steps = [
        ("cfo", _check_cfo),
        ("direction", _check_uplink),
        ("", _check_plugins),
        *[("", _check_frame)] * (not found),
    ]
    for key, check in steps:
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


def _delay(point: Point) -> float:
    """That of the channel's last path, in samples. 0 if only its model can tell."""
    return (point.channel.max_delay(point.settings.bandwidth) or 0) * point.settings.bandwidth


def _channel_problems(point: Point) -> Iterator[tuple[str, str]]:
    settings, key = point.settings, point.channel.length_key
    delay, profile = _delay(point), point.channel.profile()
    if profile and profile.is_memoryless:
        if settings.in_time_domain:
            yield "domain" if settings.domain == "time" else "cfo_correction", NO_TAPS
        if settings.csi == "ls" or settings.cfo_correction == "pilots":
            yield "csi" if settings.csi == "ls" else "cfo_correction", NO_PILOTS
    if delay > min(settings.fft_size, 1024):
        yield key, f"the channel lasts {delay:.0f} samples, past an OFDM symbol or 1024 samples. Lower {key}."
    elif delay > settings.cyclic_prefix + 1e-9 and (point.method.predicts or not settings.in_time_domain):
        yield (
            key,
            f"the channel lasts {delay:.3g} samples and cyclic_prefix is {settings.cyclic_prefix}, but only a "
            'simulation with domain = "time" models the interference between OFDM symbols. Use that, or more prefix.',
        )
    elif profile and len(profile.powers) * settings.fft_size > 2**24:
        yield key, f"{key} × fft_size is too large for memory: the limit is 2^24. Lower one of them."


def _receiver_problems(point: Point) -> Iterator[tuple[str, str]]:
    settings = point.settings
    if settings.csi == "ls" and not settings.pilot_symbols:
        yield "csi", "ls needs pilots. Set pilot_symbols, such as [2, 11]."
    if settings.cfo_correction == "pilots" and len(settings.pilot_symbols) < 2:
        yield (
            "cfo_correction",
            "pilots needs two pilot symbols or more, and close ones reach a larger CFO. Set pilot_symbols, such as "
            '[0, 1]; with csi = "ls", also interpolation = "average".',
        )
    if settings.csi == "channel-only" and getattr(point.receiver, "leakage_iter", None):
        yield "leakage_iter", NO_CANCELLATION
    if point.is_uplink and settings.cfo_correction in ("known", "prefix"):
        yield "cfo_correction", NO_ROTATION
    elif settings.cfo_correction == "prefix" and _delay(point) + 1e-9 >= settings.cyclic_prefix:
        yield (
            "cfo_correction",
            f"prefix needs samples free of the previous symbol's echo, which lasts {_delay(point):.3g}, but "
            f"cyclic_prefix is {settings.cyclic_prefix}. Lengthen the prefix, or use pilots.",
        )


def _check_cfo(point: Point) -> None:
    try:
        user_cfos(np.array(point.settings.cfo).tolist(), point.codebook.num_users)
    except ValueError as error:
        raise ValueError(f"{error} To try several CFOs, put the list in [sweep].") from None
    if point.largest_cfo > point.settings.fft_size / 2:
        spread = f" ± {point.settings.cfo_spread:g}" * bool(point.settings.cfo_spread)
        raise ValueError(
            f"{shown(point.settings.cfo)}{spread} is past half the band. The unit is subcarrier spacings, not Hz."
        )


def _check_uplink(point: Point) -> None:
    if not point.is_uplink:
        return
    settings, users = point.settings, point.codebook.num_users
    point.channel.check_uplink()
    if users == 1:
        raise ValueError("with one user, an uplink is the downlink. Leave the direction out.")
    if settings.pilot_symbols and settings.fft_size - sum(settings.guard_carriers) - settings.dc_null < users:
        raise ValueError(f"each of the {users} users needs a subcarrier for its pilots. Raise fft_size.")


def _check_plugins(point: Point) -> None:
    for plugin in point.plugins:
        plugin.check_complete(point.settings.chosen)


def _check_frame(point: Point) -> None:
    information_lengths(point.layout, point.settings.coderate)
    point.method.check_sizes(point)


def _cfo_of(point: Point) -> str:
    return f"cfo{' with cfo_spread' * bool(point.settings.cfo_spread)} = {point.largest_cfo:g}"


def warnings(point: Point) -> Iterator[str]:
    """What a user should know about a point that can run."""
    settings, cfo = point.settings, point.largest_cfo
    if settings.cfo_correction in ("prefix", "pilots"):
        reach = 0.5
        if settings.cfo_correction == "pilots":
            reach = pilot_cfo_range(
                np.diff(sorted(settings.pilot_symbols)).min(), settings.fft_size, settings.cyclic_prefix
            )
        if cfo >= reach:
            method = settings.cfo_correction
            yield (
                f"{_cfo_of(point)} is past the unambiguous range ±{reach:.3g} of cfo_correction = {method}, so the "
                f"estimate will alias.{' Closer pilot symbols widen the range.' * (method == 'pilots')}"
            )
    elif settings.cfo_correction == "none" and cfo >= 1:
        yield f"{_cfo_of(point)} is a whole subcarrier or more, so nothing is detected. Decimals take a point: 0.1."
    # Without fading, an uplink's users share one channel too.
    if (not point.is_uplink or point.channel.profile() == NO_FADING) and point.codebook.downlink_caution:
        yield point.codebook.downlink_caution
    has_defaults = settings.receiver == Settings.receiver.default and settings.power == Settings.power.default
    if settings.coderate < 1 and point.layout.num_joint_blocks and has_defaults:
        yield UNCODED_DEFAULTS
    if warning := spacing_warning(settings.subcarrier_spacing):
        yield warning
    if abs(point.layout.alpha - settings.alpha) > 1e-3:
        yield (
            f"alpha = {settings.alpha:g} becomes {point.layout.alpha:.4g}, for a whole number of joint blocks. A "
            "larger num_ofdm_symbols comes closer."
        )
