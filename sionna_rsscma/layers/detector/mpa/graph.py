"""The factor graph as index tables."""

import numpy as np
import tensorflow as tf


class Graph:
    """Edges in a [K, max degree] table. The spare slots of a resource with fewer users belong to a silent user J."""

    def __init__(self, factor_graph: np.ndarray, size: int) -> None:
        self.size = size
        self.num_resources, self.num_users = factor_graph.shape
        self.degrees = factor_graph.sum(axis=1)
        self.max_degree = int(self.degrees.max())
        self.user_of_edge = _padded([np.flatnonzero(row) for row in factor_graph], self.num_users)
        self.num_edges = self.user_of_edge.size
        users = self.user_of_edge.ravel()
        edges = [np.flatnonzero(users == user) for user in range(self.num_users)]
        # In these two tables, the index num_edges stands for a message that says nothing.
        self.edges_of_user = _padded(edges, self.num_edges)
        self.other_edges = _padded(
            [np.setdiff1d(edges[user], edge) if user < self.num_users else [] for edge, user in enumerate(users)],
            self.num_edges,
        )

    def by_slot(self, codewords: tf.Tensor) -> tf.Tensor:
        """The points of each resource's users [K, max_degree, M, 2], real and imaginary, from codewords [J, M, K]."""
        parts = tf.transpose(tf.stack([tf.math.real(codewords), tf.math.imag(codewords)]), [3, 1, 2, 0])
        return tf.gather(tf.pad(parts, [[0, 0], [0, 1], [0, 0], [0, 0]]), self.user_of_edge, batch_dims=1)

    def sums(self, codewords: tf.Tensor) -> tf.Tensor:
        """Each resource's superimposed points, [2, K, M^max_degree]."""
        by_slot = self.by_slot(codewords)
        sums = by_slot[:, 0]
        for slot in range(1, self.max_degree):
            sums = tf.reshape(sums[:, :, None] + by_slot[:, slot, None], [self.num_resources, -1, 2])
        return tf.transpose(sums, [2, 0, 1])


def _padded(rows: list, filler: int) -> np.ndarray:
    table = np.full((len(rows), max(1, *map(len, rows))), filler)
    for index, row in enumerate(rows):
        table[index, : len(row)] = row
    return table
