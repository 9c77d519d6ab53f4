"""Picks each block's resource elements from the received grid, and scales their noise to a variance of 1."""

import numpy as np
import tensorflow as tf

from ..core.compiling import stored
from ..core.tensors import gather_columns, lengths_of, squared_magnitude, sum_by_halves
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
    batch, num_rx, num_ant, *grid = lengths_of(y)

    def by_entry(values: tf.Tensor) -> tf.Tensor:
        """Return [antennas, signals, K, batch·num_rx, blocks]."""
        middle = values.shape[3:-2]
        whole = tf.broadcast_to(values, [batch, num_rx, num_ant, *middle, *grid])
        entries = gather_columns(tf.reshape(whole, [-1, frame.data_mask.size]), frame.block_res.T)
        shape = [batch * num_rx, num_ant, middle.num_elements(), *frame.block_res.T.shape]
        return tf.transpose(tf.reshape(entries, shape), [1, 2, 3, 0, 4])

    def on_resources(gains: tf.Tensor) -> tf.Tensor:
        rows = signals.T * len(signals) + np.arange(len(signals))
        return tf.gather(tf.reshape(gains, [num_ant, -1, batch * num_rx, frame.num_blocks]), rows, axis=1)

    parts = stored(
        *(tf.concat([by_entry(part(y)), on_resources(by_entry(part(h)))], 1) for part in (tf.math.real, tf.math.imag))
    )
    energy = sum_by_halves(parts[0] ** 2 + parts[1] ** 2, 1)[:, None]
    whitening = tf.math.rsqrt(tf.maximum(by_entry(variance), limits.eps**2 * energy + limits.tiny))
    return tf.stack([part * whitening for part in parts], axis=2)
