"""The conditions that a point's keys must meet together, and the warnings about them, before any point runs."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from ..._support.checks import check_one_each
from ..._support.spelling import shown
from ...system.channel.file import NO_PREFIX_IN_RESPONSES
from ...system.channel.interference import pilot_cfo_range, preamble_cfo_range, spacing_warning, too_long, user_cfos
from ...system.channel.taps import NO_FADING
from ...system.rules import (
    NO_DELAYS,
    check_precoder,
    conflicts,
    keys_that_need_delays,
    poor_defaults,
    range_of_estimator,
)
from ...system.settings import CFO_KEYS, GridSettings
from ..methods import method_of
from ..methods.method import ACTIVITY_RATES
from ..point import CASE, Point
from ..settings import MEASURES, RunSettings, columns_of
from .columns import panel_columns, result_columns


def problems(point: Point) -> Iterator[tuple[str, str]]:
    """Yield each key that keeps this point from running, with a message that says why."""
    try:
        point.channel.profile()
    except ValueError as error:
        yield "channel", str(error)
        return
    grid_problems = list(_grid_problems(point.settings))
    yield from grid_problems
    has_pilots = bool(point.settings.pilot_symbols)
    yield from conflicts(point.settings, point.codebook.num_users, has_pilots, point.channel.is_memoryless)
    yield from _channel_problems(point)
    if not grid_problems:
        yield from _misfits(point)
    yield from _estimator_problems(point)
    yield from method_of(point).problems(point)
    checks = [
        (_cfo_key(point), _check_cfo),
        ("", _check_gains),
        ("num_tx_ant" if point.topology.precodes else "direction", _check_topology),
        ("", _check_plugins),
        ("measures", _check_measures),
    ]
    if not grid_problems:
        checks.append(("", _check_frame))
    for key, check in checks:
        try:
            check(point)
        except ValueError as error:
            yield key, str(error)


def _grid_problems(settings: GridSettings) -> Iterator[tuple[str, str]]:
    if settings.cyclic_prefix > settings.fft_size:
        yield "cyclic_prefix", f"{settings.cyclic_prefix} is longer than fft_size = {settings.fft_size}. Shorten it."
    left, right = settings.guard_carriers
    covers_dc = not left <= settings.fft_size // 2 < settings.fft_size - right
    if left + right >= settings.fft_size or (settings.dc_null and covers_dc):
        yield "guard_carriers", f"{[left, right]} leave no band, or cover the DC null. Use fewer, or a larger fft_size."
    pilots = settings.pilot_symbols
    if len(set(pilots)) < len(pilots) or max(pilots, default=0) >= (settings.num_ofdm_symbols or np.inf):
        yield (
            "pilot_symbols",
            f"they must be distinct OFDM symbols, from 0 to num_ofdm_symbols - 1; got {shown(pilots)}.",
        )


def _channel_problems(point: Point) -> Iterator[tuple[str, str]]:
    settings, key = point.settings, point.channel.length_key
    delay = point.last_delay
    profile = point.channel.profile()
    length = settings.fft_size + settings.cyclic_prefix
    if reason := too_long(delay, length):
        yield key, f"the {reason} {point.channel.how_to_shorten}."
    elif profile and not settings.predicts and any(delay % 1 for delay in profile.delays):
        yield key, f"a simulation needs whole numbers of samples; got {shown(settings.tap_delays)}."
    elif profile and len(profile.powers) * settings.fft_size > 2**24:
        yield key, f"{key} × fft_size is too large for memory: the limit is 2^24. Lower one of them."
    if point.file and point.file.is_response and settings.cfo_correction == "prefix":
        yield "cfo_correction", NO_PREFIX_IN_RESPONSES
    if point.file and point.file.is_response:
        yield from ((name, NO_DELAYS) for name in keys_that_need_delays(settings))


def _misfits(point: Point) -> Iterator[tuple[str, str]]:
    try:
        num_symbols = len(point.layout.data_mask)
    except ValueError:  # `_check_frame` reports that.
        return
    yield from point.channel.misfits(point.codebook.num_users, point.ends, num_symbols, point.settings)


def _estimator_problems(point: Point) -> Iterator[tuple[str, str]]:
    settings = point.settings
    if settings.cfo_correction == "pilots" and len(settings.pilot_symbols) < 2:
        yield (
            "cfo_correction",
            'the estimator "pilots" needs two or more pilot symbols, and closer ones reach a larger CFO. Set '
            "pilot_symbols, such as [0, 1].",
        )
    uses_prefix = settings.cfo_correction == "prefix" and point.topology.can_derotate
    if uses_prefix and point.last_delay + 1e-9 >= settings.cyclic_prefix:
        yield (
            "cfo_correction",
            'the estimator "prefix" needs samples of the cyclic prefix that are free of multipath from the previous '
            f"symbol. The channel lasts {point.last_delay:.3g} samples, and cyclic_prefix is {settings.cyclic_prefix}. "
            'Lengthen the cyclic prefix, or use "pilots".',
        )


def _cfo_key(point: Point) -> str:
    """Return the key that gives the point's CFO."""
    return next((key for key in CFO_KEYS if key in point.settings.changed), "cfo")


def _estimator_range(settings: RunSettings) -> float:
    """Return the CFO from which on the point's estimate is ambiguous."""
    gaps = np.diff(sorted(set(settings.pilot_symbols)))
    if settings.why_unused("cfo_correction"):
        return np.inf
    if settings.cfo_correction == "pilots" and len(gaps):
        return pilot_cfo_range(gaps.min(), settings.fft_size, settings.cyclic_prefix)
    return {"prefix": 0.5, "preamble": preamble_cfo_range(settings.fft_size)}.get(settings.cfo_correction, np.inf)


