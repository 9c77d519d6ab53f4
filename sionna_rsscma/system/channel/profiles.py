"""Tapped delay lines: their powers, and their response on the subcarriers."""

from typing import Any, NamedTuple

import numpy as np

from ..._support import checks


class TapProfile(NamedTuple):
    """Independent Rayleigh taps, constant over a frame, which set the channel's covariance. No taps is no fading."""

    powers: tuple[float, ...]  # with a sum of 1
    delays: tuple[float, ...]  # in samples
    is_memoryless: bool = False  # each RE has its own draw


NO_FADING = TapProfile((), ())
INDEPENDENT_RES = TapProfile((1.0,), (0.0,), is_memoryless=True)
NO_TIME_DOMAIN = (
    "Independent Rayleigh fading on each RE has no taps, so it exists in the frequency domain alone. Use that domain, "
    'or channel = "taps".'
)
NO_PILOTS = (
    "In independent Rayleigh fading, a pilot says nothing of any other RE. For imperfect knowledge use csi_error and "
    'cfo_correction = "known", or channel = "taps".'
)


def tap_profile(delays: Any = None, powers: Any = None, powers_db: Any = None) -> TapProfile:
    """A user's taps, scaled to a total power of 1. Without delays they are one sample apart, and without powers equal.

    >>> tap_profile([0, 5], [3, 1])[:2]
    ((0.75, 0.25), (0.0, 5.0))
    """
    if powers is not None and powers_db is not None:
        raise ValueError("tap_powers and tap_powers_db are both given. Keep one.")
    if delays is None and powers is None and powers_db is None:
        raise ValueError("The taps need tap_delays, and tap_powers or tap_powers_db, such as [0, 3] and [0.8, 0.2].")
    name = "tap_powers" if powers_db is None else "tap_powers_db"
    if powers_db is not None:
        levels = checks.numbers(name, powers_db)
        powers = 10 ** ((levels - levels.max()) / 10)
    powers = np.ones(np.size(delays)) if powers is None else np.atleast_1d(checks.numbers(name, powers))
    delays = np.arange(powers.size) if delays is None else np.atleast_1d(checks.numbers("tap_delays", delays))
    if powers.ndim != 1 or delays.shape != powers.shape:
        raise ValueError(
            f"{name} must be a list with one of tap_delays for each; got {powers.size} powers and {delays.size} delays."
        )
    if powers.min() < 0 or not powers.any():
        raise ValueError(
            f"tap_powers must be on a linear scale (not dB), and not all zero; got {powers.tolist()}. For dB, use "
            "tap_powers_db."
        )
    return TapProfile(tuple((powers / powers.sum()).tolist()), tuple(delays.astype(float).tolist()))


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
