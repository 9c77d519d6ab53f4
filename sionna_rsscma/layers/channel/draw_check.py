"""Checks the draws that are really used against the statistics that a first look at the model gave."""

from collections.abc import Iterator

import numpy as np
import tensorflow as tf

from ..core.tensors import squared_magnitude
from ..core.types import Paths
from .draws import Draw
from .measured import MeasuredModel
from .normalization import Normalization, power_warning
from .statistics import ChannelStatistics, doppler_level

_ADVICE = (
    "If the model is a data set, shuffle it, or save it for ChannelFile. If its topology or its variables are set in a "
    "compiled function, set typical ones before you compile it."
)
_LONGER = (
    "Some draws of the channel model have paths past the cyclic prefix that its first draws did not have. The link "
    f"leaves out their inter-symbol interference, so the BER is too low. A longer cyclic prefix avoids it. {_ADVICE}"
)
_OTHER_DELAYS = (
    "Some draws of the channel model have delays that its first draws did not have. The LMMSE estimator does not "
    f'expect them, so the BER is too high. interpolation = "linear" needs no delays. {_ADVICE}'
)
_FASTER = (
    "The channel changes faster than in the first draws of its model. The link does not expect that Doppler, so the "
    f"BER is wrong. {_ADVICE}"
)
_OTHER_POWER = (
    "The power of some draws is far from that of all the first draws of the channel model. The power allocation and "
    f"any normalisation rely on those, so the BER is wrong. {_ADVICE}"
)
# A mean over fewer links says little about the model's power.
_LEAST_LINKS = 8
# The LMMSE estimator follows a path that lies within this many samples of one that it knows.
_DELAY_BIN = 0.5


class DrawCheck:
    """Finds the ways in which a batch contradicts the statistics, by enough to matter at the noise level.

    Args:
        channel: The model with its statistics.
        normalization: What the layer does about the power.
        prefix: The samples of the cyclic prefix that are free for multipath.
        sampling_frequency: The rate of the time steps in a draw, in Hz.
        needs_delays: Whether an estimator relies on the measured delays.
    """

    def __init__(
        self,
        channel: MeasuredModel,
        normalization: Normalization,
        prefix: int,
        sampling_frequency: float,
        needs_delays: bool = False,
    ) -> None:
        self._channel = channel
        self._normalization = normalization
        self._prefix = prefix
        self._sampling_frequency = sampling_frequency
        self._needs_delays = needs_delays

    def __call__(self, draw: Draw, no: tf.Tensor) -> dict[str, tf.Tensor]:
        """Return each warning with the boolean that says whether it applies. A certain model has none."""
        if not isinstance(draw, tuple) or self._channel.is_certain:
            return {}
        return dict(self._conditions(draw, no))

    def _conditions(self, paths: Paths, no: tf.Tensor) -> Iterator[tuple[str, tf.Tensor]]:
        gains, delays = map(tf.stop_gradient, paths)
        statistics, grid = self._channel.statistics, self._channel.grid
        energy = squared_magnitude(gains[..., 0])
        link_power = tf.reduce_mean(tf.reduce_sum(energy, axis=5, keepdims=True), axis=(2, 4), keepdims=True)
        lags = (delays if delays.shape.rank == 6 else delays[:, :, None, :, None]) * grid.bandwidth
        noise = tf.maximum(tf.cast(no, energy.dtype) / self._normalization.signal_power(statistics), 1e-9)

        def share(values: tf.Tensor) -> tf.Tensor:
            """Return the sum over the paths, relative to each link's own power, as a mean over the links."""
            return tf.reduce_mean(tf.reduce_sum(tf.math.divide_no_nan(values, link_power), axis=5))

        excess = tf.nn.relu(lags - max(self._prefix, statistics.last_delay if statistics else 0) - 0.01)
        yield _LONGER, share(energy * 2 * excess / grid.fft_size) > noise / 10
        if self._needs_delays and statistics is not None:
            yield _OTHER_DELAYS, share(energy * _is_new(lags, statistics)) > noise / 2
        if (num_steps := gains.shape[-1] or 1) > 1:
            steps_per_window = self._sampling_frequency / grid.subcarrier_spacing
            later = min(num_steps - 1, max(1, round(steps_per_window / 8)))
            drawn = doppler_level(share(squared_magnitude(gains[..., later] - gains[..., 0])), later / steps_per_window)
            yield _FASTER, drawn > tf.maximum(noise / 10, 4 * statistics.most_doppler if statistics else 0.0)
        if self._normalization.depends_on_power:
            power = tf.reduce_mean(link_power)
            if statistics is None:
                message = power_warning("more than 30 dB away from that of the signal")
                yield message, (power < 1e-3) | (power > 1e3)
            else:
                least, most = statistics.power_range
                yield _OTHER_POWER, (tf.size(link_power) >= _LEAST_LINKS) & ((power < least / 2) | (power > 2 * most))


def _is_new(lags: tf.Tensor, statistics: ChannelStatistics) -> tf.Tensor:
    """Return 1 for each delay that is near none of the measured ones, and 0 for the others."""
    known = np.round(statistics.cautious_profile[0] / _DELAY_BIN).astype(int)
    is_new = np.ones(max(known.max(), 0) + 3)
    is_new[np.maximum(known[:, None] + [-1, 0, 1], 0)] = 0
    bins = tf.cast(tf.clip_by_value(tf.round(lags / _DELAY_BIN), 0, len(is_new) - 1), tf.int32)
    return tf.gather(tf.constant(is_new, lags.dtype), bins)
