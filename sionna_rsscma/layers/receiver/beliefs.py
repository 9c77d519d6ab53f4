"""Beliefs about the symbols, and the mean and the variance of the sent signal that follow from them."""

from collections.abc import Iterable
from typing import NamedTuple

import tensorflow as tf

from ..core.compiling import stored
from ..core.logits import MOST_UNROLLED
from ..core.tensors import fit_last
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
        frame = encoder._frame
        alphabets = (encoder.common_codewords, encoder.codewords)

        def by_signal(values: tf.Tensor, is_common: bool) -> tf.Tensor:
            added = encoder.superposition.by_signal(values, is_common)
            return fit_last(tf.transpose(added, [2, 0, 1, 3]), frame.num_blocks)

        moments = []
        streams = zip(self, alphabets, encoder.amplitudes(share), (True, False), strict=True)
        for logits, alphabet, amplitude, is_common in streams:
            if logits is not None:
                parts = (tf.cast(part(alphabet), logits.dtype) for part in (tf.math.real, tf.math.imag))
                real, imag, variance = (by_signal(one, is_common) for one in stored(*_moments(logits, *parts)))
                amplitude = tf.cast(amplitude, logits.dtype)
                moments.append((amplitude * real, amplitude * imag, amplitude**2 * variance))
        real, imag, variance = stored(*(frame.on_grid(tf.add_n(terms)) for terms in zip(*moments, strict=True)))
        return tf.complex(real, imag) + encoder.superposition.pilots, variance


def _moments(logits: tf.Tensor, x_real: tf.Tensor, x_imag: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Return the mean's two parts and the variance, each [users, K, frames, blocks], of codewords x [users, M, K]."""
    weights = tf.exp(tf.maximum(logits - tf.stop_gradient(tf.reduce_max(logits, axis=1, keepdims=True)), -60.0))
    weights /= tf.reduce_sum(weights, axis=1, keepdims=True)
    if logits.shape[1] > MOST_UNROLLED:
        # A matrix product is far quicker here. It leaves the variance of a sure symbol with a rounding error.
        parts = (x_real, x_imag, x_real**2 + x_imag**2)
        real, imag, energy = (tf.einsum("umk,umfq->ukfq", part, weights) for part in parts)
        return real, imag, tf.nn.relu(energy - real**2 - imag**2)
    weights = tf.unstack(stored(weights)[0][:, :, None], axis=1)
    reals, imags = (tf.unstack(part[..., None, None], axis=1) for part in (x_real, x_imag))

    def average(values: Iterable[tf.Tensor]) -> tf.Tensor:
        return tf.add_n([weight * value for weight, value in zip(weights, values, strict=True)])

    real, imag = average(reals), average(imags)
    return real, imag, average((a - real) ** 2 + (b - imag) ** 2 for a, b in zip(reals, imags, strict=True))
