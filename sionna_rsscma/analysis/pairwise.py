"""The probability that the minimum-distance rule prefers one competitor to what was sent."""

import numpy as np
from scipy.special import ndtr


def margins(d: np.ndarray, covariance: np.ndarray, interferer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the standard deviation of each competitor's metric minus the true one's.

    Their shapes are [..., E, N] and [..., 1, N].
    """
    parts = real_parts(d)
    squared_distances = np.einsum("...nk,...nk->...n", parts, parts)
    mean = squared_distances[..., None, :] + 2 * real_parts(interferer) @ parts.swapaxes(-1, -2)
    variance = 2 * np.einsum("...nk,...nk->...n", parts, real_parts(d @ covariance.swapaxes(-1, -2)))
    # Coinciding points have 0/0, and are a coin toss.
    return mean, np.sqrt(np.maximum(variance, np.finfo(float).tiny))[..., None, :]


def real_parts(z: np.ndarray) -> np.ndarray:
    """Return complex vectors [..., K] as real ones [..., 2K], so that a real dot product gives Re(aᴴb)."""
    return np.ascontiguousarray(z, complex).view(float)


def pairwise_error_probability(
    d: np.ndarray, covariance: np.ndarray, interferer: np.ndarray | None = None
) -> np.ndarray:
    """Return the probability that a competitor is nearer to the received point than the sent point is.

    It is ``Q((‖d‖² + 2·Re(dᴴr)) / √(2·dᴴRd))``, for the difference d between the two points, a known interferer r, and
    Gaussian noise with the covariance R.

    Args:
        d: The sent point minus each of N competitors, after the channel, [..., N, K].
        covariance: R, as [..., K, K].
        interferer: E known interferers r to try, [..., E, K]. None means r = 0.

    Returns:
        Probabilities [..., E, N], or [..., N] without an interferer.

    Example:
        >>> pairwise_error_probability(np.array([[2.0]]), np.array([[2.0]])).round(4).tolist()  # Q(1)
        [0.1587]
    """
    d = np.asarray(d)
    mean, deviation = margins(d, np.asarray(covariance), 0 * d[..., :1, :] if interferer is None else interferer)
    probability = ndtr(-mean / deviation)
    return probability[..., 0, :] if interferer is None else probability
