"""Functions of codewords as plain arrays: bit labels, QAM, the checks of a codebook [J, M, K], and figures of merit."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import check_one_each

MAX_COMBINATIONS = 2**20
_MOST_USERS_A_RESOURCE = 64
# Published codebooks have about four digits, so points that were meant to coincide are this close.
COINCIDENT = 3e-4
# With a wider spread of the users' powers, the weakest user's entries would count as rounding errors.
WIDEST_SPREAD_DB = 80
# This is relative to the largest entry. It is large enough for files that passed through single precision.
_ROUNDING = 1e-6
# With this many directions, a peak power is right to 1e-5.
_DIRECTIONS = 1024


def bit_labels(size: int) -> np.ndarray:
    """Return the bits of each symbol index from 0 to ``size - 1``, most significant bit first.

    Args:
        size: The number of symbols M, a power of two.

    Returns:
        Zeros and ones, [M, log2(M)].

    Example:
        >>> bit_labels(4).tolist()
        [[0, 0], [0, 1], [1, 0], [1, 1]]
    """
    return (np.arange(size)[:, None] >> np.arange(size.bit_length() - 1)[::-1]) & 1


def hamming_distances(size: int) -> np.ndarray:
    """Return the number of bits in which each two symbol indices differ, as [size, size]."""
    index = np.arange(size)
    return bit_labels(size).sum(axis=1)[index[:, None] ^ index]


def qam_points(size: int) -> np.ndarray:
    """Return the Gray-labelled QAM constellation of the common stream, with a mean energy of 1.

    The order is Sionna's: the even bits of an index set the real part, and the odd bits the imaginary part. An odd
    number of bits gives BPSK for 2 points, and a rectangle otherwise, such as 4×2 for 8 points.

    Args:
        size: The number of points M, a power of two.

    Returns:
        A complex array [M].

    Example:
        >>> (qam_points(4) * 2**0.5).round().tolist()
        [(1+1j), (1-1j), (-1+1j), (-1-1j)]
    """
    signs = 1 - 2 * bit_labels(size)
    points = _gray_levels(signs[:, 0::2]) + 1j * _gray_levels(signs[:, 1::2])
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


def _gray_levels(signs: np.ndarray) -> np.ndarray:
    # Each bit reflects the axis about the level that the bits before it have reached.
    position = np.arange(signs.shape[1])
    return np.cumprod(signs, axis=1) @ ((-1.0) ** position * 2.0 ** position[::-1])


def nonzero(array: np.ndarray) -> np.ndarray:
    """Return which entries are larger than a rounding error."""
    magnitude = np.abs(array)
    return magnitude > _ROUNDING * magnitude.max()


def check_combinations(size: int, degree: int, remedy: str) -> None:
    """Raise `ValueError` if the symbols on one resource have more combinations than can be listed."""
    if size**degree > MAX_COMBINATIONS:
        raise ValueError(
            f"{degree} symbols with M = {size} on one resource make {size}^{degree} combinations, and the limit is "
            f"2^20. {remedy}"
        )


def normalised(array: ArrayLike) -> np.ndarray:
    """Check the array, and return a copy with exact zeros and a mean codeword energy of 1."""
    codewords = np.asarray(array)
    if codewords.dtype.kind not in "iufc" or codewords.ndim != 3 or not codewords.size:
        raise ValueError(
            "codewords must be numbers of shape [num_users, size, num_resources]; "
            f"got {codewords.dtype} of shape {list(codewords.shape)}."
        )
    size = codewords.shape[1]
    if size < 2 or size & (size - 1):
        raise ValueError(f"Each user has M = {size} codewords, but M must be a power of two: 2, 4, 8, ...")
    if not np.isfinite(codewords).all():
        user, index, resource = np.argwhere(~np.isfinite(codewords))[0]
        raise ValueError(
            f"Codeword {index} of user {user} is NaN or infinite on resource {resource}. Correct that entry."
        )
    used = nonzero(codewords)
    silent = np.flatnonzero(~used.any(axis=(1, 2)))
    if len(silent):
        raise ValueError(f"User {silent[0]} has no energy: all its codewords are zero. Fill them in, or drop the user.")
    if (degree := used.any(axis=1).sum(axis=0).max()) > _MOST_USERS_A_RESOURCE:
        raise ValueError(
            f"{degree} users share one resource, and the limit is {_MOST_USERS_A_RESOURCE}. Check the order of the "
            "array's axes, or use fewer users."
        )

    codewords = np.ascontiguousarray(np.where(used, codewords, 0), complex)
    peak = np.abs(codewords).max()
    scale = peak * np.sqrt(np.mean(np.sum(np.abs(codewords / peak) ** 2, axis=-1)))
    # A codebook that is saved and loaded again keeps every bit.
    return codewords if abs(scale - 1) < 1e-12 else codewords / scale


def with_powers(codewords: np.ndarray, powers_db: tuple[float, ...]) -> np.ndarray:
    """Return codewords [J, M, K] with each user's scaled by its power in dB. No powers leave them as they are."""
    if not powers_db:
        return codewords
    check_one_each("user_powers_db", powers_db, len(codewords))
    if np.ptp(powers_db) > WIDEST_SPREAD_DB:
        raise ValueError(
            f"user_powers_db spans {np.ptp(powers_db):g} dB, and the limit is {WIDEST_SPREAD_DB}. For users that are "
            "near and far, use user_gains_db."
        )
    return codewords * 10 ** (np.array(powers_db)[:, None, None] / 20)


def independent_groups(codewords: np.ndarray) -> list[np.ndarray]:
    """Split codewords [J, M, K] into groups of users that share no resource with another group.

    Each group keeps only its own resources.
    """
    groups = [codewords[users] for users in linked_users(codewords)]
    return [group[:, :, group.any(axis=(0, 1))] for group in groups]


def linked_users(codewords: np.ndarray) -> list[np.ndarray]:
    """Return the users of each of the `independent_groups`."""
    used = np.count_nonzero(codewords, axis=1) > 0
    is_linked = used @ used.T
    for _ in range(len(used).bit_length()):
        is_linked = is_linked @ is_linked
    return [np.flatnonzero(users) for users in np.unique(is_linked, axis=0)]


def all_sums(terms: list[np.ndarray], shape: tuple[int, ...] = ()) -> np.ndarray:
    """Return every sum of one row from each term, as [rows, *shape]. The row of the first term changes most slowly."""
    sums = np.zeros((1, *shape), complex)
    for term in terms:
        sums = (sums[:, None] + term).reshape(-1, *shape)
    return sums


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
