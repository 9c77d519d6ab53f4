"""One way to take an array as codewords, and the evidence that it is a codebook."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .codewords import nonzero

# Random codewords have 1/M of their energy in their mean. Designed ones have under a tenth of that.
_CENTRED = 0.1


@dataclass(eq=False)
class Reading:
    """Codewords [J, M, K], and their ``layout``: axes in brackets are merged, and C is real or imaginary."""

    codewords: np.ndarray
    layout: str

    def __str__(self) -> str:
        return "{} (J={}, M={}, K={})".format(self.layout, *self.codewords.shape)

    @property
    def size(self) -> int:
        """M."""
        return self.codewords.shape[1]

    @cached_property
    def _finite(self) -> np.ndarray:
        finite = np.where(np.isfinite(self.codewords), self.codewords, 0).astype(complex)
        return finite / max(np.abs(finite.real).max(), np.abs(finite.imag).max(), 1e-300)

    @cached_property
    def _used(self) -> np.ndarray:
        return nonzero(self._finite)

    @cached_property
    def graph(self) -> np.ndarray:
        """[J, K], whether a user is ever heard on a resource."""
        return np.asarray(self._used.any(axis=1))

    @cached_property
    def holes(self) -> float:
        """The zeros on the resources that a user does use, of which low-projection codebooks have a few."""
        return 1 - self._used.sum() / max(1, self.graph.sum() * self.size)

    @property
    def fits_the_zeros(self) -> bool:
        """Whether it is sparse, with zeros that mostly run along M."""
        return self.size > 1 and self.holes <= 0.5 and bool(self.graph.any() and not self.graph.all())

    @property
    def is_overloaded(self) -> bool:
        """Whether it has more users than resources."""
        return self.graph.shape[0] > self.graph.shape[1]

    @property
    def has_no_gap(self) -> bool:
        """Whether each user has a resource, and each resource a user."""
        return bool(self.graph.any(axis=0).all() and self.graph.any(axis=1).all())

    @cached_property
    def is_irreducible(self) -> bool:
        """Whether no two users have the same resources, nor two resources the same users, as halves of one would."""
        return all(len({row.tobytes() for row in rows}) == len(rows) for rows in (self.graph, self.graph.T))

    @cached_property
    def codewords_differ(self) -> bool:
        """Whether no user has a codeword twice, as a signal made of them would."""
        rounded = self._finite.round(7) + 0.0
        return all(len({codeword.tobytes() for codeword in user}) == self.size for user in rounded)

    @cached_property
    def is_textbook(self) -> bool:
        """Whether it is overloaded and regular, with users and codewords that all differ."""
        degrees = self.graph.sum(axis=1)
        is_regular = degrees.min() == degrees.max() > 1
        return bool(self.is_overloaded and is_regular and self.is_irreducible and self.codewords_differ)

    @property
    def may_be_luck(self) -> bool:
        """Whether its graph, shuffled, would be regular with distinct users more than once in a thousand times."""
        (users, resources), edges = self.graph.shape, int(self.graph.sum())
        if self.graph.size > 64:
            return False
        return 1000 * math.perm(math.comb(resources, edges // users), users) > math.comb(self.graph.size, edges)

    @cached_property
    def is_centred(self) -> bool:
        """Whether the users' codewords have a mean of about zero."""
        return bool(np.sum(np.abs(self._finite.sum(axis=1)) ** 2) <= _CENTRED * np.sum(np.abs(self._finite) ** 2))

    def equals(self, other: "Reading") -> bool:
        """Equal but for scale, and for rounding to four digits."""
        a, b = self._finite, other._finite
        return a.shape == b.shape and np.allclose(a / np.abs(a).max(), b / np.abs(b).max(), atol=5e-4)
