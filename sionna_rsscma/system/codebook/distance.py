"""The minimum distance between two superimposed codewords, found without listing all pairs.

A difference of superimposed codewords is a sum of one codeword difference from each user. The users are split in two
halves, and a k-d tree finds the sums of the halves that come closest to cancelling.
"""

import math
from collections.abc import Iterator

import numpy as np

from .codewords import all_sums

_MAX_HALF_SUMS = 2**25


class SearchTooLargeError(ValueError):
    """The codebook has too many differences to search."""


def min_distance(codewords: np.ndarray, bound: float = math.inf) -> float:
    """Return the minimum distance for codewords [J, M, K], or ``bound`` if no distance is below it."""
    if codewords.shape[1] ** 2 > _MAX_HALF_SUMS // codewords.shape[2]:
        raise SearchTooLargeError("The minimum distance is out of reach: each user has too many codewords.")
    pairs = np.triu_indices(codewords.shape[1], 1)
    one_way = codewords[:, pairs[0]] - codewords[:, pairs[1]]
    bound = min(bound, float(np.linalg.norm(one_way, axis=-1).min()))
    if bound < 1e-9 or len(codewords) == 1:
        return bound
    steps = [_distinct(np.concatenate([user, -user])) for user in one_way]

    # With a resource to itself, the first half can discard most of its sums at once.
    used = np.any(codewords != 0, axis=1)
    order = np.argsort(~used[:, used.sum(axis=0).argmax()], kind="stable")
    halves = np.array_split(order, 2)
    if max(math.prod(len(steps[user]) + 1 for user in half) for half in halves) > _MAX_HALF_SUMS:
        raise SearchTooLargeError(
            f"The minimum distance of {len(codewords)} users with M = {codewords.shape[1]} is out of reach: half of "
            "the users have more than 2^25 sums of differences."
        )
    own = ~used[halves[1]].any(axis=0)
    first, second = ([steps[user] for user in half] for half in halves)
    # A small radius is far cheaper to search, and large codebooks have small distances.
    for radius in (bound / 4, bound / 2, bound) if bound > 0.01 else (bound,):
        distance = _closest_cancellation(first, second, own, radius)
        if distance < radius:
            break
    return distance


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
