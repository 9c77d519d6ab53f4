"""The number of real multiplications and additions that the MPA needs for one block. The manual has the formulas."""

from ..factor_graph import Graph


def table_operations(graph: Graph, num_antennas: int, is_joint: bool) -> int:
    """Return the operations for the likelihoods of all combinations of points on all resources."""
    points, common = graph.num_points, graph.size if is_joint else 0
    total = 0
    for degree in graph.degrees.tolist():
        combinations = points**degree * max(common, 1)
        # Each point is multiplied by its gain. Each combination needs a difference, its squared length and a sum.
        total += 6 * num_antennas * (degree * points + common + combinations) + combinations
    return total


def mpa_operations(graph: Graph, num_antennas: int, is_joint: bool, num_iter: int) -> int:
    """Return the operations of the whole MPA. A resource sums out one user at a time, with 2 operations a term."""
    points, degrees = graph.num_points, graph.degrees.tolist()
    at_resources = sum(2 * (degree - rank + 2) * points**rank for degree in degrees for rank in range(2, degree + 1))
    user_degrees = (graph.edges_of_user < graph.num_edges).sum(axis=1).tolist()
    at_users = sum(graph.size * degree * (degree - 1) for degree in user_degrees)
    # The common symbol is summed out once before the iterations, and gets its own message after them.
    for_common = sum(4 * graph.size * points**degree for degree in degrees) if is_joint else 0
    return table_operations(graph, num_antennas, is_joint) + num_iter * (at_resources + at_users) + for_common
