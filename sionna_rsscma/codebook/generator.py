"""Builds an SCMA codebook of any size: a factor graph, a mother constellation, and a gain on each edge.

The gains separate the users that share a resource. Their goal is the union bound on the BER in AWGN,
``Σ_sums weight·exp(-|sum|²/T)``, over the short sums of the users' codeword differences. T stands for four times the
noise variance. The search raises the T at which the bound has a fixed value. It alternates between finding the short
sums and taking a few gradient steps that lengthen them.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .codewords import hamming_distances, qam_points
from .distance import Differences, DifferenceSearch

# The search for the graph.
_GRAPH_STEPS = 6000
# A step that adds cycles is taken this often, so that the search can leave a local minimum.
_UPHILL = 0.01

# The search for the mother constellation.
_ROUNDS = 2
# These two bound the time for a large M. A small constellation runs out of useful swaps long before.
_MOST_SWAPS = 160
_SWAPS_TRIED = 8

# The search for the gains, and the value at which it holds the union bound.
_BOUND = 1e-2
# Each of a few random starts gets some rounds, and the best one gets more.
_STARTS = 3
_FIRST_ROUNDS = 5
_LATER_ROUNDS = 15
_STEPS_A_ROUND = 8
_LARGEST_STEP = 0.1
# Uneven amplitudes on a user's edges help in AWGN, but cost product distance. This bounds their logarithms.
_LARGEST_TILT = 0.6
# A sum that is this many times as long as a user's shortest difference adds nothing to the bound.
_RADIUS = 1.5
# These bound the time: the partial sums of a search, the users and differences in it, and the entries that are kept.
_BUDGET = 2**19
_MOST_USERS_IN_A_SUM = 8
_MOST_DIFFERENCES = 257
_MOST_ENTRIES = 2**16


@lru_cache(maxsize=256)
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
    for first, second in rng.randint(resources.size, size=(_GRAPH_STEPS, 2)):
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


def mother_constellation(size: int, dimensions: int) -> np.ndarray:
    """Return M codewords with a QAM point in each dimension, [M, dimensions].

    Each dimension has all M points, in its own order. The orders lower ``Σ_{a≠b} d_H(a, b) / Π_d |x_ad - x_bd|²``,
    which is proportional to the BER of one user in Rayleigh fading at a high SNR. So they give a large product
    distance, and close codewords get labels with a small Hamming distance d_H. With several dimensions, inverting all
    bits negates a codeword.
    """
    points = qam_points(size)
    if dimensions == 1:
        return points[:, None]
    # The first bit of a QAM label is the sign of the real part, so no two points of the first half are opposite.
    points = np.concatenate([points[: size // 2], -points[: size // 2][::-1]])
    closeness = (1 - np.eye(size)) / (np.abs(points[:, None] - points) ** 2 + np.eye(size))

    def weights_beside(orders: list[np.ndarray]) -> np.ndarray:
        weights = hamming_distances(size) * np.prod([_in_order(closeness, order) for order in orders], axis=0)
        return weights / weights.max()

    orders = [np.arange(size)]
    starts = _interleavers(points)
    while len(orders) < dimensions:
        weights = weights_beside(orders)
        costs = [np.vdot(weights, _in_order(closeness, order)) for order in starts]
        orders.append(starts[np.argmin(np.log(costs).round(9))])
    for dimension in [*reversed(range(dimensions))] * _ROUNDS:
        weights = weights_beside(orders[:dimension] + orders[dimension + 1 :])
        orders[dimension] = _improved(orders[dimension], weights, closeness, _MOST_SWAPS // (_ROUNDS * dimensions))
    return points[np.transpose(orders)]


def _in_order(matrix: np.ndarray, order: np.ndarray) -> np.ndarray:
    return matrix[order][:, order]


def _interleavers(points: np.ndarray) -> list[np.ndarray]:
    """Return orders of the QAM points that move neighbours apart.

    On each axis, the L levels are odd numbers. Each order multiplies them by an odd number, modulo 2L.
    """
    levels = np.rint(np.stack([points.real, points.imag]) / np.abs(points.real).min())
    bounds = np.abs(levels).max(axis=1, keepdims=True) + 1
    orders = []
    for factor in range(1, int(bounds.max()), 2):
        moved = (factor * levels + bounds) % (2 * bounds) - bounds
        orders.append(np.argmax((moved[:, :, None] == levels[:, None]).all(axis=0), axis=1))
    return orders


def _improved(order: np.ndarray, weights: np.ndarray, closeness: np.ndarray, most_swaps: int) -> np.ndarray:
    """Swap the points of two labels, and those of their inverses, while that lowers ``Σ weights·closeness``."""
    size = len(order)
    pairs = np.array([(a, b) for a in range(size // 2) for b in range(a + 1, size - a)])
    first, second = pairs.T
    for _ in range(most_swaps):
        placed = _in_order(closeness, order)
        cost = np.vdot(weights, placed)
        # Entry [a, b] is what label a would cost with the point of label b. That gives the effect of one swap alone.
        moved = weights @ placed
        change = moved[first, second] + moved[second, first] - moved[first, first] - moved[second, second]
        change += 2 * (weights * placed)[first, second]
        for a, b in pairs[np.argsort((change / cost).round(9), kind="stable")[:_SWAPS_TRIED]]:
            swapped = order.copy()
            swapped[[a, b, ~a, ~b]] = order[[b, a, ~b, ~a]]
            if np.vdot(weights, _in_order(closeness, swapped)) < cost * (1 - 1e-9):
                order = swapped
                break
        else:
            break
    return order


class _Trial(NamedTuple):
    """Gains [J, user_degree], and the T at which their union bound has the fixed value."""

    temperature: float
    gains: np.ndarray


def _best_edge_gains(resources: np.ndarray, mother: np.ndarray) -> np.ndarray:
    """Return a complex gain for each of the users' resources, [J, user_degree]. Each user's have the energy 1."""
    optimiser = _Optimiser(resources, mother)
    # NumPy promises that this older generator gives the same numbers in every version.
    phases = np.random.RandomState(0).random_sample((_STARTS, *resources.shape))
    trials = [optimiser.improve(_constrained(np.exp(2j * np.pi * start)), _FIRST_ROUNDS) for start in phases]
    best = max(trials, key=lambda trial: trial.temperature)
    return optimiser.improve(best.gains, _LATER_ROUNDS).gains


def _constrained(gains: np.ndarray) -> np.ndarray:
    """Limit each user's tilt, and give it the energy 1. The rounding keeps a machine's last digits from growing."""
    logs = np.log(np.abs(gains))
    amplitudes = np.exp(np.clip(logs - logs.mean(axis=1, keepdims=True), -_LARGEST_TILT, _LARGEST_TILT))
    amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True)
    return (amplitudes * np.exp(1j * np.angle(gains))).round(5)


class _Optimiser:
    """Improves the gains on one factor graph, for one mother constellation."""

    def __init__(self, resources: np.ndarray, mother: np.ndarray) -> None:
        self._resources = resources
        self._mother = Differences._make(part[:_MOST_DIFFERENCES] for part in Differences.of(mother))
        self._is_on = np.eye(resources.max() + 1)[resources]  # [J, user_degree, K]
        self._search = DifferenceSearch(self._is_on.sum(axis=1) > 0, _MOST_USERS_IN_A_SUM)
        self._bits = len(resources) * np.log2(len(mother))

    def improve(self, gains: np.ndarray, num_rounds: int) -> _Trial:
        """Return the best gains that were met on the way from these."""
        mother = self._mother
        best = _Trial(0.0, gains)
        # The sums of earlier rounds stay, so that a step does not undo the one before.
        choices = np.zeros((0, len(gains)), np.int32)
        for number in range(num_rounds):
            spread = list((mother.vectors * gains[:, None]) @ self._is_on)
            radius = _RADIUS * float(np.linalg.norm(spread[0][1]))
            choices = _distinct_rows(np.vstack([choices, self._search(spread, radius, _BUDGET).choices]))
            weights = mother.counts[choices].prod(axis=1) * mother.wrong_bits[choices].sum(axis=1) / self._bits
            energies = np.sum(np.abs(self._sums(mother.vectors[choices], gains)) ** 2, axis=1)
            temperature = _temperature(energies, weights)
            if temperature > best.temperature:
                best = _Trial(temperature, gains)
            smallness = (energies / temperature - np.log(weights)).round(6)
            kept = np.argsort(smallness, kind="stable")[: _MOST_ENTRIES // gains.size]
            choices = choices[kept]
            step = _LARGEST_STEP * (1 - number / num_rounds)
            gains = self._descend(gains, mother.vectors[choices], weights[kept], temperature, step)
        return best

    def _descend(
        self, gains: np.ndarray, differences: np.ndarray, weights: np.ndarray, temperature: float, step: float
    ) -> np.ndarray:
        """Take steps of about this size, with momentum, that lower the bound over these sums."""
        velocity = np.zeros_like(gains)
        for _ in range(_STEPS_A_ROUND):
            sums = self._sums(differences, gains)
            energies = np.sum(np.abs(sums) ** 2, axis=1)
            terms = weights * np.exp((energies.min() - energies) / temperature)
            direction = np.tensordot(terms / terms.sum(), sums[:, self._resources] * differences.conj(), 1)
            direction -= gains * np.sum(direction * gains.conj(), axis=1, keepdims=True).real
            velocity += (direction / (np.sqrt(np.mean(np.abs(direction) ** 2)) + 1e-4) - velocity) / 2
            gains = _constrained(gains + step * velocity)
        return gains

    def _sums(self, differences: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return the sums [sums, K] of the users' differences of the mother constellation, [sums, J, user_degree]."""
        return np.tensordot(differences, gains[..., None] * self._is_on, 2)


def _distinct_rows(rows: np.ndarray) -> np.ndarray:
    rows = rows[np.lexsort(rows.T)]
    return rows[np.append(True, np.diff(rows, axis=0).any(axis=1))]


def _temperature(energies: np.ndarray, weights: np.ndarray) -> float:
    """Return the T at which the bound has its fixed value, by bisection on the logarithm of T."""
    low, high = -30.0, 3.0
    for _ in range(16):
        middle = (low + high) / 2
        if weights @ np.exp(-np.minimum(energies / np.exp(middle), 100)) > _BOUND:
            high = middle
        else:
            low = middle
    return float(np.exp(low))


def scma_codewords(num_users: int, num_resources: int, size: int, user_degree: int) -> np.ndarray:
    """Return codewords [J, M, K]. On its d-th resource, a user sends the mother's dimension d times the edge's gain."""
    resources = even_graph(num_users, num_resources, user_degree)
    mother = mother_constellation(size, user_degree)
    gains = _best_edge_gains(resources, mother)
    codewords = np.zeros((num_users, size, num_resources), complex)
    np.put_along_axis(codewords, resources[:, None], mother * gains[:, None], axis=2)
    return codewords
