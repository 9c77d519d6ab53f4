"""The edges on which expectation propagation passes its messages, and the work that they cause."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..factor_graph import Graph


class Elimination(NamedTuple):
    """Sums the stream ``pivot`` out of a joint Gaussian, which leaves the streams from ``low`` to ``high - 1``.

    The Gaussians are numbered by their depth in the recursion. Depth 0 is the resource's whole likelihood.
    """

    source: int
    target: int
    pivot: int
    low: int
    high: int


def eliminations(low: int, high: int, depth: int = 0) -> Iterator[Elimination]:
    """Yield the steps that leave each of these streams alone in turn.

    Each half of the streams is summed out once for the whole other half. So d streams cost d³ operations, and not d⁴.
    """
    if high - low < 2:
        return
    middle = (low + high) // 2
    for pivot in reversed(range(middle, high)):
        yield Elimination(depth + (pivot < high - 1), depth + 1, pivot, low, pivot)
    yield from eliminations(low, middle, depth + 1)
    for pivot in range(low, middle):
        yield Elimination(depth + (pivot > low), depth + 1, pivot, pivot + 1, high)
    yield from eliminations(middle, high, depth + 1)


class Edges:
    """The streams of each resource, in the order of `PerStreamBlocks`: any common stream, and then the users.

    Attributes:
        stream_of: The stream in each slot of each resource, [K, slots]. A spare slot has the index ``num_streams``.
        degrees: The number of streams on each resource, [K].
        first_gain: The place of the first slot's gain on the second axis of ``observed``.
    """

    def __init__(self, graph: Graph, is_joint: bool) -> None:
        self._graph = graph
        self._is_joint = is_joint
        self.size = graph.size
        self.num_streams = graph.num_users + graph.num_resources * is_joint
        self.stream_of = np.where(graph.user_of_edge < graph.num_users, graph.user_of_edge, self.num_streams)
        if is_joint:
            self.stream_of = np.column_stack([graph.num_users + np.arange(graph.num_resources), self.stream_of])
        self.degrees = graph.degrees + is_joint
        self.first_gain = 1 if is_joint else 2

    def features(self, codewords: tf.Tensor, common: tf.Tensor) -> tf.Tensor:
        """Return a, b, a², a·b and b² for each point a + i·b of each slot, [K, slots, M, 5]. ``common`` is [2, M]."""
        points = tf.cast(self._graph.by_slot(codewords), common.dtype)
        if self._is_joint:
            points = tf.concat([tf.broadcast_to(tf.transpose(common), points[:, :1].shape), points], axis=1)
        a, b = tf.unstack(points, axis=-1)
        return tf.stack([a, b, a * a, a * b, b * b], axis=-1)

    def operations(self, num_antennas: int, num_iter: int) -> int:
        """Return the number of real multiplications and additions for one block. The manual has the formula."""
        degrees = self.degrees.tolist()
        matched_filters = sum(4 * num_antennas * degree * (degree + 3) for degree in degrees)
        left = [step.high - step.low for degree in degrees for step in eliminations(0, degree)]
        at_resources = sum(52 + 28 * streams + 8 * streams**2 for streams in left)
        return matched_filters + num_iter * (sum(degrees) * (26 * self.size + 123) + at_resources)
