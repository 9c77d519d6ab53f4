"""What an oscillator leaks from each RE into the others of its OFDM symbol, by FFTs."""

from typing import Any

import numpy as np
import tensorflow as tf

from ..channel.oscillator import Oscillator, window_correlation
from ..core.tensors import squared_magnitude


def ici_variance(earlier: tf.Tensor, power: tf.Tensor, cfo: tf.Tensor, phase_noise: Any) -> tf.Tensor:
    """``Σ_{m≠n} E|φ_{n-m}|²·|g_m|²·E_m``, from the power ``|φ₀·g|²·E`` [batch, oscillators, antennas, symbols, N]."""
    correlation = window_correlation(cfo, power.shape[-1], phase_noise)
    return tf.nn.relu(tf.math.real(_off_diagonal(earlier, tf.complex(power, tf.zeros_like(power)), correlation)))


def mean_ici(earlier: tf.Tensor, signal: tf.Tensor, cfo: tf.Tensor, l_min: int) -> tf.Tensor:
    """``(Φ - φ₀·I)·G·x̄``, from the signal ``φ₀·G·x̄`` of that shape."""
    oscillator = Oscillator(tf.cast(cfo, tf.float64), signal.shape[-1])
    return _off_diagonal(earlier, signal, oscillator.in_windows(np.zeros(1), l_min)[:, :, 0])


def _off_diagonal(earlier: tf.Tensor, values: tf.Tensor, window: tf.Tensor) -> tf.Tensor:
    """``(Φ/φ₀ - I)·values``, for the circulant Φ of a window [batch, oscillators, N]. It waits for ``earlier``.

    XLA's FFT on a CPU blocks its thread while it waits for others of the same pool, so two at once can deadlock.
    """
    mean = tf.reduce_mean(window, axis=-1, keepdims=True)
    relative = tf.cast(tf.math.divide_no_nan(window - mean, mean), values.dtype)[:, :, None, None]
    zero = tf.cast(squared_magnitude(tf.reshape(earlier, [-1])[0]) < 0, values.dtype)
    return tf.signal.fft(tf.signal.ifft(values + zero) * relative)
