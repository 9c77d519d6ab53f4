"""The inter-carrier interference (ICI) that an oscillator causes within an OFDM symbol, computed by FFTs."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..core.tensors import squared_magnitude
from ..radio.oscillator import Oscillator, window_correlation


class Leakage(NamedTuple):
    """The ICI of a batch's oscillators. Each field is a window [batch, oscillators, N], whose matrix is ``Φ/φ₀ - I``.

    The methods take values [batch, oscillators, antennas, symbols, N]. Their FFTs wait for the tensor ``earlier``.

    Attributes:
        of_power: It gives the ICI's power from the power on each subcarrier.
        of_signal: It gives the ICI of a known signal. It is None if no ICI is cancelled.
        of_phase_noise: It is ``of_power`` without the CFO. It is None without phase noise, or if no ICI is cancelled.
    """

    of_power: tf.Tensor
    of_signal: tf.Tensor = None
    of_phase_noise: tf.Tensor = None

    @classmethod
    def of(cls, cfo: tf.Tensor, phase_noise: tf.Tensor | None, l_min: tf.Tensor | None, size: int) -> "Leakage":
        """Compute the windows for the CFOs [batch, oscillators]. Cancelling the ICI needs ``l_min``."""
        dtype = tf.complex128 if cfo.dtype == tf.float64 else tf.complex64

        def off_diagonal(window: tf.Tensor) -> tf.Tensor:
            mean = tf.reduce_mean(window, axis=-1, keepdims=True)
            return tf.cast(window - mean, dtype) * tf.cast(tf.math.divide_no_nan(tf.ones_like(mean), mean), dtype)

        of_power = off_diagonal(window_correlation(cfo, size, phase_noise))
        if l_min is None:
            return cls(of_power)
        of_signal = off_diagonal(Oscillator(cfo, size).in_windows(np.zeros(1), l_min)[:, :, 0])
        if phase_noise is None:
            return cls(of_power, of_signal)
        return cls(of_power, of_signal, off_diagonal(window_correlation(tf.zeros([1, 1]), size, phase_noise)))

    def variance(self, earlier: tf.Tensor, power: tf.Tensor) -> tf.Tensor:
        """Return the ICI power ``Σ_{m≠n} E|φ_{n-m}|²·|g_m|²·E_m`` on each subcarrier n, for ``|φ₀·g|²·E``."""
        return _of_power(earlier, power, self.of_power)

    def variance_of_phase_noise(self, earlier: tf.Tensor, power: tf.Tensor) -> tf.Tensor:
        """Return what `variance` would be without the CFO."""
        return _of_power(earlier, power, self.of_phase_noise)

    def mean(self, earlier: tf.Tensor, signal: tf.Tensor) -> tf.Tensor:
        """Return the ICI ``(Φ - φ₀·I)·G·x̄`` of known symbols, for the signal ``φ₀·G·x̄``."""
        return _through(earlier, signal, self.of_signal)


def _of_power(earlier: tf.Tensor, power: tf.Tensor, window: tf.Tensor) -> tf.Tensor:
    return tf.nn.relu(tf.math.real(_through(earlier, tf.complex(power, tf.zeros_like(power)), window)))


def _through(earlier: tf.Tensor, values: tf.Tensor, window: tf.Tensor) -> tf.Tensor:
    """Multiply the values by the circulant matrix of a window.

    The result depends on ``earlier`` only so that it is computed later. XLA's FFT on a CPU blocks its thread while it
    waits for other threads of the same pool, so two FFTs at once can deadlock.
    """
    zero = tf.cast(squared_magnitude(tf.reshape(earlier, [-1])[0]) < 0, values.dtype)
    return tf.signal.fft(tf.signal.ifft(values + zero) * window[:, :, None, None])
