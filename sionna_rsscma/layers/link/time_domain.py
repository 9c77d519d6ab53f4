"""A link's propagation on time samples."""

import math
from collections.abc import Iterator

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import AWGN, ApplyTimeChannel, cir_to_time_channel
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator

from ...system.channel.isi import best_window, in_db, isi_level, time_lags
from ...system.channel.profiles import steering_matrix
from ..channel.draws import Draw, Fading, FadingSampler, are_shared
from ..channel.effective import time_to_effective_channel
from ..channel.fading import StaticTaps
from ..channel.frequency_response import NoiseWarning
from ..channel.impairments import Impairments
from ..channel.oscillator import Oscillator
from ..channel.oscillator_end import ENDS
from ..channel.statistics import ChannelStatistics
from ..core.requirements import warn_if
from ..core.tensors import lengths_of, phasor, squared_magnitude, times_matrix
from ..core.types import TensorLike
from .propagation import ChannelSpec, Propagation

# Interference below this is only the rounding error at the zeros of a sinc.
_NO_ISI = 1e-12
_MOST_SYMBOLS_LONG = 4


class TimeDomain(Propagation):
    """Runs Sionna's `OFDMModulator`, the channel's taps, the oscillators, the noise and `OFDMDemodulator`.

    The taps reach the model's last path, and at least ``least_delay`` seconds. The FFT window opens where they cause
    the least inter-symbol interference (ISI). If some remains, other symbols are sent before and after the frame.
    """

    def __init__(self, spec: ChannelSpec, least_delay: float) -> None:
        model = spec.model
        statistics = spec.statistics
        grid = spec.grid
        precision = spec.precision
        prefix = grid.cyclic_prefix_length
        self._last_delay = statistics.last_delay if statistics else least_delay * grid.bandwidth
        if self._last_delay > _MOST_SYMBOLS_LONG * (grid.fft_size + prefix):
            raise ValueError(
                f"The channel lasts {self._last_delay:.3g} samples, which is more than {_MOST_SYMBOLS_LONG} OFDM "
                "symbols. Check the units: delays are in seconds, and bandwidths and spacings are in Hz."
            )
        # Taps at whole samples are a discrete-time channel already, and need no sinc tails.
        is_on_samples = isinstance(model, StaticTaps) and (
            not model.tap_delays.any() or math.isclose(model.bandwidth, grid.bandwidth)
        )
        if is_on_samples:
            first_lag = 0
            last_lag = int(model.tap_delays.max())
        else:
            first_lag, last_lag = time_lags(max(least_delay, self._last_delay / grid.bandwidth), grid.bandwidth)
        self._lags = np.arange(first_lag, last_lag + 1)
        self._num_samples = grid.num_time_samples + last_lag - first_lag
        self._awgn = AWGN(precision=precision)
        super().__init__(
            spec, FadingSampler(spec.channel, self._num_samples, grid.bandwidth, is_on_samples, self._awgn.cdtype)
        )

        self.l_min = first_lag
        may_have_isi = len(self._lags) > prefix + 1
        if statistics is not None:
            self._place_window(statistics)
            may_have_isi = self.isi > 0
        self._margin = last_lag - first_lag if may_have_isi else 0
        self._end = ENDS[spec.frame.topology.oscillator_at]
        self._modulator = OFDMModulator(prefix, precision=precision)
        num_sent = grid.num_time_samples + 2 * self._margin
        self._apply_taps = ApplyTimeChannel(num_sent, len(self._lags), precision=precision)
        self._demodulator = OFDMDemodulator(grid.fft_size, self.l_min, prefix, precision=precision)

    def _place_window(self, statistics: ChannelStatistics) -> None:
        prefix, size = self.spec.grid.cyclic_prefix_length, self.spec.grid.fft_size
        powers = statistics.powers @ self._taps_of_paths(statistics.delays) ** 2
        self.l_min = best_window(self._lags, powers, prefix, size)
        isi = isi_level(self._lags, powers, prefix, size, self.l_min)
        self.isi = isi if isi > _NO_ISI else 0.0
        self.doppler = min(statistics.doppler, 1.0)

    def _taps_of_paths(self, delays: np.ndarray) -> np.ndarray:
        return np.sinc(self._lags - delays[:, None])

    @property
    def num_samples_with_isi(self) -> int:
        """The samples at the start of a cyclic prefix that hold multipath from the previous OFDM symbol.

        If the sinc tails after the last path would fill the whole prefix, they are not counted.
        """
        prefix = self.spec.grid.cyclic_prefix_length
        with_tails = int(self._lags[-1]) - self.l_min
        if with_tails >= prefix > self._last_delay:
            return min(math.ceil(self._last_delay) - self.l_min, prefix - 1)
        return with_tails

    def path_responses(self, delays: np.ndarray) -> np.ndarray:
        return self._taps_of_paths(delays) @ steering_matrix(self._lags, self.spec.grid.fft_size)

    def warnings(self) -> Iterator[NoiseWarning]:
        statistics, grid = self.spec.statistics, self.spec.grid
        if statistics is None:
            return
        prefix = grid.cyclic_prefix_length
        isi_of_paths = isi_level(statistics.delays * (1 - 1e-6), statistics.powers, prefix, grid.fft_size)
        isi_of_tails = self.isi - isi_of_paths
        if isi_of_tails > max(_NO_ISI, isi_of_paths / 10):
            yield NoiseWarning(
                isi_of_tails,
                f"Paths that lie between samples have sinc tails, which reach past the cyclic prefix of {prefix} "
                f"samples. They add inter-symbol interference {in_db(isi_of_tails)}, which is above the noise. A "
                f"cyclic prefix of {math.ceil(statistics.last_delay) - 2 * self._lags[0]} samples would cover them.",
            )

    def fading_of(self, draw: Draw, no: tf.Tensor) -> Fading:
        model = self.spec.model
        if isinstance(draw, tuple):
            gains, delays = draw
            bandwidth = self.spec.grid.bandwidth
            if are_shared(delays):
                sincs = tf.experimental.numpy.sinc(self._lags - bandwidth * tf.reshape(delays, [-1, 1]))
                taps = times_matrix(tf.linalg.matrix_transpose(gains), sincs)
            else:
                taps = cir_to_time_channel(bandwidth, gains, delays, *self._lags[[0, -1]].tolist())
            self._warn_of_late_paths(gains, delays, no)
        else:
            places = model.tap_delays[:, None] == self._lags
            if not np.array_equal(places, np.eye(len(places))):
                draw = tf.tensordot(draw, tf.constant(places.astype(float), draw.dtype), 1)
            taps = model.as_channel(draw[:, :, :, None])

        def energy() -> tf.Tensor:
            return tf.reduce_mean(tf.reduce_sum(squared_magnitude(taps), 6, True), (2, 4, 5), True)

        divisor = self.spec.normalization.divisor(energy, self.spec.statistics)
        return Fading(taps if divisor is None else tf.math.divide_no_nan(taps, tf.cast(divisor, taps.dtype)))

    def _warn_of_late_paths(self, gains: tf.Tensor, delays: tf.Tensor, no: tf.Tensor) -> None:
        """Warn of paths after the last tap. Random delays, or a new topology, can exceed those that were measured."""
        bandwidth = self.spec.grid.bandwidth
        energy = squared_magnitude(gains[..., 0])
        delay_of_each_gain = delays if delays.shape.rank == 6 else delays[:, :, None, :, None]
        late_energy = tf.reduce_sum(energy * tf.cast(delay_of_each_gain * bandwidth > self._lags[-1], energy.dtype))
        warn_if(
            late_energy > tf.maximum(no / (10 * self.spec.strongest_power), 1e-9) * tf.reduce_sum(energy),
            f"The channel's taps end at {self._lags[-1] / bandwidth:.3g} s, and later paths are lost although they are "
            "not far below the noise. Raise maximum_delay_spread.",
        )

    @property
    def _num_unheard(self) -> int:
        """The samples that pass before the receiver takes its first one."""
        return self.l_min - int(self._lags[0])

    def apply(self, x: tf.Tensor, fading: Fading, impairments: Impairments) -> tuple[tf.Tensor, Oscillator]:
        taps, end = fading.gains, self._end
        length = self._num_samples - self._num_unheard
        faded = end.convolve(self._convolve, x, taps)[..., self._num_unheard :]
        faded = tf.ensure_shape(faded, [x.shape[0], *end.by_oscillator(taps).shape[1:3], length])
        oscillator = impairments.draw_oscillator(faded, self.spec.grid.fft_size, length)
        y = self._awgn(end.at_receivers(oscillator.shift_samples(faded)), impairments.no)
        return tf.ensure_shape(y, [x.shape[0], *taps.shape[1:3], length]), oscillator

    def _convolve(self, x: tf.Tensor, taps: tf.Tensor) -> tf.Tensor:
        samples = self._modulator(x)
        margin = self._margin
        if not margin:
            return self._apply_taps(samples, taps)
        before = self._neighbours(x[..., -1:, :])[..., -margin:]
        after = self._neighbours(x[..., :1, :])[..., :margin]
        if taps.shape[-2] != 1:
            taps = tf.pad(taps, [[0, 0]] * 5 + [[margin, margin], [0, 0]])
        return self._apply_taps(tf.concat([before, samples, after], axis=-1), taps)[..., margin:-margin]

    def _neighbours(self, symbol: tf.Tensor) -> tf.Tensor:
        """Return samples of other frames: this OFDM symbol's spectrum with new phases, for as long as the taps last."""
        grid = self.spec.grid
        symbol_length = grid.fft_size + grid.cyclic_prefix_length
        count = math.ceil(self._margin / symbol_length)
        shape = [*lengths_of(symbol)[:-2], count, grid.fft_size]
        symbols = symbol * phasor(config.tf_rng.uniform(shape, 0, 2 * math.pi, symbol.dtype.real_dtype))
        return tf.ensure_shape(self._modulator(symbols), [*symbol.shape[:-2], count * symbol_length])

    def to_grid(self, signal: tf.Tensor) -> tf.Tensor:
        grid = self.spec.grid
        # Multipath that lasts longer than an OFDM symbol would come out as one more symbol.
        y = self._demodulator(signal[..., : grid.num_time_samples])
        return tf.ensure_shape(y, [*signal.shape[:3], grid.num_ofdm_symbols, grid.fft_size])

    def effective_channel(self, fading: Fading, cfo: TensorLike, phase: tf.Tensor | None) -> tf.Tensor:
        taps = fading.gains if fading.gains.shape[-2] == 1 else fading.gains[..., self._num_unheard :, :]
        oscillator_at = self.spec.frame.topology.oscillator_at
        return time_to_effective_channel(
            taps, self.spec.grid, cfo, self._lags[0], phase=phase, oscillator_at=oscillator_at
        )
