"""The channel codes as far as their sizes go, which are known without building a code.

The 5G codes are those of 3GPP TS 38.212. A config is checked without TensorFlow, so this module reads Sionna's tables
and builds no encoder.
"""

import math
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
_MOST_POLAR_BITS, _LONGEST_POLAR = 1013, 1088
_LONGER = "Raise num_ofdm_symbols or fft_size, or lower coderate."
# Table 5.4.1.1-1: the order of a polar codeword's 32 sub-blocks.
_SUB_BLOCKS = np.r_[0, 1, 2, 4, 3, 5:8, np.c_[8:16, 16:24].ravel(), 24:27, 28, 27, 29:32]


class Segments(NamedTuple):
    """``number`` code blocks of ``n`` coded and ``k`` information bits each. Any CRC is not among those k."""

    number: int
    k: int
    n: int


@dataclass(frozen=True)
class Code:
    """Base class of the codes, and the link without one, whose frame carries the information bits themselves.

    A code protects each user's common message by itself, and so its private message.

    Attributes:
        crc: Sionna's name of the CRC that is added to each block, or ``"none"``.
        is_coded: Whether a message has code blocks, so that a block error rate can be measured.
    """

    coderate: float
    crc: str = "none"
    is_coded: ClassVar[bool] = False

    @property
    def crc_bits(self) -> int:
        """The length of ``crc``."""
        return 0 if self.crc == "none" else int(self.crc.strip("ABCR"))

    @property
    def has_crc(self) -> bool:
        """Whether the receiver can tell a wrong message."""
        return self.crc_bits > 0

    def information_lengths(self, layout: FrameLayout) -> tuple[int, int]:
        """Return the information bits in one common and in one private message."""
        return layout.common_length, layout.private_length

    def block_sizes(self, layout: FrameLayout) -> list[tuple[int, int] | None]:
        """Return k and n of a code block of the common and of the private stream. None means that there is none."""
        return [None, None]

    def length_problem(self, layout: FrameLayout) -> str | None:
        """Return why the code cannot serve a message of this frame, with the fix. Return None if it serves all."""
        return None


class BlockCodes(Code):
    """A user's code, and the base class of the built-in ones. By default, a message is one block."""

    is_coded = True

    def segments(self, layout: FrameLayout) -> list[list[Segments]]:
        """Return the blocks of a common message, and those of a private one."""
        width = layout.codebook.bits_per_symbol
        return [self._cut(n, width) if n else [] for n in (layout.common_length, layout.private_length)]

    def _cut(self, n: int, bits_per_symbol: int) -> list[Segments]:
        return [Segments(1, round(n * self.coderate), n)]

    def information_lengths(self, layout: FrameLayout) -> tuple[int, int]:
        common, private = (sum(part.number * part.k for part in parts) for parts in self.segments(layout))
        return common, private

    def block_sizes(self, layout: FrameLayout) -> list[tuple[int, int] | None]:
        return [(parts[0].k, parts[0].n) if parts else None for parts in self.segments(layout)]

    def length_problem(self, layout: FrameLayout) -> str | None:
        for stream, parts in zip(("common", "private"), self.segments(layout), strict=True):
            for _, k, n in parts:
                if problem := self._problem(k, n):
                    start = f"At coderate = {self.coderate:g}, a {stream} message of {n} coded bits"
                    return f"{start} has {k} information bits{problem}"
        return None

    def _problem(self, k: int, n: int) -> str | None:
        """Return the end of the sentence about a block that the code cannot serve."""
        return None if 0 < k < n - self.crc_bits else f", which leaves no code with crc = {self.crc}. {_LONGER}"


@dataclass(frozen=True)
class LDPC(BlockCodes):
    """The LDPC code of 5G NR, at a rate from 0.2 to 0.925. With ``interleaves``, each block has whole symbols."""

    interleaves: bool = False

    def _cut(self, n: int, bits_per_symbol: int) -> list[Segments]:
        return segments(n, self.coderate, self.crc_bits, bits_per_symbol if self.interleaves else 1)

    def _problem(self, k: int, n: int) -> str | None:
        if k < _LEAST_BITS:
            return f", and 5G LDPC needs {_LEAST_BITS}. Raise num_ofdm_symbols, fft_size or coderate."
        if k + self.crc_bits > _most_bits(n):
            return f". With the {self.crc_bits} bits of the CRC, that is above the highest rate of 5G LDPC. {_LONGER}"
        if not is_decodable(k + self.crc_bits, n):
            return (
                ". That 5G LDPC code never decodes, even without noise, because belief propagation cannot recover its "
                f"punctured bits. {_LONGER}"
            )
        return None


