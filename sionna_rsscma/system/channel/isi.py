"""The inter-symbol interference (ISI) from the taps of a channel that the cyclic prefix does not cover."""

import math

import numpy as np

_SINC_TAIL = 6


def time_lags(max_delay: float, bandwidth: float) -> tuple[int, int]:
    """Return the lags of a discrete-time channel's first and last tap, by the rule of Sionna's `TimeChannel`."""
    return -_SINC_TAIL, math.ceil(max_delay * bandwidth) + _SINC_TAIL


def isi_level(lags: np.ndarray, powers: np.ndarray, prefix: int, fft_size: int, window: int = 0) -> float:
    """Return the ISI relative to the signal, ``Σ_l 2·p_l·e_l/N``.

    Tap l lies e_l samples outside the cyclic prefix.

    The cyclic prefix covers the lags from ``window`` on. Half of the ISI comes from the neighbouring OFDM symbol. The
    other half comes from the samples that the symbol itself then lacks.

    Example:
        >>> isi_level(np.array([0, 12]), np.array([0.5, 0.5]), prefix=4, fft_size=64)
        0.125
    """
    outside = np.maximum(np.maximum(window - lags, lags - window - prefix), 0)
    return float(powers @ (2 * np.minimum(outside / fft_size, 1)))


def best_window(lags: np.ndarray, powers: np.ndarray, prefix: int, fft_size: int) -> int:
    """Return the earliest lag, from the first tap's up to 0, at which an FFT window has the lowest `isi_level`."""
    windows = range(int(lags[0]), 1)
    return min(windows, key=lambda window: round(isi_level(lags, powers, prefix, fft_size, window), 12))


def in_db(level: float) -> str:
    """Describe a level of interference for a message, such as "20 dB below the signal"."""
    return f"{-10 * math.log10(level):.0f} dB below the signal" if level < 0.8 else "as strong as the signal"
