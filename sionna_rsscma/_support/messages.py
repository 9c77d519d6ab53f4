"""Warnings that point at the user's own line of code, and output that a closed pipe cannot end."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from contextvars import ContextVar
from typing import TextIO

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


class _SafeStream:
    """A text stream that drops what it cannot write."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with suppress(OSError, ValueError, AttributeError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with suppress(OSError, ValueError, AttributeError):
            self._stream.flush()

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


def say(text: str) -> None:
    """Print a line on the error stream, if that is still open."""
    print(text, file=_SafeStream(sys.stderr), flush=True)


@contextmanager
def safe_streams() -> Iterator[None]:
    """Within this context, printing cannot fail."""
    with redirect_stdout(_SafeStream(sys.stdout)), redirect_stderr(_SafeStream(sys.stderr)):
        yield


def reopen_closed_streams() -> None:
    """Redirect this process's closed or broken standard streams to the null device.

    Otherwise a result file could get the descriptor of a closed stream, and with it the messages of the libraries. A
    broken stream would change the exit status.
    """
    for number, stream in enumerate((None, sys.stdout, sys.stderr)):
        try:
            os.fstat(number)
            if stream is not None:
                stream.flush()
        except (OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_RDWR), number)
            os.set_inheritable(number, True)
