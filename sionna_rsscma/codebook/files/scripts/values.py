"""What is known about a script's values, and the limits on building them."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

_MAX_ENTRIES = 2**18
_MAX_TOTAL_ENTRIES = 2**22
_MAX_STEPS = 150_000
IN_A_BRANCH = "is inside a loop or a branch"
# The operators, and the functions of one array, that both languages have.
OPERATORS: dict[str, Callable] = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
OPERATORS |= {"^": operator.pow, "@": operator.matmul}
ELEMENTWISE = {name: getattr(np, name) for name in ("sqrt", "exp", "cos", "sin", "abs", "conj", "real", "imag")}


class Uncertainty(NamedTuple):
    """Why a variable's real value may differ from the one that was read.

    The ``reason`` completes the sentence "line 3 ...". ``is_change`` says that the value was certain before.
    """

    line: int
    reason: str
    is_change: bool = False


class UnfollowedError(Exception):
    """A step of the script that the reader cannot follow. Its message is the reason of an `Uncertainty`."""


class TooLargeError(Exception):
    """A script past a limit, which ends the reading."""


class Library(str):
    """The name of something that the script does not define itself, such as ``numpy.complex64`` or ``zeros``."""


class Struct(dict[str, "Value"]):
    """A MATLAB struct or cell array. Each key is what follows its name in a script, such as ``.CB`` or ``{2}``."""


@dataclass(eq=False)
class Storage:
    """The memory that holds a value. All names for one array share it, so a change through one name reaches all.

    Storages are numbered in the order in which they are made.
    """

    uncertainty: Uncertainty | None = None
    number: int = field(default_factory=itertools.count().__next__)


@dataclass(eq=False)
class Value:
    """A value of the script. Uncertain data is None, or a guess that serves only to recognise the codebook."""

    data: Any
    storages: list[Storage] = field(default_factory=lambda: [Storage()])

    @classmethod
    def of(cls, data: object, *sources: "Value") -> "Value":
        """Return a new value, which is uncertain if any of its sources is."""
        uncertainty = next(filter(None, (source.uncertainty for source in sources)), None)
        return cls(data, [Storage(uncertainty and uncertainty._replace(is_change=False))])

    @classmethod
    def unknown(cls, line: int, reason: str) -> "Value":
        """Return a value that is not known, because of this line."""
        return cls(None, [Storage(Uncertainty(line, reason))])

    @property
    def uncertainty(self) -> Uncertainty | None:
        """The first reason to distrust the value, if there is one."""
        return next((storage.uncertainty for storage in self.storages if storage.uncertainty), None)

    def sharing(self, *others: "Value") -> "Value":
        """Return the value, marked as sharing its memory with the others. A plain number shares nothing."""
        if isinstance(self.data, int | float | complex | np.generic):
            return self
        shared = [one for one in others if not isinstance(one.data, int | float | complex | str | np.generic)]
        return Value(self.data, list(dict.fromkeys(storage for one in (self, *shared) for storage in one.storages)))


class Allowance:
    """Counts the steps taken and the entries built, before they are allocated."""

    def __init__(self) -> None:
        self._steps = _MAX_STEPS
        self._entries = _MAX_TOTAL_ENTRIES

    def step(self, count: int = 1) -> None:
        """Count this many steps of work."""
        self._steps -= count
        if self._steps < 0:
            raise TooLargeError(f"it takes too many steps to follow; the limit is {_MAX_STEPS:,}.")

    def room(self, shape: Iterable[int]) -> None:
        """Count an array of this shape. A script may have larger arrays, if its codebook does not depend on them."""
        shape = list(shape)
        size = math.prod(max(length, 1) for length in shape)
        if size > min(_MAX_ENTRIES, max(self._entries, 64)) or len(shape) > 8:
            raise UnfollowedError(
                f"builds more than the limit of {_MAX_ENTRIES:,} numbers in an array, or {_MAX_TOTAL_ENTRIES:,} in all"
            )
        self._entries -= size


def whole(number: object) -> int:
    """Return a size or an index as an integer."""
    value = np.asarray(number).item()
    if isinstance(value, complex | str) or value != int(value):
        raise ValueError("a size or an index is not a whole number")
    return int(value)
