"""Writes a run's files and its exports, and never loses a file that the user has written or edited.

A hidden file in each folder lists the digests of what this package has written there. Any other content is the user's.
"""

import hashlib
import json
import os
from contextlib import suppress
from itertools import count
from pathlib import Path

from ..._support.files import write_atomically
from ..._support.user_warnings import warn_user

_DIGESTS = ".sionna-rsscma.json"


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
