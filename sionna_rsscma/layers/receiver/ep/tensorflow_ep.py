"""The TensorFlow back end of expectation propagation: differentiable, on any device.

The values of a message or of an answer are [slots, K, blocks].
"""

import numpy as np
import tensorflow as tf

from ...core.tensors import sum_by_halves
from ..factor_graph import padded_rows
from . import gaussians
from .edges import Edges
from .gaussians import Gaussian, Rule

_each = tf.nest.map_structure


def _joint_likelihood(edges: Edges, energies: tf.Tensor, observed: tf.Tensor) -> Gaussian:
    """Return z, [slots, K, blocks], and G, [slots, slots, K, blocks], of all streams of each resource together."""
    rows = tf.reshape(observed, [-1, edges.first_gain + edges.stream_of.shape[1], 2, *observed.shape[1:]])
    real, imag = tf.unstack(tf.concat([rows[:, :1], rows[:, edges.first_gain :]], axis=1), axis=2)
    # These are the parts of conj(g_i)·g_j, summed over the antennas, with y in the place of the first g_j.
    dot = sum_by_halves(real[:, 1:, None] * real[:, None] + imag[:, 1:, None] * imag[:, None], 0)
    cross = sum_by_halves(real[:, 1:, None] * imag[:, None] - imag[:, 1:, None] * real[:, None], 0)
    snr = tf.reduce_sum((real[:, 1:] ** 2 + imag[:, 1:] ** 2) * energies, axis=(0, 1))
    scale = 2 / tf.maximum(snr * (np.finfo(observed.dtype.as_numpy_dtype).eps / gaussians.SNR_LIMIT), 1)
    dot, cross = dot * scale, cross * scale
    return (dot[:, 0], cross[:, 0]), (dot[:, 1:], -cross[:, 1:], cross[:, 1:], dot[:, 1:])


def _without_last(joint: Gaussian, messages: Gaussian) -> Gaussian:
    """Sum the last stream out of a joint likelihood, weighted by its message."""
    z, gram = joint
    last = z[0].shape[0] - 1
    own = _each(lambda value: value[last], z), _each(lambda value: value[last, last], gram)
    mean, weight = gaussians.posterior(_each(lambda value: value[last], messages), own)
    column = _each(lambda value: value[:last, last], gram)
    weighted = _each(lambda value: value[:, None], gaussians.product(column, weight))
    return (
        gaussians.minus_applied(_each(lambda value: value[:last], z), column, mean),
        gaussians.minus_product(_each(lambda value: value[:last, :last], gram), weighted, column),
    )


def _answers(joint: Gaussian, messages: Gaussian) -> Gaussian:
    """Return each stream's likelihood, with the other streams summed out.

    Like `eliminations`, it halves the streams again and again. Here the two halves are worked on side by side, as if
    there were twice as many resources. The second copy has its streams in the opposite order.
    """
    z, gram = joint
    count = z[0].shape[0]
    if count == 1:
        return z, _each(lambda value: value[0], gram)
    half = -(-count // 2)
    z, messages = _each(lambda value: tf.concat([value, value[::-1]], axis=1), (z, messages))
    joint = z, _each(lambda value: tf.concat([value, value[::-1, ::-1]], axis=2), gram)
    for _ in range(count - half):
        joint = _without_last(joint, messages)

    def rejoined(value: tf.Tensor) -> tf.Tensor:
        first, second = tf.split(value, 2, axis=1)
        return tf.concat([first, second[: count - half][::-1]], axis=0)

    return _each(rejoined, _answers(joint, _each(lambda value: value[:half], messages)))


def tensorflow_ep(
    edges: Edges, rule: Rule, features: tf.Tensor, observed: tf.Tensor, prior: tf.Tensor | None = None
) -> tf.Tensor:
    """Return the logits [streams, M, blocks], for `Edges.features` and the rows of `PerStreamBlocks.observed`."""
    size, num_blocks = edges.size, observed.shape[-1]
    stream_of = edges.stream_of.T
    # Each is [M, slots, K, 1].
    features = tf.unstack(tf.transpose(features, [3, 2, 1, 0])[..., None])
    joint = _joint_likelihood(edges, tf.reduce_mean(features[2] + features[4], axis=0), observed)
    # The last stream is the silent one, whose belief does not matter.
    own_edges = [np.flatnonzero(stream_of.ravel() == stream) for stream in range(edges.num_streams)]
    edges_of = padded_rows([*own_edges, []], stream_of.size)
    priors = tf.zeros([size, edges.num_streams + 1, num_blocks], observed.dtype)
    if prior is not None:
        priors = tf.pad(tf.transpose(prior, [1, 0, 2]), [[0, 0], [0, 1], [0, 0]])

    def moments(logits: tf.Tensor) -> Gaussian:
        weights = tf.exp(tf.clip_by_value(logits - tf.stop_gradient(tf.reduce_max(logits, axis=0)), -60.0, 1.0))
        sums = tuple(sum_by_halves(weights * feature, 0) for feature in features)
        return gaussians.belief(sum_by_halves(weights, 0), sums, rule)

    def logits_of(answers: Gaussian) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the logits on each edge, and their sums for each stream, [M, streams + 1, blocks]."""
        factors = gaussians.coefficients(answers)
        on_edges = tf.add_n([factor * feature for factor, feature in zip(factors, features, strict=True)])
        padded = tf.pad(tf.reshape(on_edges, [size, -1, num_blocks]), [[0, 0], [0, 1], [0, 0]])
        return on_edges, tf.add_n([tf.gather(padded, column, axis=1) for column in edges_of.T])

    def iterate(messages: Gaussian, answers: Gaussian) -> tuple[Gaussian, Gaussian]:
        on_edges, by_stream = logits_of(answers)
        beliefs = moments(tf.gather(by_stream + priors, stream_of, axis=1) - (1 - rule.fraction) * on_edges)
        messages = gaussians.next_message(messages, beliefs, answers, rule)
        return messages, _answers(joint, messages)

    messages = moments(tf.gather(priors, stream_of, axis=1))
    answers = _answers(joint, messages)
    if rule.num_iter > 1:
        _, answers = tf.while_loop(lambda *_: True, iterate, (messages, answers), maximum_iterations=rule.num_iter - 1)
    logits = tf.transpose(logits_of(answers)[1][:, :-1], [1, 0, 2])
    return logits - tf.stop_gradient(tf.reduce_max(logits, axis=1, keepdims=True))
