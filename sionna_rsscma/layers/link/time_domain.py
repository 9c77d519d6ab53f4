"""A link's propagation on time samples."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import ApplyTimeChannel, cir_to_time_channel
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator

from ...system.channel.isi import best_window, in_db, isi_level, time_lags
from ...system.channel.profiles import NO_TAPS, steering_matrix
from ..channel.direction import at_receivers, by_oscillator, is_uplink
from ..channel.effective import time_to_effective_channel
from ..channel.fading import StaticTaps
from ..core.requirements import warn_if
from ..core.tensors import lengths_of, phasor, squared_magnitude
from ..estimation.cfo import PilotCFOEstimator, PrefixCFOEstimator
from .propagation import Caution, ChannelSpec, Impairments, Propagation, Received

# Less than this is the rounding of a sinc's zeros.
_NO_ECHO = 1e-12
_MOST_SYMBOLS_LONG = 4


class TimeDomain(Propagation):
    """`OFDMModulator`, the taps, the oscillator and `OFDMDemodulator`.

    The taps reach the model's last path, and at least ``least_delay`` seconds. The FFT window opens where they
    interfere least. Where they still do, other symbols are sent before and after the frame.
    """

    def __init__(self, route: ChannelSpec, least_delay: float) -> None:
        model, statistics, grid, precision = route.model, route.statistics, route.grid, route.precision
        prefix, size = grid.cyclic_prefix_length, grid.fft_size
        if statistics is not None and statistics.is_memoryless:
            raise ValueError(NO_TAPS)
        last = statistics.last_delay if statistics else least_delay * grid.bandwidth
        if max(last, least_delay * grid.bandwidth * (statistics is None)) > _MOST_SYMBOLS_LONG * (size + prefix):
            raise ValueError(
                f"The channel lasts {last:.3g} samples, more than {_MOST_SYMBOLS_LONG} OFDM symbols. Delays are in "
                "seconds, and bandwidths and spacings in Hz."
            )
        # Taps on the sample grid are the discrete-time channel themselves, and need no sinc tails.
        on_grid = isinstance(model, StaticTaps) and (
            not model.tap_delays.any() or math.isclose(model.bandwidth, grid.bandwidth)
        )
        lags = (
            (0, int(model.tap_delays.max()))
            if on_grid
            else time_lags(max(least_delay, last / grid.bandwidth), grid.bandwidth)
        )
        self._lags = np.arange(lags[0], lags[1] + 1)
        super().__init__(route, grid.num_time_samples + len(self._lags) - 1, grid.bandwidth, on_grid)

        self.window, self._path_echo = lags[0], 0.0
        if statistics is not None:
            powers = statistics.powers @ self._taps_of_paths() ** 2
            self.window = best_window(self._lags, powers, prefix, size)
            self.echo = isi_level(self._lags, powers, prefix, size, self.window)
            self.echo, self.doppler = self.echo * (self.echo > _NO_ECHO), min(statistics.doppler, 1.0)
            self._path_echo = isi_level(statistics.delays * (1 - 1e-6), statistics.powers, prefix, size)
        self._margin = (len(self._lags) - 1) * bool(self.echo or (statistics is None and len(self._lags) > prefix + 1))

        self._modulator = OFDMModulator(prefix, precision=precision)
        self._convolve = ApplyTimeChannel(
            grid.num_time_samples + 2 * self._margin, len(self._lags), precision=precision
        )
        self._demodulator = OFDMDemodulator(size, self.window, prefix, precision=precision)
        if route.correction == "prefix":
            # Skip the whole echo; if that leaves nothing, all but the sinc tails after the last path.
            skipped = lags[1] - self.window
            if skipped >= prefix > last:
                skipped = min(math.ceil(last) - self.window, prefix - 1)
            self.estimator = PrefixCFOEstimator(grid, skipped, precision=precision)
        elif route.correction == "pilots":
            self.estimator = PilotCFOEstimator(grid, l_min=self.window, precision=precision)

    def _taps_of_paths(self) -> np.ndarray:
        assert self._route.statistics is not None
        return np.sinc(self._lags - self._route.statistics.delays[:, None])

    def path_responses(self) -> np.ndarray:
        return self._taps_of_paths() @ steering_matrix(self._lags, self._grid.fft_size)

    def warnings(self) -> Iterator[Caution]:
        if (tails := self.echo - self._path_echo) > max(_NO_ECHO, self._path_echo / 10):
            yield Caution(
                tails,
                f"The sinc tails of paths between samples reach past the prefix of {self._grid.cyclic_prefix_length} "
                f"samples, and add interference {in_db(tails)}, which is above the noise. A prefix of "
                f"{math.ceil(self._route.statistics.last_delay) - 2 * self._lags[0]} would cover them.",  # type: ignore[union-attr]
            )

    def __call__(self, x: tf.Tensor, now: Impairments, fading: Any) -> Received:
        no = now.no
        h_time = self._taps(self.draw(x.shape[0] or tf.shape(x)[0]) if fading is None else fading, no)
        # From here on, sample 0 is the first that the receiver takes.
        late = self.window - self._lags[0]
        shape = [x.shape[0], *h_time.shape[1:3], self._sampling[0] - late]
        faded = self._by_oscillator(x, h_time)[..., late:]
        faded = tf.ensure_shape(faded, [shape[0], *by_oscillator(h_time).shape[1:3], shape[-1]])
        oscillator = self._oscillator(now, faded, shape[-1])
        y, cfo = at_receivers(oscillator.shift_samples(faded), h_time), oscillator.cfo
        y = tf.ensure_shape(self._awgn(y, no), shape)
        if self._route.correction != "none":
            estimate = cfo
            if self.estimator is not None:
                estimate = self.estimator(y if self._route.correction == "prefix" else self._demodulate(y))
            y, cfo = self._corrector(y, estimate), cfo - estimate
        h_time = h_time if h_time.shape[-2] == 1 else h_time[..., late:, :]
        h = time_to_effective_channel(h_time, self._grid, l_min=self._lags[0], **self._as_known(cfo, oscillator))
        return Received(self._demodulate(y), h, oscillator.cfo)

    def _taps(self, fading: Any, no: tf.Tensor) -> tf.Tensor:
        """[batch, num_rx, num_rx_ant, num_tx, 1, samples or 1, taps]."""
        if not isinstance(fading, tuple):
            places = self._route.model.tap_delays[:, None] == self._lags
            if not np.array_equal(places, np.eye(len(places))):
                fading = tf.tensordot(fading, tf.constant(places.astype(float), fading.dtype), 1)
            h_time = self._route.model.as_channel(fading[:, :, :, None])
        else:
            h_time = cir_to_time_channel(self._grid.bandwidth, *fading, *self._lags[[0, -1]].tolist())
            self._watch_for_late_paths(fading[0], fading[1], no)
        if not self._route.normalize:
            return h_time
        energy = tf.reduce_mean(tf.reduce_sum(squared_magnitude(h_time), 6, True), (2, 4, 5), True)
        return tf.math.divide_no_nan(h_time, tf.cast(tf.sqrt(energy), h_time.dtype))

    def _watch_for_late_paths(self, gains: tf.Tensor, delays: tf.Tensor, no: tf.Tensor) -> None:
        """Random delays, or a new topology, can pass what the survey saw."""
        energy = squared_magnitude(gains[..., 0])
        is_late = (
            delays if delays.shape.rank == 6 else delays[:, :, None, :, None]
        ) * self._grid.bandwidth > self._lags[-1]
        warn_if(
            tf.reduce_sum(energy * tf.cast(is_late, energy.dtype)) > tf.maximum(no / 10, 1e-9) * tf.reduce_sum(energy),
            f"Paths that are not far below the noise arrive after {self._lags[-1] / self._grid.bandwidth:.3g} s, where "
            "the taps end, and are lost. Raise maximum_delay_spread.",
        )

    def _by_oscillator(self, x: tf.Tensor, h_time: tf.Tensor) -> tf.Tensor:
        if not is_uplink(h_time):
            return self._convolved(x, h_time)
        # Sionna's block would add the users up before their oscillators, so each goes through as a frame of its own.
        taps = by_oscillator(h_time)
        (batch, num_users, num_ant), rest = lengths_of(taps)[:3], lengths_of(taps)[3:]
        apart = self._convolved(
            tf.reshape(x, [batch * num_users, 1, *x.shape[2:]]),
            tf.reshape(taps, [batch * num_users, 1, num_ant, 1, 1, *rest]),
        )
        return tf.reshape(apart, [batch, num_users, num_ant, -1])

    def _convolved(self, x: tf.Tensor, h_time: tf.Tensor) -> tf.Tensor:
        samples, margin = self._modulator(x), self._margin
        if not margin:
            return self._convolve(samples, h_time)
        before, after = self._neighbours(x[..., -1:, :])[..., -margin:], self._neighbours(x[..., :1, :])[..., :margin]
        if h_time.shape[-2] != 1:
            h_time = tf.pad(h_time, [[0, 0]] * 5 + [[margin, margin], [0, 0]])
        return self._convolve(tf.concat([before, samples, after], axis=-1), h_time)[..., margin:-margin]

    def _neighbours(self, symbol: tf.Tensor) -> tf.Tensor:
        """Samples of other frames: this OFDM symbol's spectrum with new phases, for as long as the taps last."""
        grid = self._grid
        count = -(-self._margin // (grid.fft_size + grid.cyclic_prefix_length))
        shape = [*lengths_of(symbol)[:-2], count, grid.fft_size]
        symbols = symbol * phasor(config.tf_rng.uniform(shape, 0, 2 * math.pi, symbol.dtype.real_dtype))
        return tf.ensure_shape(
            self._modulator(symbols), [*symbol.shape[:-2], count * (grid.fft_size + grid.cyclic_prefix_length)]
        )

    def _demodulate(self, y: tf.Tensor) -> tf.Tensor:
        # An echo longer than an OFDM symbol would come out as one more symbol.
        grid = self._demodulator(y[..., : self._grid.num_time_samples])
        return tf.ensure_shape(grid, [*y.shape[:3], self._grid.num_ofdm_symbols, self._grid.fft_size])
