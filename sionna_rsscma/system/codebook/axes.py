"""Which axis of an array counts users (J), codewords (M) and resources (K).

A user is silent on a resource in all its codewords, so zeros run along the M axis. Among the readings that fit
the zeros, evidence decides. Where it does not, all that stay plausible are returned, and the caller must ask.
"""

import math
import re
from collections.abc import Iterator
from itertools import combinations, pairwise, permutations, product
from typing import Any

import numpy as np

from ..._support.user_warnings import warn_user
from .codewords import nonzero
from .reading import Reading

LAYOUTS = tuple("".join(order) for order in permutations("JMK"))
_MAX_ENTRIES, _MAX_MERGED_ENTRIES = 2**20, 2**16
# Real and imaginary parts inside a longer axis give many more readings to try.
_MAX_MERGED_PARTS = 2**12
_SAY_WHICH = "Say which with Codebook(array, layout=...): MATLAB's usual order is 'KMJ', and ours 'JMK'."


def _factorings(length: int, letters: str) -> Iterator[tuple[int, ...]]:
    """The lengths of the axes that one axis may merge. By itself, it may have a faulty one, to be named later."""
    if len(letters) == 1:
        yield from [(length,)] * (letters != "C" or length == 2)
        return
    divisors = [part for part in range(2, length // 2 + 1) if length % part == 0]
    for parts in product(divisors, repeat=len(letters) - 1):
        rest, remainder = divmod(length, math.prod(parts))
        sizes = dict(zip(letters, (*parts, rest), strict=True))
        if rest > 1 and not remainder and sizes.get("C", 2) == 2 and sizes.get("M", 1).bit_count() == 1:
            yield (*parts, rest)


def _groupings(array: np.ndarray) -> Iterator[list[str]]:
    """Each way to deal the letters out to the array's axes."""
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


def in_layout(array: np.ndarray, layout: Any) -> list[Reading]:
    """The readings that a layout such as ``"KMJ"``, ``"JMKC"`` or ``"(KM)J, M=4"`` leaves."""
    letters = _letters(str(layout))
    if "".join(sorted(letters)).strip("()") not in ("JKM", "CJKM"):
        raise ValueError(
            f"layout must be one of {', '.join(LAYOUTS)}; or have C for real and imaginary parts, and brackets around "
            f"axes that are merged, as in JMKC or (KM)J; got {layout!r}."
        )
    sizes = {"JMK".index(axis): int(size) for axis, size in re.findall(r"([JMK])\s*=\s*(\d+)", str(layout).upper())}
    options = [
        one for one in _all_readings(array, letters) if all(one.codewords.shape[axis] == sizes[axis] for axis in sizes)
    ]
    return options if len(options) < 2 else _plausible([one for one in options if one.fits_the_zeros], "") or options


def readings(array: np.ndarray, usual: str, users_first: bool = False) -> list[Reading]:
    """The plausible readings: none for an array that is no codebook, several for an ambiguous one.

    ``usual`` is the file format's customary layout. ``users_first`` says that axis 0 is known to count the users.
    """
    if not 0 < array.size <= _MAX_ENTRIES or nonzero(np.nan_to_num(array)).all():
        return []
    options = [option for option in _all_readings(array) if option.fits_the_zeros]
    options = [option for option in options if option.layout[0] == "J" or not users_first]
    # Merged axes fit so many sparse matrices that they need an overloaded graph without a gap.
    options = [option for option in options if "(" not in option.layout or option.has_no_gap]
    strong = [option for option in options if "(" not in option.layout or option.is_overloaded]
    best = _plausible(strong, "" if users_first else usual)
    if not best or best[0].is_textbook:
        return best
    # One that is not overloaded never wins, but stands against a reading that may be its users cut in two.
    weak = [option for option in options if option not in strong and option.holes <= best[0].holes]
    return _distinct(best + [one for one in weak if one.is_centred >= best[0].is_centred])


def _plausible(options: list[Reading], usual: str) -> list[Reading]:
    least = min((option.holes for option in options), default=0)
    if textbook := [option for option in options if option.is_textbook]:
        best = [option for option in textbook if option.is_centred] or textbook
        best = [option for option in best if option.holes == min(one.holes for one in best)]
        # A reading that explains more of the zeros, and is a codebook too, stays a rival.
        sound = [one for one in options if one.is_overloaded and one.is_irreducible and one.graph.sum(axis=1).min() > 1]
        sound = [one for one in sound if one.holes < best[0].holes and one.is_centred >= best[0].is_centred]
        # So does the other order of a merged axis, where the graph is too small for its regularity to tell.
        twins = [one for one in options if one.codewords.shape == best[0].codewords.shape and "(" in one.layout]
        twins = [one for one in twins if one.holes <= best[0].holes and one.is_centred >= best[0].is_centred]
        return _distinct(best + sound + twins * best[0].may_be_luck)
    # Where real numbers may be parts of complex ones, a part that is zero looks like a hole.
    best = [
        option for option in options if option.holes == least or (least and option.is_centred and "(" in option.layout)
    ]
    if overloaded := [option for option in best if option.is_overloaded]:
        # An underloaded codebook in the usual layout looks like an overloaded one in another.
        best = overloaded + [option for option in best if option.layout == usual and not option.is_overloaded]
    best = [option for option in best if option.is_centred] or best
    # Cutting each user in two also fits the zeros, but makes twins. By chance, only a small graph has none but twins.
    # Both orders of a merged axis give one shape, and there twins are no evidence.
    shapes = {option.codewords.shape for option in best if option.is_irreducible}
    whole = [option for option in best if option.codewords.shape in shapes]
    return _distinct(whole if whole and min(whole[0].graph.shape) >= 4 else best)


def favourite(options: list[Reading]) -> Reading | None:
    """The plain one among rivals that are possible but far-fetched, which a warning must then name."""
    plain = [one for one in options if one.is_textbook and "C" not in one.layout]
    if len(plain) != 1:
        return None
    shape = plain[0].codewords.shape
    rivals = [one for one in options if one is not plain[0]]
    are_far_fetched = all(
        one.size == 2 or not one.is_centred if "C" in one.layout else one.codewords.shape == shape for one in rivals
    )
    return plain[0] if are_far_fetched else None


def _distinct(options: list[Reading]) -> list[Reading]:
    return [option for index, option in enumerate(options) if not any(map(option.equals, options[:index]))]


def as_codewords(values: Any, layout: str | None) -> np.ndarray:
    """A program's array as [J, M, K], with a warning wherever that is not plainly what it is."""
    array = np.asarray(values)
    if array.dtype.kind not in "iufc" or not array.size:
        return array
    if layout is not None:
        if len(options := in_layout(array, layout)) != 1:
            found = " or ".join(map(str, options)) or "nothing"
            raise ValueError(f"In the layout {layout!r}, an array of shape {list(array.shape)} reads as {found}.")
        return options[0].codewords
    # Three axes of real numbers are a real codebook, since no file's custom speaks against that.
    options = readings(array.astype(complex) if array.ndim == 3 else array, "JMK")
    others = [option for option in options if option.layout != "JMK"]
    if len(options) == len(others) == 1 and others[0].is_textbook:
        warn_user(f"The array's zeros say that its axes are {others[0]}, so it is read that way. {_SAY_WHICH}")
        return others[0].codewords
    if array.ndim == 3 and (1 < array.shape[0] < array.shape[2] or len(others) == len(options) > 0):
        warn_user(f"The array is read as {Reading(array, 'JMK')}, but may be {(*others, 'KMJ')[0]}. {_SAY_WHICH}")
    return array


def is_unambiguous(codewords: np.ndarray) -> bool:
    """Whether the zeros of this [J, M, K] array tell its layout."""
    return [reading.layout for reading in readings(codewords, "JMK")] == ["JMK"]
