"""What wrong common decisions leave behind for the private layer."""

import numpy as np

from ..system.frame.constellation import qam_points

_MOST_NEIGHBOURS = 4


def sic_mixture(gain: np.ndarray, sent: np.ndarray, transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The events that the paper keeps: no common error, with ``Π_k (1 - P_k)``, and each single one.

    A single error ``u_k → m`` has probability ``P(u_k → m)·Π_{l≠k} (1 - P_l)``, and leaves
    ``√p_c·h_k·(a_{u_k} - a_m)`` on RE k.

    Args:
        gain: [..., K], ``√p_c·h``.
        sent: [..., K], the indices u of the common symbols.
        transitions: [..., K, M], from `common_transitions`.

    Returns:
        The probabilities [..., E] and the residuals [..., E, K]. Event 0 is the one without an error.

    Example:
        >>> weights, residuals = sic_mixture(np.ones(1), np.array([0]), np.array([[0.0, 0.1]]))
        >>> weights.tolist(), residuals.real.tolist()
        ([0.9, 0.1], [[0.0], [2.0]])
    """
    *leading, num_resources, size = transitions.shape
    points, on_re = qam_points(size), np.eye(num_resources)
    correct = np.maximum(1 - transitions.sum(axis=-1), 0)
    others_correct = np.prod(np.where(on_re, 1, correct[..., None, :]), axis=-1)
    wrong = np.argsort(-transitions, axis=-1)[..., : min(size // 2, _MOST_NEIGHBOURS)]
    weights = np.take_along_axis(transitions, wrong, axis=-1) * others_correct[..., None]
    left = gain[..., None] * (points[sent][..., None] - points[wrong])
    residuals = (left[..., None] * on_re[:, None]).reshape(*leading, -1, num_resources)
    return (
        np.concatenate([correct.prod(axis=-1, keepdims=True), weights.reshape(*leading, -1)], axis=-1),
        np.concatenate([np.zeros((*leading, 1, num_resources)), residuals], axis=-2),
    )
