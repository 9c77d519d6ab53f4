"""What is known of a channel model before a draw, and the guard that compares each draw with that.

A `ProfiledModel` has a `ChannelProfile`: one that the user states, the exact one of a built-in model, or one that is
measured on a sample of draws. A layer sizes its arrays by it, and may rely on its levels. `faults_of` finds the ways in
which a later draw lies outside the profile, wherever that would change the result, and `raise_any` reports them.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import ResourceGrid

from ..._support.messages import warn_user
from ..._support.plugins import PluginError
from ...system.channel.interference import DELAY_ROUNDING, isi_level, spacing_warning
from ...system.channel.profile import (
    ChannelProfile,
    Draws,
    MeasuredProfile,
    Usual,
    in_parts,
    mean_power,
    measure,
    most_turn,
    power_mismatch,
)
from ..core.compiling import under_xla
from ..core.randomness import all_seeded, create_generator, seeded
from ..core.tensors import Paths, known_value, squared_magnitude
from .delay_lines import DELAY_LINES, delays_as_drawn, with_exact_values
from .fading import Instants
from .file import ChannelFile
from .models import (
    DirectFading,
    DopplerTaps,
    IndependentRayleigh,
    IndependentReceivers,
    IndependentTransmitters,
    StaticTaps,
)
from .named import PluginChannel
from .paths import any_paths, delay_line_in, draw_paths, has_topology, is_known, nested_models

# A sample has this many links, or more if it sets the channel's scale. A delay line states most of its profile.
_LINKS, _LINKS_OF_A_LINE, _LINKS_FOR_A_SCALE = 2**11, 2**9, 2**16
# A sample that sets the scale ends earlier once its power has this relative standard error.
_POWER_ERROR = 0.003
# A model with a batch of its own is called several times for one draw, and a topology is slow to draw from.
_CALLS_A_DRAW, _MOST_DRAWS, _DRAWS_OF_A_TOPOLOGY = 32, 32, 8
_STEPS_A_CALL = 2**13
# These wrappers leave the statistics of their model's links as they are.
_TRANSPARENT = (IndependentReceivers, IndependentTransmitters, PluginChannel)
_NEEDS_A_PROFILE = (
    "{} needs the channel's statistics, and a topology that is set in a compiled function cannot be measured. Pass "
    "channel_profile, or call the layer once outside that function."
)

_FIX = (
    "If you have changed the model, build the layer again. Otherwise, pass a channel_profile that covers all its "
    "draws. A sorted data set can also be shuffled, or saved for ChannelFile."
)
_TOO_EARLY = "A path of the channel has a negative delay. Count the delays from the first path."
_TOO_LATE = f"A draw of the channel lasts whole OFDM symbols longer than its profile's max_delay. {_FIX}"
_TOO_FAST = (
    "A draw of the channel changes faster than its profile's max_doppler, or its time steps are too far apart to be "
    f"interpolated. {_FIX}"
)
_UNUSUAL = {
    "power": "The channel's power is not that of its profile, on which the power allocation, the channel estimator or "
    f'normalize_channel="common" relies. {_FIX}',
    "delay": "The channel's delays are not those of its profile, on which the power allocation or the channel "
    f"estimator relies. {_FIX}",
    "doppler": "The channel's Doppler is not that of its profile, on which the power allocation or the channel "
    f"estimator relies. {_FIX}",
}
# Below these, a mean square delay in samples and a mean square turn in one FFT window count as zero.
_LEAST_DELAY, _LEAST_TURN = 1e-2, 1e-7
_MARGIN_DB = 0.5
_MANY_PATHS = 16

Faults = dict[str, tf.Tensor]


class ProfiledModel:
    """A channel model on a grid, with its profile and with what ``normalize_channel`` does to its power.

    Attributes:
        line: The TDL or CDL that the model is made of, if it is.
        is_exact: Whether the profile is the model's own, and is known to hold for all draws.
        is_response: Whether the model's paths are only a way of writing a file's frequency responses.
        is_assumed: Whether nothing is known of the model, so that the profile is that of a usual channel.
    """

    def __init__(
        self,
        model: ChannelModel,
        grid: ResourceGrid,
        stated: ChannelProfile | None,
        normalize: bool | str | None = False,
    ) -> None:
        self.model = model.on_grid(grid) if isinstance(model, ChannelFile) else model
        self.grid = grid
        file = next((one for one in nested_models(self.model) if isinstance(one, ChannelFile)), None)
        if file:
            file.check_grid(grid)
        self.is_response = bool(file and file.summary.is_response)
        if normalize is None and file and file.summary.needs_scaling and is_known(self.model):
            normalize = "common"
        self.normalize = normalize
        profile = _profile_of(self.model, grid, stated, sets_scale=normalize == "common")
        self.is_assumed = profile is None
        self.profile = profile or ChannelProfile(max_delay=grid.cyclic_prefix_length / grid.bandwidth)
        self.is_exact = isinstance(profile, MeasuredProfile) and profile.is_exact
        self.line = delay_line_in(self.model)
        self._first_delays = self.line_delays()
        if normalize == "common":
            self.require_profile('normalize_channel="common"')

    def require_profile(self, what: str) -> None:
        """Raise `ValueError` if the profile is only assumed. ``what`` names the setting that needs it."""
        if self.is_assumed:
            raise ValueError(_NEEDS_A_PROFILE.format(what))

    @property
    def ends(self) -> tuple[int, ...]:
        """The model's num_rx, num_rx_ant, num_tx and num_tx_ant, where they are known before a draw."""
        model = self.model.channel_model if isinstance(self.model, DopplerTaps) else self.model
        if isinstance(model, DirectFading):
            return model.num_rx, model.num_rx_ant, model.num_tx, model.num_tx_ant
        return self.profile.ends if isinstance(self.profile, MeasuredProfile) else ()

    @property
    def power(self) -> float:
        """The channel's mean power after any normalisation."""
        return 1.0 if self.normalize else self.profile.power

    @property
    def state(self) -> tuple[object, ...]:
        """What a graph that draws from the model takes from it, or nothing if the model must run eagerly.

        The only thing that Sionna lets a user assign in a TDL or a CDL is its delay spread.
        """
        if not is_known(self.model):
            return ()
        return (self,) if self.line is None else (self, self.line.delay_spread)

    def line_delays(self) -> np.ndarray | None:
        """Return the delays of a TDL or a CDL, unless they are known only when a compiled function runs."""
        if self.line is None or known_value(self.line.delay_spread) is None:
            return None
        with tf.init_scope():
            return delays_as_drawn(self.line)

    def keeps_delays(self) -> bool | None:
        """Return False for a TDL or a CDL that has other delays than its profile, and None if that is not known."""
        if self.line is None:
            return True
        delays, first = self.line_delays(), self._first_delays
        return None if delays is None or first is None else np.array_equal(delays, first)

    def warn(self) -> None:
        """Warn of each likely mistake in the model."""
        profile, model = self.profile, self.model
        if self.normalize is None and not profile.is_at_unit_power:
            warn_user(power_mismatch("The channel", profile.power))
        has_taps = isinstance(model, StaticTaps) or (isinstance(model, ChannelFile) and model.summary.is_in_samples)
        is_in_seconds = not has_taps and (profile.max_doppler or profile.max_delay)
        if is_in_seconds and (warning := spacing_warning(self.grid.subcarrier_spacing)):
            warn_user(warning)