class Polar(BlockCodes):
    """The uplink kind of 5G's polar code, as Sionna builds it. It has a CRC of its own."""

    has_crc = True

    def _problem(self, k: int, n: int) -> str | None:
        if k < _LEAST_BITS:
            return f", and 5G's polar code needs {_LEAST_BITS}. Raise num_ofdm_symbols, fft_size or coderate."
        if k > _MOST_POLAR_BITS or n > _LONGEST_POLAR:
            return (
                f", and Sionna's polar code takes at most {_MOST_POLAR_BITS} in {_LONGEST_POLAR}. Lower "
                'num_ofdm_symbols or fft_size, or use code = "ldpc".'
            )
        if (with_crc := k + (6 if k < 20 else 11)) > n:
            return f", which leaves no room for the polar code's CRC. {_LONGER}"
        if _loses_a_bit(with_crc, n):
            return (
                ". At that size, Sionna's polar code departs from 5G's, and puts an information bit on a place that it "
                "does not send. Change coderate or num_ofdm_symbols a little."
            )
        return None


def is_punctured(k: int, n: int, size: int) -> bool:
    """Return whether a polar code of k bits with its CRC leaves out the first bits of a mother code of this size."""
    return n < size and 16 * k <= 7 * n


def _loses_a_bit(k: int, n: int) -> bool:
    """Return whether one of the k places that Sionna chooses is punctured, where no decoder can learn its bit.

    Sionna freezes the places that a sub-block interleaver of about ``size - n`` bits gives, not one of ``size`` bits.
    """
    stages = (n - 1).bit_length()
    stages -= 16 * n <= 9 << stages and 16 * k < 9 * n
    size = 1 << max(5, min(stages, (8 * k - 1).bit_length(), 10))
    if not is_punctured(k, n, size):
        return False

    def left_out(length: int) -> np.ndarray:
        return np.arange(length).reshape(32, -1)[_SUB_BLOCKS].ravel()[: size - n]

    first = math.ceil(3 * size / 4 - n / 2 if 4 * n >= 3 * size else 9 * size / 16 - n / 4) - 1
    order = _polar_order()
    free = order[(first <= order) & (order < size) & ~np.isin(order, left_out(-(-(size - n) // 32) * 32))]
    return bool(np.isin(free[-k:], left_out(size)).any())


@cache
def _polar_order() -> np.ndarray:
    """Return the 1,024 places of a polar code, from the least reliable to the most (table 5.3.1.2-1)."""
    text = files("sionna").joinpath("phy/fec/polar/codes/polar_5G.csv").read_text()
    return np.loadtxt(text.splitlines(), int, delimiter=";")[:, 1]


def code_for(settings: CodeSettings) -> Code:
    """Return the code that these settings choose."""
    if settings.coderate == 1:
        return Code(1)
    if settings.code == "ldpc":
        return LDPC(settings.coderate, settings.crc, settings.bit_interleaver)
    return Polar(settings.coderate) if settings.code == "polar" else BlockCodes(settings.coderate, settings.crc)


def segments(n: int, coderate: float, crc_bits: int = 0, unit: int = 1) -> list[Segments]:
    """Cut a message of n coded bits into the fewest codewords of equal k that 5G LDPC allows. Longer ones come last.

    Each also holds a CRC of ``crc_bits``, and its length is a multiple of ``unit``.

    Example:
        >>> segments(20_001, 0.5)
        [Segments(number=1, k=5000, n=10000), Segments(number=1, k=5000, n=10001)]
    """
    for number in count(max(1, int(n * coderate) // _MOST_BITS)):
        units, num_long = divmod(n // unit, number)
        short, long = units * unit, (units + bool(num_long)) * unit
        k = max(_information_bits(short, coderate), _fewest_bits(long, coderate) if num_long else 0)
        if k + crc_bits <= (_MOST_BITS if 3 * k >= long else _MOST_BITS_AT_LOW_RATES):
            break
    return [part for part in (Segments(number - num_long, k, short), Segments(num_long, k, long)) if part.number and n]


def _fewest_bits(n: int, coderate: float) -> int:
    return -(-n // (3 if coderate >= 1 / 3 else 5))


def _most_bits(n: int) -> int:
    return n * 948 // 1024


def _information_bits(n: int, coderate: float) -> int:
    # Rounding must not push the rate past what the code takes.
    return min(max(round(n * coderate), _fewest_bits(n, coderate)), _most_bits(n))
