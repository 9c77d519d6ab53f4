"""The private layer's union bound."""

import numpy as np

from ..system.codebook import Codebook
from ..system.frame.constellation import hamming_distances
from .pairwise import pairwise_error_probability


def superimpose(codebook: Codebook, indices: np.ndarray) -> np.ndarray:
    """``x_p = Σ_j c_{j, v_j}``, as [..., K], for codeword indices [..., J]."""
    return np.asarray(sum(codewords[indices[..., user]] for user, codewords in enumerate(codebook.codewords)))


def differences(codebook: Codebook, gain: np.ndarray, sent: np.ndarray, competitors: np.ndarray) -> np.ndarray:
    """``d = √p_p·H·(x_v - x_v')``, as [..., N, K]."""
    return gain[..., None, :] * (superimpose(codebook, sent)[..., None, :] - superimpose(codebook, competitors))


def user_ber(codebook: Codebook, sent: np.ndarray, competitors: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Each user's BER [..., J], when each competitor is decided with a probability [..., N]."""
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
    """``Σ_v' d_H(v_j, v'_j)·P(v → v') / log2(M)``, for each user j, as [..., J]. Their mean is the layer's BER.

    It is a union bound, and is not clipped: at low SNR it passes 0.5.

    Args:
        codebook: The codebook.
        gain: [..., K], ``√p_p·h``.
        covariance: [..., K, K], from `effective_covariance`.
        sent: [..., J], the codeword indices v.
        competitors: [..., N, J], from `nearest_competitors`.
        mixture: From `sic_mixture`; None for correct-decision SIC and for a private-only block.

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
