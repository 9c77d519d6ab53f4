"""A link's propagation on the resource grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import tensorflow as tf

from ...system.channel.isi import in_db
from ...system.channel.profiles import steering_matrix
from ..channel.direction import at_receivers, by_oscillator
from ..channel.effective import effective_channel
from ..channel.fading import DirectFading
from ..channel.frequency_domain import frequency_response, left_out, unit_energy_scale
from ..core.grid import window_starts
from ..estimation.cfo import PilotCFOEstimator
from .propagation import NEGLIGIBLE, Caution, ChannelSpec, Impairments, Propagation, Received

# Up to this Doppler leakage, a straight line through an FFT window has its power to about 10%.
_STRAIGHT = 0.03


class FrequencyDomain(Propagation):
    """``y = Φ·(G + R·G')·x + w``, where G' is the fading's slope over an FFT window, and R a ramp over that window."""

    def __init__(self, route: ChannelSpec) -> None:
        grid, statistics = route.grid, route.statistics
        # At 1 and above, the model draws each step anew, and means it to hold for a whole OFDM symbol.
        if statistics and statistics.takes_any_steps and statistics.doppler < 1:
            self.doppler = statistics.doppler
        steps = 2 if self.doppler else 1
        uses_taps = isinstance(route.model, DirectFading)
        super().__init__(route, steps * grid.num_ofdm_symbols, steps / grid.ofdm_symbol_duration, uses_taps)
        if route.correction == "pilots":
            self.estimator = PilotCFOEstimator(grid, precision=route.precision)

    def path_responses(self) -> np.ndarray:
        assert self._route.statistics is not None
        return steering_matrix(self._route.statistics.delays, self._grid.fft_size)

    def warnings(self) -> Iterator[Caution]:
        if self._route.statistics is not None:
            for level, message in left_out(self._route.statistics, self._grid, with_doppler=not self.doppler):
                yield Caution(10 * level, message)
        if self.doppler > _STRAIGHT:
            yield Caution(
                self.doppler,
                f"Doppler leaks power {in_db(self.doppler)}. The frequency domain takes the fading to be a straight "
                'line within an OFDM symbol, which at this speed is off by 10% or more. Use domain = "time".',
            )

    def __call__(self, x: tf.Tensor, now: Impairments, fading: Any) -> Received:
        route, grid, no = self._route, self._grid, now.no
        fading = self.draw(x.shape[0] or tf.shape(x)[0]) if fading is None else fading
        if isinstance(fading, tuple):
            response = frequency_response(fading[0][..., :: 2 if self.doppler else 1], fading[1], grid)
        else:
            response = route.model.frequency_response(fading, grid)
        scale = unit_energy_scale(response) if route.normalize else None
        response = response if scale is None else response * scale
        faded = by_oscillator(response * x[:, None, None])
        if self.doppler:
            sent = x[:, None, None] if scale is None else x[:, None, None] * scale
            faded = tf.cond(
                self.doppler > NEGLIGIBLE * no, lambda: faded + self._leakage(fading[0], fading[1], sent), lambda: faded
            )
        # One compiled link serves every CFO, and a zero one skips the FFTs.
        oscillator = self._oscillator(now, faded, grid.num_time_samples)
        y, cfo = at_receivers(faded, response), oscillator.cfo
        turns = tf.reduce_any(cfo != 0) | (oscillator.phase is not None)
        y = tf.cond(turns, lambda: at_receivers(oscillator.shift_grid(faded, window_starts(grid)), response), lambda: y)
        shape = [x.shape[0], *response.shape[1:3], grid.num_ofdm_symbols, grid.fft_size]
        y = tf.ensure_shape(self._awgn(tf.ensure_shape(y, shape), no), shape)
        if route.correction != "none":
            estimate = cfo if self.estimator is None else self.estimator(y)
            y, cfo = self._corrector(y, estimate), cfo - estimate
        return Received(y, effective_channel(response, grid, **self._as_known(cfo, oscillator)), oscillator.cfo)

    def _leakage(self, gains: tf.Tensor, delays: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
        """From the gains at each OFDM symbol and half a symbol later."""
        grid, size = self._grid, self._grid.fft_size
        change = frequency_response(gains[..., 1::2] - gains[..., ::2], delays, grid)
        ramp = (np.arange(size) - (size - 1) / 2) / ((size + grid.cyclic_prefix_length) / 2)
        return tf.signal.fft(tf.signal.ifft(by_oscillator(change * x)) * tf.constant(ramp, x.dtype))
