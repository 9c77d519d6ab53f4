"""Time samples as OFDM symbols: their FFT windows, their subcarriers, and their values at another sample rate."""

import math
from typing import NamedTuple

import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..core.tensors import fit_last, reshape_last, scaled


class Symbols(NamedTuple):
    """OFDM symbols with an FFT window of ``size`` samples, each after a cyclic prefix of ``prefix`` samples.

    Unlike Sionna's modulator and demodulator, one object serves any number of symbols, and keeps double precision.
    """

    size: int
    prefix: int

    @classmethod
    def of(cls, grid: ResourceGrid) -> "Symbols":
        """Return the symbols of this grid."""
        return cls(grid.fft_size, grid.cyclic_prefix_length)

    @property
    def length(self) -> int:
        """The samples of one symbol, with its cyclic prefix."""
        return self.size + self.prefix

    def windows(self, samples: tf.Tensor, allows_tail: bool = False) -> tf.Tensor:
        """Return the FFT windows of samples [..., time], as [..., symbols, size]."""
        count, tail = divmod(samples.shape[-1], self.length)
        if not count or (tail and not allows_tail):
            raise ValueError(
                f"samples must hold whole OFDM symbols of the resource_grid, each of {self.length} samples; got "
                f"{samples.shape[-1]} samples. For any other signal, leave the grid out."
            )
        return reshape_last(samples[..., : count * self.length], 1, [count, self.length])[..., self.prefix :]

    def with_prefixes(self, windows: tf.Tensor) -> tf.Tensor:
        """Return the samples [..., time] of the symbols that have these FFT windows."""
        whole = tf.concat([windows[..., self.size - self.prefix :], windows], axis=-1)
        return reshape_last(whole, 2, [windows.shape[-2] * self.length])

    def on_samples(self, values: tf.Tensor, num_samples: int) -> tf.Tensor:
        """Repeat a value of each symbol for its samples. The last symbol's value also serves any tail."""
        with_tail = tf.concat([values, values[..., -1:]], axis=-1)[..., None] + tf.zeros([self.length], values.dtype)
        return fit_last(reshape_last(with_tail, 2, [with_tail.shape[-2] * self.length]), num_samples)

    def modulated(self, grid: tf.Tensor) -> tf.Tensor:
        """Return the samples of a grid [..., symbols, size], as Sionna's `OFDMModulator` does."""
        return self.with_prefixes(scaled(tf.signal.ifft(_rolled(grid, self.size // 2)), math.sqrt(self.size)))

    def demodulated(self, samples: tf.Tensor) -> tf.Tensor:
        """Return the grid of these samples, as Sionna's `OFDMDemodulator` does."""
        spectra = scaled(tf.signal.fft(self.windows(samples)), 1 / math.sqrt(self.size))
        return _rolled(spectra, self.size - self.size // 2)


def _rolled(values: tf.Tensor, first: int) -> tf.Tensor:
    return tf.concat([values[..., first:], values[..., :first]], axis=-1)


def resampled(windows: tf.Tensor, size: int) -> tf.Tensor:
    """Return periodic signals [..., n] with ``size`` samples in a period. With fewer, the highest frequencies go."""
    old = windows.shape[-1]
    if size == old:
        return windows
    spectrum = tf.signal.fft(windows)
    negative = min(old, size) // 2
    parts = fit_last(spectrum[..., : min(old, size) - negative], size - negative), spectrum[..., old - negative :]
    return tf.signal.ifft(tf.concat([scaled(part, size / old) for part in parts], axis=-1))
