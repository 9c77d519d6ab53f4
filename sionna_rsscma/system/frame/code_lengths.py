"""The sizes of the 5G LDPC codewords in a frame (3GPP TS 38.212), known without building a code."""

from ..._support import checks
from .layout import FrameLayout

_LEAST_BITS = 12


def information_lengths(layout: FrameLayout, coderate: float) -> tuple[int, int]:
    """The information bits in one common and in one private message. A rate of 1 means no code."""
    if checks.number("coderate", coderate) == 1:
        return layout.common_length, layout.private_length
    if not 0.2 <= coderate <= 0.925:
        raise ValueError(f"coderate must be 1 (no code), or from 0.2 to 0.925 for 5G LDPC; got {coderate:g}.")
    return _fit("common", layout.common_length, coderate), _fit("private", layout.private_length, coderate)


def is_too_short(layout: FrameLayout, coderate: float) -> bool:
    """Whether a message has too few bits for a code of this rate."""
    lengths = (layout.common_length, layout.private_length) if 0.2 <= coderate <= 0.925 else ()
    return any(n and _information_bits(n, coderate) < _LEAST_BITS for n in lengths)


def _information_bits(n: int, coderate: float) -> int:
    # Rounding must not push the rate past what the code takes.
    least = -(-n // (3 if coderate >= 1 / 3 else 5))
    return min(max(round(n * coderate), least), n * 948 // 1024)


def _fit(layer: str, n: int, coderate: float) -> int:
    if n == 0:
        return 0
    k = _information_bits(n, coderate)
    problem = f"At coderate = {coderate:g}, a {layer} message of {n} coded bits has {k} information bits"
    if k < _LEAST_BITS:
        raise ValueError(f"{problem}, and 5G LDPC needs {_LEAST_BITS}. Raise num_ofdm_symbols, fft_size or coderate.")
    most = 8448 if 3 * k >= n else 3824
    if k > most:
        raise ValueError(f"{problem}, and 5G LDPC takes {most} at this rate. Lower num_ofdm_symbols or fft_size.")
    return k