def _check_cfo(point: Point) -> None:
    settings = point.settings
    try:
        user_cfos(np.array(settings.normalized_cfo).tolist(), point.codebook.num_users)
    except ValueError as error:
        raise ValueError(f"{error} To try several CFOs, put the list in [sweep].") from None
    largest = f"{settings.largest_cfo:.4g} subcarrier spacings"
    if settings.largest_cfo > settings.fft_size / 2:
        unit = " The unit is subcarrier spacings. For Hz, use cfo_hz." * (_cfo_key(point) == "cfo")
        raise ValueError(f"a CFO of {largest} is past half the band.{unit}")
    if settings.largest_cfo >= (max_cfo := _estimator_range(settings)):
        raise ValueError(f"the CFO must be {range_of_estimator(settings, max_cfo)}; got {largest}.")


def _check_gains(point: Point) -> None:
    if gains := point.settings.user_gains_db:
        check_one_each("user_gains_db", gains, point.codebook.num_users)


def _check_topology(point: Point) -> None:
    settings = point.settings
    point.channel.check_transmitters(point.num_tx, settings.num_tx_ant)
    num_users = point.codebook.num_users
    if point.topology.users_transmit and num_users == 1:
        raise ValueError("with one user, an uplink is the same as the downlink. Leave the direction out.")
    if point.topology.users_transmit and settings.pilot_symbols and settings.num_effective_subcarriers < num_users:
        raise ValueError(f"each of the {num_users} users needs a subcarrier for its pilots. Raise fft_size.")


def _check_plugins(point: Point) -> None:
    for plugin in point.plugins:
        plugin.check_complete(point.settings.plugin_keys)


def _check_measures(point: Point) -> None:
    for plugin in point.settings.plugins_as("measure"):
        others = tuple(name for name in (*MEASURES, *point.settings.measures) if name != plugin.name)
        coded = point.with_value("measures", others).with_value("coderate", 0.5).with_value("crc", "CRC6")
        taken = {
            *RunSettings.declared(),
            CASE,
            "run",
            *ACTIVITY_RATES,
            *panel_columns([coded]),
            *result_columns([coded]),
        }
        if clashes := taken.intersection(columns_of(plugin.name)):
            raise ValueError(f"the {plugin} would write the column {min(clashes)}, whose name is taken. Rename it.")


def _check_frame(point: Point) -> None:
    check_precoder(point.settings, point.layout, has_fading=point.channel.profile() != NO_FADING)
    method_of(point).check_sizes(point)


def warnings(point: Point) -> Iterator[str]:
    """Yield what a user should know about a point that can run."""
    settings, cfo = point.settings, point.settings.largest_cfo
    if settings.cfo_correction == "none" and cfo >= 1 and not settings.equalizes:
        yield (
            f"A CFO of {cfo:g} is a whole subcarrier or more, so nothing can be detected without "
            'cfo_correction = "preamble". Write a decimal with a point, as in 0.1.'
        )
    if settings.measures != settings.taken_measures and not settings.predicts:
        yield f"With cfo_correction = {settings.cfo_correction} no CFO is estimated, so cfo_mse stays empty."
    # Without fading, separate gains are all equal too.
    has_one_gain = not point.topology.has_gain_per_stream or point.channel.profile() == NO_FADING
    if has_one_gain and point.codebook.downlink_caution:
        yield point.codebook.downlink_caution
    yield from poor_defaults(settings, point.layout)
    antennas = point.topology.block_antennas(settings.num_rx_ant)
    if warning := not settings.plugin("receiver") and point.detector.warning(antennas):
        yield warning
    if point.file and (warning := point.file.silence_warning()):
        yield warning
    if warning := spacing_warning(settings.subcarrier_spacing):
        yield warning
    if abs(point.layout.alpha - settings.alpha) > 1e-3:
        yield (
            f"alpha = {settings.alpha:g} becomes {point.layout.alpha:.4g}, to give a whole number of joint blocks. A "
            "larger num_ofdm_symbols comes closer."
        )


def unused_key_warnings(points: list[Point]) -> Iterator[str]:
    """Yield a warning for each key that is set at a point on which it has no effect."""
    reasons: dict[str, Counter[str | None]] = defaultdict(Counter)
    for point in points:
        for key in point.settings.changed:
            reasons[key][point.why_unused(key)] += 1
    for key, found in reasons.items():
        about = RunSettings.about(key)
        # An effort key is meant for whichever points need it, and a plugin's key names the plugin that it is for.
        if found.pop(None, 0) and (about.effort or about.warns_if_always_unused):
            continue
        if found:
            some = f" ({found.total()} of {len(points)} points)" if found.total() < len(points) else ""
            yield f"{key} has no effect with {'; or with '.join(map(str, found))}{some}."


def frame_length_warnings(points: list[Point]) -> Iterator[str]:
    """Yield a warning if the default frames differ in their length, where the results depend on that length."""
    unasked = [point for point in points if point.length_matters and not point.settings.num_ofdm_symbols]
    if len(lengths := {len(point.layout.data_mask) for point in unasked}) > 1:
        yield (
            f"The default frame has {min(lengths)} to {max(lengths)} OFDM symbols, as its pilots and its code need: "
            "see the column frame_symbols. To compare these points at one length, set num_ofdm_symbols."
        )
