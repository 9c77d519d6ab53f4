"""The QAM constellation of the common stream, and the bit labels of both streams."""

import numpy as np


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