def _profile_of(
    model: ChannelModel | None, grid: ResourceGrid, stated: ChannelProfile | None, sets_scale: bool
) -> ChannelProfile | None:
    """Return the stated profile, or else that of the model. With ``sets_scale``, the power is measured more closely.

    It is None for a topology that is set in the function that is being compiled, and so cannot be drawn from yet.
    """
    if isinstance(model, PluginChannel):
        stated = stated or model.plugin.channel_profile
    if model is None or (stated and stated.mean_power):
        return stated
    own = _own_profile(model, grid, sets_scale)
    return replace(stated, mean_power=own.power) if stated and own else stated or own


def _own_profile(model: ChannelModel, grid: ResourceGrid, sets_scale: bool) -> MeasuredProfile | None:
    source = next(one for one in nested_models(model) if not isinstance(one, _TRANSPARENT))
    is_built_in = is_known(source)
    if is_built_in and isinstance(source, StaticTaps):
        delays = source.tap_delays / source.bandwidth
        return MeasuredProfile(is_exact=True, delays=delays.tolist(), powers=source.tap_powers.tolist())
    if is_built_in and isinstance(source, DopplerTaps) and (taps := _own_profile(source.channel_model, grid, False)):
        return replace(taps, max_doppler=source.max_doppler, doppler_spread=source.max_doppler / math.sqrt(2))
    if is_built_in and isinstance(source, IndependentRayleigh):
        return MeasuredProfile(is_exact=True, block_fading=True)
    if is_built_in and isinstance(source, ChannelFile):
        return _of_file(source, grid)
    is_line = type(source) in DELAY_LINES
    num_links = _LINKS_FOR_A_SCALE if sets_scale else _LINKS_OF_A_LINE if is_line else _LINKS
    is_traced = not tf.executing_eagerly()
    create_generator()
    try:
        with tf.init_scope():
            profile = _sampled(model, grid, num_links)
            return with_exact_values(profile, source, is_exact=is_known(model)) if is_line else profile
    except Exception as error:
        if isinstance(error, PluginError) or not (is_traced and has_topology(model)):
            raise
        return None


