"""Warnings that point at the user's own line, and that a worker can send back."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn_user(message: str) -> None:
    """Warn from the nearest frame that is neither ours nor a library's."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    from .user_code import is_user_file

    frame, level = sys._getframe(1), 2
    while frame.f_back is not None and not is_user_file(frame.f_code.co_filename):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[str]]:
    """A list that takes this thread's messages in place of `warn_user`."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
