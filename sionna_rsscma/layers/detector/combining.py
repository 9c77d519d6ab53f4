"""From the received grid to one whitened observation for each entry of each block."""

import numpy as np
import tensorflow as tf

from ..core.tensors import squared_magnitude
from ..frame import Frame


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
