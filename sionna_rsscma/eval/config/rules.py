"""The conditions that a point's keys must meet together, and the warnings about them, before any point runs."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from ..._support.checks import check_one_each
from ..._support.spelling import shown
from ...system.channel.file import NO_PREFIX_IN_RESPONSES
from ...system.channel.interference import pilot_cfo_range, spacing_warning, too_long, user_cfos
from ...system.channel.taps import NO_FADING
from ...system.rules import aliasing_warning, check_precoder, conflicts, poor_defaults
from ...system.settings import GridSettings
from ..methods import method_of
from ..point import Point
from ..settings import RunSettings


def problems(point: Point) -> Iterator[tuple[str, str]]:
    """Yield each key that keeps this point from running, with a message that says why."""
    try:
        point.channel.profile()
    except ValueError as error:
        yield "channel", str(error)
        return
    grid_problems = list(_grid_problems(point.settings))
    yield from grid_problems
    yield from conflicts(point.settings, bool(point.settings.pilot_symbols), point.channel.is_memoryless)
    yield from _channel_problems(point)
    if not grid_problems:
        yield from _misfits(point)
    yield from _estimator_problems(point)
    yield from method_of(point).problems(point)
    checks = [
        ("cfo", _check_cfo),
        ("", _check_gains),
        ("num_tx_ant" if point.topology.precodes else "direction", _check_topology),
        ("", _check_plugins),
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


def _check_cfo(point: Point) -> None:
    try:
        user_cfos(np.array(point.settings.cfo).tolist(), point.codebook.num_users)
    except ValueError as error:
        raise ValueError(f"{error} To try several CFOs, put the list in [sweep].") from None
    if point.settings.largest_cfo > point.settings.fft_size / 2:
        spread = f" ± {point.settings.cfo_spread:g}" if point.settings.cfo_spread else ""
        raise ValueError(
            f"{shown(point.settings.cfo)}{spread} is past half the band. The unit is subcarrier spacings, not Hz."
        )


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


def _check_frame(point: Point) -> None:
    check_precoder(point.settings, point.layout, has_fading=point.channel.profile() != NO_FADING)
    method_of(point).check_sizes(point)


def _cfo_of(point: Point) -> str:
    name = "cfo with cfo_spread" if point.settings.cfo_spread else "cfo"
    return f"{name} = {point.settings.largest_cfo:g}"


def warnings(point: Point) -> Iterator[str]:
    """Yield what a user should know about a point that can run."""
    settings, cfo = point.settings, point.settings.largest_cfo
    if settings.cfo_correction in ("prefix", "pilots"):
        max_cfo, advice = 0.5, ""
        if settings.cfo_correction == "pilots":
            smallest_gap = np.diff(sorted(settings.pilot_symbols)).min()
            max_cfo = pilot_cfo_range(smallest_gap, settings.fft_size, settings.cyclic_prefix)
            advice = " Closer pilot symbols widen the range."
        if cfo >= max_cfo:
            yield aliasing_warning(_cfo_of(point), max_cfo) + advice
    elif settings.cfo_correction == "none" and cfo >= 1:
        yield (
            f"{_cfo_of(point)} is a whole subcarrier or more, so nothing can be detected. Write a decimal with a "
            "point, as in 0.1."
        )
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
