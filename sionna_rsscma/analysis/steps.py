"""The steps of the reference paper's derivation, as public functions. Each is conditional on the channel.

They are the covariance of the inter-carrier interference (ICI), the pairwise error probability, the errors of the
common stream, the interference that its wrong decisions leave, the private streams' union bound, and the overall BER.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ..codebook import Codebook
from ..codebook.codewords import hamming_distances, qam_points
from ..system.channel.interference import cfo_coefficients
from ..system.frame import mode_fractions, symbols_per_block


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


def ici_rows(cfo: float, fft_size: int, subcarriers: ArrayLike) -> np.ndarray:
    """Return the rows of Φ that belong to a block, with the diagonal set to zero, as [K, fft_size]."""
    coefficients = cfo_coefficients(cfo, fft_size)
    coefficients[0] = 0
    return coefficients[np.asarray(subcarriers)[:, None] - np.arange(fft_size)]


def covariance_through(rows: np.ndarray, g: np.ndarray, energies: np.ndarray | float = 1.0) -> np.ndarray:
    """Return ``A·Aᴴ`` for ``A = rows·diag(g·√energies)``, as [..., K, K]."""
    outer = np.ascontiguousarray(np.einsum("km,lm->mkl", rows, rows.conj())).reshape(rows.shape[1], -1)
    return (
        np.tensordot((g.real**2 + g.imag**2) * energies, outer.view(float), 1)
        .view(complex)
        .reshape(*g.shape[:-1], len(rows), len(rows))
    )


def pseudo_covariance_through(rows: np.ndarray, g: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Return ``E[z·zᵀ]`` for the same interference z, from the mean of x² on each subcarrier."""
    pairs = (rows[:, None] * rows).reshape(-1, rows.shape[1])
    return np.tensordot(g * g * squares, pairs.T, 1).reshape(*g.shape[:-1], len(rows), len(rows))


def leakage_covariances(g: ArrayLike, cfo: float, subcarriers: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariances of the inter-carrier interference (ICI) on the K subcarriers of one block.

    ``R_I = A_out·A_outᴴ`` is the ICI from all other blocks, and ``R_Δ = Δ·Δᴴ`` is the ICI from the block's own
    subcarriers. A_out and Δ hold the off-diagonal entries of ``Φ·diag(g)`` in the block's rows, where Φ is the matrix
    of the CFO.

    Args:
        g: The frequency response, [..., fft_size]. Multiply it by √E on any subcarrier whose energy E is not 1.
        cfo: The carrier frequency offset (CFO) in subcarrier spacings.
        subcarriers: The indices of the block's subcarriers, [K].

    Returns:
        R_I and R_Δ, each [..., K, K].

    Example:
        >>> outside, inside = leakage_covariances(np.ones(128), 0.05, [0, 32, 64, 96])
        >>> round(float((outside + inside)[0, 0].real), 4)
        0.0082
    """
    g = np.asarray(g)
    rows = ici_rows(cfo, g.shape[-1], subcarriers)
    in_block = np.isin(np.arange(g.shape[-1]), subcarriers)
    return covariance_through(rows * ~in_block, g), covariance_through(rows * in_block, g)


def effective_covariance(g: ArrayLike, cfo: float, subcarriers: ArrayLike, no: float) -> np.ndarray:
    """Return the covariance of noise and inter-carrier interference on one block, ``R = R_I + R_Δ + no·I``.

    R_I and R_Δ are the interference from the other blocks and from the block itself, as in `leakage_covariances`.

    Args:
        g: The frequency response, [..., fft_size].
        cfo: The carrier frequency offset in subcarrier spacings.
        subcarriers: The indices of the block's subcarriers, [K].
        no: The noise variance.

    Returns:
        R, as [..., K, K].

    Example:
        >>> effective_covariance(np.ones(8), 0.0, [0, 4], no=0.1).real.round(9).tolist()
        [[0.1, 0.0], [0.0, 0.1]]
    """
    outside, inside = leakage_covariances(g, cfo, subcarriers)
    return outside + inside + no * np.eye(outside.shape[-1])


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


def overall_ber(
    alpha: float,
    joint_common: float | np.ndarray | None = None,
    joint_private: float | np.ndarray | None = None,
    single_layer: float | np.ndarray | None = None,
    num_users: int = 6,
    num_resources: int = 4,
) -> float | np.ndarray:
    """Return the BER of all bits, from the BERs of each stream in each kind of block.

    It is ``BER_o = (γ_JP·B_c·BER_c + γ_JP·B_p·BER_p + γ_S·B_dom·BER_dom) / B_tot``. γ_JP and γ_S are the fractions of
    the blocks with both streams and with one. B_c, B_p and B_dom are the bits of each stream in such a block, and B_tot
    is their total. The BERs may be numbers or arrays. Each one that has bits at this α must be given, and the others
    are ignored. They are the fields of the same names that `ber` returns, and not its ``common`` and ``private``.

    Args:
        alpha: The splitting factor α, from 0 to 1.
        joint_common: The common stream's BER in the blocks with both streams.
        joint_private: The private streams' BER in those blocks.
        single_layer: The BER in the blocks with one stream, which is the private one for α < 0.5 and the common one for
            α > 0.5.
        num_users: The number of users J.
        num_resources: The number of resources K in a block.

    Example:
        >>> overall_ber(0.5, joint_common=0.25, joint_private=0.5)
        0.4
    """
    modes = mode_fractions(alpha)
    symbols = sum(symbols_per_block(alpha, num_users, num_resources))
    phases = {
        "joint_common": (modes.joint * num_resources, joint_common),
        "joint_private": (modes.joint * num_users, joint_private),
        "single_layer": (modes.private_only * num_users + modes.common_only * num_resources, single_layer),
    }
    if missing := [name for name, (weight, ber) in phases.items() if weight and ber is None]:
        fraction = sum(phases[name][0] for name in missing) / symbols
        raise ValueError(
            f"At alpha = {alpha:g}, the overall BER needs {' and '.join(missing)}, for {fraction:.0%} of the bits. "
            "Give every BER that has bits. The field `overall` of analysis.ber has them combined already."
        )
    return sum(weight * ber for weight, ber in phases.values() if weight and ber is not None) / symbols
