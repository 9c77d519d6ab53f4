"""A codebook's factor graph as tables of indices, and the variants of the algorithms that work on it.

Both back ends of the detectors read these.
"""

from typing import NamedTuple

import numpy as np

from ..codebook.elimination import Order, elimination_order

# Points that are this close, for a codebook of unit energy, differ by the rounding of double precision alone.
_SAME_POINT = 1e-14


class Graph:
    """The edges of a factor graph, in a table with a row for each resource and a slot for each of its users.

    A resource with fewer users than the others has spare slots, which belong to a silent user with the index J.

    If the codewords [J, M, K] are given, they must not change later. Symbols that put the same point on a resource then
    share one entry of the messages on that edge, which saves work.

    Attributes:
        user_of_edge: The user in each slot of each resource, [K, max_degree]. The edges are numbered row by row.
        edges_of_user: The edges of each user, [J, most].
        other_edges: For each edge, the other edges of its user, [edges, most].
        num_points: The number of entries of each message.
        point_of: The entry of each symbol on each edge, [edges, M].
        symbols_of: The symbols of each entry, [edges, num_points, most]. The index M fills up the short rows.

    Example:
        >>> Graph(np.array([[1, 1, 0], [0, 0, 1]]), size=4).user_of_edge.tolist()
        [[0, 1], [2, 3]]
    """

    def __init__(self, factor_graph: np.ndarray, size: int, codewords: np.ndarray | None = None) -> None:
        self._factor_graph = factor_graph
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
        members = [np.flatnonzero(row == point) for row in self.point_of for point in range(self.num_points)]
        self.symbols_of = padded_rows(members, size).reshape(self.num_edges, self.num_points, -1)

    def num_variables(self, is_joint: bool) -> int:
        """Return the number of symbols to detect: the J private ones, and with ``is_joint`` the K common ones too."""
        return self.num_users + self.num_resources * is_joint

    def order(self, is_joint: bool) -> Order:
        """Return the steps in which exact detection eliminates those symbols."""
        return elimination_order(self._factor_graph, self.size, is_joint)


class Variant(NamedTuple):
    """One form of the message passing algorithm (MPA), or of exact detection, which has no iterations.

    Attributes:
        exact: Use sum-product. If False, use max-log.
        num_iter: The number of iterations. With 0, each resource sums over equally likely private points.
        has_gain_per_stream: Each stream has its own gain on each antenna. Otherwise all streams share one real gain.
        is_joint: Sum over a common symbol on each resource. Otherwise the common stream's gain is ignored.
        gives_llrs: Return the LLRs of a symbol's bits in place of its logits. Only the MPA's kernel can do that.
    """

    exact: bool
    num_iter: int
    has_gain_per_stream: bool
    is_joint: bool = False
    gives_llrs: bool = False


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
