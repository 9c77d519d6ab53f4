"""The minimum distance between two superimposed codewords, found without listing them all.

The difference of two superimposed codewords is a sum of one codeword difference from each user. A beam search adds one
user at a time. Once all users of a resource are in, the energy on that resource is final, and a sum that is already
too long can be dropped.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from .codewords import all_sums, hamming_distances, independent_groups

# In the ranking of partial sums, the energy on a resource that later users may still cancel counts with this weight.
_OPEN_WEIGHT = 0.25
_MAX_HALF_SUMS = 2**25
_MAX_PAIR_ENTRIES = 2**25
_MAX_DIRECT_ENTRIES = 2**14
_MAX_SUMS_ON_A_RESOURCE = 2**16
# The partial sums of a first, quick beam search, which gives the second one a smaller radius.
_QUICK_BUDGET = 2**19
_FULL_BUDGET = 2**25


class Differences(NamedTuple):
    """The distinct differences between one user's codewords. The first is zero, and the shortest ones follow.

    Attributes:
        vectors: The differences, [D, resources].
        counts: For each, the mean number of codewords that lie this far from the sent one, [D]. It is at most 1.
        wrong_bits: For each, the mean number of bits in which the two codewords' labels differ, [D].
    """

    vectors: np.ndarray
    counts: np.ndarray
    wrong_bits: np.ndarray

    @classmethod
    def of(cls, codewords: np.ndarray) -> "Differences":
        """List them for one user's codewords [M, resources]."""
        size = len(codewords)
        pairs = (codewords[:, None] - codewords).reshape(size**2, -1)
        rounded = np.ascontiguousarray(pairs).view(float).round(12) + 0.0
        keys = np.column_stack([np.sum(rounded**2, axis=1).round(9), rounded])
        order = np.lexsort(keys.T[::-1])
        starts = np.flatnonzero(np.append(True, np.diff(keys[order], axis=0).any(axis=1)))
        counts = np.diff(starts, append=len(order))
        wrong_bits = np.add.reduceat(hamming_distances(size).ravel()[order], starts) / counts
        return cls(pairs[order[starts]], counts / size, wrong_bits)


class ShortSums(NamedTuple):
    """The result of a `DifferenceSearch`.

    Attributes:
        choices: For each sum, the index of each user's difference, [sums, J].
        energies: The squared length of each sum, [sums].
        is_complete: Whether no sum within the radius can be missing, apart from those that differ only in sign.
    """

    choices: np.ndarray
    energies: np.ndarray
    is_complete: bool


