"""The second-order statistics of the leakage into one block."""

import numpy as np
from numpy.typing import ArrayLike

from ..system.channel.ici import cfo_coefficients


def ici_rows(cfo: float, fft_size: int, subcarriers: ArrayLike) -> np.ndarray:
    """A block's rows of Φ with the diagonal set to zero, as [K, fft_size]."""
    coefficients = cfo_coefficients(cfo, fft_size)
    coefficients[0] = 0
    return coefficients[np.asarray(subcarriers)[:, None] - np.arange(fft_size)]


def covariance_through(rows: np.ndarray, g: np.ndarray) -> np.ndarray:
    """``A·Aᴴ`` for ``A = rows·diag(g)``, as [..., K, K]."""
    outer = np.ascontiguousarray(np.einsum("km,lm->mkl", rows, rows.conj())).reshape(rows.shape[1], -1)
    return ((g.real**2 + g.imag**2) @ outer.view(float)).view(complex).reshape(*g.shape[:-1], len(rows), len(rows))


def leakage_covariances(g: ArrayLike, cfo: float, subcarriers: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """``R_I = A_out·A_outᴴ`` and ``R_Δ = Δ·Δᴴ``: the leakage from the other blocks, and from within the block.

    Args:
        g: [..., fft_size], the frequency response. Scale it by √E on any subcarrier whose energy E is not 1.
        cfo: ε in subcarrier spacings.
        subcarriers: [K], the block's subcarriers.

    Returns:
        Two arrays [..., K, K].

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
    """``R = R_I + R_Δ + no·I``, as [..., K, K], with the arguments of `leakage_covariances`.

    >>> effective_covariance(np.ones(8), 0.0, [0, 4], no=0.1).real.round(9).tolist()
    [[0.1, 0.0], [0.0, 0.1]]
    """
    outside, inside = leakage_covariances(g, cfo, subcarriers)
    return outside + inside + no * np.eye(outside.shape[-1])
