"""Compares each draw of a channel model with the profile that was known before it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ...system.channel.interference import DELAY_ROUNDING, isi_level
from ...system.channel.profile import ChannelProfile, MeasuredProfile, Usual, most_turn
from ..core.compiling import under_xla
from ..core.tensors import squared_magnitude
from ..core.types import Paths
from .instants import Instants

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


class Reliance(NamedTuple):
    """What a layer takes from a profile besides the sizes of its arrays.

    Attributes:
        levels: It relies on the mean power, and on the levels of the inter-symbol and the Doppler interference.
        delays: It relies on the power delay profile, also within the cyclic prefix.
    """

    levels: bool = False
    delays: bool = False


class Limits(NamedTuple):
    """The draws that a layer's arrays can serve: their first and last delay in samples, and their polynomials.

    A draw below the ``usual_power`` may be in a deep fade. That power is 0 if it is not known.
    """

    first_lag: float
    last_lag: float
    num_terms: float
    usual_power: float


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


def usual_levels(sample: Sequence[FrameLevels]) -> dict[str, Usual]:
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


def _stated_levels(profile: ChannelProfile, grid: ResourceGrid) -> dict[str, Usual]:
    power, spread = 10 * math.log10(profile.power), profile.power_spread_db
    delay = (profile.max_delay * grid.bandwidth) ** 2 + _LEAST_DELAY
    turn = (2 * math.pi * profile.max_doppler / grid.subcarrier_spacing) ** 2 + _LEAST_TURN
    return {
        # The mean level of a log-normal power lies this far below the level of its mean.
        "power": Usual(power - math.log(10) / 20 * spread**2, power, spread),
        "delay": Usual(-math.inf, 10 * math.log10(delay), 0.0),
        "doppler": Usual(-math.inf, 10 * math.log10(turn), 8.0),
    }


class Guard:
    """Finds the ways in which a draw lies outside a profile, wherever that would change the result.

    With ``has_other_delays``, the delays are already known to differ from the profile's.
    """

    def __init__(self, profile: ChannelProfile, grid: ResourceGrid, limits: Limits, has_other_delays: bool) -> None:
        self._profile = profile
        self._grid = grid
        self._limits = limits
        sampled = profile.usual if isinstance(profile, MeasuredProfile) else {}
        self._usual = dict(sampled or _stated_levels(profile, grid))
        if has_other_delays:
            self._usual["delay"] = Usual(math.inf, -math.inf, 0.0)

    def __call__(
        self, paths: Paths, instants: Instants, reliance: Reliance, needs_power: bool, noise: tf.Tensor | float
    ) -> Faults:
        """Return each error's message with whether it applies. ``noise`` is relative to the signal."""
        levels = FrameLevels(paths, instants, self._grid)
        faults = dict(self._too_large(levels, instants))
        relied_on = dict(self._interference(levels, reliance, tf.cast(noise, tf.float64))) if reliance.levels else {}
        if needs_power:
            relied_on["power"] = True
        in_db = levels.in_db() if relied_on else {}
        for name, matters in relied_on.items():
            faults[_UNUSUAL[name]] = matters & _is_unusual(in_db[name], self._usual[name])
        return faults

    def _too_large(self, levels: FrameLevels, instants: Instants) -> Iterator[tuple[str, tf.Tensor]]:
        first_lag, last_lag, num_terms, usual_power = self._limits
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
        power = tf.where(count < _MANY_PATHS, tf.maximum(power, usual_power), power)
        by_chance = _by_chance(tf.maximum(count, tf.cast(tf.size(levels.power), tf.float64)), 1.0)
        yield _TOO_FAST, tf.reduce_mean(levels.change) / power > (1 + by_chance) * (2 * math.sin(min(turn, 3) / 2)) ** 2

    def _interference(
        self, levels: FrameLevels, reliance: Reliance, noise: tf.Tensor
    ) -> Iterator[tuple[str, tf.Tensor | bool]]:
        """Yield the name of each level that sets an interference, with whether it matters at this noise."""
        grid, profile = self._grid, self._profile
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