class DifferenceSearch:
    """Finds short sums of one difference from each user, of which at least one is not zero.

    Args:
        graph: Whether each user sends on each resource, [J, K].
        most_users: Look only at sums in which up to this many neighbouring users have a difference.
    """

    def __init__(self, graph: np.ndarray, most_users: int | None = None) -> None:
        self._graph = graph
        # Each sum is found in the search of its first user with a difference, which leads that order.
        self._orders = [_closing_order(leader, graph)[:most_users] for leader in range(len(graph))]

    def __call__(self, differences: list[np.ndarray], radius: float, budget: int) -> ShortSums:
        """Return the sums that are shorter than the radius, as far as the budget reaches.

        Args:
            differences: Each user's `Differences.vectors`, [D, K].
            radius: The length from which a sum is left out.
            budget: About the number of partial sums to try, which sets the time. The most promising ones are kept.
        """
        width = max(1, budget // sum(len(differences[user]) for order in self._orders for user in order))
        found = [self._in_order(order, differences, radius**2, width) for order in self._orders]
        choices, energies, are_complete = zip(*found, strict=True)
        is_complete = all(are_complete) and len(self._orders[0]) == len(self._graph)
        return ShortSums(np.concatenate(choices), np.concatenate(energies), is_complete)

    def _in_order(self, order: list[int], differences: list[np.ndarray], limit: float, width: int) -> ShortSums:
        """Add these users one by one. Keep about ``width`` sums whose final energy is below ``limit``."""
        graph = self._graph
        sums = np.zeros((1, graph.shape[1]), complex)
        choices = np.zeros((1, len(graph)), np.int32)
        energies = np.zeros(1)
        is_complete = True
        for place, user in enumerate(order):
            options = np.arange(len(differences[user])) if place else _up_to_sign(differences[user])
            is_open = graph[order[place + 1 :]].sum(axis=0) > 0
            final = np.repeat(energies[:, None], len(options), axis=1)
            pending = np.sum(np.abs(sums[:, is_open & ~graph[user]]) ** 2, axis=1, keepdims=True)
            for resource in np.flatnonzero(graph[user]):
                values = sums[:, resource, None] + differences[user][options, resource]
                if is_open[resource]:
                    pending = pending + values.real**2 + values.imag**2
                else:
                    final += values.real**2 + values.imag**2
            kept = np.flatnonzero(final < limit)
            if len(kept) > width:
                is_complete = False
                # Sums that are tied but for rounding stay or go together, so that every machine keeps the same ones.
                rank = (final + _OPEN_WEIGHT * pending).ravel()[kept].round(9)
                cut = np.partition(rank, width - 1)[width - 1]
                kept = np.concatenate([kept[rank < cut], kept[rank == cut][:width]])
            parent, option = np.divmod(kept, len(options))
            sums = sums[parent] + differences[user][options[option]]
            choices = choices[parent]
            choices[:, user] = options[option]
            energies = final.ravel()[kept]
        return ShortSums(choices, energies, is_complete)


def _closing_order(leader: int, graph: np.ndarray) -> list[int]:
    """Order the users from ``leader`` on, so that the resources that have been begun are finished first."""
    order = [leader]
    waiting = list(range(leader + 1, len(graph)))
    while waiting:
        missing = np.maximum(graph[waiting].sum(axis=0), 1)
        urgency = graph[order].any(axis=0) * (2**20 // missing)
        order.append(waiting.pop(int(np.argmax(graph[waiting] @ urgency))))
    return order


def _up_to_sign(vectors: np.ndarray) -> np.ndarray:
    """Return the indices of one of d and -d, for each difference d but zero."""
    parts = np.ascontiguousarray(vectors).view(float).round(12)
    return np.flatnonzero(parts[np.arange(len(parts)), np.argmax(parts != 0, axis=1)] > 0)


class Distance(NamedTuple):
    """A minimum distance. If it is not exact, it is an upper bound: two superimposed codewords are this far apart."""

    value: float
    is_exact: bool


def min_distance(codewords: np.ndarray, bound: float = math.inf, is_quick: bool = False) -> Distance:
    """Return the minimum distance for codewords [J, M, K], or ``bound`` if no distance is below it.

    ``is_quick`` is for a tiny bound. It leaves out the longer beam search, and tries a shortcut that suits that case.
    """
    is_exact = True
    # The users of OFDMA are all alike, and one search serves them.
    for group in {group.tobytes(): group for group in independent_groups(codewords)}.values():
        bound, is_group_exact = _within_group(group, bound, is_quick)
        is_exact &= is_group_exact
    return Distance(bound, is_exact or bound < 1e-9)


def _within_group(codewords: np.ndarray, bound: float, is_quick: bool) -> Distance:
    bound = min(bound, *map(_least_spacing, codewords))
    if is_quick:
        codewords = _without_separated_users(codewords, bound)
    if bound < 1e-9 or len(codewords) < 2:
        return Distance(bound, True)
    if codewords.size * codewords.shape[1] > _MAX_PAIR_ENTRIES:
        return Distance(bound, False)
    differences = [Differences.of(user).vectors for user in codewords]
    used = np.count_nonzero(codewords, axis=1) > 0
    search = DifferenceSearch(used)
    halves = _halves(used)
    can_halve = all(math.prod(len(differences[user]) for user in half) <= _MAX_HALF_SUMS for half in halves)
    for budget in (_QUICK_BUDGET,) if is_quick else (_QUICK_BUDGET, _FULL_BUDGET):
        found = search(differences, bound, budget)
        bound = min(bound, math.sqrt(found.energies.min(initial=math.inf)))
        if found.is_complete or bound < 1e-9:
            return Distance(bound, True)
    if not can_halve:
        return Distance(bound, False)
    first, second = ([_distinct(differences[user][1:]) for user in half] for half in halves)
    return Distance(_closest_cancellation(first, second, ~used[halves[1]].any(axis=0), bound), True)


def _least_spacing(points: np.ndarray) -> float:
    """Return the least distance between two rows of complex numbers."""
    parts = np.ascontiguousarray(points).view(float)
    # Comparing all pairs of a few points is much quicker than importing SciPy's tree.
    if len(parts) * parts.size <= _MAX_DIRECT_ENTRIES:
        first, second = np.triu_indices(len(parts), 1)
        return float(np.linalg.norm(parts[first] - parts[second], axis=1).min())
    return float(scipy.spatial.KDTree(parts).query(parts, k=2)[0][:, 1].min())


def _without_separated_users(codewords: np.ndarray, bound: float) -> np.ndarray:
    """Drop the users of each resource whose sums alone lie ``bound`` apart. No shorter difference involves them."""
    for resource in range(codewords.shape[2]):
        is_on = np.count_nonzero(codewords[:, :, resource], axis=1) > 0
        if 1 < codewords.shape[1] ** int(is_on.sum()) <= _MAX_SUMS_ON_A_RESOURCE:
            sums = all_sums(list(codewords[is_on, :, resource]))
            if _least_spacing(sums[:, None]) >= bound:
                codewords = codewords[~is_on]
    return codewords


def _halves(used: np.ndarray) -> list[np.ndarray]:
    # With a resource to itself, the first half can discard most of its sums at once.
    return np.array_split(np.argsort(~used[:, used.sum(axis=0).argmax()], kind="stable"), 2)


def _distinct(rows: np.ndarray) -> np.ndarray:
    return rows[np.unique(rows.round(12) + 0.0, axis=0, return_index=True)[1]]


def _sums_up_to_sign(steps: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield, in pieces, one of s and -s for each sum s of differences in which some user's codeword changes."""
    for leader, moves in enumerate(steps):
        others = all_sums([np.vstack([user, 0 * user[:1]]) for user in steps[leader + 1 :]], moves.shape[1:])
        # The moves are sorted and symmetric, so half of them hold one of each sign.
        for move in moves[: len(moves) // 2]:
            yield move + others


def _closest_cancellation(first: list[np.ndarray], second: list[np.ndarray], own: np.ndarray, radius: float) -> float:
    kept = np.concatenate([sums[np.linalg.norm(sums[:, own], axis=1) < radius] for sums in _sums_up_to_sign(first)])
    radius = float(np.linalg.norm(kept, axis=1).min(initial=radius))
    tree = scipy.spatial.KDTree(np.vstack([kept, -kept, np.zeros(len(own))]).view(float), balanced_tree=False)
    for sums in _sums_up_to_sign(second):
        if radius < 1e-9:
            break
        workers = -1 if len(sums) > 10_000 else 1
        radius = min(radius, float(tree.query(sums.view(float), distance_upper_bound=radius, workers=workers)[0].min()))
    return radius