def _measure(sample: list[Draws], grid: ResourceGrid) -> MeasuredProfile:
    return measure(sample, grid.bandwidth, grid.num_ofdm_symbols, grid.ofdm_symbol_duration)


def _of_file(model: ChannelFile, grid: ResourceGrid) -> MeasuredProfile:
    gains, delays = model.all_paths()
    step = Instants(1, 1.0).of_answer(gains.shape[-1], grid).spacing / grid.bandwidth
    return replace(_measure(in_parts(gains, delays, step), grid), is_exact=True)


def _sampled(model: ChannelModel, grid: ResourceGrid, num_links: int) -> MeasuredProfile:
    by_symbol = Instants.by_symbol(grid)
    asked = [Instants(2, 1.0).to_ask_for(grid), by_symbol._replace(num_steps=max(2, by_symbol.num_steps))]
    sample: list[Draws] = []
    levels: list[FrameLevels] = []
    with _own_random_numbers(model):
        shape = any_paths(model, 2, asked[0].num_steps, grid.bandwidth)[0].shape
        links = math.prod(shape[1:5])
        batch_size = max(2, min(num_links // 2, _STEPS_A_CALL // asked[1].num_steps) // links)
        if has_topology(model) or getattr(model, "batch_size", None) or shape[0] != 2:
            batch_size = shape[0] if has_topology(model) else min(batch_size, shape[0] * _CALLS_A_DRAW)
        while len(sample) < (_DRAWS_OF_A_TOPOLOGY if has_topology(model) else _MOST_DRAWS):
            instants = asked[len(sample) % 2]
            gains, delays = draw_paths(model, batch_size, instants.num_steps, grid.bandwidth / instants.spacing)
            instants = instants.of_answer(gains.shape[-1], grid)
            sample.append(Draws(gains.numpy(), on_path_axes(delays).numpy(), instants.spacing / grid.bandwidth))
            levels.append(FrameLevels((gains, delays), instants, grid))
            power, error = mean_power(sample)
            seen = len(sample) * batch_size * links
            is_enough = seen >= num_links or (seen >= _LINKS and error <= _POWER_ERROR * power)
            if len(sample) > 1 and is_enough and not has_topology(model):
                break
    profile = replace(_measure(sample, grid), ends=tuple(shape[1:5]), usual=_levels_of_sample(levels))
    # The noise of a measurement must not reach the results of a model that is at unit power.
    return replace(profile, mean_power=1.0) if abs(power - 1) <= 4 * error and profile.is_at_unit_power else profile


@contextmanager
def _own_random_numbers(model: ChannelModel) -> Iterator[None]:
    """Within this context, a model draws the same numbers every time, and none of the user's."""
    seed = tf.constant([0, 0])
    if is_known(model):
        with seeded(seed):
            yield
        return
    # A function of the user's that was traced now would keep this seed for ever.
    was_eager = tf.config.functions_run_eagerly()
    tf.config.run_functions_eagerly(True)
    try:
        with all_seeded(seed):
            yield
    finally:
        tf.config.run_functions_eagerly(was_eager)


class FrameLevels:
    """The power, the mean square delay and the mean square turn in an FFT window, for each frame of a draw."""

    def __init__(self, paths: Paths, instants: Instants, grid: ResourceGrid) -> None:
        gains, delays = map(tf.stop_gradient, paths)
        # A weak channel's squares would underflow in single precision.
        gains = tf.cast(gains, tf.complex128)
        self._energy = tf.reduce_mean(squared_magnitude(gains), axis=-1)
        lags = tf.cast(on_path_axes(delays), tf.float64) * grid.bandwidth
        # Sionna RT fills up with paths that have no gain and the delay -1.
        self.lags = tf.where(self._energy > 0, lags, tf.zeros([], tf.float64))
        self.power = self._total(self._energy)
        self.change = tf.zeros_like(self.power)
        if instants.num_steps > 1:
            self.change = self._total(tf.reduce_mean(squared_magnitude(gains[..., 1:] - gains[..., :-1]), axis=-1))
        self.instants = instants
        self.steps_per_window = grid.fft_size / instants.spacing

    @staticmethod
    def _total(values: tf.Tensor) -> tf.Tensor:
        return tf.reduce_mean(tf.reduce_sum(values, axis=5), axis=(1, 2, 3, 4))

    def num_strong_paths(self) -> tf.Tensor:
        """Return the effective number of paths in all frames together. Antennas do not add to it."""
        energy = tf.reduce_mean(self._energy, axis=(2, 4))
        return tf.math.divide_no_nan(tf.reduce_sum(energy) ** 2, tf.reduce_sum(energy**2))

    def mean_of(self, values: tf.Tensor) -> tf.Tensor:
        """Return each frame's mean of a value of each path, weighted by the paths' energies."""
        return tf.math.divide_no_nan(self._total(self._energy * values), self.power)

    def in_db(self) -> dict[str, tf.Tensor]:
        """Return the three levels in dB, by name. Those of a frame without energy are not finite."""
        levels = {
            "power": self.power,
            "delay": self._total(self._energy * self.lags**2) / self.power + _LEAST_DELAY,
            "doppler": self.change / self.power * self.steps_per_window**2 + _LEAST_TURN,
        }
        return {name: 10 / math.log(10) * tf.math.log(level) for name, level in levels.items()}


def on_path_axes(delays: tf.Tensor) -> tf.Tensor:
    """Return a model's delays with the axes [batch, num_rx, num_rx_ant or 1, num_tx, num_tx_ant or 1, paths]."""
    return delays if len(delays.shape) == 6 else delays[:, :, None, :, None]


def _levels_of_sample(sample: Sequence[FrameLevels]) -> dict[str, Usual]:
    """Return the usual levels of the frames in these equally large draws."""
    usual = {}
    in_db = [levels.in_db() for levels in sample]
    for name in _UNUSUAL:
        values = np.ma.masked_invalid([levels[name] for levels in in_db])
        # A topology fixes each frame's path loss. The mean power is then that topology's, and must notice another.
        deviations = values - values.mean(axis=0 if name == "power" else None)
        # A rare kind of frame hardly shows in the standard deviation.
        spread = max(deviations.std() * math.sqrt(len(values) / (len(values) - 1)), np.abs(deviations).max() / 6)
        error = 6 * spread / math.sqrt(values.count())
        usual[name] = Usual(values.mean() - error, values.mean() + error, spread)
    return usual


class Reliance(NamedTuple):
    """What a layer takes from a profile besides the sizes of its arrays.

    Attributes:
        levels: It relies on the mean power, and on the levels of the inter-symbol and the Doppler interference.
        delays: It relies on the power delay profile, also within the cyclic prefix.
    """

    levels: bool = False
    delays: bool = False


class Limits(NamedTuple):
    """The draws that a layer's arrays can serve: their first and last delay in samples, and their polynomials."""

    first_lag: float
    last_lag: float
    num_terms: float


def _usual_levels(channel: ProfiledModel) -> dict[str, Usual]:
    """Return the levels that the model's draws should have: those of its sample, or those that its profile states."""
    profile, grid = channel.profile, channel.grid
    power, spread = 10 * math.log10(profile.power), profile.power_spread_db
    delay = (profile.max_delay * grid.bandwidth) ** 2 + _LEAST_DELAY
    turn = (2 * math.pi * profile.max_doppler / grid.subcarrier_spacing) ** 2 + _LEAST_TURN
    usual = {
        # The mean level of a log-normal power lies this far below the level of its mean.
        "power": Usual(power - math.log(10) / 20 * spread**2, power, spread),
        "delay": Usual(-math.inf, 10 * math.log10(delay), 0.0),
        "doppler": Usual(-math.inf, 10 * math.log10(turn), 8.0),
    }
    if isinstance(profile, MeasuredProfile):
        usual |= profile.usual
    if channel.is_exact and channel.keeps_delays() is False:  # No level is needed to see that these delays differ.
        usual["delay"] = Usual(math.inf, -math.inf, 0.0)
    return usual


def faults_of(
    channel: ProfiledModel, levels: FrameLevels, limits: Limits, reliance: Reliance, noise: tf.Tensor | float
) -> Faults:
    """Return the message of each error that a draw may have, with whether it applies.

    ``noise`` is the noise variance divided by the path gain. An interference far below it changes no result.
    """
    faults = dict(_too_large(channel, levels, limits))
    relied_on = {}
    if reliance.levels:
        relied_on = dict(_interference(channel, levels, reliance, tf.cast(noise / channel.power, tf.float64)))
    if channel.normalize == "common" or (reliance.levels and not channel.normalize):
        relied_on["power"] = True
    if relied_on:
        in_db, usual = levels.in_db(), _usual_levels(channel)
        faults |= {
            _UNUSUAL[name]: matters & _is_unusual(in_db[name], usual[name]) for name, matters in relied_on.items()
        }
    return faults


def _too_large(channel: ProfiledModel, levels: FrameLevels, limits: Limits) -> Iterator[tuple[str, tf.Tensor]]:
    """Yield the errors of a draw that the layer's arrays cannot serve, each with whether it applies."""
    first_lag, last_lag, num_terms = limits
    instants = levels.instants
    yield _TOO_EARLY, tf.reduce_min(levels.lags) < first_lag - DELAY_ROUNDING
    yield _TOO_LATE, tf.reduce_max(levels.lags) > last_lag + DELAY_ROUNDING
    if instants.num_steps == 1 or num_terms == math.inf:
        return
    # Q polynomials follow about (Q - 1.5)/5 cycles in a window. One follows none.
    turn = 2 * math.pi * max((num_terms - 1.5) / 5, 1e-6) / levels.steps_per_window
    if instants.spacing > 1:
        turn = min(turn, most_turn(instants.num_steps))
    # A few paths may all be in a deep fade, in which they change quickly relative to their own power.
    count, power = levels.num_strong_paths(), tf.reduce_mean(levels.power)
    usual_power = 0.0 if channel.is_assumed else channel.profile.power
    power = tf.where(count < _MANY_PATHS, tf.maximum(power, usual_power), power)
    by_chance = _by_chance(tf.maximum(count, tf.cast(tf.size(levels.power), tf.float64)), 1.0)
    yield _TOO_FAST, tf.reduce_mean(levels.change) / power > (1 + by_chance) * (2 * math.sin(min(turn, 3) / 2)) ** 2


def _interference(
    channel: ProfiledModel, levels: FrameLevels, reliance: Reliance, noise: tf.Tensor
) -> Iterator[tuple[str, tf.Tensor | bool]]:
    """Yield the name of each level that sets an interference, with whether it matters at this noise."""
    grid, profile = channel.grid, channel.profile
    prefix = grid.cyclic_prefix_length
    isi = tf.reduce_mean(levels.mean_of(2 * tf.nn.relu(levels.lags - prefix) / grid.fft_size))
    expected = isi_level(*profile.delay_profile(grid.bandwidth), prefix, grid.fft_size)
    yield "delay", reliance.delays or tf.maximum(isi, expected) > noise / 2
    if not profile.block_fading:
        # A straight line of slope s has the variance s²/12 over the window. An estimator must bridge a whole frame.
        ici = tf.reduce_sum(levels.change) / tf.reduce_sum(levels.power) * levels.steps_per_window**2 / 12
        reach = grid.num_ofdm_symbols**2 if reliance.delays else 1
        yield "doppler", reach * tf.maximum(ici, profile.doppler_ici(grid.subcarrier_spacing)) > noise / 2


def _by_chance(count: tf.Tensor, spread: float) -> tf.Tensor:
    """Return a distance that the mean of this many values all but never has from its own mean, also with long tails."""
    count = tf.cast(count, tf.float64)
    return spread * (6 / tf.sqrt(count) + 8 / count)


def _is_unusual(levels: tf.Tensor, usual: Usual) -> tf.Tensor:
    has_energy = tf.math.is_finite(levels)
    count = tf.math.count_nonzero(has_energy, dtype=tf.float64)
    mean = tf.reduce_sum(tf.where(has_energy, levels, tf.zeros_like(levels))) / count
    tolerance = _MARGIN_DB + _by_chance(count, usual.spread)
    return (mean < usual.low - tolerance) | (mean > usual.high + tolerance)


def raise_any(faults: Faults, gains: tf.Tensor) -> tf.Tensor:
    """Return the gains, after raising the first of these errors that applies. Under XLA, the gains become NaN."""
    if not faults:
        return gains
    messages, applies = list(faults), tf.stack(list(faults.values()))
    if tf.executing_eagerly():
        if applies.numpy().any():
            raise ValueError(messages[applies.numpy().argmax()])
        return gains
    if under_xla():
        return gains * tf.cast(tf.where(tf.reduce_any(applies), np.nan, 1.0), gains.dtype)
    first = tf.gather(messages, tf.argmax(applies))
    with tf.control_dependencies([tf.Assert(~tf.reduce_any(applies), [first])]):
        return tf.identity(gains)
