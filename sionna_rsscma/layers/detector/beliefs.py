"""From beliefs about the symbols to the mean and the variance of what each transmitter sent on each RE."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ..core.tensors import fit_last, squared_magnitude
from ..encoder import RSSCMAEncoder


class Beliefs(NamedTuple):
    """Logits [K or J, M, frames, blocks]; None for a layer that the frame lacks."""

    common: Any
    private: Any

    def plus(self, other: "Beliefs | None") -> "Beliefs":
        """With independent ones, such as priors."""
        if other is None:
            return self
        return Beliefs._make(None if mine is None else mine + more for mine, more in zip(self, other, strict=True))

    def moments(self, encoder: RSSCMAEncoder, share: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """x̄ and v, each [frames, num_tx, num_ofdm_symbols, fft_size]. The pilots are known."""
        frame, book = encoder.frame, encoder.frame.codebook
        points = tf.complex(*tf.unstack(encoder.common_points))
        # Common symbol k is a codeword of user k, on resource k alone.
        alphabets = points[:, None] * np.eye(book.num_resources)[:, None], encoder.codewords
        means, variances = [], []
        for logits, alphabet, amplitude in zip(self, alphabets, encoder.amplitudes(share), strict=True):
            if logits is not None:
                mean, variance = _moments(logits, tf.cast(alphabet, tf.complex(logits[0], logits[0]).dtype))
                amplitude = tf.cast(amplitude, variance.dtype)
                means.append(tf.cast(amplitude, mean.dtype) * _by_transmitter(mean, encoder))
                variances.append(amplitude**2 * _by_transmitter(variance, encoder))
        return frame.on_grid(tf.add_n(means)) + frame.pilots, frame.on_grid(tf.add_n(variances))


def _moments(logits: tf.Tensor, alphabet: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """[users, K, frames, blocks] each, for codewords [users, M, K]."""
    weights = tf.exp(tf.maximum(logits - tf.stop_gradient(tf.reduce_max(logits, axis=1, keepdims=True)), -60.0))
    weights = tf.unstack((weights / tf.reduce_sum(weights, axis=1, keepdims=True))[:, :, None], axis=1)

    def average(values: tf.Tensor) -> tf.Tensor:
        return tf.add_n([weight * values[:, index, :, None, None] for index, weight in enumerate(weights)])

    mean = tf.complex(average(tf.math.real(alphabet)), average(tf.math.imag(alphabet)))
    codewords = tf.unstack(alphabet[..., None, None], axis=1)
    return mean, tf.add_n(
        [weight * squared_magnitude(one - mean) for weight, one in zip(weights, codewords, strict=True)]
    )


def _by_transmitter(values: tf.Tensor, encoder: RSSCMAEncoder) -> tf.Tensor:
    """[frames, num_tx, K, num_blocks]."""
    frame = encoder.frame
    if frame.is_uplink:
        values = tf.pad(values, [[0, frame.codebook.num_users - values.shape[0]], [0, 0], [0, 0], [0, 0]])
    else:
        values = tf.reduce_sum(values, axis=0, keepdims=True)
    return fit_last(tf.transpose(values, [2, 0, 1, 3]), frame.num_blocks)
