"""The figures of merit of a codebook that need no search over the users together. Codewords are [J, M, K]."""

from collections.abc import Iterator

import numpy as np

from .codewords import COINCIDENT

# With this many directions, a peak power is right to 1e-5.
_DIRECTIONS = 1024


def _pair_distances(codewords: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the distances on each resource from one of a user's codewords to its later ones, [codewords, K]."""
    for user in codewords:
        # Relative to the user's own amplitude, so that a weak user's points do not all coincide.
        least = COINCIDENT * np.abs(user).max()
        for index in range(len(user) - 1):
            distances = np.abs(user[index + 1 :] - user[index])
            yield np.where(distances < least, 0, distances)


def diversity_order(codewords: np.ndarray) -> int:
    """Return the fewest resources on which two codewords of one user differ."""
    return min(int(np.count_nonzero(distances, axis=1).min()) for distances in _pair_distances(codewords))


def min_product_distance(codewords: np.ndarray) -> float:
    """Return the least product of two codewords' distances, over the resources on which they differ."""
    products = (
        np.prod(distances, axis=1, where=distances > 0) * distances.any(axis=1)
        for distances in _pair_distances(codewords)
    )
    return min(float(product.min()) for product in products)


def user_papr(codewords: np.ndarray) -> float:
    """Return the largest ratio of a user's peak power on a resource to its mean power on the resources that it uses."""
    powers = [np.abs(user[:, user.any(axis=0)]) ** 2 for user in codewords]
    return max(float(power.max() / power.mean()) for power in powers)


def superimposed_papr(codewords: np.ndarray) -> float:
    """Return the ratio of the peak power of the users' sum on a resource to its mean power over the resources."""
    # The sum that is farthest from zero is also the farthest in its own direction, in which each user goes its
    # farthest.
    turns = np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)[:, None, None]
    farthest = sum(np.take_along_axis(user, np.argmax((user * turns).real, axis=1), axis=0) for user in codewords)
    means = codewords.var(axis=1).sum(axis=0) + np.abs(codewords.mean(axis=1).sum(axis=0)) ** 2
    return float(np.max(np.abs(farthest) ** 2) / means.mean())
