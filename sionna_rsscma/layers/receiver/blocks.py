"""What the front end and a multi-user detector exchange: blocks of received values, and beliefs about their symbols."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import tensorflow as tf

from ..core.compiling import stored
from ..core.logits import MOST_UNROLLED
from ..core.tensors import fit_last, lengths_of, sum_by_halves
from ..encoder import RSSCMAEncoder


class Blocks(NamedTuple):
    """Blocks of the form ``y = Σ_s h_s·x_s + CN(0, 1)``, with what is known of their symbols.

    The last two axes of every field but ``points`` are the frames and the blocks, so that operations run over long
    rows. The two subclasses say how ``observed`` holds y and the gains. A field that does not apply is None.

    Attributes:
        points: The real and imaginary parts of the common constellation, [2, M].
        observed: y and the gains in the blocks that have a private stream.
        common: The common symbols' logits with the private streams taken as noise, [K, M, frames, common blocks].
        sent: The common symbols that were sent, [2, K, frames, common blocks], for correct-decision SIC.
        common_prior: Prior logits in the shape of ``common``.
        private_prior: Prior logits of the private symbols, [J, M, frames, private blocks].
    """

    points: tf.Tensor
    observed: tf.Tensor
    common: tf.Tensor
    sent: tf.Tensor = None
    common_prior: tf.Tensor = None
    private_prior: tf.Tensor = None
    common_stored: tf.Tensor = None  # [frames, K, bits], the LLRs of earlier transmissions

    def without(self, mean: tf.Tensor, variance: tf.Tensor | None = None) -> Self:
        """Subtract the common symbols ``mean`` [2, K, frames, blocks], and count their ``variance`` as noise."""
        raise NotImplementedError

    def per_stream(self, num_slots: int) -> tf.Tensor:
        """Return ``observed`` in the form of `PerStreamBlocks`, for resources with this many slots."""
        raise NotImplementedError

    @property
    def common_posterior(self) -> tf.Tensor:
        """The common symbols' logits with their priors added."""
        return self.common if self.common_prior is None else self.common + self.common_prior

    def prior(self, is_joint: bool) -> tf.Tensor | None:
        """Return the priors of the symbols that a multi-user detector works on, or None if there are none."""
        return self.joint_prior(self.observed.shape[-1]) if is_joint else self.private_prior

    def joint_prior(self, num_blocks: int) -> tf.Tensor | None:
        """Return the priors of the J private and then the K common symbols, [J + K, M, frames, num_blocks]."""
        if self.common_prior is None:
            return None
        return tf.concat([fit_last(prior, num_blocks) for prior in (self.private_prior, self.common_prior)], 0)

    def select(self, frames: tf.Tensor, blocks: tf.Tensor) -> Self:
        """Return new frames, in which block q of frame i is block ``blocks[i, q]`` of the frame ``frames[i, q]``."""

        def picked(tensor: tf.Tensor) -> tf.Tensor:
            *leading, num_frames, width = lengths_of(tensor)
            places = (frames * width + blocks)[:, :width]
            return tf.gather(tf.reshape(tensor, [*leading, num_frames * width]), places, axis=len(leading))

        by_block = {name: field for name, field in self._asdict().items() if name != "points" and field is not None}
        return self._replace(**{name: picked(field) for name, field in by_block.items()})

    def likeliest_common(self) -> tf.Tensor:
        """Return the hard decisions on the common symbols, [2, K, frames, blocks]."""
        logits = self.common_posterior
        if logits.shape[1] > MOST_UNROLLED:
            return tf.gather(self.points, tf.argmax(logits, axis=1, output_type=tf.int32), axis=1)
        best = logits[:, 0]
        decision = self.points[:, 0, None, None, None]
        # XLA vectorises this chain of selections, but not an argmax.
        for index in range(1, self.points.shape[1]):
            decision = tf.where(logits[:, index] > best, self.points[:, index, None, None, None], decision)
            best = tf.maximum(best, logits[:, index])
        return decision

    def without_mean(self, logits: tf.Tensor) -> Self:
        """Subtract the common symbols' mean under these logits [K, M, frames, blocks]. Their variance becomes noise."""
        weights = tf.nn.softmax(logits[..., : self.observed.shape[-1]], axis=1)
        points = self.points[:, None, :, None, None]
        mean = tf.reduce_sum(weights * points, axis=2)
        deviation = points - mean[:, :, None]
        return self.without(mean, tf.reduce_sum(weights * (deviation[0] ** 2 + deviation[1] ** 2), axis=1))


