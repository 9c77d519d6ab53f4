"""Guards a folder's files: none that the user has written or edited is lost, and only one run writes at a time.

A hidden file in each folder lists the digests of what this package has written there. Any other content is the user's.
"""

import hashlib
import json
import os
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from ..._support.files import write_atomically
from ..._support.messages import warn_user
from ..errors import FolderError
from ..execution.failures import retry
from ..methods.method import Stored

_DIGESTS = ".sionna-rsscma.json"
_LOCK = ".lock"
_RUNNING = ".running"
# A run touches its file this often. After several times as long without a touch, the run is taken to have ended.
_TOUCH_SECONDS = 15.0
_FRESH_SECONDS = 120.0


def write_output(path: Path, data: bytes) -> None:
    """Write a file in one step. If the user's own file has that name, keep it under another name, and say so."""
    earlier = path.read_bytes() if path.is_file() else data
    if earlier != data and not _is_ours(path, earlier):
        warn_user(f"{path} may hold your own work, so it is kept as {keep_copy(path).name}.")
    # Both contents are listed first, so that the file is known as ours wherever a crash or a full disk stops this.
    record_as_ours(path, earlier, data)
    write_atomically(path, data)


def keep_copy(path: Path) -> Path:
    """Copy a file to a name such as ``results-before-1.csv``, unless such a copy exists, and return the copy's path."""
    content = path.read_bytes()
    for number in count(1):
        copy = path.with_stem(f"{path.stem}-before-{number}")
        if not os.path.lexists(copy):
            write_atomically(copy, content)
        if copy.is_file() and copy.read_bytes() == content:
            break
    return copy


def remove_if_ours(path: Path) -> bool:
    """Delete a file if it is as this package wrote it, and return whether it was."""
    if is_ours := path.is_file() and _is_ours(path, path.read_bytes()):
        path.unlink()
    return is_ours


def record_as_ours(path: Path, *contents: bytes) -> None:
    """Note that this package may replace the file while it has one of these contents."""
    digests = _read_digests(path.parent) | {path.name: sorted(set(map(_digest, contents)))}
    # Without this note, the file only gets a needless copy.
    with suppress(OSError):
        write_atomically(path.parent / _DIGESTS, json.dumps(digests).encode())


def disown(folder: Path) -> None:
    """From now on, treat all files that the folder holds as the user's."""
    (folder / _DIGESTS).unlink(missing_ok=True)


def _is_ours(path: Path, content: bytes) -> bool:
    return _digest(content) in str(_read_digests(path.parent).get(path.name))


def _read_digests(folder: Path) -> dict[str, list[str]]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / _DIGESTS).read_bytes()))
    return {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


class Claim:
    """A file that exists while a run lasts.

    If a run gets the lock and finds this file, the run before it was killed.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / _RUNNING
        self.earlier: Stored = {}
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
            import fcntl  # Windows has no such module.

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
