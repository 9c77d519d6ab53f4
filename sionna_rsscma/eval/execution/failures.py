"""The policy for failures, which runs, plugins and designs share.

- An error in a task is a `Failure` of its point, and the other points go on.
- A write that fails is tried again. Only the failure of the last write ends the run.
- Anything else ends the work: a signal, a lost cluster, a missing package, or a bug in this package.
- However the work ends, `run_then_save` then saves all that it can, and `exit_status` says how it ended.
"""

import pickle
import re
import signal
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Self, TypeVar

from ..._support.plugins import PluginError
from ..errors import ClusterError, ConfigError, FolderError
from .signals import interruptible, stop_message, take_signal
from .work import Task

T = TypeVar("T")

_BAD_INPUT = (ConfigError, FolderError, PluginError, ImportError)
_WRITE_PAUSES = (0.1, 0.4, 1.5, 3.0)
# What TensorFlow and Keras put before the message of an error.
_PREAMBLE = re.compile(
    r"\s|$|Graph execution|Detected at|Node:|<stack|\d+ root error|Exception encountered|in user code"
)


class Status(IntEnum):
    """The command's exit statuses for errors. After a signal, the status is 128 plus the signal's number instead."""

    ERROR = 1
    BAD_INPUT = 2
    POINTS_FAILED = 3
    NO_CLUSTER = 4


@dataclass(frozen=True)
class Failure:
    """What a failed task returns in place of its answer.

    ``text`` has a plugin's traceback, but none of this package's.
    """

    error: Exception
    text: str

    @classmethod
    def of(cls, error: BaseException) -> Self:
        """Return the failure for an error. It frees the arrays that the error's frames hold."""
        text = described(error)
        traceback.clear_frames(error.__traceback__)
        return cls(error if isinstance(error, Exception) else RuntimeError(text), text)

    @property
    def reason(self) -> str:
        """The cause, in one line."""
        return self.text.splitlines()[0]

    def __reduce__(self) -> tuple:
        try:
            return Failure, (pickle.loads(pickle.dumps(self.error)), self.text)
        except Exception:
            return Failure, (RuntimeError(self.text), self.text)


def attempt(task: Task, threads: int) -> object:
    """Run a task, and return its answer or its `Failure`."""
    try:
        return interruptible(lambda: task.run(threads))
    except ImportError:
        raise
    except (Exception, SystemExit) as error:
        return Failure.of(error)


def described(error: BaseException) -> str:
    """Describe an error for the user. For an unexpected one, add its type and where it arose."""
    if isinstance(error, (*_BAD_INPUT, ClusterError, OSError)) and str(error):
        return str(error)
    lines = re.sub(r"\x1b\[\d+m|\{\{function_node \S+ ", "", str(error)).splitlines()
    message = next((line for line in lines if not _PREAMBLE.match(line)), "".join(lines[-1:]).strip())
    if isinstance(error, MemoryError) or type(error).__name__ == "ResourceExhaustedError" or "MemoryError" in message:
        return (
            f"Out of memory{f' ({message})' if message else ''}. Give the process more memory, or use a smaller frame."
        )
    frames = traceback.extract_tb(error.__traceback__)[-1:]
    place = "".join(f" (in {Path(frame.filename).name}, line {frame.lineno})" for frame in frames)
    return f"{type(error).__name__}: {message}{place}"


def retry(write: Callable[[], T]) -> T:
    """Call a write that the run cannot do without. If it fails, try again for a few seconds."""
    for pause in _WRITE_PAUSES:
        try:
            return write()
        except OSError:
            time.sleep(pause)
    return write()


def run_then_save(work: Callable[[], object], *saving: Callable[[], object]) -> BaseException | None:
    """Run the work and then each saving step, even if some of them fail. Call this within `guarded`.

    It returns what the caller must raise: `KeyboardInterrupt` after any signal, and otherwise the first error. Later
    errors become notes on that one.
    """
    errors: list[BaseException] = []
    for step in (work, *saving):
        try:
            step()
        except BaseException as error:
            errors.append(error)
    if take_signal() and not any(isinstance(error, KeyboardInterrupt) for error in errors):
        errors.append(KeyboardInterrupt())
    if not errors:
        return None
    ending = next((error for error in errors if isinstance(error, KeyboardInterrupt)), errors[0])
    others = [error for error in errors if error is not ending and not isinstance(error, KeyboardInterrupt)]
    for note in dict.fromkeys(map(report, others)):
        ending.add_note(note)
    return ending


def raise_failures(failures: list[Failure], num_points: int) -> None:
    """Raise the error of the first failed point, if there is one. Each other traceback is added once, as a note."""
    if not failures:
        return
    error = failures[0].error
    vars(error)["failure"] = failures[0]
    shown = {"", failures[0].text.partition("\n")[2]}
    for failure in failures:
        if (frames := failure.text.partition("\n")[2]) not in shown:
            shown.add(frames)
            error.add_note(failure.text)
    error.add_note(f"{len(failures)} of {num_points} points failed. Their rows say why.")
    raise error


def report(error: BaseException) -> str:
    """Return the text with which the command says how the work ended."""
    if isinstance(error, KeyboardInterrupt):
        lines = [stop_message()]
    else:
        text = error.failure.text if hasattr(error, "failure") else described(error)
        lines = [f"error: {line}" for line in text.splitlines()]
    return "\n".join([*lines, *getattr(error, "__notes__", [])])


def exit_status(error: BaseException) -> int:
    """Return the command's exit status for an error from `run_then_save`."""
    if isinstance(error, KeyboardInterrupt):
        return 128 + (take_signal() or signal.SIGINT)
    if hasattr(error, "failure"):
        return Status.POINTS_FAILED
    if isinstance(error, ClusterError):
        return Status.NO_CLUSTER
    return Status.BAD_INPUT if isinstance(error, _BAD_INPUT) else Status.ERROR
