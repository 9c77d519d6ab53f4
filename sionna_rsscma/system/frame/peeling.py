"""Finds the sizes of the 5G LDPC code (3GPP TS 38.212) that belief propagation cannot decode, even without noise.

Rate matching punctures the first 2·z information bits, and the last parity bits. A check says nothing about a punctured
bit while it has a second one that is unknown. In a short code of a high rate, that can hold for every check.

A config is checked without TensorFlow, so this module reads Sionna's base graphs and builds no encoder.
"""

from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

# The lifting sizes z are these numbers times a power of two. Each number has its own column of shifts in a base graph.
_LIFTING_SETS = (2, 3, 5, 7, 9, 11, 13, 15)
_LARGEST_LIFTING = 384
_INFORMATION_COLUMNS = {1: 22, 2: 10}


@lru_cache(maxsize=1024)
def is_decodable(k: int, n: int) -> bool:
    """Return whether peeling recovers the k information bits from the n bits that are sent.

    Peeling solves each check that has only one unknown bit, until no such check is left.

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
