"""One way to read an array as codewords, and the evidence that this reading is a codebook."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .codewords import nonzero

# Random codewords have 1/M of their energy in their mean. Designed ones have under a tenth of that.
_CENTRED = 0.1


@dataclass(eq=False)
class Reading:
    """An array read as codewords [J, M, K].

    In the ``layout``, axes in brackets are merged, and the letter C stands for an axis of real and imaginary parts.
    """

    codewords: np.ndarray
    layout: str

    def __str__(self) -> str:
        return "{} (J={}, M={}, K={})".format(self.layout, *self.codewords.shape)

    @property
    def size(self) -> int:
        """The number of codewords of each user, M."""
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
        """Whether each user ever sends on each resource, [J, K]."""
        return np.asarray(self._used.any(axis=1))

    @cached_property
    def holes(self) -> float:
        """The fraction of zeros on the resources that a user does use. Low-projection codebooks have a few."""
        return 1 - self._used.sum() / max(1, self.graph.sum() * self.size)

    @property
    def fits_the_zeros(self) -> bool:
        """Whether the codewords are sparse, with zeros that mostly run along the M axis."""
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
        """Whether no two users have the same resources, and no two resources the same users.

        A wrong reading that cuts each user in two would have such pairs.
        """
        return all(len({row.tobytes() for row in rows}) == len(rows) for rows in (self.graph, self.graph.T))

    @cached_property
    def codewords_differ(self) -> bool:
        """Whether no user has the same codeword twice. An array of transmitted signals would have repeats."""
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
        (users, resources) = self.graph.shape
        edges = int(self.graph.sum())
        if self.graph.size > 64:
            return False
        return 1000 * math.perm(math.comb(resources, edges // users), users) > math.comb(self.graph.size, edges)

    @cached_property
    def is_centred(self) -> bool:
        """Whether the users' codewords have a mean of about zero."""
        return bool(np.sum(np.abs(self._finite.sum(axis=1)) ** 2) <= _CENTRED * np.sum(np.abs(self._finite) ** 2))

    def equals(self, other: "Reading") -> bool:
        """Return whether the two are the same, apart from their scale and from rounding to four digits."""
        a, b = self._finite, other._finite
        return a.shape == b.shape and np.allclose(a / np.abs(a).max(), b / np.abs(b).max(), atol=5e-4)
