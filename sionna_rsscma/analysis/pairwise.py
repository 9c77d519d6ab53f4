"""The probability that the minimum-distance rule prefers one competitor to what was sent."""

import numpy as np
from scipy.special import ndtr


def margins(d: np.ndarray, covariance: np.ndarray, interferer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean [..., E, N] and the deviation [..., 1, N] of each competitor's metric less the true one's."""
    parts = real_parts(d)
    mean = np.einsum("...nk,...nk->...n", parts, parts)[..., None, :] + 2 * real_parts(interferer) @ parts.swapaxes(
        -1, -2
    )
    variance = 2 * np.einsum("...nk,...nk->...n", parts, real_parts(d @ covariance.swapaxes(-1, -2)))
    # Coinciding points have 0/0, and are a coin toss.
    return mean, np.sqrt(np.maximum(variance, np.finfo(float).tiny))[..., None, :]


def real_parts(z: np.ndarray) -> np.ndarray:
    """[..., 2K] from [..., K], so that a real dot product gives Re(aᴴb)."""
    return np.ascontiguousarray(z, complex).view(float)


def pairwise_error_probability(
    d: np.ndarray, covariance: np.ndarray, interferer: np.ndarray | None = None
) -> np.ndarray:
    """``Q((‖d‖² + 2·Re(dᴴr)) / √(2·dᴴRd))``.

    Args:
        d: [..., N, K], the sent point less each of N competitors, after the channel.
        covariance: [..., K, K], the R of the Gaussian disturbance.
        interferer: [..., E, K], E known interferers r to try; None for r = 0.

    Returns:
        [..., E, N], or [..., N] without an interferer.

    Example:
        >>> pairwise_error_probability(np.array([[2.0]]), np.array([[2.0]])).round(4).tolist()  # Q(1)
        [0.1587]
    """
    d = np.asarray(d)
    mean, deviation = margins(d, np.asarray(covariance), 0 * d[..., :1, :] if interferer is None else interferer)
    probability = ndtr(-mean / deviation)
    return probability[..., 0, :] if interferer is None else probability
