"""What each transmitter sends, and its mean energy."""

from collections.abc import Callable

import numpy as np

from ..codebook.codewords import qam_points
from .link import Link


def sent_signals(
    link: Link, amplitudes: tuple[float, float], common: np.ndarray, private: np.ndarray, resources: np.ndarray
) -> np.ndarray:
    """Return what each transmitter sends on some resource elements, [..., T, n].

    Their ``resources`` are [..., n]. The indices of their symbols are ``common`` [..., n] and ``private`` [..., J, n].
    """
    book = link.codebook
    users = np.arange(book.num_users)[:, None]
    of_users = amplitudes[1] * book.codewords[users, private, resources[..., None, :]]
    of_common = amplitudes[0] * qam_points(book.size)[common][..., None, :]
    if link.is_uplink:
        return of_users + of_common * (users == resources[..., None, :])
    return of_users.sum(axis=-2, keepdims=True) + of_common


def _mean_of(function: Callable[[np.ndarray], np.ndarray], link: Link, amplitudes: tuple[float, float]) -> np.ndarray:
    """Return the mean [T, K] of a quadratic function of what each transmitter sends on each resource."""
    private = amplitudes[1] ** 2 * np.mean(function(link.codebook.codewords), axis=1)
    common = amplitudes[0] ** 2 * np.mean(function(qam_points(link.codebook.size)))
    return private + common * np.eye(*private.shape) if link.is_uplink else private.sum(axis=0, keepdims=True) + common


def signal_energies(link: Link, amplitudes: tuple[float, float]) -> np.ndarray:
    """Return each transmitter's mean energy on each resource, [T, K]."""
    return _mean_of(lambda x: np.abs(x) ** 2, link, amplitudes)


def signal_squares(link: Link, amplitudes: tuple[float, float]) -> np.ndarray:
    """Return the means of x² in the same way. They are zero for a square QAM, but not for a rectangular one or BPSK."""
    return _mean_of(np.square, link, amplitudes)


def draw_ofdm_symbols(
    link: Link, amplitudes: tuple[float, float], count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw OFDM symbols whose blocks all have these amplitudes.

    It returns their subcarriers [count, T, fft_size], and the indices of their common symbols [count, Q, K] and of
    their codewords [count, Q, J].
    """
    book, blocks = link.codebook, link.blocks
    common = rng.integers(book.size, size=(count, *blocks.shape))
    private = rng.integers(book.size, size=(count, len(blocks), book.num_users))
    signals = sent_signals(link, amplitudes, common, private[..., None], np.arange(book.num_resources))
    return on_band(link, signals.swapaxes(1, 2)), common, private


def on_band(link: Link, values: np.ndarray) -> np.ndarray:
    """Place the values of each block [..., Q or 1, K] on the subcarriers, [..., fft_size]."""
    band = np.zeros((*values.shape[:-2], link.settings.fft_size), values.dtype)
    band[..., link.blocks] = values
    return band
