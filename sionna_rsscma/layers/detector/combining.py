"""Picks each block's resource elements from the received grid, and scales their noise to a variance of 1."""

import numpy as np
import tensorflow as tf

from ..core.tensors import gather_columns, lengths_of, squared_magnitude
from ..frame import Frame


def combine(frame: Frame, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
    """Combine the antennas by maximum ratio to ``u = a·x + CN(0, 1)``.

    The result is [4, K, batch·num_rx, blocks], with the rows Re u, Im u, a and a again.
    """
    limits = np.finfo(variance.dtype.as_numpy_dtype)
    gain = squared_magnitude(h)
    # Nothing is known better than its rounding. This floor keeps every likelihood finite when no = 0.
    variance = tf.maximum(variance, limits.eps**2 * (gain + squared_magnitude(y)) + limits.tiny)
    matched = tf.math.conj(h) * y
    real, imag, snr = (
        tf.reduce_sum(part / variance, axis=2) for part in (tf.math.real(matched), tf.math.imag(matched), gain)
    )
    real, imag, snr = (
        tf.transpose(gather_columns(tf.reshape(part, [-1, frame.data_mask.size]), frame.block_res.T), [1, 0, 2])
        for part in (real, imag, snr)
    )
    return tf.stack([real, imag, snr, snr]) * tf.math.rsqrt(snr + limits.eps**2)


def by_antenna(frame: Frame, signals: np.ndarray, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
    """Return y and the gains of each resource's ``signals`` [K, n], divided by the standard deviation of the noise.

    ``h`` has Sionna's axes, and the signals lie along its axis of transmitters or of streams. The result is [antennas,
    1 + n, 2, K, batch·num_rx, blocks], whose third axis holds the real and the imaginary part.
    """
    limits = np.finfo(variance.dtype.as_numpy_dtype)
    size = frame.data_mask.size
    places = frame.block_res.T
    batch, num_rx, num_ant, *grid = lengths_of(y)

    def picked(values: tf.Tensor, indices: np.ndarray) -> tf.Tensor:
        middle = values.shape[3:-2]
        whole = tf.broadcast_to(values, [batch, num_rx, num_ant, *middle, *grid])
        of_antenna = middle.num_elements() * size
        offsets = np.arange(num_ant)[:, None, None, None] * of_antenna + indices[..., None] * size + places
        rows = tf.reshape(whole, [batch * num_rx, num_ant * of_antenna])
        return tf.transpose(tf.gather(rows, offsets.astype(np.int32), axis=1), [1, 2, 3, 0, 4])

    single = np.zeros((1, len(places)), int)
    parts = [
        tf.concat([picked(part(y), single), picked(part(h), signals.T)], 1) for part in (tf.math.real, tf.math.imag)
    ]
    energy = tf.reduce_sum(parts[0] ** 2 + parts[1] ** 2, axis=1, keepdims=True)
    whitening = tf.math.rsqrt(tf.maximum(picked(variance, single), limits.eps**2 * energy + limits.tiny))
    return tf.stack([part * whitening for part in parts], axis=2)
