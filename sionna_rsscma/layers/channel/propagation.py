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

from ...system.channel.interference import DELAY_ROUNDING
from ..core.compiling import after, as_it_is
from ..core.tensors import (
    TensorLike,
    fit_last,
    known_value,
    lengths_of,
    phasor,
    precision_with,
    reshape_last,
    scaled,
    sum_by_halves,
    times_matrix,
)
from ..radio.oscillator import Oscillator, OscillatorEnd
from ..radio.radio import Heard, Impairments, Radio
from ..radio.samples import Symbols
from .fading import Fading, sum_of_terms
from .source import FadingSource, Windows


class Propagation:
    """Sends grids [batch, num_tx, num_tx_ant, symbols, fft_size] through the fading of a `FadingSource` and a `Radio`.

    With ``in_time_domain``, the result is the frame's time samples. Otherwise only the FFT windows are formed. Fading
    that is constant within a symbol then acts on the subcarriers, and needs no FFT at all without ISI and a CFO.
    ``windows`` replaces the source's own, for a signal with another number of OFDM symbols.

    The private methods give the signal of each oscillator, [batch, oscillators, num_rx_ant, symbols, n].
    """

    def __init__(
        self, source: FadingSource, end: OscillatorEnd, in_time_domain: bool = False, windows: Windows | None = None
    ) -> None:
        self._windows = windows or source.windows
        grid = self._windows.grid
        self._end = end
        self._in_time_domain = in_time_domain
        self._num_previous = source.num_previous
        self._size = grid.fft_size
        self._radio = Radio(end, grid.fft_size, precision_with(source.cdtype))
        self._tail = math.ceil(source.channel.profile.max_delay * grid.bandwidth - DELAY_ROUNDING)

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
        if self._in_time_domain:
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
        if not self._in_time_domain:
            return signal
        grid = self._windows.grid
        # Multipath that lasts longer than an OFDM symbol would come out as one more symbol.
        y = Symbols.of(grid).demodulated(signal[..., : grid.num_time_samples])
        return tf.ensure_shape(y, [*signal.shape[:3], grid.num_ofdm_symbols, grid.fft_size])

    def _whole_frame(self, x: tf.Tensor, fading: Fading) -> tf.Tensor:
        """Return the faded samples of the frame, on one axis.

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
            isi = self._isi(after(signal, x), *late_paths, fading.offsets, fading.basis)
            return signal + transform(isi) if isi.shape.rank else signal

        if known_value(late_paths[1]) is not None or fading.offsets is not None:
            return disturbed()
        is_late = tf.reduce_max(late_paths[1]) > self._windows.free_prefix + DELAY_ROUNDING
        return tf.cond(is_late, disturbed, lambda: signal)

    def _isi(
        self, x: tf.Tensor, gains: tf.Tensor, lags: tf.Tensor, offsets: tf.Tensor | None, basis: np.ndarray | None
    ) -> tf.Tensor:
        """Return what the paths bring of other OFDM symbols, minus what they lack of the present one.

        Wherever a path reaches past the start or the end of a symbol, the signal jumps from that symbol's sinusoids to
        those of its neighbour. A sample that the jump cuts in two gets each part by its length.
        """
        windows, size, before = self._windows, self._size, self._num_previous
        num_symbols, behind, shortest = len(windows.prefixes), int(windows.offsets[0] < 0), windows.prefixes.min()
        prefixes = np.pad(windows.prefixes, (before, behind), constant_values=shortest)
        starts = np.cumsum(prefixes + size)
        frequencies = (np.arange(size) - size // 2) / size
        others = other_symbols(x, before + behind)
        stream = tf.concat([others[..., :before, :], x, others[..., before:, :]], axis=-2)

        def rows(back: int) -> slice:
            return slice(before - back, before - back + num_symbols)

        def sent(back: int) -> tf.Tensor:
            """Return the subcarriers of the symbols that lie this far back, with their phases at the present one."""
            turned = np.exp(2j * np.pi * np.outer(starts[rows(0)] - starts[rows(back)], frequencies))
            return stream[..., rows(back), :] * tf.constant(turned, x.dtype)

        known = known_value(lags)
        are_whole = known is not None and np.abs(known - known.round()).max() < DELAY_ROUNDING
        least, most = np.add(windows.offsets, (0, np.inf) if known is None else (known.min(), known.max()))
        lags = tf.round(lags) if are_whole else lags
        if offsets is not None:
            lags += tf.cast(offsets[..., None], lags.dtype)
        # TensorFlow broadcasts over few axes only, so both factors first get all the links' axes.
        links = [*lags.shape[1:3], *x.shape[1:3]]
        repeats = [1 if have == want else want for have, want in zip(lags.shape[1:5], links, strict=True)]
        lags = tf.tile(lags, [1, *repeats, 1])[..., None, None]
        if basis is not None:
            gains = reshape_last(gains, 1, [num_symbols, len(basis)])
        total = tf.zeros([], x.dtype)
        for back in range(1 - behind, before + 1):
            # The jump lies at the start of the symbol that is one less far back.
            is_ahead, later = int(back < 1), rows(back - 1)
            since_jump = (starts[rows(0)] - starts[later] + prefixes[later])[:, None] + windows.ticks + windows.l_min
            reached = np.flatnonzero((since_jump + 1 > least if is_ahead else since_jump < most).any(axis=0))
            if not len(reached):
                continue
            ticks = slice(reached[0], reached[-1] + 1)
            jump = after(total, sent(back) - sent(back - 1))
            arriving = (self._shifted if are_whole else self._interpolated)(jump, lags, ticks)
            arriving = scaled(arriving, tf.clip_by_value(lags - since_jump[:, ticks], 0, 1) - is_ahead)
            at_ticks = gains[..., None] if basis is None else times_matrix(gains, basis[:, ticks])
            summed = self._end.by_oscillator(sum_by_halves(at_ticks * arriving, 5))
            total += tf.pad(summed, [[0, 0]] * 4 + [[ticks.start, len(windows.ticks) - ticks.stop]])
        return total

    def _interpolated(self, spectra: tf.Tensor, lags: tf.Tensor, ticks: slice) -> tf.Tensor:
        """Return some of the samples that are read of symbols [batch, num_tx, num_tx_ant, ...], after each delay."""
        ramps = phasor(-2 * np.pi * lags * ((np.arange(self._size) - self._size // 2) / self._size))
        on_links = tf.tile(spectra[:, None, None], [1, *lags.shape[1:3], 1, 1, 1, 1])
        return self._at_ticks(on_links[..., None, :, :] * ramps)[..., ticks]

    def _shifted(self, spectra: tf.Tensor, lags: tf.Tensor, ticks: slice) -> tf.Tensor:
        """Do what `_interpolated` does for whole samples, with one FFT for all paths."""
        size, lags = self._size, tf.cast(lags, tf.int32)
        num_rows = spectra.shape[1:4].num_elements()
        firsts = size * np.arange(num_rows, dtype=np.int32).reshape(*spectra.shape[1:3], 1, -1, 1)
        places = firsts + (tf.range(-self._windows.num_early, size)[ticks] - lags) % size
        flat = tf.reshape(tf.signal.ifft(spectra), [-1, num_rows * size])
        picked = tf.gather(flat, places[0], axis=1) if lags.shape[0] == 1 else tf.gather(flat, places, batch_dims=1)
        # The middle subcarrier is DC, which a plain inverse FFT does not know.
        return picked * phasor(tf.cast(lags * (size // 2) % size, spectra.dtype.real_dtype) * (2 * math.pi / size))


def other_symbols(x: tf.Tensor, count: int) -> tf.Tensor:
    """Draw OFDM symbols of the frames around the grid x. They have the spectrum of its last one, with new phases."""
    phases = config.tf_rng.uniform([*lengths_of(x)[:-2], count, x.shape[-1]], 0, 2 * math.pi, x.dtype.real_dtype)
    return x[..., -1:, :] * phasor(phases)
