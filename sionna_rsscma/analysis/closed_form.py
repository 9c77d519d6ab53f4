"""The union bound of plain SCMA in independent Rayleigh fading, which needs no random draws."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from ..codebook import Codebook, CodebookLike
from ..codebook.codewords import linked_users
from ..codebook.distance import Differences
from ..system.power import noise_variance
from ..system.topology import DIRECTIONS
from .limits import MAX_BER
from .link import checked_path_gains

_NODES = 24
_MOST_TERMS = 2**25
_LARGEST_TABLE = 2**22
# A product of the numbers 1 + i·h·b has the imaginary part h·Σb, to full precision if h is this small.
_STEP = 1e-12


def rayleigh_union_bound(
    codebook: CodebookLike,
    ebno_db: ArrayLike,
    *,
    direction: str = "downlink",
    num_rx_ant: int = 1,
    user_gains_db: ArrayLike | None = None,
    clip: bool = True,
) -> np.ndarray:
    """Return the union bound on the bit error rate of SCMA in independent Rayleigh fading, in closed form.

    The link has α = 0, no carrier frequency offset, and maximum-likelihood detection. The bound is the mean over the
    sent codewords of ``Σ d_H·PEP / (J·log2(M))``. The sum is over all competitors, and d_H counts their wrong bits.
    With L antennas, the pairwise error probability is

        PEP = (1/π)·∫ Π_k (1 + δ_k / (4·no·sin²θ))^(-L) dθ,  for θ from 0 to π/2.

    For the differences Δ_jk of the users' codewords, δ_k is ``|Σ_j Δ_jk|²`` in a downlink, and ``Σ_j |Δ_jk|²`` in an
    uplink. The product lets the sum run over one user at a time. The integral is a Gauss-Legendre sum.

    Args:
        codebook: A `Codebook`, a built-in name, a path or an array.
        ebno_db: Eb/N0 in dB, a number or an array. The result has the same shape.
        direction: ``"downlink"`` or ``"uplink"``.
        num_rx_ant: The number of receive antennas, L.
        user_gains_db: Each user's path gain in dB. Eb/N0 is that of a user at 0 dB.
        clip: Limit the bound to 0.5, which it passes at a low SNR. False gives the raw sum.

    Example:
        >>> [f"{bound:.1e}" for bound in rayleigh_union_bound("huawei", [20, 24], direction="uplink")]
        ['1.9e-04', '2.8e-05']
    """
    direction = checks.choice("direction", direction, DIRECTIONS)
    book = Codebook.of(codebook, direction)
    num_rx_ant = checks.count("num_rx_ant", num_rx_ant)
    ceiling = MAX_BER if checks.flag("clip", clip) else math.inf
    gains = np.array(checked_path_gains(user_gains_db, book.num_users))
    noise = noise_variance(checks.numbers("ebno_db", ebno_db), book.load_factor * book.bits_per_symbol)
    codewords = (
        book.codewords
        * np.sqrt((gains if direction == "uplink" else np.ones_like(gains)) / book.load_factor)[:, None, None]
    )
    # Each different receiver has its own gain, and the users whose bits count there.
    receivers = [(1.0, gains > 0)] if direction == "uplink" else [(gain, gains == gain) for gain in np.unique(gains)]
    # With θ = (π/2)·t², the nodes are dense near θ = 0, where the integrand of two close points changes quickly.
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    nodes = (nodes + 1) / 2
    squared_sines, weights = np.sin(math.pi / 2 * nodes**2) ** 2, weights * nodes / 2
    total = np.zeros(np.shape(noise))
    for users in linked_users(codewords):
        errors = _SumOverErrors(codewords[users], direction == "uplink", num_rx_ant)
        for gain, counts in receivers:
            for at in np.ndindex(total.shape):
                total[at] += weights @ [errors(gain / (4 * noise[at] * sine), counts[users]) for sine in squared_sines]
    return np.minimum(total / (book.num_users * book.bits_per_symbol), ceiling)[()]


class _SumOverErrors:
    """Sums ``wrong bits·Π_k (1 + scale·δ_k)^(-L)`` over the differences of codewords [J, M, K], user by user."""

    def __init__(self, codewords: np.ndarray, is_uplink: bool, num_ant: int) -> None:
        self._num_ant = num_ant
        self._users = [_by_energy(own) if is_uplink else own for own in map(Differences.of, codewords)]
        self._users_on = [np.flatnonzero(row).tolist() for row in np.count_nonzero(codewords, axis=1).T if row.any()]
        sizes = [len(user.counts) for user in self._users]
        shapes = [[sizes[user] for user in users] for users in self._users_on]
        if _largest_sum(self._users_on, sizes) > _MOST_TERMS or max(map(math.prod, shapes)) > _LARGEST_TABLE:
            raise ValueError(
                f"The codewords of these {len(sizes)} users differ in too many ways for the closed form. Use "
                'ber(alpha=0, channel="rayleigh"), which sums over the nearest competitors.'
            )
        self._energies = []
        for k, users in zip(np.flatnonzero(codewords.any(axis=(0, 1))), self._users_on, strict=True):
            terms = np.ix_(*(self._users[user].vectors[:, k] for user in users))
            self._energies.append(sum(terms) if is_uplink else np.abs(sum(terms)) ** 2)

    def __call__(self, scale: float, counts: np.ndarray) -> float:
        """Return the sum, with the wrong bits of those users for which ``counts`` is True."""
        product, scope = np.ones((), complex), list[int]()
        for k, (users, energies) in enumerate(zip(self._users_on, self._energies, strict=True)):
            table = (1 + scale * energies) ** -self._num_ant + 0j
            for axis, user in enumerate(users):
                if user not in scope:
                    own = self._users[user]
                    factor = own.counts * (1 + 1j * _STEP * counts[user] * own.wrong_bits)
                    table *= factor.reshape(-1, *[1] * (len(users) - 1 - axis))
            later = _still_open(self._users_on, k)
            product = np.einsum(product, scope, table, users, later, optimize=True)
            scope = later
        return float(product.imag) / _STEP


def _still_open(users_on: list[list[int]], k: int) -> list[int]:
    """Return the users that have a resource up to k, and also a later one."""
    return sorted(set().union(*users_on[: k + 1]) & set().union(*users_on[k + 1 :]))


def _largest_sum(users_on: list[list[int]], sizes: list[int]) -> int:
    scopes = ({*_still_open(users_on, k - 1), *users} for k, users in enumerate(users_on))
    return max(math.prod(sizes[user] for user in scope) for scope in scopes)


def _by_energy(differences: Differences) -> Differences:
    """Merge the differences with the same energy on each resource. The result has those energies as its vectors."""
    energies = np.abs(differences.vectors) ** 2
    _, first, inverse = np.unique((energies / energies.max()).round(12), axis=0, return_index=True, return_inverse=True)
    counts = np.bincount(inverse.ravel(), differences.counts)
    wrong_bits = np.bincount(inverse.ravel(), differences.counts * differences.wrong_bits) / counts
    return Differences(energies[first], counts, wrong_bits)
