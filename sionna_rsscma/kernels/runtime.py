"""Compiles the kernels, keeps them on disk, and runs them on as many cores as are free."""

import hashlib
import math
import pickle
import sys
import warnings
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from .._support.environment import num_cores
from .._support.files import write_atomically
from .lanes import WIDTH

# A thread's working memory. The kernels of the MPA and of ML keep exponents in one array, and mantissas in the other.
Cells: TypeAlias = tuple[np.ndarray, np.ndarray]

# A kernel allocates nothing, so it does without Numba's reference counting.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
# These options are for a function that only kernels call. Numba's type hints do not know all of them.
INLINING: Any = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inlined = numba.njit(**INLINING)

# A compiled kernel holds code from several of these files, so an edit in any of them makes it stale.
_SOURCES = sorted(Path(__file__).parent.glob("[a-z]*.py"))
_ALIGNMENT = 64
_MIN_BLOCKS_A_THREAD = 1024
_MAX_SCRATCH_BYTES = 2**29
_calls_under_way: list[None] = []


def kernel(function: Callable) -> Callable:
    """Make a function the entry point of a kernel, which is compiled once for each signature and kept on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        dispatcher._cache = _Cache(function)
    except RuntimeError:
        _warn("no folder for them is writable")
    return dispatcher


class _Files:
    """Stores one file for each signature and processor. zlib's checksum reveals a damaged one."""

    def __init__(self, folder: Path, function: Callable) -> None:
        versions = f"{sys.version} {numba.__version__}".encode()
        digest = hashlib.sha256(b"".join([versions, *map(Path.read_bytes, _SOURCES)]))
        self._folder = folder
        self._stem = f"{function.__name__}.{digest.hexdigest()[:12]}"

    def _path(self, key: tuple) -> Path:
        return self._folder / f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbz"

    def load(self, key: tuple) -> object:
        with suppress(Exception):
            return pickle.loads(zlib.decompress(self._path(key).read_bytes()))
        return None

    def save(self, key: tuple, data: object) -> None:
        with suppress(FileNotFoundError):  # Another process has just written the same file.
            write_atomically(self._path(key), zlib.compress(dumps(data), 1))


class _Cache(FunctionCache):
    """Numba's cache with other files, for a disk that may be read-only, full, damaged, or shared by several machines.

    Numba's own files fail on such a disk. After a write that failed or raced, its index may even name the wrong code.
    """

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._cache_file: Any = _Files(Path(self.cache_path), function)

    def save_overload(self, sig: object, data: object) -> None:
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


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return an empty array that starts on a cache line, which TensorFlow can take without a copy."""
    size = math.prod(shape)
    spacious = np.empty(size + _ALIGNMENT // dtype.itemsize, dtype)
    return spacious[-spacious.ctypes.data % _ALIGNMENT // dtype.itemsize :][:size].reshape(shape)


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a read-only view for a kernel.

    Numba would compile once for writable arrays, and again for read-only ones.
    """
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(num_cores(), thread_name_prefix="rsscma-kernel")


def run_in_threads(work: Callable[[int, int], None], count: int, most_threads: int) -> None:
    """Call ``work(start, stop)`` on parts of a range, in threads.

    Callers that already run in parallel share the cores.
    """
    num_threads = max(1, min(num_cores() // (len(_calls_under_way) + 1), most_threads))
    bounds = [count * part // num_threads for part in range(num_threads + 1)]
    _calls_under_way.append(None)
    try:
        list((map if num_threads == 1 else _threads().map)(work, bounds[:-1], bounds[1:]))
    finally:
        _calls_under_way.pop()


def run_on_blocks(
    launch: Callable[[tuple[np.ndarray, ...], Cells, tuple[int, int]], None],
    constants: Sequence[np.ndarray],
    observed: np.ndarray,
    prior: np.ndarray | None,
    output_shapes: Sequence[tuple[int, ...]],
    scratch_size: int,
) -> list[np.ndarray]:
    """Call ``launch(arrays, cells, range_of_blocks)`` in several threads, and return the outputs.

    This starts a kernel that has one block in each SIMD lane.

    Args:
        launch: Gets the next three arguments and then the outputs as ``arrays``. Its range is a whole number of
            vectors.
        constants: The arrays that are the same for all blocks.
        observed: What was received, [rows, K, blocks].
        prior: The symbols' priors, [variables, M, blocks]. The kernel gets an empty array in place of None.
        output_shapes: The axes of each output before its axis of blocks.
        scratch_size: The length of each of the two arrays of ``cells``, which every thread has for itself.
    """
    num_blocks = observed.shape[-1]
    dtype = observed.dtype
    if prior is None:
        prior = np.empty((0, 0, num_blocks), dtype)
    if spare := -num_blocks % WIDTH:
        observed, prior = (np.pad(array, [(0, 0), (0, 0), (0, spare)]) for array in (observed, prior))
    outputs = [aligned((*shape, num_blocks + spare), dtype) for shape in output_shapes]
    arrays = (*map(read_only, (*constants, observed, prior)), *outputs)

    def work(first_vector: int, end_vector: int) -> None:
        launch(arrays, tuple(aligned((2, scratch_size), dtype)), (first_vector * WIDTH, end_vector * WIDTH))

    affordable = _MAX_SCRATCH_BYTES // (2 * scratch_size * dtype.itemsize)
    run_in_threads(work, (num_blocks + spare) // WIDTH, min(num_blocks // _MIN_BLOCKS_A_THREAD, affordable))
    return [output[..., :num_blocks] for output in outputs]
