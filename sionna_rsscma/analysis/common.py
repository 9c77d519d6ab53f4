"""The errors of the common stream, one resource element at a time."""

import numpy as np

from ..system.constellation import hamming_distances, qam_points
from .pairwise import pairwise_error_probability


def common_transitions(
    gain: np.ndarray, covariance: np.ndarray, sent: np.ndarray, size: int, private: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return the probability ``P(u_k → m)`` that the common symbol u_k is taken for the QAM point m.

    It is the pairwise error probability for each nearest neighbour m of u_k, and 0 for all other points.

    Args:
        gain: The gain of the common stream on each of the K resources, ``√p_c·h``, as [..., K].
        covariance: The covariance of noise and interference from `effective_covariance`, [..., K, K].
        sent: The indices u of the common symbols that were sent, [..., K].
        size: The number of QAM points, M.
        private: The received private signal ``√p_p·h·x_p``, [..., K]. It is 0 in a block without private streams.

    Returns:
        Probabilities [..., K, M].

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
    """Return the BER of each user's common symbol, ``Σ_m d_H(u_k, m)·P(u_k → m) / log2(M)``.

    d_H is the Hamming distance between the labels of two QAM points.

    Args:
        transitions: The probabilities ``P(u_k → m)`` from `common_transitions`, [..., K, M].
        sent: The indices u of the common symbols that were sent, [..., K].

    Returns:
        One BER for each of the K users that split their message, [..., K]. Their mean is the common stream's BER.

    Example:
        >>> common_ber(np.array([[0.0, 0.1, 0.1, 0.0]]), np.array([0])).tolist()
        [0.1]
    """
    size = transitions.shape[-1]
    return np.sum(hamming_distances(size)[sent] * transitions, axis=-1) / np.log2(size)
