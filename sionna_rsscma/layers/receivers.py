"""The receivers' steps between combining and the MPA: the common layer's likelihoods, and its cancellation.

Each takes ``observed`` [4, K, frames, blocks]: Re u, Im u, a and b, where ``u = a·x_p + b·x_c + CN(0, 1)``.
The common ``points`` are [2, M], and ``logits`` [K, M, frames, blocks].
"""

import tensorflow as tf


def common_logits(observed: tf.Tensor, points: tf.Tensor, interference: tf.Tensor) -> tf.Tensor:
    """The common symbols' logits, with the private layer as Gaussian noise of this variance."""
    error = observed[:2, :, None] - observed[3, :, None] * points[:, None, :, None, None]
    return -(error[0] ** 2 + error[1] ** 2) / (1 + interference[:, None])


def likeliest_points(logits: tf.Tensor, points: tf.Tensor) -> tf.Tensor:
    """The hard decisions, [2, K, frames, blocks]. XLA vectorises this chain of selections, but not an argmax."""
    best, decision = logits[:, 0], points[:, 0, None, None, None]
    for index in range(1, points.shape[1]):
        decision = tf.where(logits[:, index] > best, points[:, index, None, None, None], decision)
        best = tf.maximum(best, logits[:, index])
    return decision


def posterior_moments(logits: tf.Tensor, points: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The common symbols' means [2, K, frames, blocks] and variances [K, frames, blocks]."""
    weights, points = tf.nn.softmax(logits, axis=1), points[:, None, :, None, None]
    mean = tf.reduce_sum(weights * points, axis=2)
    deviation = points - mean[:, :, None]
    return mean, tf.reduce_sum(weights * (deviation[0] ** 2 + deviation[1] ** 2), axis=1)


def cancel(observed: tf.Tensor, mean: tf.Tensor, variance: tf.Tensor | None = None) -> tf.Tensor:
    """Subtract the common symbols from the first blocks, and count their remaining variance as noise."""
    num_blocks = observed.shape[-1]

    def fitted(values: tf.Tensor) -> tf.Tensor:
        return tf.pad(values[..., :num_blocks], [[0, 0], [0, 0], [0, max(0, num_blocks - values.shape[-1])]])

    u_real, u_imag, a, b = tf.unstack(observed)
    rest = tf.stack([u_real - b * fitted(mean[0]), u_imag - b * fitted(mean[1]), a, tf.zeros_like(b)])
    return rest if variance is None else rest * tf.math.rsqrt(1 + b**2 * fitted(variance))
