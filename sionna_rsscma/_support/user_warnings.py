"""Warnings that point at the user's own line of code, and that a worker can send back to its client."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .user_code import is_user_file

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn_user(message: str) -> None:
    """Give a warning from the nearest caller that belongs neither to this package nor to a library."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    frame = sys._getframe(1)
    level = 2
    while frame.f_back is not None and not is_user_file(frame.f_code.co_filename):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Within this context, `warn_user` appends this thread's messages to the list that is yielded, and shows none."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
