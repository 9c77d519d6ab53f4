"""The TensorFlow back end: log-domain messages, differentiable, on any device."""

import numpy as np
import tensorflow as tf

from ..logits import log_sum
from .graph import Graph


def tensorflow_mpa(
    graph: Graph, exact: bool, num_iter: int, sums: tf.Tensor, common: tf.Tensor | None, observed: tf.Tensor
) -> tf.Tensor:
    """Logits [variables, M, blocks], for private points [2, K, n], common points [2, M] and observed [4, K, blocks]."""
    size, degree, num_resources, num_blocks = graph.size, graph.max_degree, graph.num_resources, observed.shape[-1]

    def contract(table: tf.Tensor, message: tf.Tensor, last: bool) -> tf.Tensor:
        """Sum the last or the first symbol out of [K, combinations, blocks], weighted by [K, M, blocks]."""
        shape = [num_resources, -1, size, num_blocks] if last else [num_resources, size, -1, num_blocks]
        weighted = tf.reshape(table, shape) + (message[:, None] if last else message[:, :, None])
        return log_sum(tf.unstack(weighted, size, axis=2 if last else 1), exact)

    def multiply(to_users: tf.Tensor, factors: np.ndarray) -> tf.Tensor:
        padded = tf.pad(to_users, [[0, 1], [0, 0], [0, 0]])
        return tf.add_n([tf.gather(padded, column) for column in factors.T])

    def to_resources(to_users: tf.Tensor) -> list[tf.Tensor]:
        messages = tf.reshape(multiply(to_users, graph.other_edges), [num_resources, degree, size, num_blocks])
        return tf.unstack(messages, axis=1)

    def iterate(to_users: tf.Tensor) -> list[tf.Tensor]:
        arriving, leaving, partial = to_resources(to_users), [], table
        for slot in reversed(range(degree)):
            # Here `partial` spans the users up to this slot; those after it are summed out.
            message = partial
            for earlier in arriving[:slot]:
                message = contract(message, earlier, last=False)
            leaving.insert(0, message)
            if slot:
                partial = contract(partial, arriving[slot], last=True)
        messages = tf.reshape(tf.stack(leaving, axis=1), to_users.shape)
        return [messages - tf.stop_gradient(tf.reduce_max(messages, axis=1, keepdims=True))]

    received, private_gain, common_gain = observed[:2, :, None], observed[2, :, None], observed[3, :, None]
    error = received - private_gain * sums[..., None]
    if common is not None:
        error = error[:, :, None] - (common_gain * common[:, None, :, None])[:, :, :, None]
    full_table = -(error[0] ** 2 + error[1] ** 2)
    table = full_table if common is None else log_sum(tf.unstack(full_table, axis=1), exact)

    to_users = tf.zeros([graph.num_edges, size, num_blocks], observed.dtype)
    if num_iter:
        [to_users] = tf.while_loop(lambda _: True, iterate, [to_users], maximum_iterations=num_iter)
    logits = multiply(to_users, graph.edges_of_user)
    if common is None:
        return logits
    for message in reversed(to_resources(to_users)):
        full_table = contract(full_table, message, last=True)
    return tf.concat([logits, full_table], axis=0)
