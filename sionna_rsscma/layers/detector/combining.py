"""From the received grid to one whitened observation for each entry of each block."""

import math

import numpy as np
import tensorflow as tf

from ..core.tensors import squared_magnitude
from ..frame import Frame


def leakage_power(y: tf.Tensor, h: tf.Tensor, cfo: tf.Tensor, energy: tf.Tensor) -> tf.Tensor:
    """``Σ_{m≠n} |φ_{n-m}|²·|g_m|²·E_m`` by FFT, from the diagonal h = φ₀·g [batch, num_rx, num_rx_ant, symbols, N]."""
    size = h.shape[-1]
    # Offsets centred on zero keep the sine's argument small, and so exact.
    offsets = tf.constant(np.fft.fftfreq(size, 1 / size), cfo.dtype)
    angle = cfo[:, :, None, None, None] * (math.pi / size)
    relative = tf.math.divide_no_nan(tf.sin(angle), tf.sin(angle - offsets * (math.pi / size))) ** 2
    kernel, power = relative * (np.arange(size) > 0), squared_magnitude(h) * energy
    kernel_spectrum = _fft_after(y, kernel)
    return tf.nn.relu(tf.math.real(tf.signal.ifft(kernel_spectrum * _fft_after(kernel_spectrum, power))))


def _fft_after(earlier: tf.Tensor, values: tf.Tensor) -> tf.Tensor:
    """The FFT of real values, made to wait for another tensor.

    XLA's FFT on a CPU blocks its thread while it waits for others of the same pool, so two at once can deadlock.
    """
    zero = tf.cast(squared_magnitude(tf.reshape(earlier, [-1])[0]) < 0, values.dtype)
    return tf.signal.fft(tf.complex(values, tf.zeros_like(values) + zero))


def combine(frame: Frame, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
    """Maximum-ratio combining: Re u, Im u and a as [3, K, batch·num_rx, blocks], where ``u = a·x + CN(0, 1)``."""
    limits, gain = np.finfo(variance.dtype.as_numpy_dtype), squared_magnitude(h)
    # Nothing is known better than its rounding. This floor keeps every likelihood finite when no = 0.
    variance = tf.maximum(variance, limits.eps**2 * (gain + squared_magnitude(y)) + limits.tiny)
    matched = tf.math.conj(h) * y
    real, imag, snr = (
        tf.reduce_sum(part / variance, axis=2) for part in (tf.math.real(matched), tf.math.imag(matched), gain)
    )
    whitening = tf.math.rsqrt(snr + limits.eps**2)
    parts = [tf.reshape(part * whitening, [-1, frame.data_mask.size]) for part in (real, imag, snr)]
    return tf.stack([tf.transpose(tf.gather(part, frame.block_res.T, axis=1), [1, 0, 2]) for part in parts])
