"""The interference that wrong decisions on the common stream leave for the private streams."""

import numpy as np

from ..system.constellation import qam_points

_MOST_NEIGHBOURS = 4


def sic_mixture(gain: np.ndarray, sent: np.ndarray, transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the events of successive interference cancellation (SIC) that the reference paper counts.

    They are the event that all K common symbols are decided correctly, with the probability ``Π_k (1 - P_k)``, and each
    single error. The error ``u_k → m`` has the probability ``P(u_k → m)·Π_{l≠k} (1 - P_l)``, and leaves the residual
    ``√p_c·h_k·(a_{u_k} - a_m)`` on resource k, where a are the QAM points.

    Args:
        gain: The gain of the common stream on each resource, ``√p_c·h``, as [..., K].
        sent: The indices u of the common symbols that were sent, [..., K].
        transitions: The probabilities ``P(u_k → m)`` from `common_transitions`, [..., K, M].

    Returns:
        The probabilities [..., E] and the residuals [..., E, K] of the E events. Event 0 is the one without an error.

    Example:
        >>> weights, residuals = sic_mixture(np.ones(1), np.array([0]), np.array([[0.0, 0.1]]))
        >>> weights.tolist(), residuals.real.tolist()
        ([0.9, 0.1], [[0.0], [2.0]])
    """
    *leading, num_resources, size = transitions.shape
    points = qam_points(size)
    on_re = np.eye(num_resources)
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
