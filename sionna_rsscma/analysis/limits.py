"""The limits of the analysis."""

from .._support import checks
from ..system.codebook import Codebook
from ..system.codebook.codewords import check_combinations, independent_groups

RECEIVERS = ("sic", "genie-sic")
# Above this BER, the union bound is no guide to the best power allocation.
LOOSE_BOUND = 0.1
_MAX_FFT_SIZE = 8192
_MAX_NEIGHBORS = 4096
_MAX_REFINED_NEIGHBORS = 256


def check_codebook(codebook: Codebook) -> None:
    """Raise `ValueError` for a codebook with too many superimposed codewords to search."""
    # The search is quick across users that share no resource, as in OFDMA, but numbers all sums in one integer.
    linked = max(map(len, independent_groups(codebook.codewords)))
    for num_users, most_bits in ((linked, 24), (codebook.num_users, 48)):
        if num_users * codebook.bits_per_symbol > most_bits:
            raise ValueError(
                f"The analysis searches the superimposed codewords, and this codebook has {codebook.size}^{num_users} "
                f"of them; the limit is 2^{most_bits}. Use fewer users or a smaller M, or simulate it instead."
            )
    check_combinations(codebook.size, codebook.max_degree, 'Simulate it with detector = "ep" instead.')


def check_sizes(codebook: Codebook, fft_size: int, num_neighbors: int, refined: bool) -> None:
    """Raise `ValueError` for sizes whose batch of draws would not fit in memory, or would take hours."""
    checks.number("For the analysis, fft_size", fft_size, codebook.num_resources, _MAX_FFT_SIZE)
    checks.number("num_neighbors", num_neighbors, 1, _MAX_REFINED_NEIGHBORS if refined else _MAX_NEIGHBORS)
