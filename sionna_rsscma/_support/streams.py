"""Output that may have no reader. A closed pipe or a lost terminal must not end any work."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO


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

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def say(text: str) -> None:
    """Print a line on the error stream, if that is still open."""
    print(text, file=_SafeStream(sys.stderr), flush=True)


@contextmanager
def safe_streams() -> Iterator[None]:
    """Within this context, printing cannot fail."""
    out: Any = _SafeStream(sys.stdout)
    err: Any = _SafeStream(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):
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
