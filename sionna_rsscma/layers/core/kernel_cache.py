"""Keeps compiled kernels on a disk that may be read-only, full, damaged, or shared by different machines.

Numba's own cache fails on such a disk. After a write that failed or raced, its index may even name the wrong code.
"""

import hashlib
import pickle
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from ..._support.files import write_atomically


class _Files:
    """Stores one file for each signature and processor. zlib's checksum reveals a damaged one."""

    def __init__(self, folder: Path, name: str, sources: list[Path]) -> None:
        digest = hashlib.sha256(b"".join([numba.__version__.encode(), *map(Path.read_bytes, sources)]))
        self._folder = folder
        self._stem = f"{name}.{digest.hexdigest()[:12]}"

    def _path(self, key: tuple) -> Path:
        return self._folder / f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbz"

    def load(self, key: tuple) -> Any:
        with suppress(Exception):
            return pickle.loads(zlib.decompress(self._path(key).read_bytes()))
        return None

    def save(self, key: tuple, data: Any) -> None:
        with suppress(FileNotFoundError):  # Another process has just written the same file.
            write_atomically(self._path(key), zlib.compress(dumps(data), 1))


class _Cache(FunctionCache):
    def __init__(self, function: Callable, sources: list[Path]) -> None:
        super().__init__(function)
        self._cache_file: Any = _Files(Path(self.cache_path), self._impl.filename_base, sources)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _warn(error.strerror)


def _warn(cause: str | None) -> None:
    warnings.warn(
        f"The CPU kernels cannot be kept on disk ({cause}), so each process compiles them anew. Set NUMBA_CACHE_DIR to "
        "a folder with room.",
        stacklevel=1,
    )


def with_disk_cache(dispatcher: Any, sources: list[Path]) -> Any:
    """Give a Numba function a cache on disk, which becomes invalid when any of these source files is edited."""
    try:
        dispatcher._cache = _Cache(dispatcher.py_func, sources)
    except RuntimeError:
        _warn("no folder for them is writable")
    return dispatcher
