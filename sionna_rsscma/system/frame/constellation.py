"""The common layer's constellation, and the bit labels of both layers."""

import numpy as np


def bit_labels(size: int) -> np.ndarray:
    """The bits of each index, most significant first, as [size, log2(size)].

    >>> bit_labels(4).tolist()
    [[0, 0], [0, 1], [1, 0], [1, 1]]
    """
    return (np.arange(size)[:, None] >> np.arange(size.bit_length() - 1)[::-1]) & 1


def hamming_distances(size: int) -> np.ndarray:
    """The number of bits in which each two indices differ, as [size, size]."""
    index = np.arange(size)
    return bit_labels(size).sum(axis=1)[index[:, None] ^ index]


def qam_points(size: int) -> np.ndarray:
    """Gray QAM with unit energy, as [size], in Sionna's order: even bits set the real part, odd bits the imaginary.

    An odd number of bits gives BPSK (2 points) or a rectangle (4×2 for 8 points).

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
