"""What is known of a script's values, and the limits on building them."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

MAX_SOURCE_BYTES = 2**20
MAX_NESTING = 40
_MAX_ENTRIES, _MAX_TOTAL_ENTRIES = 2**18, 2**22
_MAX_STEPS = 150_000
IN_A_BRANCH = "is inside a loop or a branch"


class Doubt(NamedTuple):
    """Why a value may not be what we hold. ``is_change`` says that its variable had a sure value before."""

    line: int
    reason: str
    is_change: bool = False


class UnfollowedError(Exception):
    """A step that we do not take. Its message ends the sentence "line 3 ..."."""


class TooLargeError(ValueError):
    """A script past a limit, which ends the reading."""


@dataclass(eq=False)
class Storage:
    """What a value lives in. Names for one array share it, so a change through one reaches all."""

    doubt: Doubt | None = None


@dataclass(eq=False)
class Value:
    """Data, or None. Under a doubt it is our best guess, which serves only to recognise the codebook."""

    data: Any
    storages: list[Storage] = field(default_factory=lambda: [Storage()])

    @classmethod
    def of(cls, data: Any, *sources: "Value", doubt: Doubt | None = None) -> "Value":
        """A new value, in doubt if anything that it was made from is."""
        doubt = next(filter(None, (*(source.doubt for source in sources), doubt)), None)
        return cls(data, [Storage(doubt and doubt._replace(is_change=False))])

    @property
    def doubt(self) -> Doubt | None:
        """The first reason to distrust it."""
        return next((storage.doubt for storage in self.storages if storage.doubt), None)

    def spoil(self, doubt: Doubt) -> None:
        """Record a change that we cannot follow."""
        for storage in self.storages:
            storage.doubt = storage.doubt or doubt._replace(is_change=True)


class Allowance:
    """Counts the steps taken and the entries built, before they are allocated."""

    def __init__(self) -> None:
        self._steps, self._entries, self._depth = _MAX_STEPS, _MAX_TOTAL_ENTRIES, 0

    def step(self, count: int = 1) -> None:
        """Charge for work."""
        self._steps -= count
        if self._steps < 0:
            raise TooLargeError("it takes too many steps to follow.")

    def room(self, shape: Iterable[float]) -> None:
        """Charge for an array. A script may hold large ones, as long as its codebook does not depend on them."""
        shape = list(shape)
        size = math.prod(max(length, 1) for length in shape)
        if size > min(_MAX_ENTRIES, max(self._entries, 64)) or len(shape) > 8:
            raise UnfollowedError(
                f"builds more than we hold: {_MAX_ENTRIES:,} numbers in an array, {_MAX_TOTAL_ENTRIES:,} in all"
            )
        self._entries -= int(size)

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Charge for one more level of brackets, blocks or calls."""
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
    """What NumPy refuses, the script's own language would refuse too, or do in a way that we do not know."""
    try:
        with np.errstate(all="ignore"):
            yield
    except TooLargeError:
        raise
    except (ValueError, TypeError, IndexError, KeyError, OverflowError, ZeroDivisionError, AttributeError) as error:
        raise UnfollowedError(f"has sizes or types that do not fit ({str(error)[:80]})") from None


def guess(operator: str, left: Value, right: Value) -> Any:
    """A product with an unknown factor most likely has the zeros of the known one."""
    if operator in "*/" and right.data is None:
        return left.data
    return right.data if operator == "*" else None


def whole(number: Any) -> int:
    """A size or an index."""
    value = np.asarray(number).item()
    if isinstance(value, complex | str) or value != int(value):
        raise ValueError("a size or an index is not a whole number")
    return int(value)


# The functions of one array that both languages have.
ELEMENTWISE: dict[str, Any] = {
    name: getattr(np, name) for name in ("sqrt", "exp", "cos", "sin", "abs", "conj", "real", "imag")
}
