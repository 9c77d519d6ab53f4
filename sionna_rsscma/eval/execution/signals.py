"""Ctrl-C, and the signals with which a batch system or a lost terminal ends a job.

An exception from a handler can land anywhere: an import turns it into another error, and a library may swallow it. So
the signal itself is remembered. It is raised only within `interruptible`, and again and again until the work has ended.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import TypeVar

from ..._support.messages import safe_streams, say

T = TypeVar("T")

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")
_REPEAT_SECONDS = 0.25
# After this, a stop no longer waits for an import or a write, which may hang with their file system.
_LONGEST_DELAY = 60.0


@dataclass
class _Stop:
    number: int
    time: float
    is_taken: bool = False


_stop: _Stop | None = None
_is_listening = False


def guarded(function: Callable[[], T]) -> T:
    """Call a function that a signal can interrupt only within `interruptible`, and that no closed stream can make fail.

    The outermost call turns a stop by any signal other than Ctrl-C into `SystemExit`, since the process was meant to
    end.
    """
    if _is_listening or threading.current_thread() is not threading.main_thread():
        return _shielded(function)
    with _listening(), safe_streams():
        try:
            return _shielded(function)
        except KeyboardInterrupt as interrupt:
            if (number := take_signal()) in (None, signal.SIGINT):
                raise
            say("\n".join([stop_message(), *getattr(interrupt, "__notes__", [])]))
            raise SystemExit(128 + number) from None


def _shielded(function: Callable[[], T]) -> T:
    """Call the function. `_handle` knows this frame on the stack."""
    return function()


def interruptible(function: Callable[[], T]) -> T:
    """Call a function that a signal ends with `KeyboardInterrupt`, even if the function catches or replaces that."""
    check_signals()
    try:
        return function()
    finally:
        if not isinstance(sys.exception(), KeyboardInterrupt):
            check_signals()


def check_signals() -> None:
    """Raise `KeyboardInterrupt` in the main thread if a signal has come."""
    if _stop and threading.current_thread() is threading.main_thread():
        raise KeyboardInterrupt from None


def take_signal() -> int | None:
    """Return the number of the signal that has come, if any. The caller must then end the work."""
    if _stop is None or threading.current_thread() is not threading.main_thread():
        return None
    _stop.is_taken = True
    return _stop.number


def stop_message() -> str:
    """Return the line that tells the user which signal has ended the work."""
    number = take_signal() or signal.SIGINT
    return "Stopped." if number == signal.SIGINT else f"Stopped by {signal.Signals(number).name}."


def _handle(number: int, frame: FrameType | None) -> None:
    global _stop
    _stop = _stop or _Stop(number, time.monotonic())
    is_overdue = time.monotonic() - _stop.time > _LONGEST_DELAY
    # The stack says where the signal found the thread. A flag would be wrong between any two steps that set it.
    while frame is not None:
        is_shielded = frame.f_code is _shielded.__code__
        if frame.f_code is interruptible.__code__ or (is_shielded and is_overdue):
            raise KeyboardInterrupt
        if not is_overdue and (is_shielded or frame.f_code.co_filename.startswith("<frozen importlib")):
            return
        frame = frame.f_back


def _repeat(ended: threading.Event) -> None:
    while not ended.wait(_REPEAT_SECONDS):
        if _stop and hasattr(signal, "pthread_kill"):
            signal.pthread_kill(threading.main_thread().ident or 0, _stop.number)  # This also ends a sleep.
        elif _stop:
            _thread.interrupt_main(signal.Signals(_stop.number))


@contextmanager
def _listening() -> Iterator[None]:
    global _stop, _is_listening
    ended = threading.Event()
    usual_hook = sys.unraisablehook

    def unless_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
        if not (_stop and unraisable.exc_type is KeyboardInterrupt):
            usual_hook(unraisable)

    try:
        with ExitStack() as stack:
            _is_listening = True
            sys.unraisablehook = unless_interrupt
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                # Leave alone a signal that is ignored, as under nohup, or that the program handles itself.
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    stack.callback(signal.signal, number, signal.signal(number, _handle))
            repeater = threading.Thread(target=_repeat, args=(ended,), daemon=True)
            repeater.start()
            stack.callback(repeater.join)
            stack.callback(ended.set)
            yield
    finally:
        last, _stop = _stop, None
        _is_listening = False
        sys.unraisablehook = usual_hook
        if last and not last.is_taken:
            signal.raise_signal(last.number)
