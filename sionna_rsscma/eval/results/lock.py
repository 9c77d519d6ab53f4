"""Allows one run at a time in a folder, and records the point at which a run was killed."""

import json
import os
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..errors import FolderError
from ..execution.failures import retry

_LOCK, _RUNNING = ".lock", ".running"
# A run touches its file this often. After several times as long without a touch, the run is taken to have ended.
_TOUCH_SECONDS = 15.0
_FRESH_SECONDS = 120.0


class Claim:
    """A file that exists while a run lasts.

    If a run gets the lock and finds this file, the run before it was killed.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / _RUNNING
        self.earlier: dict[str, Any] = {}
        with suppress(OSError, ValueError, TypeError):
            self.earlier = dict(json.loads(self.path.read_bytes()))

    def note(self, point: str | None) -> None:
        """Write this process, and the point that it begins, to the file."""
        with suppress(OSError):
            self.path.write_text(json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "point": point}))

    def check_other_hosts(self) -> None:
        """Raise `FolderError` if a run on another host is alive. Some file systems keep each host's locks apart."""
        host = self.earlier.get("host")
        if host in (None, socket.gethostname()):
            return
        # The time of a new file comes from the same clock as that of the old one, which may not be this host's.
        with tempfile.TemporaryFile(dir=self.path.parent) as new, suppress(FileNotFoundError):
            age = max(0.0, os.fstat(new.fileno()).st_mtime - self.path.stat().st_mtime)
            if age < _FRESH_SECONDS:
                raise FolderError(
                    f"A run on {host} was using {self.path.parent} {age:.0f} seconds ago. Choose another --out. If "
                    f"that run has ended, wait {_FRESH_SECONDS - age:.0f} seconds, or delete {self.path}."
                )

    def keep_fresh(self, ended: threading.Event) -> None:
        """Touch the file until ``ended`` is set, so that other hosts see that this run is alive."""
        while not ended.wait(_TOUCH_SECONDS):
            with suppress(OSError):
                os.utime(self.path)

    def take_without_lock(self) -> None:
        """Use the file itself as the lock, on a file system that has no locks."""
        host = self.earlier.get("host")
        pid = self.earlier.get("pid")
        if host == socket.gethostname() and isinstance(pid, int) and not _is_alive(pid):
            self.path.unlink(missing_ok=True)
        try:
            self.path.touch(exist_ok=False)
        except FileExistsError:
            raise FolderError(
                f"A run{f' on {host}, process {pid},' if host else ''} is using {self.path.parent}, or was killed "
                f"there; this file system has no locks to tell which. If it has ended, delete {self.path}."
            ) from None


def _is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def _has_locks(folder: Path) -> bool:
    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except ImportError:
            pass  # Windows has locks of its own.
        except OSError:
            return False
    return True


@contextmanager
def claimed(folder: Path) -> Iterator[Claim]:
    """Lock the folder for the time of this context.

    The system frees the lock when the process ends, however it ends.
    """

    def claim() -> Claim:
        folder.mkdir(parents=True, exist_ok=True)
        if not _has_locks(folder):
            (found := Claim(folder)).take_without_lock()
            return found
        try:
            stack.enter_context(FileLock(folder / _LOCK, blocking=False))
        except Timeout:
            raise FolderError(f"Another run is using {folder}. Wait for it to end, or choose another --out.") from None
        (found := Claim(folder)).check_other_hosts()
        return found

    with ExitStack() as stack:
        try:
            own_claim = retry(claim)
        except OSError as error:
            raise FolderError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from None
        own_claim.note(own_claim.earlier.get("point"))
        ended = threading.Event()
        threading.Thread(target=own_claim.keep_fresh, args=(ended,), daemon=True).start()
        try:
            yield own_claim
        finally:
            ended.set()
            with suppress(OSError):
                own_claim.path.unlink()
