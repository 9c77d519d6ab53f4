"""The sizes of the 5G LDPC codewords in a frame (3GPP TS 38.212), which are known without building a code."""

from itertools import count
from typing import NamedTuple

from .layout import FrameLayout
from .peeling import is_decodable

_LEAST_BITS = 12
_MOST_BITS = 8448
_MOST_BITS_AT_LOW_RATES = 3824


def information_lengths(layout: FrameLayout, coderate: float) -> tuple[int, int]:
    """Return the information bits in one common and in one private message, at a rate from 0.2 to 0.925."""
    common, private = (
        sum(part.number * part.k for part in segments(n, coderate))
        for n in (layout.common_length, layout.private_length)
    )
    return common, private


def length_problem(layout: FrameLayout, coderate: float) -> str | None:
    """Return why a message of the frame is too short for a code of this rate, with the fix. Return None if none is."""
    for stream, length in (("common", layout.common_length), ("private", layout.private_length)):
        for _, k, n in segments(length, coderate):
            sizes = f"At coderate = {coderate:g}, a {stream} message of {n} coded bits has {k} information bits"
            if k < _LEAST_BITS:
                return f"{sizes}, and 5G LDPC needs {_LEAST_BITS}. Raise num_ofdm_symbols, fft_size or coderate."
            if not is_decodable(k, n):
                return (
                    f"{sizes}. That 5G LDPC code never decodes, even without noise, because belief propagation cannot "
                    "recover its punctured bits. Raise num_ofdm_symbols or fft_size, or lower coderate."
                )
    return None


class Segments(NamedTuple):
    """``number`` codewords of ``n`` coded and ``k`` information bits each."""

    number: int
    k: int
    n: int


def segments(n: int, coderate: float) -> list[Segments]:
    """Cut a message of n coded bits into the fewest codewords of equal k that 5G LDPC allows. Longer ones come last.

    Example:
        >>> segments(20_001, 0.5)
        [Segments(number=1, k=5000, n=10000), Segments(number=1, k=5000, n=10001)]
    """
    for number in count(max(1, int(n * coderate) // _MOST_BITS)):
        short, num_long = divmod(n, number)
        long = short + bool(num_long)
        k = max(_information_bits(short, coderate), _fewest_bits(long, coderate) if num_long else 0)
        if k <= (_MOST_BITS if 3 * k >= long else _MOST_BITS_AT_LOW_RATES):
            break
    return [part for part in (Segments(number - num_long, k, short), Segments(num_long, k, long)) if part.number and n]


def _fewest_bits(n: int, coderate: float) -> int:
    return -(-n // (3 if coderate >= 1 / 3 else 5))


def _information_bits(n: int, coderate: float) -> int:
    # Rounding must not push the rate past what the code takes.
    return min(max(round(n * coderate), _fewest_bits(n, coderate)), n * 948 // 1024)
