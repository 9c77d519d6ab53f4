"""A factor graph whose resources have equally many users, as far as possible, and that has few short cycles."""

import numpy as np

_STEPS = 6000
# A step that adds cycles is taken this often, so that the search can leave a local minimum.
_UPHILL = 0.01


def even_graph(num_users: int, num_resources: int, user_degree: int) -> np.ndarray:
    """Return the resources of each user in rising order, [J, user_degree].

    The resources' numbers of users differ by at most 1. Among such graphs, a local search looks for the fewest cycles
    of length 4, then of length 6, and then of length 8. Its step lets two users swap one resource each.
    """
    resources = np.arange(num_users * user_degree).reshape(num_users, user_degree) % num_resources
    # NumPy promises that this older generator gives the same numbers in every version.
    rng = np.random.RandomState(0)
    cycles = _short_cycles(resources, num_resources)
    best = cycles, resources
    for first, second in rng.randint(resources.size, size=(_STEPS, 2)):
        swapped = resources.copy()
        swapped.flat[[first, second]] = resources.flat[[second, first]]
        if any(len(set(swapped[edge // user_degree])) < user_degree for edge in (first, second)):
            continue
        new_cycles = _short_cycles(swapped, num_resources)
        if new_cycles <= cycles or rng.random_sample() < _UPHILL:
            cycles, resources = new_cycles, swapped
            if cycles < best[0]:
                best = cycles, resources
    ordered = np.sort(best[1], axis=1)
    return ordered[np.lexsort(ordered.T[::-1])]


def _short_cycles(resources: np.ndarray, num_resources: int) -> tuple[float, float, float]:
    """Return three counts that grow with the number of cycles of length 4, 6 and 8.

    They count the closed walks of 2, 3 and 4 steps from resource to resource, where each step passes through a user.
    """
    graph = np.zeros((len(resources), num_resources))
    np.put_along_axis(graph, resources, 1, axis=1)
    one_step = graph.T @ graph
    np.fill_diagonal(one_step, 0)
    two_steps = one_step @ one_step
    return float(two_steps.trace()), float(np.vdot(two_steps, one_step)), float(np.vdot(two_steps, two_steps))
