"""NumPy's ``.npy`` and ``.npz`` files. Pickled objects in them are never loaded."""

import contextlib
import io
import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from .budget import Budget, RefusedError


def read(path: Path, budget: Budget) -> dict[str, Any]:
    """Return the file's arrays by name."""

    with path.open("rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            workspace = {"array": _read_array(file, budget)}
            if workspace["array"] is not None:
                workspace |= _read_texts(file, budget)
        else:
            with zipfile.ZipFile(file) as archive:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
                workspace = {name[:-4]: _read_member(archive.open(name), budget) for name in names}
    if workspace and all(value is None for value in workspace.values()):
        raise RefusedError("it holds pickled Python objects, which could run code. Save a plain numeric array.")
    return workspace


def _read_texts(file: IO[bytes], budget: Budget) -> dict[str, str]:
    """Return the texts that `array_bytes` has put after the array, if there are any."""
    start = file.tell()
    if not file.read(1):
        return {}
    file.seek(start)
    with contextlib.suppress(ValueError):
        table = _read_member(file, budget)
        if isinstance(table, np.ndarray) and table.dtype.kind == "U" and table.shape[1:] == (2,):
            return dict(table.tolist())
    raise ValueError("more data follows the array")


def _read_member(file: IO[bytes], budget: Budget) -> Any:
    """Return the array with which the file ends. Reading to the end also makes an archive verify its checksum."""
    array = _read_array(file, budget)
    if array is not None and file.read(1):
        raise ValueError("more data follows the array")
    return array


def _read_array(file: IO[bytes], budget: Budget) -> Any:
    start = file.tell()
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    budget.spend(abs(math.prod(shape)) * dtype.itemsize)
    if dtype.hasobject:
        return None
    file.seek(start)
    array = npy.read_array(file, allow_pickle=False)
    return str(array) if dtype.kind == "U" and not shape else array


def array_bytes(array: np.ndarray, texts: dict[str, str]) -> bytes:
    """Return a ``.npy`` file that holds the array. Any texts follow as a second array, which `numpy.load` leaves."""
    np.save(buffer := io.BytesIO(), array)
    if texts:
        np.save(buffer, np.array(list(texts.items())))
    return buffer.getvalue()


def archive_bytes(array: np.ndarray, texts: dict[str, Any]) -> bytes:
    """Return a ``.npz`` file that holds the array as ``codewords``, and these texts."""
    np.savez(buffer := io.BytesIO(), codewords=array, **texts)
    return buffer.getvalue()