class SharedGainBlocks(Blocks):
    """Blocks whose streams share one gain, so that the antennas are combined: ``u = a·x_p + b·x_c + CN(0, 1)``.

    ``observed`` is [4, K, frames, blocks], with the rows Re u, Im u, a and b. The gains a and b are real.
    """

    __slots__ = ()

    def without(self, mean: tf.Tensor, variance: tf.Tensor | None = None) -> Self:
        num_blocks = self.observed.shape[-1]
        u_real, u_imag, a, b = tf.unstack(self.observed)
        rest_real = u_real - b * fit_last(mean[0], num_blocks)
        rest_imag = u_imag - b * fit_last(mean[1], num_blocks)
        rest = tf.stack([rest_real, rest_imag, a, tf.zeros_like(b)])
        if variance is not None:
            rest *= tf.math.rsqrt(1 + b**2 * fit_last(variance, num_blocks))
        return self._replace(observed=rest)

    def per_stream(self, num_slots: int) -> tf.Tensor:
        u_real, u_imag, a, b = tf.unstack(self.observed)
        zero = tf.zeros_like(a)
        return tf.stack([[u_real, u_imag], [b, zero], *[[a, zero]] * num_slots])[None]


class PerStreamBlocks(Blocks):
    """Blocks with a gain for each stream. Each antenna has ``u = b·x_c + Σ_j g_j·x_j + CN(0, 1)``.

    ``observed`` is [antennas, 2 + slots, 2, K, frames, blocks]. Its second axis holds u, b and the g of each user on
    the resource, in the order of `Graph.user_of_edge`. Its third axis holds the real and the imaginary part.
    """

    __slots__ = ()

    def without(self, mean: tf.Tensor, variance: tf.Tensor | None = None) -> Self:
        num_blocks = self.observed.shape[-1]
        u, b, gains = tf.split(self.observed, [1, 1, -1], axis=1)
        rest = tf.concat([u - _product(b, fit_last(mean, num_blocks)), tf.zeros_like(b), gains], axis=1)
        if variance is not None:
            rest = whitened(rest, b, fit_last(variance, num_blocks))
        return self._replace(observed=rest)

    def per_stream(self, num_slots: int) -> tf.Tensor:
        return self.observed


def _product(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """Multiply complex numbers whose two parts lie along axis -4. XLA vectorises these, but not its complex type."""
    (a_real, a_imag), (b_real, b_imag) = tf.unstack(a, axis=-4), tf.unstack(b, axis=-4)
    return tf.stack([a_real * b_real - a_imag * b_imag, a_real * b_imag + a_imag * b_real], axis=-4)


def inner(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """Return ``aᴴ·b`` over the antennas, as [n, 2, K, frames, blocks], for vectors in the form of ``observed``."""
    return sum_by_halves(_product(a * np.reshape([1.0, -1.0], [2, 1, 1, 1]), b), 0)


def energy(vectors: tf.Tensor) -> tf.Tensor:
    """Return ``‖v‖²`` over the antennas, as [n, K, frames, blocks], for vectors in the form of ``observed``."""
    return sum_by_halves(vectors[:, :, 0] ** 2 + vectors[:, :, 1] ** 2, 0)


def whitened(vectors: tf.Tensor, gain: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
    """Apply ``(I + v·g·gᴴ)^(-1/2)`` over the antennas. That whitens a Gaussian interferer with the variance v.

    The vectors and the single ``gain`` g have the form of ``observed`` in `PerStreamBlocks`.
    """
    root = tf.sqrt(1 + variance * energy(gain)[0])
    if gain.shape[0] == 1:
        return vectors / root
    [along] = stored(inner(gain, vectors) * (variance / (root * (1 + root))))
    return stored(vectors - _product(gain, along))[0]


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
