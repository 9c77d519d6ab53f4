"""The one way from a sent grid to the receivers, which `CFOOFDMChannel` and the link share: fading, and then the radio.

Before the oscillators, sample t is ``Σ_p a_p(t)·s(t - τ_p)``, where s is the OFDM signal in continuous time. So a path
between two samples is a phase ramp on the subcarriers, and causes no inter-symbol interference (ISI) while it lies
within the cyclic prefix. The grid and the time samples come from the same code, and so give the same result.
"""

import math
from collections.abc import Callable

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.ofdm import OFDMDemodulator

from ...system.channel.interference import DELAY_ROUNDING
from ...system.settings import RadioSettings
from ..core.compiling import as_it_is
from ..core.tensors import (
    TensorLike,
    fit_last,
    known_value,
    lengths_of,
    phasor,
    precision_with,
    reshape_last,
    sum_by_halves,
    times_matrix,
)
from ..radio.oscillator import Oscillator, OscillatorEnd
from ..radio.radio import Heard, Impairments, Radio
from .fading import Fading, sum_of_terms
from .source import FadingSource


class Propagation:
    """Sends grids [batch, num_tx, num_tx_ant, symbols, fft_size] through the fading of a `FadingSource` and a `Radio`.

    The signal is formed on time samples. Where the radio allows, only the samples of the FFT windows are. Fading that
    is constant within a symbol then acts on the subcarriers, and needs no FFT at all without ISI and a CFO.

    The private methods give the signal of each oscillator, [batch, oscillators, num_rx_ant, symbols, n].
    """

    def __init__(self, source: FadingSource, settings: RadioSettings, end: OscillatorEnd) -> None:
        grid = source.windows.grid
        self._end = end
        self._windows = source.windows
        self._num_previous = source.num_previous
        self._size = grid.fft_size
        precision = precision_with(source.cdtype)
        self._radio = Radio(settings, end, grid.fft_size, precision)
        self._tail = math.ceil(source.channel.profile.max_delay * grid.bandwidth - DELAY_ROUNDING)
        if settings.needs_samples:
            self._demodulator = OFDMDemodulator(grid.fft_size, 0, grid.cyclic_prefix_length, precision=precision)

    def __call__(
        self,
        x: tf.Tensor,
        fading: Fading,
        impairments: Impairments,
        phase: TensorLike | None = None,
        always_rotate: bool = False,
    ) -> Heard:
        """Return the received samples or the received grid, which `to_grid` both takes, and the oscillators drawn.

        Unless ``always_rotate`` is set, a grid without a CFO skips the FFTs, and then has no gradient in the CFO.
        """
        receivers = [x.shape[0], *fading.gains.shape[1:3]]
        if self._radio.settings.needs_samples:
            return self._radio.on_samples(self._whole_frame(x, fading), impairments, receivers, phase)
        end, starts, l_min = self._end, self._windows.starts, self._windows.l_min
        is_steady = fading.terms is None and (fading.late_paths is None or known_value(fading.late_paths[1]) is None)
        faded = self._on_grid(x, fading) if is_steady else self._in_time(x, fading)
        oscillator = impairments.draw_oscillator(faded, self._size, int(starts[-1] + self._size), phase)

        def rotated() -> tf.Tensor:
            return oscillator.shift_grid(faded, starts, l_min, end.at_receivers)

        if not is_steady:
            y = tf.signal.fft(end.at_receivers(faded * oscillator.in_symbols(starts, l_min)[:, :, None]))
        elif always_rotate or oscillator.phase is not None:
            y = rotated()
        else:
            y = tf.cond(tf.reduce_any(oscillator.cfo != 0), rotated, lambda: end.at_receivers(faded))
        return self._radio.with_noise(y, impairments.no, [*receivers, *x.shape[3:]]), oscillator

    def to_grid(self, signal: tf.Tensor) -> tf.Tensor:
        """Return a received signal as a grid, [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size]."""
        if not self._radio.settings.needs_samples:
            return signal
        grid = self._windows.grid
        # Multipath that lasts longer than an OFDM symbol would come out as one more symbol.
        y = self._demodulator(signal[..., : grid.num_time_samples])
        return tf.ensure_shape(y, [*signal.shape[:3], grid.num_ofdm_symbols, grid.fft_size])

    def _whole_frame(self, x: tf.Tensor, fading: Fading) -> tf.Tensor:
        """Return the faded samples of the frame, on one axis, for Sionna's `OFDMDemodulator`.

        Only the samples that the receiver reads hold the signal. All cyclic prefixes must be equally long.
        """
        windows, size = self._windows, self._size
        # Sionna's modulator is unitary, and has DC in the middle of the grid.
        carrier = math.sqrt(size) * np.exp(-2j * np.pi * (size // 2) * windows.ticks / size)
        symbols = self._in_time(x, fading) * tf.constant(carrier, x.dtype)
        symbols = tf.pad(symbols, [[0, 0]] * 4 + [[windows.free_prefix, 0]])
        length = windows.grid.num_time_samples
        return fit_last(reshape_last(symbols, 2, [length]), length + self._tail)

    def effective_channel(self, fading: Fading, oscillator: Oscillator) -> tf.Tensor:
        """Return the mean of the fading times the oscillator's phasor over each FFT window, with a channel's axes."""
        windows = self._windows
        if fading.terms is None or fading.basis is None:
            return fading.gains * self._end.on_channel_axes(oscillator.diagonal(windows.starts))
        phasors = oscillator.in_symbols(windows.starts, windows.l_min)
        weights = times_matrix(phasors, fading.basis[:, windows.num_early :].T / self._size)
        flat = reshape_last(weights, 2, [fading.terms.shape[-2]])
        return sum_of_terms(fading.terms * self._end.on_channel_axes(flat), len(fading.basis))

    def _on_grid(self, x: tf.Tensor, fading: Fading) -> tf.Tensor:
        """Return the subcarriers under fading that is constant within an OFDM symbol. Without ISI, it takes no FFT."""
        steady = self._end.by_oscillator(fading.gains * x[:, None, None])
        return self._with_isi(steady, x, fading, tf.signal.fft)

    def _in_time(self, x: tf.Tensor, fading: Fading) -> tf.Tensor:
        """Return the samples that the receiver reads, as the plain inverse FFT of a grid would give them."""
        if fading.terms is None or fading.basis is None:
            samples = self._at_ticks(self._end.by_oscillator(fading.gains * x[:, None, None]))
        else:
            terms = reshape_last(fading.terms, 2, [x.shape[-2], len(fading.basis), self._size])
            parts = self._at_ticks(self._end.by_oscillator(terms * x[:, None, None, :, :, :, None]))
            samples = sum_by_halves(parts * tf.constant(fading.basis, x.dtype), 4)
        return self._with_isi(samples, x, fading, as_it_is)

    def _at_ticks(self, spectra: tf.Tensor) -> tf.Tensor:
        samples, early = tf.signal.ifft(spectra), self._windows.num_early
        return tf.concat([samples[..., -early:], samples], axis=-1) if early else samples

    def _with_isi(
        self, signal: tf.Tensor, x: tf.Tensor, fading: Fading, transform: Callable[[tf.Tensor], tf.Tensor]
    ) -> tf.Tensor:
        """Add the ISI of this draw, if it has any. ``transform`` takes the samples of the ISI to the signal's form."""
        if (late_paths := fading.late_paths) is None:
            return signal

        def disturbed() -> tf.Tensor:
            return signal + transform(self._isi(x, *late_paths, fading.basis))

        if known_value(late_paths[1]) is not None:
            return disturbed()
        is_late = tf.reduce_max(late_paths[1]) > self._windows.free_prefix + DELAY_ROUNDING
        return tf.cond(is_late, disturbed, lambda: signal)

    def _isi(self, x: tf.Tensor, gains: tf.Tensor, lags: tf.Tensor, basis: np.ndarray | None) -> tf.Tensor:
        """Return what the late paths bring of earlier OFDM symbols, minus what they lack of the present one.

        Wherever a path reaches back past the start of a symbol, the signal jumps from that symbol's sinusoids to those
        of the symbol before. A sample that the jump cuts in two gets each part by its length.
        """
        windows, size, count = self._windows, self._size, self._num_previous
        num_symbols = len(windows.prefixes)
        prefixes = np.concatenate([np.full(count, windows.prefixes.min()), windows.prefixes])
        starts = np.cumsum(prefixes + size)
        frequencies = (np.arange(size) - size // 2) / size
        # Other frames were sent before this one. Their symbols have the spectrum of its last one, with new phases.
        phases = config.tf_rng.uniform([*lengths_of(x)[:-2], count, size], 0, 2 * math.pi, x.dtype.real_dtype)
        stream = tf.concat([x[..., -1:, :] * phasor(phases), x], axis=-2)

        def sent(back: int) -> tf.Tensor:
            """Return the subcarriers of the symbols that lie this far back, with their phases at the present one."""
            rows = slice(count - back, count - back + num_symbols)
            turned = np.exp(2j * np.pi * np.outer(starts[count:] - starts[rows], frequencies))
            return stream[..., rows, :] * tf.constant(turned, x.dtype)

        # TensorFlow broadcasts over few axes only, so both factors first get all the links' axes.
        links = [*lags.shape[1:3], *x.shape[1:3]]
        repeats = [1 if have == want else want for have, want in zip(lags.shape[1:5], links, strict=True)]
        lags = tf.tile(lags, [1, *repeats, 1])[..., None, None]
        ramps = phasor(-2 * np.pi * lags * frequencies)
        arriving = 0.0
        for back in range(1, count + 1):
            jump = tf.tile((sent(back) - sent(back - 1))[:, None, None], [1, *links[:2], 1, 1, 1, 1])
            rows = slice(count - back + 1, count - back + 1 + num_symbols)
            since_jump = (starts[count:] - starts[rows] + prefixes[rows])[:, None] + windows.ticks + windows.l_min
            part = tf.clip_by_value(lags - since_jump, 0, 1)
            arriving += self._at_ticks(jump[..., None, :, :] * ramps) * tf.cast(part, x.dtype)
        at_ticks = gains[..., None]
        if basis is not None:
            at_ticks = times_matrix(reshape_last(gains, 1, [num_symbols, len(basis)]), basis)
        return self._end.by_oscillator(tf.reduce_sum(at_ticks * arriving, axis=5))
