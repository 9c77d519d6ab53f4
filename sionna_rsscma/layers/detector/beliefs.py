"""Beliefs about the symbols, and the mean and the variance of the sent signal that follow from them."""

from typing import NamedTuple

import tensorflow as tf

from ..core.logits import MOST_UNROLLED
from ..core.tensors import fit_last, squared_magnitude
from ..encoder import RSSCMAEncoder


class Beliefs(NamedTuple):
    """The logits of the common and of the private symbols, [K or J, M, frames, blocks]. A missing stream is None."""

    common: tf.Tensor
    private: tf.Tensor

    def plus(self, other: "Beliefs | None") -> "Beliefs":
        """Combine these beliefs with independent ones, such as priors."""
        if other is None:
            return self
        return Beliefs._make(None if mine is None else mine + more for mine, more in zip(self, other, strict=True))

    def moments(self, encoder: RSSCMAEncoder, share: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the mean and the variance of the sent grid, each [frames, signals, num_ofdm_symbols, fft_size].

        The pilots are known, so they have no variance.
        """
        frame = encoder.frame
        alphabets = (encoder.common_codewords, encoder.codewords)

        def by_signal(values: tf.Tensor, is_common: bool) -> tf.Tensor:
            added = encoder.superposition.by_signal(values, is_common)
            return fit_last(tf.transpose(added, [2, 0, 1, 3]), frame.num_blocks)

        means = []
        variances = []
        streams = zip(self, alphabets, encoder.amplitudes(share), (True, False), strict=True)
        for logits, alphabet, amplitude, is_common in streams:
            if logits is not None:
                complex_type = tf.complex128 if logits.dtype == tf.float64 else tf.complex64
                mean, variance = _moments(logits, tf.cast(alphabet, complex_type))
                amplitude = tf.cast(amplitude, logits.dtype)
                means.append(tf.cast(amplitude, complex_type) * by_signal(mean, is_common))
                variances.append(amplitude**2 * by_signal(variance, is_common))
        return frame.on_grid(tf.add_n(means)) + encoder.superposition.pilots, frame.on_grid(tf.add_n(variances))


def _moments(logits: tf.Tensor, alphabet: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Return the mean and the variance, each [users, K, frames, blocks], of codewords from ``alphabet`` [users,
    M, K].
    """
    weights = tf.exp(tf.maximum(logits - tf.stop_gradient(tf.reduce_max(logits, axis=1, keepdims=True)), -60.0))
    weights /= tf.reduce_sum(weights, axis=1, keepdims=True)
    if logits.shape[1] > MOST_UNROLLED:
        # A matrix product is far quicker here. It leaves the variance of a sure symbol with a rounding error.
        parts = (tf.math.real(alphabet), tf.math.imag(alphabet), squared_magnitude(alphabet))
        real, imag, energy = (tf.einsum("umk,umfq->ukfq", part, weights) for part in parts)
        return tf.complex(real, imag), tf.nn.relu(energy - real**2 - imag**2)
    weights = tf.unstack(weights[:, :, None], axis=1)

    def average(values: tf.Tensor) -> tf.Tensor:
        return tf.add_n([weight * values[:, index, :, None, None] for index, weight in enumerate(weights)])

    mean = tf.complex(average(tf.math.real(alphabet)), average(tf.math.imag(alphabet)))
    codewords = tf.unstack(alphabet[..., None, None], axis=1)
    terms = [weight * squared_magnitude(codeword - mean) for weight, codeword in zip(weights, codewords, strict=True)]
    return mean, tf.add_n(terms)
