"""Shows how far the preparation of a run's points has come, where that takes more than a moment."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from ..._support.messages import say

T = TypeVar("T")
_SECONDS_A_LINE = 2.0
_due: ContextVar[float | None] = ContextVar("due", default=None)


@contextmanager
def showing_counts(visible: bool = True) -> Iterator[None]:
    """Within this context, `counted` prints its lines if ``visible`` is set."""
    token = _due.set(time.monotonic() + _SECONDS_A_LINE if visible else None)
    try:
        yield
    finally:
        _due.reset(token)


def counted(items: Iterable[T], total: int, doing: str) -> Iterator[T]:
    """Yield the items, and say every few seconds how many are done."""
    # A brief loop stays silent, also when it comes long after the last line.
    earliest = time.monotonic() + _SECONDS_A_LINE / 4
    for number, item in enumerate(items):
        if number and (due := _due.get()) is not None and time.monotonic() > max(due, earliest):
            say(f"{doing}: {number:,} of {total:,}")
            _due.set(time.monotonic() + _SECONDS_A_LINE)
        yield item
