"""The mother constellation, from which every user's codewords are made."""

import numpy as np

from ...constellation import hamming_distances, qam_points

_ROUNDS = 2
# These two bound the time for a large M. A small constellation runs out of useful swaps long before.
_MOST_SWAPS = 160
_SWAPS_TRIED = 8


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
