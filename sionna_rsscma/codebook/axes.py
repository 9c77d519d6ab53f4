"""Finds which axis of an array counts the users (J), the codewords (M) and the resources (K).

A user is silent on a resource in all its codewords, so the zeros run along the M axis. If several readings of the axes
fit the zeros, further evidence decides. If it cannot, all plausible readings are returned, and the user must choose.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise, permutations, product

import numpy as np
from numpy.typing import ArrayLike

from .._support.messages import warn_user
from .codewords import nonzero

# Random codewords have 1/M of their energy in their mean. Designed ones have under a tenth of that.
_CENTRED = 0.1
LAYOUTS = tuple("".join(order) for order in permutations("JMK"))
_MAX_ENTRIES = 2**20
_MAX_MERGED_ENTRIES = 2**16
# Real and imaginary parts inside a longer axis give many more readings to try.
_MAX_MERGED_PARTS = 2**12
_SAY_WHICH = (
    "To set the order, use Codebook(array, layout=...). MATLAB's usual order is 'KMJ', and this package's is 'JMK'."
)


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
    def num_distinct(self) -> np.ndarray:
        """The number of different codewords of each user, [J]."""
        return np.array([len({codeword.tobytes() for codeword in user}) for user in self._finite.round(7) + 0.0])

    @property
    def codewords_differ(self) -> bool:
        """Whether no user has the same codeword twice."""
        return bool(self.num_distinct.min() == self.size)

    @property
    def is_signal(self) -> bool:
        """Whether most users repeat a codeword, as they do in a transmitted signal."""
        return bool(np.mean(self.num_distinct < self.size) > 0.5)

    @property
    def is_regular(self) -> bool:
        """Whether all users have the same number of resources, and more than one."""
        degrees = self.graph.sum(axis=1)
        return bool(degrees.min() == degrees.max() > 1)

    @cached_property
    def is_textbook(self) -> bool:
        """Whether it is overloaded and regular, with users and codewords that all differ."""
        return self.is_overloaded and self.is_regular and self.is_irreducible and self.codewords_differ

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


def _factorings(length: int, letters: str) -> Iterator[tuple[int, ...]]:
    """Yield the lengths of the axes that one axis may be merged from.

    An axis that is not merged may have an invalid length, so that a later error can name it.
    """
    if len(letters) == 1:
        if letters != "C" or length == 2:
            yield (length,)
        return
    divisors = [part for part in range(2, length // 2 + 1) if length % part == 0]
    for parts in product(divisors, repeat=len(letters) - 1):
        rest, remainder = divmod(length, math.prod(parts))
        sizes = dict(zip(letters, (*parts, rest), strict=True))
        if rest > 1 and not remainder and sizes.get("C", 2) == 2 and sizes.get("M", 1).bit_count() == 1:
            yield (*parts, rest)


def _groupings(array: np.ndarray) -> Iterator[list[str]]:
    """Yield each way to assign the letters to the array's axes."""
    is_real = array.dtype.kind != "c"
    for letters in (*LAYOUTS, *map("".join, permutations("JMKC") if is_real else ())):
        for cuts in combinations(range(1, len(letters)), array.ndim - 1):
            groups = [letters[start:end] for start, end in pairwise((0, *cuts, len(letters)))]
            merged = [group for group in groups if len(group) > 1]
            limit = _MAX_MERGED_PARTS if "C" in "".join(merged) else _MAX_MERGED_ENTRIES if merged else _MAX_ENTRIES
            if array.size <= limit and "JKM" not in ("".join(sorted(group)) for group in groups):
                yield groups


def _all_readings(array: np.ndarray, wanted: str | None = None) -> Iterator[Reading]:
    for groups in _groupings(array) if array.size and 2 <= array.ndim <= 4 else ():
        letters = "".join(groups)
        name = (
            letters
            if len(letters) == array.ndim
            else "×".join(f"({'·'.join(group)})" if group[1:] else group for group in groups)
        )
        if wanted not in (None, _letters(name)):
            continue
        for parts in product(*map(_factorings, array.shape, groups)):
            values = array.reshape(sum(parts, ())).transpose([letters.index(axis) for axis in "JMKC"[: len(letters)]])
            yield Reading(values if values.ndim == 3 else values[..., 0] + 1j * values[..., 1], name)


