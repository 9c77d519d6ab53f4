"""Which axis of an array counts users (J), codewords (M) and resources (K), told from where its zeros are.

A user is silent on a resource in all its codewords, so zeros run along the M axis. Of the other two axes, the
users' is the longer, because SCMA is overloaded.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from ..._support.notices import warn_user
from .codewords import nonzero

LAYOUTS = tuple("".join(order) for order in permutations("JMK"))
_SAY_WHICH = "Say which with Codebook(array, layout=...): MATLAB's usual order is 'KMJ', and ours 'JMK'."
_MAX_ENTRIES = 2**20
_MAX_MATRIX_ENTRIES = 2**16


@dataclass
class Reading:
    """One way to take an array as codewords [J, M, K]."""

    codewords: np.ndarray
    layout: str
    variable: str = ""

    def __post_init__(self) -> None:
        used = nonzero(np.where(np.isfinite(self.codewords), self.codewords, 0))
        self.graph: Any = used.any(axis=1)
        # Low-projection codebooks have a few zeros on the resources that a user does use.
        self.holes = 1 - used.sum() / max(1, self.graph.sum() * used.shape[1])

    def __str__(self) -> str:
        return "{} (J={}, M={}, K={})".format(self.layout, *self.codewords.shape)

    @property
    def is_overloaded(self) -> bool:
        """Whether it has more users than resources."""
        return self.graph.shape[0] > self.graph.shape[1]

    @property
    def has_distinct_users(self) -> bool:
        """Whether each user has its own set of resources."""
        return len(np.unique(self.graph, axis=0)) == len(self.graph)

    @property
    def is_textbook(self) -> bool:
        """Whether the users are distinct, and all use the same number of resources, above one."""
        degrees = self.graph.sum(axis=1)
        return bool(degrees.min() == degrees.max() > 1) and self.has_distinct_users


def in_layout(array: np.ndarray, layout: str) -> Reading:
    """The reading of a three-axis array whose axes are in this order."""
    return Reading(array.transpose([layout.index(axis) for axis in "JMK"]), layout)


def readings(array: np.ndarray, usual: str, users_first: bool = False) -> list[Reading]:
    """The readings that the zeros allow: none for an array that is no codebook, several for an ambiguous one.

    ``usual`` is the file format's customary layout. ``users_first`` says that axis 0 is known to count the users.
    """
    if not 0 < array.size <= (_MAX_ENTRIES if array.ndim == 3 else _MAX_MATRIX_ENTRIES):
        return []
    if array.ndim == 2:
        return _matrix_readings(array)
    if array.ndim != 3:
        return []
    best = _fewest_holes([in_layout(array, layout) for layout in LAYOUTS if layout[0] == "J" or not users_first])
    overloaded = [reading for reading in best if reading.is_overloaded]
    if users_first or not overloaded:
        return best
    # An underloaded codebook in the usual layout looks like an overloaded one in another.
    rivals = [reading for reading in best if reading.layout == usual and not reading.is_overloaded]
    return overloaded if all(reading.is_textbook for reading in overloaded) else overloaded + rivals


def check_layout(layout: Any) -> str:
    """The order of three axes, in capitals."""
    if str(layout).upper() not in LAYOUTS:
        raise ValueError(f"layout must be one of {', '.join(LAYOUTS)}; got {layout!r}.")
    return str(layout).upper()


def as_codewords(values: Any, layout: str | None) -> np.ndarray:
    """A program's array as [J, M, K], with a warning wherever that is not plainly what it is."""
    array = np.asarray(values)
    if array.ndim != 3 or array.dtype.kind not in "iufc" or not array.size:
        return array
    if layout is not None:
        return in_layout(array, check_layout(layout)).codewords
    given, options = in_layout(array, "JMK"), readings(array, "JMK")
    others = [option for option in options if option.layout != "JMK"]
    if len(options) == len(others) == 1 and others[0].is_overloaded and others[0].is_textbook:
        warn_user(f"The array's zeros say that its axes are {others[0]}, so it is read that way. {_SAY_WHICH}")
        return others[0].codewords
    is_underloaded = 1 < array.shape[0] < array.shape[2]
    if is_underloaded or (others and len(others) == len(options)):
        warn_user(f"The array is read as {given}, but may be {others[0] if others else 'KMJ'}. {_SAY_WHICH}")
    return array


def is_unambiguous(codewords: np.ndarray) -> bool:
    """Whether the zeros of this [J, M, K] array tell its layout."""
    return [reading.layout for reading in readings(codewords, "JMK")] == ["JMK"]


def _fewest_holes(options: list[Reading]) -> list[Reading]:
    sparse = [
        reading
        for reading in options
        if reading.codewords.shape[1] > 1 and reading.holes <= 0.5 and reading.graph.any() and not reading.graph.all()
    ]
    return [reading for reading in sparse if reading.holes == min(option.holes for option in sparse)]


def _matrix_readings(matrix: np.ndarray) -> list[Reading]:
    options = [
        reading
        for reading in _unfoldings(matrix)
        if reading.is_overloaded and reading.graph.any(axis=0).all() and reading.holes <= 0.5
    ]
    best = _fewest_holes(options)
    # Cutting each user in two also fits the zeros, so the largest M wins.
    size = max((reading.codewords.shape[1] for reading in best), default=0)
    best = [reading for reading in best if reading.codewords.shape[1] == size]
    # Users who share their resources may be the halves of low-projection users.
    if any(not reading.has_distinct_users for reading in best):
        coarser = [reading for reading in options if reading.codewords.shape[1] > size and reading.is_textbook]
        best += coarser
        if coarser:
            return best
    return [reading for reading in best if reading.is_textbook] or best


def _unfoldings(matrix: np.ndarray) -> Iterator[Reading]:
    """Every reading in which one of a matrix's axes runs over the users and over something else."""
    for transposed, rows in enumerate((matrix, matrix.T)):
        width = rows.shape[1]
        for outer in (outer for outer in range(2, width // 2 + 1) if width % outer == 0):
            for layout in ("KJM", "KMJ", "MJK", "MKJ"):
                reading = in_layout(rows.reshape(len(rows), outer, -1), layout)
                parts = [layout[0], f"({layout[1]}·{layout[2]})"]
                reading.layout = "×".join(parts[::-1] if transposed else parts)
                yield reading
