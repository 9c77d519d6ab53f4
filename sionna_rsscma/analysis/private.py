"""The union bound on the BER of the private streams."""

import numpy as np

from ..system.codebook import Codebook
from ..system.constellation import hamming_distances
from .pairwise import pairwise_error_probability


def superimpose(codebook: Codebook, indices: np.ndarray) -> np.ndarray:
    """Return the superimposed codeword ``x_p = Σ_j c_{j, v_j}``, [..., K], for the codeword indices v [..., J]."""
    return np.asarray(sum(codewords[indices[..., user]] for user, codewords in enumerate(codebook.codewords)))


def differences(codebook: Codebook, gain: np.ndarray, sent: np.ndarray, competitors: np.ndarray) -> np.ndarray:
    """Return the received difference ``d = √p_p·H·(x_v - x_v')`` to each competitor, as [..., N, K]."""
    return gain[..., None, :] * (superimpose(codebook, sent)[..., None, :] - superimpose(codebook, competitors))


def user_ber(codebook: Codebook, sent: np.ndarray, competitors: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Return each user's BER [..., J], given the probability [..., N] that each competitor is decided."""
    wrong_bits = hamming_distances(codebook.size)[sent[..., None, :], competitors] / codebook.bits_per_symbol
    return (probability[..., None, :] @ wrong_bits)[..., 0, :]


def private_ber(
    codebook: Codebook,
    gain: np.ndarray,
    covariance: np.ndarray,
    sent: np.ndarray,
    competitors: np.ndarray,
    mixture: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """Return the union bound on the BER of each user's private stream, ``Σ_v' d_H(v_j, v'_j)·P(v → v') / log2(M)``.

    The sum is over the competitors v' of the sent indices v, and d_H is the Hamming distance between two labels. The
    sum is for one draw, and may pass 0.5. `ber` clips its mean over the draws.

    Args:
        codebook: The `Codebook`.
        gain: The gain of the private streams on each resource, ``√p_p·h``, as [..., K].
        covariance: The covariance of noise and interference from `effective_covariance`, [..., K, K].
        sent: The users' codeword indices v, [..., J].
        competitors: The competitors' indices from `nearest_competitors`, [..., N, J].
        mixture: The errors of the common stream's cancellation, from `sic_mixture`. It is None for correct decisions,
            and for a block without a common stream.

    Returns:
        One BER for each user, [..., J]. Their mean is the BER of the private streams.

    Example:
        >>> bpsk = Codebook([[[1], [-1]]])
        >>> private_ber(bpsk, np.ones(1), 2 * np.eye(1), np.array([0]), np.array([[1]])).round(4).tolist()  # Q(1)
        [0.1587]
    """
    d = differences(codebook, gain, sent, competitors)
    if mixture is None:
        return user_ber(codebook, sent, competitors, pairwise_error_probability(d, covariance))
    weights, residuals = mixture
    probability = (weights[..., None, :] @ pairwise_error_probability(d, covariance, residuals))[..., 0, :]
    return user_ber(codebook, sent, competitors, probability)
