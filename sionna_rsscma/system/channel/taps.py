"""Tapped delay lines: their power delay profiles, also those of 3GPP TR 38.901, and their frequency response."""

import json
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._support import checks


class TapProfile(NamedTuple):
    """Independent Rayleigh taps that are constant over a frame. A profile without taps means no fading."""

    powers: tuple[float, ...]  # with a sum of 1, together with the line of sight
    delays: tuple[float, ...]  # in samples
    is_memoryless: bool = False  # whether each resource element has its own draw
    # The power of a path at the delay 0. Only its phase and its direction are random.
    line_of_sight: float = 0.0


NO_FADING = TapProfile((), ())
INDEPENDENT_RES = TapProfile((1.0,), (0.0,), is_memoryless=True)


def tap_profile(
    delays: ArrayLike | None = None, powers: ArrayLike | None = None, powers_db: ArrayLike | None = None
) -> TapProfile:
    """Return a user's taps, scaled to a total power of 1.

    Without delays, the taps are one sample apart. Without powers, they are equally strong.

    Example:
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
    if powers is None:
        powers = np.ones(np.size(np.asarray(delays)))
    linear = np.atleast_1d(checks.numbers(name, powers))
    lags = np.arange(linear.size) if delays is None else np.atleast_1d(checks.numbers("tap_delays", delays))
    if linear.ndim != 1 or lags.shape != linear.shape:
        raise ValueError(
            f"{name} and tap_delays must be lists of the same length; got {linear.size} powers and {lags.size} delays."
        )
    if linear.min() < 0 or not linear.any():
        raise ValueError(
            f"tap_powers must be on a linear scale (not dB), and not all zero; got {linear.tolist()}. For dB, use "
            "tap_powers_db."
        )
    return TapProfile(tuple((linear / linear.sum()).tolist()), tuple(lags.astype(float).tolist()))


def exponential_profile(num_taps: int = 8, decay: float = 1.0) -> np.ndarray:
    """Return the powers of an exponential power delay profile, ``p_l ∝ exp(-decay·l)``, with a sum of 1.

    Args:
        num_taps: The number of taps, which is the length of the result.
        decay: The decay from one tap to the next. With 0, all taps have the same power.

    Example:
        >>> exponential_profile(2).round(3).tolist()
        [0.731, 0.269]
    """
    powers = np.exp(-checks.number("decay", decay, 0) * np.arange(checks.count("num_taps", num_taps)))
    return powers / powers.sum()


def steering_matrix(delays: np.ndarray, fft_size: int) -> np.ndarray:
    """Return the matrix [taps, fft_size] from taps at these delays, in samples, to the subcarriers.

    The subcarriers are in Sionna's order, with DC in the middle of the band.
    """
    return np.exp(-2j * np.pi * np.outer(delays, np.arange(fft_size) - fft_size // 2) / fft_size)


@cache
def tdl_profile(name: str, delay_spread: float) -> TapProfile:
    """Return the taps of a model from ``tdl-a`` to ``tdl-e``, for an RMS delay spread in samples.

    It reads the table that Sionna's own model reads. Importing that model would load TensorFlow.
    """
    path = distribution("sionna").locate_file(f"sionna/phy/channel/tr38901/models/{name.upper()}.json")
    table = json.loads(Path(str(path)).read_text("utf-8"))
    powers = 10 ** (np.array(table["powers"]) / 10)
    powers /= powers.sum()
    # A line of sight has the first row of the table.
    first = table["los"]
    delays = delay_spread * np.array(table["delays"][first:])
    return TapProfile(tuple(powers[first:].tolist()), tuple(delays.tolist()), line_of_sight=float(powers[:first].sum()))
