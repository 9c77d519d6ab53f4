"""The inter-carrier interference (ICI) that an oscillator causes within an OFDM symbol, computed by FFTs."""

import numpy as np
import tensorflow as tf

from ..channel.oscillator import Oscillator, window_correlation
from ..core.tensors import squared_magnitude


def ici_variance(earlier: tf.Tensor, power: tf.Tensor, cfo: tf.Tensor, phase_noise: tf.Tensor | None) -> tf.Tensor:
    """Return the ICI power ``Σ_{m≠n} E|φ_{n-m}|²·|g_m|²·E_m`` on each subcarrier n.

    ``power`` is ``|φ₀·g|²·E``, as [batch, oscillators, antennas, symbols, N]. The FFTs wait for the tensor ``earlier``.
    """
    correlation = window_correlation(cfo, power.shape[-1], phase_noise)
    return tf.nn.relu(tf.math.real(_off_diagonal(earlier, tf.complex(power, tf.zeros_like(power)), correlation)))


def mean_ici(earlier: tf.Tensor, signal: tf.Tensor, cfo: tf.Tensor, l_min: int | tf.Tensor) -> tf.Tensor:
    """Return the ICI ``(Φ - φ₀·I)·G·x̄`` of known symbols.

    ``signal`` is ``φ₀·G·x̄``, as [batch, oscillators, antennas, symbols, N]. The FFTs wait for the tensor ``earlier``.
    """
    oscillator = Oscillator(tf.cast(cfo, tf.float64), signal.shape[-1])
    return _off_diagonal(earlier, signal, oscillator.in_windows(np.zeros(1), l_min)[:, :, 0])


def _off_diagonal(earlier: tf.Tensor, values: tf.Tensor, window: tf.Tensor) -> tf.Tensor:
    """Return ``(Φ/φ₀ - I)·values``, where Φ is the circulant matrix of a window [batch, oscillators, N].

    The result depends on ``earlier`` only so that it is computed later. XLA's FFT on a CPU blocks its thread while it
    waits for other threads of the same pool, so two FFTs at once can deadlock.
    """
    mean = tf.reduce_mean(window, axis=-1, keepdims=True)
    relative = tf.cast(tf.math.divide_no_nan(window - mean, mean), values.dtype)[:, :, None, None]
    zero = tf.cast(squared_magnitude(tf.reshape(earlier, [-1])[0]) < 0, values.dtype)
    return tf.signal.fft(tf.signal.ifft(values + zero) * relative)
