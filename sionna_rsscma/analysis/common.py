"""The common layer's errors, one RE at a time."""

import numpy as np

from ..system.frame.constellation import hamming_distances, qam_points
from .pairwise import pairwise_error_probability


def common_transitions(
    gain: np.ndarray, covariance: np.ndarray, sent: np.ndarray, size: int, private: np.ndarray | float = 0.0
) -> np.ndarray:
    """``P(u_k → m)``: the pairwise error probability of each nearest QAM neighbour m, and 0 for the other points.

    Args:
        gain: [..., K], ``√p_c·h``.
        covariance: [..., K, K], from `effective_covariance`.
        sent: [..., K], the indices u of the common symbols.
        size: M.
        private: [..., K], the known interferer ``√p_p·h·x_p``; 0 for a common-only block.

    Returns:
        [..., K, M].

    Example:
        >>> common_transitions(np.ones(1), np.eye(1), np.array([0]), size=4).round(4).tolist()  # Q(1), twice
        [[0.0, 0.1587, 0.1587, 0.0]]
    """
    points = qam_points(size)
    steps = points[:, None] - points
    is_nearest = np.isclose(np.abs(steps), np.abs(steps[0, 1:]).min())
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)[..., None, None]
    interferer = np.broadcast_to(private, np.shape(gain))[..., None, None]
    probability = pairwise_error_probability((gain[..., None] * steps[sent])[..., None], variance, interferer)
    return probability[..., 0, :] * is_nearest[sent]


def common_ber(transitions: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """``Σ_m d_H(u_k, m)·P(u_k → m) / log2(M)``, for each user k, as [..., K]. Their mean is the layer's BER.

    >>> common_ber(np.array([[0.0, 0.1, 0.1, 0.0]]), np.array([0])).tolist()
    [0.1]
    """
    size = transitions.shape[-1]
    return np.sum(hamming_distances(size)[sent] * transitions, axis=-1) / np.log2(size)
