"""A codebook's factor graph, as tables of indices."""

import numpy as np
import tensorflow as tf

# Points that are this close, for a codebook of unit energy, differ by the rounding of double precision alone.
_SAME_POINT = 1e-14


class Graph:
    """The edges of a factor graph, in a table with a row for each resource and a slot for each of its users.

    A resource with fewer users than the others has spare slots, which belong to a silent user with the index J.

    If the codewords [J, M, K] are given, they must not change later. Symbols that put the same point on a resource then
    share one entry of the messages on that edge, which saves work. Each edge has ``num_points`` entries, and
    ``point_of`` [edges, M] gives the entry of each symbol.
    """

    def __init__(self, factor_graph: np.ndarray, size: int, codewords: np.ndarray | None = None) -> None:
        self.size = size
        self.num_resources, self.num_users = factor_graph.shape
        self.degrees = factor_graph.sum(axis=1)
        self.max_degree = int(self.degrees.max())
        self.user_of_edge = padded_rows([np.flatnonzero(row) for row in factor_graph], self.num_users)
        self.num_edges = self.user_of_edge.size
        users = self.user_of_edge.ravel()
        edges = [np.flatnonzero(users == user) for user in range(self.num_users)]
        # In these two tables, the index num_edges stands for a message that says nothing.
        self.edges_of_user = padded_rows(edges, self.num_edges)
        self.other_edges = padded_rows(
            [np.setdiff1d(edges[user], edge) if user < self.num_users else [] for edge, user in enumerate(users)],
            self.num_edges,
        )
        self.num_points = size
        self.point_of = np.tile(np.arange(size), (self.num_edges, 1))
        if codewords is not None:
            with_silent = np.concatenate([codewords, 0 * codewords[:1]])
            self.point_of = _shared_entries(with_silent[users, :, np.arange(self.num_edges) // self.max_degree])
            self.num_points = int(self.point_of.max()) + 1
        # [edges, num_points, most]: the symbols of each entry, and then M.
        members = [np.flatnonzero(row == point) for row in self.point_of for point in range(self.num_points)]
        self.symbols_of = padded_rows(members, size).reshape(self.num_edges, self.num_points, -1)

    def by_slot(self, codewords: tf.Tensor) -> tf.Tensor:
        """Return the real and imaginary parts of each resource's users' points, [K, max_degree, M, 2]."""
        parts = tf.transpose(tf.stack([tf.math.real(codewords), tf.math.imag(codewords)]), [3, 1, 2, 0])
        return tf.gather(tf.pad(parts, [[0, 0], [0, 1], [0, 0], [0, 0]]), self.user_of_edge, batch_dims=1)

    def points(self, codewords: tf.Tensor) -> tf.Tensor:
        """Return `by_slot` with one point for each entry of a message, [K, max_degree, num_points, 2]."""
        if self.num_points == self.size:
            return self.by_slot(codewords)
        symbols = self.symbols_of[..., 0].reshape(self.num_resources, self.max_degree, -1)
        return tf.gather(self.by_slot(codewords), symbols, batch_dims=2)

    def for_tables(self, codewords: tf.Tensor, has_gain_per_stream: bool) -> tf.Tensor:
        """Return the points from which the tables of likelihoods are made.

        With a gain for each stream, that is `points` with one slot after another, [2, K, max_degree·num_points]. With
        one shared gain, it is each resource's superimposed points, [2, K, num_points^max_degree].
        """
        by_slot = self.points(codewords)
        if has_gain_per_stream:
            return tf.reshape(tf.transpose(by_slot, [3, 0, 1, 2]), [2, self.num_resources, -1])
        sums = by_slot[:, 0]
        for slot in range(1, self.max_degree):
            sums = tf.reshape(sums[:, :, None] + by_slot[:, slot, None], [self.num_resources, -1, 2])
        return tf.transpose(sums, [2, 0, 1])


def _shared_entries(points: np.ndarray) -> np.ndarray:
    """Return each symbol's entry, for points [edges, M]. An edge with fewer distinct points repeats some."""
    symbols = np.arange(points.shape[1])
    firsts = np.array([np.argmax(np.abs(row[:, None] - row) <= _SAME_POINT, axis=1) for row in points])
    most = max(2, *(len(set(row)) for row in firsts))
    for row in firsts:
        split_off = np.setdiff1d(symbols, row)[: most - len(set(row))]
        row[split_off] = split_off
    return np.array([np.unique(row, return_inverse=True)[1] for row in firsts])


def padded_rows(rows: list, filler: int) -> np.ndarray:
    """Return lists of indices as the rows of a table. ``filler`` fills up the short ones."""
    table = np.full((len(rows), max(1, *map(len, rows))), filler)
    for index, row in enumerate(rows):
        table[index, : len(row)] = row
    return table
