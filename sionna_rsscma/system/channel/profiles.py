"""Tapped delay lines: their powers, and their response on the subcarriers."""

from typing import NamedTuple

import numpy as np

from ..._support import checks


class TapProfile(NamedTuple):
    """Independent Rayleigh taps, constant over a frame, which set the channel's covariance. No taps is no fading."""

    powers: tuple[float, ...]  # with a sum of 1
    delays: tuple[float, ...]  # in samples


NO_FADING = TapProfile((), ())


def exponential_profile(num_taps: int = 8, decay: float = 1.0) -> np.ndarray:
    """Tap powers ``p_l ∝ exp(-decay·l)`` that sum to 1, as [num_taps].

    >>> exponential_profile(2).round(3).tolist()
    [0.731, 0.269]
    """
    powers = np.exp(-checks.number("decay", decay, 0) * np.arange(checks.count("num_taps", num_taps)))
    return powers / powers.sum()


def steering_matrix(delays: np.ndarray, fft_size: int) -> np.ndarray:
    """The [taps, fft_size] matrix from taps, at delays in samples, to subcarriers in Sionna's order (DC mid-band)."""
    return np.exp(-2j * np.pi * np.outer(delays, np.arange(fft_size) - fft_size // 2) / fft_size)
