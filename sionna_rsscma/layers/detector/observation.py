"""What a receiver works on, and the steps that receivers take on it."""

from functools import partial
from typing import Any, NamedTuple

import tensorflow as tf

from ..core.tensors import fit_last, lengths_of, squared_magnitude


class Observation(NamedTuple):
    """Each entry of each block as ``u = a·x_p + b·x_c + CN(0, 1)``, with the alphabets of x_p and x_c."""

    sums: tf.Tensor  # [2, K, n]: the private points on each resource, real and imaginary
    points: tf.Tensor  # [2, M]: the common points
    observed: tf.Tensor  # [4, K, frames, private blocks]: Re u, Im u, a and b
    common: tf.Tensor  # [K, M, frames, common blocks]: logits; None without a common layer
    sent: tf.Tensor  # [2, K, frames, common blocks]: the common symbols, for a receiver that needs the bits
    common_prior: Any = None  # logits in the shape of `common`
    private_prior: Any = None  # [J, M, frames, private blocks]

    @property
    def common_posterior(self) -> tf.Tensor:
        """The common logits with their priors."""
        return self.common if self.common_prior is None else self.common + self.common_prior

    def of_blocks(self, frames: tf.Tensor, blocks: tf.Tensor) -> "Observation":
        """As n new frames, whose block q is block ``blocks[i, q]`` of frame ``frames[i, q]``."""

        def picked(tensor: tf.Tensor) -> tf.Tensor:
            *leading, num_frames, width = lengths_of(tensor)
            places = (frames * width + blocks)[:, :width]
            return tf.gather(tf.reshape(tensor, [*leading, num_frames * width]), places, axis=len(leading))

        by_block = {name: part for name, part in self._asdict().items() if name not in ("sums", "points")}
        return self._replace(**{name: picked(part) for name, part in by_block.items() if part is not None})

    def likeliest_common(self) -> tf.Tensor:
        """The hard decisions, [2, K, frames, blocks]. XLA vectorises this chain of selections, but not an argmax."""
        logits = self.common_posterior
        best, decision = logits[:, 0], self.points[:, 0, None, None, None]
        for index in range(1, self.points.shape[1]):
            decision = tf.where(logits[:, index] > best, self.points[:, index, None, None, None], decision)
            best = tf.maximum(best, logits[:, index])
        return decision

    def moments(self, logits: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The means [2, K, frames, blocks] and variances [K, frames, blocks] of the joint blocks' common symbols."""
        weights = tf.nn.softmax(logits[..., : self.observed.shape[-1]], axis=1)
        points = self.points[:, None, :, None, None]
        mean = tf.reduce_sum(weights * points, axis=2)
        deviation = points - mean[:, :, None]
        return mean, tf.reduce_sum(weights * (deviation[0] ** 2 + deviation[1] ** 2), axis=1)

    def without(self, mean: tf.Tensor, variance: tf.Tensor | None = None) -> "Observation":
        """Subtract the common symbols from the first blocks, and count their remaining variance as noise."""
        fitted = partial(fit_last, length=self.observed.shape[-1])
        u_real, u_imag, a, b = tf.unstack(self.observed)
        rest = tf.stack([u_real - b * fitted(mean[0]), u_imag - b * fitted(mean[1]), a, tf.zeros_like(b)])
        return self._replace(observed=rest if variance is None else rest * tf.math.rsqrt(1 + b**2 * fitted(variance)))


def common_logits(observed: tf.Tensor, points: tf.Tensor, interference: tf.Tensor) -> tf.Tensor:
    """The common symbols' logits, with the private layer as Gaussian noise of this variance."""
    error = observed[:2, :, None] - observed[3, :, None] * points[:, None, :, None, None]
    return -(error[0] ** 2 + error[1] ** 2) / (1 + interference[:, None])


class UplinkObservation(Observation):
    """Each antenna as ``u = b·x_c + Σ_j g_j·x_j + CN(0, 1)``, with `sums` and `observed` as in `MessagePassing`."""

    __slots__ = ()

    def without(self, mean: tf.Tensor, variance: tf.Tensor | None = None) -> Observation:
        vectors, mean = _joined(self.observed), fit_last(tf.complex(mean[0], mean[1]), self.observed.shape[-1])
        u, b, gains = vectors[:, :1], vectors[:, 1:2], vectors[:, 2:]
        rest = tf.concat([u - b * mean, tf.zeros_like(b), gains], axis=1)
        rest = rest if variance is None else _whitened(rest, b, fit_last(variance, self.observed.shape[-1]))
        return self._replace(observed=tf.stack([tf.math.real(rest), tf.math.imag(rest)], axis=2))


def uplink_common_logits(observed: tf.Tensor, points: tf.Tensor, energies: tf.Tensor) -> tf.Tensor:
    """The same in an uplink, where each slot's user is a Gaussian interferer with these energies [K, slots]."""
    vectors = _joined(observed)
    for energy in reversed(tf.unstack(energies, axis=1)):
        vectors = _whitened(vectors[:, :-1], vectors[:, -1:], energy[:, None, None])
    error = vectors[:, 0, :, None] - vectors[:, 1, :, None] * tf.complex(points[0], points[1])[:, None, None]
    return -tf.reduce_sum(squared_magnitude(error), axis=0)


def _joined(observed: tf.Tensor) -> tf.Tensor:
    return tf.complex(observed[:, :, 0], observed[:, :, 1])


def _whitened(vectors: tf.Tensor, gain: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
    """``(I + v·g·gᴴ)^(-1/2)`` on vectors over the antennas, the first axis."""
    root = tf.sqrt(1 + variance * tf.reduce_sum(squared_magnitude(gain), axis=0))
    if gain.shape[0] == 1:
        return vectors * tf.cast(1 / root, vectors.dtype)
    along = tf.reduce_sum(tf.math.conj(gain) * vectors, axis=0)
    return vectors - gain * along * tf.cast(variance / (root * (1 + root)), vectors.dtype)
