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
# The partial sums of a first, quick beam search, which gives the second one a smaller radius.
_QUICK_BUDGET = 2**19
_FULL_BUDGET = 2**25


class Distance(NamedTuple):
    """A minimum distance. If it is not exact, it is an upper bound: two superimposed codewords are this far apart."""

    value: float
    is_exact: bool


def min_distance(codewords: np.ndarray, bound: float = math.inf, is_quick: bool = False) -> Distance:
    """Return the minimum distance for codewords [J, M, K], or ``bound`` if no distance is below it.

    With ``is_quick``, spend no more than a fraction of a second on a search that could not be exact.
    """
    is_exact = True
    # The users of OFDMA are all alike, and one search serves them.
    for group in {group.tobytes(): group for group in independent_groups(codewords)}.values():
        bound, is_group_exact = _within_group(group, bound, is_quick)
        is_exact &= is_group_exact
    return Distance(bound, is_exact or bound < 1e-9)


def _within_group(codewords: np.ndarray, bound: float, is_quick: bool) -> Distance:
    from scipy.spatial import KDTree

    for user in codewords:
        points = np.ascontiguousarray(user).view(float)
        bound = min(bound, float(KDTree(points).query(points, k=2)[0][:, 1].min()))
    if bound < 1e-9 or len(codewords) == 1:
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