def _letters(layout: str) -> str:
    return re.sub(r"[JMK]\s*=\s*\d+|[×·X*,:\s]", "", layout.upper()).removesuffix("()")


def in_layout(array: np.ndarray, layout: str) -> list[Reading]:
    """Return the readings that agree with a layout such as ``"KMJ"``, ``"JMKC"`` or ``"(KM)J, M=4"``."""
    letters = _letters(str(layout))
    if "".join(sorted(letters)).strip("()") not in ("JKM", "CJKM"):
        raise ValueError(
            f"layout must be one of {', '.join(LAYOUTS)}. It may also have a C for real and imaginary parts, and "
            f"brackets around axes that are merged, as in JMKC or (KM)J; got {layout!r}."
        )
    sizes = {"JMK".index(axis): int(size) for axis, size in re.findall(r"([JMK])\s*=\s*(\d+)", str(layout).upper())}
    options = [
        one for one in _all_readings(array, letters) if all(one.codewords.shape[axis] == sizes[axis] for axis in sizes)
    ]
    return options if len(options) < 2 else _plausible([one for one in options if one.fits_the_zeros], "") or options


def readings(array: np.ndarray, usual: str, users_first: bool = False) -> list[Reading]:
    """Return the plausible readings: none for an array that is not a codebook, and several for an ambiguous one.

    ``usual`` is the customary layout of the file's format. ``users_first`` says that axis 0 is known to count the
    users.
    """
    if not 0 < array.size <= _MAX_ENTRIES or nonzero(np.nan_to_num(array)).all():
        return []
    options = [option for option in _all_readings(array) if option.fits_the_zeros]
    options = [option for option in options if option.layout[0] == "J" or not users_first]
    # Merged axes fit very many sparse matrices, so they count only if each user and each resource is used.
    options = [option for option in options if "(" not in option.layout or option.has_no_gap]
    strong = [option for option in options if "(" not in option.layout or option.is_overloaded]
    best = _plausible(strong, "" if users_first else usual)
    best = _distinct(best + [one for one in options if any(_may_be_swapped(one, other, usual) for other in best)])
    if not best or best[0].is_textbook:
        return best
    # A reading that is not overloaded never wins. But it stays a rival of one that may be its users cut in two.
    weak = [option for option in options if option not in strong and option.holes <= best[0].holes]
    return _distinct(best + [one for one in weak if one.is_centred >= best[0].is_centred])


def _may_be_swapped(rival: Reading, best: Reading, usual: str) -> bool:
    """Return whether ``rival`` is ``best`` with users and resources swapped, and is as sensible.

    The zeros cannot tell the two apart. So more users than resources decide only where the rival has neither the more
    customary place for its users, nor the more regular graph.
    """
    if rival.layout != best.layout.translate(str.maketrans("JK", "KJ")) or best.layout == usual == "JMK":
        return False
    if rival.codewords.shape != best.codewords.shape[::-1] or not (rival.has_no_gap and rival.codewords_differ):
        return False
    if "(" in best.layout:
        return "K·J" in best.layout
    # NumPy's users come first and MATLAB's last. The middle is the rarest place in both.
    places = [usual.index("J"), usual.index("K"), 1]
    rival_rank, best_rank = (places.index(one.layout.replace("C", "").index("J")) for one in (rival, best))
    return rival_rank < best_rank or rival.is_regular > best.is_regular


