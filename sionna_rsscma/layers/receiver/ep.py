"""Expectation propagation (EP): its detector, and its back end in TensorFlow, which is differentiable.

`kernels.gaussians` has the equations. Here, the values of a message or of an answer are [slots, K, blocks].
"""

from functools import partial

import numpy as np
import tensorflow as tf

from ...kernels import gaussians
from ...kernels.ep import Edges, eliminations, numba_ep
from ...kernels.gaussians import Gaussian, Rule
from ...kernels.graph import padded_rows
from ...system.settings import DetectorSettings
from ..core.tensors import sum_by_halves
from .block_detector import BlockDetector
from .blocks import Blocks
from .front_end import FrontEnd

# A little roundness keeps single precision exact enough where the points lie on a line. A fraction below 1 keeps EP
# from becoming sure of a wrong symbol; values from 0.5 to 0.8 give nearly the same BER.
_WIDELY_LINEAR = partial(Rule, keeps_old=False, roundness=0.005, fraction=0.7, least_determinant=0.03)
_CIRCULAR = partial(Rule, keeps_old=True, roundness=1.0, fraction=1.0, least_determinant=1e-6)
_each = tf.nest.map_structure

gaussians.at_least.register(tf.Tensor, tf.maximum)
gaussians.is_below.register(tf.Tensor, lambda value, limit: 1 - tf.cast(value >= limit, value.dtype))


class EPDetector(BlockDetector):
    """Runs EP, in which each stream sends each of its resources a Gaussian. It lists no combinations of symbols."""

    def __init__(self, front_end: FrontEnd, settings: DetectorSettings, backend: str) -> None:
        super().__init__(front_end, settings, backend)
        self._edges = {is_joint: Edges(front_end.graph, is_joint) for is_joint in (False, True)}

    def _rule(self, edges: Edges) -> Rule:
        form = _CIRCULAR if self.settings.ep_variant == "circular" else _WIDELY_LINEAR
        # A stream that is alone on its resources needs no message, and one iteration is exact.
        return form(self.settings.num_iter if edges.degrees.max() > 1 else 1, self.settings.damping)

    def logits(self, blocks: Blocks, is_joint: bool) -> tf.Tensor:
        points = tf.cast(self.front_end.points_by_slot(), blocks.points.dtype)
        if is_joint:
            points = tf.concat([tf.broadcast_to(tf.transpose(blocks.points), points[:, :1].shape), points], axis=1)
        a, b = tf.unstack(points, axis=-1)
        features = tf.stack([a, b, a * a, a * b, b * b], axis=-1)
        edges = self._edges[is_joint]
        function = partial(numba_ep if self.has_kernel else tensorflow_ep, edges, self._rule(edges))
        observed = blocks.per_stream(self.front_end.graph.max_degree)
        shape = (edges.num_streams, edges.size)
        entries = edges.stream_of.size * (edges.size + 16 * edges.stream_of.shape[1])
        return self._on_blocks(function, [features], observed, blocks.prior(is_joint), shape, entries)

    def operations(self, num_antennas: int, is_joint: bool) -> float:
        # The manual has the formula.
        edges = self._edges[is_joint]
        degrees = edges.degrees.tolist()
        matched_filters = sum(4 * num_antennas * degree * (degree + 3) for degree in degrees)
        left = [step.high - step.low for degree in degrees for step in eliminations(0, degree)]
        at_resources = sum(52 + 28 * streams + 8 * streams**2 for streams in left)
        return matched_filters + self._rule(edges).num_iter * (sum(degrees) * (26 * edges.size + 123) + at_resources)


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
    """Return the logits [streams, M, blocks], for the arguments of `numba_ep` as tensors."""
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
