"""The covariance of the inter-carrier interference (ICI) in one block."""

import numpy as np
from numpy.typing import ArrayLike

from ..system.channel.ici import cfo_coefficients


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
