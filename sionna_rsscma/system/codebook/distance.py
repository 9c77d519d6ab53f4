"""The minimum distance between two superimposed codewords, found without listing all pairs.

A difference of superimposed codewords is a sum of one codeword difference from each user. A beam search finds short
sums, and is often complete. If it is not, the users are split in two halves, and a k-d tree finds the sums of the
halves that come closest to cancelling. Where that is out of reach too, the beam's result is an upper bound.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .codewords import all_sums, independent_groups
from .differences import Differences, DifferenceSearch

_MAX_HALF_SUMS = 2**25
_MAX_PAIR_ENTRIES = 2**25
_MAX_SUMS_ON_A_RESOURCE = 2**16
# The partial sums of a first, quick beam search, which gives the second one a smaller radius.
_QUICK_BUDGET = 2**19
_FULL_BUDGET = 2**25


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
    from scipy.spatial import KDTree

    parts = np.ascontiguousarray(points).view(float)
    return float(KDTree(parts).query(parts, k=2)[0][:, 1].min())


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
    from scipy.spatial import KDTree

    kept = np.concatenate([sums[np.linalg.norm(sums[:, own], axis=1) < radius] for sums in _sums_up_to_sign(first)])
    radius = float(np.linalg.norm(kept, axis=1).min(initial=radius))
    tree = KDTree(np.vstack([kept, -kept, np.zeros(len(own))]).view(float), balanced_tree=False)
    for sums in _sums_up_to_sign(second):
        if radius < 1e-9:
            break
        workers = -1 if len(sums) > 10_000 else 1
        radius = min(radius, float(tree.query(sums.view(float), distance_upper_bound=radius, workers=workers)[0].min()))
    return radius
