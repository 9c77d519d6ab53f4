"""A link's way from the sent grid to the received one, in either domain, with any CFO correction."""

import math
from functools import partial
from typing import Any

import tensorflow as tf
from sionna.phy.channel import AWGN, ApplyTimeChannel, ChannelModel, cir_to_time_channel
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator, ResourceGrid

from ...system.channel.profiles import time_lags
from ..channel.effective import effective_channel, time_to_effective_channel
from ..channel.fading import StaticTaps
from ..channel.frequency_domain import CFOOFDMChannel
from ..channel.oscillator import CarrierFrequencyOffset, CFOCorrector
from ..estimation.cfo import PilotCFOEstimator, PrefixCFOEstimator


class FrequencyDomain:
    """`CFOOFDMChannel`, then the correction.

    Called with the sent grid, the noise variance, the CFO and optional taps of a `StaticTaps` model, it returns the
    received grid and the true diagonal, both after the correction.
    """

    def __init__(self, model: ChannelModel, grid: ResourceGrid, correction: str, precision: str) -> None:
        self._grid, self._correction = grid, correction
        self._channel, self._awgn = CFOOFDMChannel(model, grid, precision=precision), AWGN(precision=precision)
        self._corrector = CFOCorrector(grid, precision=precision)
        self.estimator = PilotCFOEstimator(grid, precision=precision) if correction == "pilots" else None

    def __call__(self, x: tf.Tensor, no: tf.Tensor, cfo: tf.Tensor, taps: tf.Tensor | None) -> tuple[tf.Tensor, ...]:
        if taps is None:
            response = self._channel.draw(x.shape[0] or tf.shape(x)[0])
        else:
            response = self._channel.channel_model.frequency_response(taps, self._grid)
        # One compiled link serves every CFO, and a zero one skips the FFTs.
        apply = partial(self._channel.__call__, x, h_freq=response)
        y = tf.cond(tf.reduce_any(cfo != 0), lambda: apply(cfo=cfo), apply)
        y = tf.ensure_shape(self._awgn(y, no), y.shape)
        if self._correction != "none":
            estimate = cfo if self.estimator is None else self.estimator(y)
            y, cfo = self._corrector(y, estimate), cfo - estimate
        return y, effective_channel(response, self._grid, cfo)


class TimeDomain:
    """The same through `OFDMModulator`, the taps, `CarrierFrequencyOffset` and `OFDMDemodulator`."""

    def __init__(
        self, model: ChannelModel, grid: ResourceGrid, correction: str, precision: str, max_delay: float
    ) -> None:
        self._model, self._grid, self._correction = model, grid, correction
        # Taps on the sample grid are the discrete-time channel themselves, and need no sinc tails.
        self._on_grid = isinstance(model, StaticTaps) and (
            model.num_taps == 1 or math.isclose(model.bandwidth, grid.bandwidth)
        )
        lags: tuple[int, int] = (0, model.num_taps - 1) if self._on_grid else time_lags(max_delay, grid.bandwidth)
        self._l_min, self._l_max = lags
        echo = self._l_max - self._l_min
        self._modulator = OFDMModulator(grid.cyclic_prefix_length, precision=precision)
        self._convolve = ApplyTimeChannel(grid.num_time_samples, echo + 1, precision=precision)
        self._offset = CarrierFrequencyOffset(grid, precision=precision)
        self._awgn = AWGN(precision=precision)
        self._corrector = CFOCorrector(grid, precision=precision)
        self._demodulator = OFDMDemodulator(grid.fft_size, self._l_min, grid.cyclic_prefix_length, precision=precision)
        self.estimator: Any = None
        if correction == "prefix":
            self.estimator = PrefixCFOEstimator(grid, echo, precision=precision)
        elif correction == "pilots":
            self.estimator = PilotCFOEstimator(grid, l_min=self._l_min, precision=precision)

    def __call__(self, x: tf.Tensor, no: tf.Tensor, cfo: tf.Tensor, taps: tf.Tensor | None) -> tuple[tf.Tensor, ...]:
        h_time = self._taps(x.shape[0] or tf.shape(x)[0], taps, x.dtype)
        y = self._awgn(self._offset(self._convolve(self._modulator(x), h_time), cfo), no)
        y = tf.ensure_shape(y, [x.shape[0], *h_time.shape[1:3], self._grid.num_time_samples + h_time.shape[-1] - 1])
        if self._correction != "none":
            estimate = cfo
            if self.estimator is not None:
                estimate = self.estimator(y if self._correction == "prefix" else self._demodulate(y))
            y, cfo = self._corrector(y, estimate), cfo - estimate
        return self._demodulate(y), time_to_effective_channel(h_time, self._grid, cfo, self._l_min)

    def _demodulate(self, y: tf.Tensor) -> tf.Tensor:
        # An echo longer than an OFDM symbol would come out as one more symbol.
        grid = self._demodulator(y[..., : self._grid.num_time_samples])
        return tf.ensure_shape(grid, [*y.shape[:3], self._grid.num_ofdm_symbols, self._grid.fft_size])

    def _taps(self, batch_size: Any, taps: tf.Tensor | None, dtype: tf.DType) -> tf.Tensor:
        if self._on_grid:
            return tf.cast(self._model.taps(batch_size) if taps is None else taps, dtype)[:, :, :, None, None, None]
        bandwidth = self._grid.bandwidth
        gains, delays = self._model(batch_size, self._grid.num_time_samples + self._l_max - self._l_min, bandwidth)
        gains, delays = tf.cast(gains, dtype), tf.cast(delays, dtype.real_dtype)
        return cir_to_time_channel(bandwidth, gains, delays, self._l_min, self._l_max)
