"""The log-likelihood of every combination of points on each resource, in TensorFlow."""

import tensorflow as tf

from ..factor_graph import Graph


def log_likelihoods(
    graph: Graph, has_gain_per_stream: bool, sums: tf.Tensor, common: tf.Tensor | None, observed: tf.Tensor
) -> tf.Tensor:
    """Return ``-|y - Σ_s h_s·x_s|²`` as [K, combinations, blocks], for the arguments of `MessagePassing`.

    The index of a combination has a digit for each slot of the resource. Any common symbol is its first digit.
    """
    if has_gain_per_stream:
        table = _with_gain_per_stream(graph.num_points, sums, common, observed)
    else:
        table = _with_one_gain(sums, common, observed)
    return tf.reshape(table, [graph.num_resources, -1, observed.shape[-1]])


def _with_one_gain(sums: tf.Tensor, common: tf.Tensor | None, observed: tf.Tensor) -> tf.Tensor:
    *received, private_gain, common_gain = tf.unstack(observed[:, :, None])
    errors = [part - private_gain * points for part, points in zip(received, tf.unstack(sums[..., None]), strict=True)]
    if common is not None:
        steps = (common_gain * points for points in tf.unstack(common[..., None]))
        errors = [error[:, None] - step[:, :, None] for error, step in zip(errors, steps, strict=True)]
    return -(errors[0] ** 2 + errors[1] ** 2)


def _with_gain_per_stream(size: int, points: tf.Tensor, common: tf.Tensor | None, observed: tf.Tensor) -> tf.Tensor:
    alphabets = [None if common is None else common[:, None], *tf.split(points, points.shape[-1] // size, axis=-1)]
    num_resources, num_blocks = observed.shape[1:]
    terms = []
    for rows in tf.unstack(tf.reshape(observed, [-1, len(alphabets) + 1, 2, num_resources, 1, num_blocks])):
        real = rows[0, 0]
        imag = rows[0, 1]
        for gain, alphabet in zip(tf.unstack(rows[1:]), alphabets, strict=True):
            if alphabet is not None:
                a = alphabet[0, ..., None]
                b = alphabet[1, ..., None]
                real, imag = (
                    tf.reshape(rest[:, :, None] - faded[:, None], [num_resources, -1, num_blocks])
                    for rest, faded in ((real, gain[0] * a - gain[1] * b), (imag, gain[0] * b + gain[1] * a))
                )
        terms.append(real**2 + imag**2)
    return -tf.add_n(terms)
