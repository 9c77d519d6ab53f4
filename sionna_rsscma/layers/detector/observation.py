"""What a receiver works on, and the steps that receivers take on it."""

from typing import NamedTuple

import tensorflow as tf


class Observation(NamedTuple):
    """Each entry of each block as ``u = a·x_p + b·x_c + CN(0, 1)``, with the alphabets of x_p and x_c."""

    sums: tf.Tensor  # [2, K, n]: the private points on each resource, real and imaginary
    points: tf.Tensor  # [2, M]: the common points
    observed: tf.Tensor  # [4, K, frames, private blocks]: Re u, Im u, a and b
    common: tf.Tensor  # [K, M, frames, common blocks]: logits; None without a common layer
    sent: tf.Tensor  # [2, K, frames, common blocks]: the common symbols, for a receiver that needs the bits

    def likeliest_common(self) -> tf.Tensor:
        """The hard decisions, [2, K, frames, blocks]. XLA vectorises this chain of selections, but not an argmax."""
        best, decision = self.common[:, 0], self.points[:, 0, None, None, None]
        for index in range(1, self.points.shape[1]):
            decision = tf.where(self.common[:, index] > best, self.points[:, index, None, None, None], decision)
            best = tf.maximum(best, self.common[:, index])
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
        num_blocks = self.observed.shape[-1]

        def fitted(values: tf.Tensor) -> tf.Tensor:
            return tf.pad(values[..., :num_blocks], [[0, 0], [0, 0], [0, max(0, num_blocks - values.shape[-1])]])

        u_real, u_imag, a, b = tf.unstack(self.observed)
        rest = tf.stack([u_real - b * fitted(mean[0]), u_imag - b * fitted(mean[1]), a, tf.zeros_like(b)])
        return self._replace(observed=rest if variance is None else rest * tf.math.rsqrt(1 + b**2 * fitted(variance)))


def common_logits(observed: tf.Tensor, points: tf.Tensor, interference: tf.Tensor) -> tf.Tensor:
    """The common symbols' logits, with the private layer as Gaussian noise of this variance."""
    error = observed[:2, :, None] - observed[3, :, None] * points[:, None, :, None, None]
    return -(error[0] ** 2 + error[1] ** 2) / (1 + interference[:, None])
