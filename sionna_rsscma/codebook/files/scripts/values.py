"""What is known about a script's values, and the limits on building them."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

MAX_SOURCE_BYTES = 2**20
MAX_NESTING = 40
_MAX_ENTRIES = 2**18
_MAX_TOTAL_ENTRIES = 2**22
_MAX_STEPS = 150_000
IN_A_BRANCH = "is inside a loop or a branch"


class Uncertainty(NamedTuple):
    """Why a variable's real value may differ from the one that was read.

    ``is_change`` says that the variable had a certain value before.
    """

    line: int
    reason: str
    is_change: bool = False


class UnfollowedError(Exception):
    """A step of the script that the reader cannot follow. Its message completes the sentence "line 3 ..."."""


class TooLargeError(ValueError):
    """A script past a limit, which ends the reading."""


@dataclass(eq=False)
class Storage:
    """The memory that holds a value. All names for one array share it, so a change through one name reaches all."""

    uncertainty: Uncertainty | None = None


@dataclass(eq=False)
class Value:
    """A value of the script, or None if it is unknown.

    Uncertain data is a guess, used only to recognise the codebook.
    """

    data: Any
    storages: list[Storage] = field(default_factory=lambda: [Storage()])

    @classmethod
    def of(cls, data: Any, *sources: "Value", uncertainty: Uncertainty | None = None) -> "Value":
        """Return a new value, which is uncertain if any of its sources is."""
        uncertainty = next(filter(None, (*(source.uncertainty for source in sources), uncertainty)), None)
        return cls(data, [Storage(uncertainty and uncertainty._replace(is_change=False))])

    @property
    def uncertainty(self) -> Uncertainty | None:
        """The first reason to distrust the value, if there is one."""
        return next((storage.uncertainty for storage in self.storages if storage.uncertainty), None)

    def mark_uncertain(self, uncertainty: Uncertainty) -> None:
        """Record a change that the reader cannot follow."""
        for storage in self.storages:
            storage.uncertainty = storage.uncertainty or uncertainty._replace(is_change=True)


class Allowance:
    """Counts the steps taken and the entries built, before they are allocated."""

    def __init__(self) -> None:
        self._steps = _MAX_STEPS
        self._entries = _MAX_TOTAL_ENTRIES
        self._depth = 0

    def step(self, count: int = 1) -> None:
        """Count this many steps of work."""
        self._steps -= count
        if self._steps < 0:
            raise TooLargeError("it takes too many steps to follow.")

    def room(self, shape: Iterable[float]) -> None:
        """Count an array of this shape. A script may have larger arrays, if its codebook does not depend on them."""
        shape = list(shape)
        size = math.prod(max(length, 1) for length in shape)
        if size > min(_MAX_ENTRIES, max(self._entries, 64)) or len(shape) > 8:
            raise UnfollowedError(
                f"builds more than the limit of {_MAX_ENTRIES:,} numbers in an array, or {_MAX_TOTAL_ENTRIES:,} in all"
            )
        self._entries -= int(size)

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Count one more level of brackets, blocks or calls, for the time of this context."""
        self.step()
        if self._depth >= 4 * MAX_NESTING:
            raise TooLargeError("it nests too deeply.")
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1


@contextmanager
def arithmetic() -> Iterator[None]:
    """Turn NumPy's errors into `UnfollowedError`.

    The script's own language would fail too, or act in an unknown way.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except TooLargeError:
        raise
    except (ValueError, TypeError, IndexError, KeyError, OverflowError, ZeroDivisionError, AttributeError) as error:
        raise UnfollowedError(f"has sizes or types that do not fit ({str(error)[:80]})") from None


def guess(operator: str, left: Value, right: Value) -> Any:
    """Return a guess for a product with an unknown factor. It most likely has the zeros of the known factor."""
    if operator in "*/" and right.data is None:
        return left.data
    return right.data if operator == "*" else None


def whole(number: Any) -> int:
    """Return a size or an index as an integer."""
    value = np.asarray(number).item()
    if isinstance(value, complex | str) or value != int(value):
        raise ValueError("a size or an index is not a whole number")
    return int(value)


# The functions of one array that both languages have.
ELEMENTWISE: dict[str, Any] = {
    name: getattr(np, name) for name in ("sqrt", "exp", "cos", "sin", "abs", "conj", "real", "imag")
}
