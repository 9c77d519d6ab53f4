"""The channel codes as far as their sizes go, which are known without building a code.

The 5G LDPC code is that of 3GPP TS 38.212. A config is checked without TensorFlow, so this module reads Sionna's base
graphs and builds no encoder.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from itertools import count
from typing import ClassVar, NamedTuple

import numpy as np

from .frame import FrameLayout
from .settings import CodeSettings

# The lifting sizes z are these numbers times a power of two. Each number has its own column of shifts in a base graph.
_LIFTING_SETS = (2, 3, 5, 7, 9, 11, 13, 15)
_LARGEST_LIFTING = 384
_INFORMATION_COLUMNS = {1: 22, 2: 10}


@lru_cache(maxsize=1024)
def is_decodable(k: int, n: int) -> bool:
    """Return whether peeling recovers the k information bits from the n bits that are sent.

    Peeling solves each check that has only one unknown bit, until no such check is left. Rate matching punctures
    the first 2·z information bits, and the last parity bits. A check says nothing about a punctured bit while it has a
    second one that is unknown. In a short code of a high rate, that can hold for every check.

    Example:
        >>> is_decodable(37, 40), is_decodable(20, 40)
        (False, True)
    """
    graph, z, lifting_set = _lifting(k, n)
    rows, columns, *shifts = _base_graph(graph).T[..., None]
    checks = (rows * z + np.arange(z)).ravel()
    bits = (columns * z + (np.arange(z) + shifts[lifting_set]) % z).ravel()
    # The filler bits, between the information bits and the parity bits, are known zeros and are not sent.
    first_parity = _INFORMATION_COLUMNS[graph] * z
    is_unknown = (bits < min(k, 2 * z)) | (bits >= first_parity + n - (k - 2 * z))
    while np.any(is_unknown & (bits < k)):
        checks, bits = checks[is_unknown], bits[is_unknown]
        solved = bits[np.bincount(checks)[checks] == 1]
        if not len(solved):
            return False
        is_unknown = ~np.isin(bits, solved)
    return True


def _lifting(k: int, n: int) -> tuple[int, int, int]:
    """Return the number of the base graph, the lifting size z, and the index of its set (sections 7.2.2 and 5.2.2)."""
    graph = 2 if k <= 292 or (k <= 3824 and k / n <= 0.67) or k / n <= 0.25 else 1
    columns = 22 if graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    sizes = ((first << power, index) for index, first in enumerate(_LIFTING_SETS) for power in range(8))
    return graph, *min((z, index) for z, index in sizes if k <= columns * z and z <= _LARGEST_LIFTING)


@cache
def _base_graph(number: int) -> np.ndarray:
    """Return each edge's row, its column, and its shift in each of the eight sets, as [edges, 10]."""
    text = files("sionna").joinpath(f"phy/fec/ldpc/codes/5G_bg{number}.csv").read_text()
    edges = np.genfromtxt(text.splitlines(), int, delimiter=";", skip_header=2, filling_values=0)
    # Only the first edge of a row has the row's number.
    edges[:, 0] = np.maximum.accumulate(edges[:, 0])
    return edges


_LEAST_BITS = 12
_MOST_BITS = 8448
_MOST_BITS_AT_LOW_RATES = 3824


@dataclass(frozen=True)
class Code:
    """Base class of the codes, and the link without one, whose frame carries the information bits themselves.

    A code protects each user's common message by itself, and so its private message.

    Attributes:
        is_coded: Whether a message is a code block, so that a block error rate can be measured.
    """

    coderate: float
    is_coded: ClassVar[bool] = False

    def information_lengths(self, layout: FrameLayout) -> tuple[int, int]:
        """Return the information bits in one common and in one private message."""
        return layout.common_length, layout.private_length

    def block_sizes(self, layout: FrameLayout) -> list[tuple[int, int] | None]:
        """Return k and n of a code block of the common and of the private stream. None means that there is none."""
        return [None, None]

    def length_problem(self, layout: FrameLayout) -> str | None:
        """Return why a message of this frame is too short for the code, with the fix. Return None if none is."""
        return None


class LDPC(Code):
    """The LDPC code of 5G NR, at a rate from 0.2 to 0.925."""

    is_coded = True

    def _segments(self, layout: FrameLayout) -> "list[list[Segments]]":
        return [segments(length, self.coderate) for length in (layout.common_length, layout.private_length)]

    def information_lengths(self, layout: FrameLayout) -> tuple[int, int]:
        common, private = (sum(part.number * part.k for part in parts) for parts in self._segments(layout))
        return common, private

    def block_sizes(self, layout: FrameLayout) -> list[tuple[int, int] | None]:
        return [(parts[0].k, parts[0].n) if parts else None for parts in self._segments(layout)]

    def length_problem(self, layout: FrameLayout) -> str | None:
        for stream, parts in zip(("common", "private"), self._segments(layout), strict=True):
            for _, k, n in parts:
                sizes = (
                    f"At coderate = {self.coderate:g}, a {stream} message of {n} coded bits has {k} information bits"
                )
                if k < _LEAST_BITS:
                    return f"{sizes}, and 5G LDPC needs {_LEAST_BITS}. Raise num_ofdm_symbols, fft_size or coderate."
                if not is_decodable(k, n):
                    return (
                        f"{sizes}. That 5G LDPC code never decodes, even without noise, because belief propagation "
                        "cannot recover its punctured bits. Raise num_ofdm_symbols or fft_size, or lower coderate."
                    )
        return None


def code_for(settings: CodeSettings) -> Code:
    """Return the code that these settings choose."""
    return (Code if settings.coderate == 1 else LDPC)(settings.coderate)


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