def _plausible(options: list[Reading], usual: str) -> list[Reading]:
    least = min((option.holes for option in options), default=0)
    if textbook := [option for option in options if option.is_textbook]:
        best = [option for option in textbook if option.is_centred] or textbook
        best = [option for option in best if option.holes == min(one.holes for one in best)]
        # A reading that explains more of the zeros, and is a codebook too, stays a rival.
        sound = [one for one in options if one.is_overloaded and one.is_irreducible and one.graph.sum(axis=1).min() > 1]
        sound = [one for one in sound if one.holes < best[0].holes and one.is_centred >= best[0].is_centred]
        # The other order of a merged axis stays one too, if the graph is so small that it may be regular by chance.
        twins = [one for one in options if one.codewords.shape == best[0].codewords.shape and "(" in one.layout]
        twins = [one for one in twins if one.holes <= best[0].holes and one.is_centred >= best[0].is_centred]
        # Fewer users than resources in the usual layout look just like an overloaded codebook in another.
        plain = [one for one in options if one.layout == usual and one.has_no_gap and one.codewords_differ]
        plain = [one for one in plain if one.holes <= best[0].holes and one.is_centred >= best[0].is_centred]
        return _distinct(best + sound + plain + (twins if best[0].may_be_luck else []))
    # Where real numbers may be parts of complex ones, a part that is zero looks like a hole.
    best = [
        option for option in options if option.holes == least or (least and option.is_centred and "(" in option.layout)
    ]
    if overloaded := [option for option in best if option.is_overloaded]:
        # An underloaded codebook in the usual layout looks like an overloaded one in another.
        best = overloaded + [option for option in best if option.layout == usual and not option.is_overloaded]
    best = [option for option in best if option.is_centred] or best
    # Cutting each user in two also fits the zeros, but gives users with the same resources. Only a small graph has
    # those by chance.
    # Both orders of a merged axis give the same shape, so between those two this is no evidence.
    shapes = {option.codewords.shape for option in best if option.is_irreducible}
    whole = [option for option in best if option.codewords.shape in shapes]
    return _distinct(whole if whole and min(whole[0].graph.shape) >= 4 else best)


def _distinct(options: list[Reading]) -> list[Reading]:
    return [option for index, option in enumerate(options) if not any(map(option.equals, options[:index]))]


def choices(options: list[Reading], key: str) -> str:
    """Return the sentences that name each reading, and the value of ``key`` that chooses it. None is recommended."""
    layouts = [
        f"{re.sub('[×·]', '', one.layout)}, J={len(one.graph)}, M={one.size}" if "(" in one.layout else one.layout
        for one in options
    ]
    return (
        f"it reads as {' or '.join(map(str, options))}. Choose one with {key}: {' or '.join(map(repr, layouts))}, in "
        "that order. J counts users, M codewords, K resources, and C real and imaginary parts."
    )


def as_codewords(values: ArrayLike, layout: str | None) -> np.ndarray:
    """Return a program's array as [J, M, K]. Refuse it if another order of its axes is as likely."""
    array = np.asarray(values)
    if array.dtype.kind not in "iufc" or not array.size:
        return array
    if layout is not None:
        if len(options := in_layout(array, layout)) != 1:
            found = " or ".join(map(str, options)) or "nothing"
            raise ValueError(f"In the layout {layout!r}, an array of shape {list(array.shape)} reads as {found}.")
        return options[0].codewords
    # In a program, three axes of real numbers mean a real codebook, and not real and imaginary parts.
    options = readings(array.astype(complex) if array.ndim == 3 else array, "JMK")
    others = [option for option in options if option.layout != "JMK"]
    if len(options) == len(others) == 1 and others[0].is_textbook:
        warn_user(f"The array's zeros say that its axes are {others[0]}, so it is read that way. {_SAY_WHICH}")
        return others[0].codewords
    if len(options) > 1 and (array.ndim != 3 or any(other.is_textbook for other in others)):
        raise ValueError(f"The array's axes are ambiguous: {choices(options, 'Codebook(array, layout=...)')}")
    if array.ndim == 3 and (1 < array.shape[0] < array.shape[2] or len(others) == len(options) > 0):
        warn_user(f"The array is read as {Reading(array, 'JMK')}, but may be {(*others, 'KMJ')[0]}. {_SAY_WHICH}")
    return array


def is_unambiguous(codewords: np.ndarray) -> bool:
    """Return whether the zeros of this [J, M, K] array show the order of its axes."""
    return [reading.layout for reading in readings(codewords, "JMK")] == ["JMK"]
