"""NumPy's ``.npy`` and ``.npz`` files. Pickled objects in them are never loaded."""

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
            workspace = {"array": _read_array(file, budget)}
        else:
            with zipfile.ZipFile(file) as archive:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
                workspace = {name[:-4]: _read_array(archive.open(name), budget) for name in names}
    if workspace and all(value is None for value in workspace.values()):
        raise RefusedError("it holds pickled Python objects, which could run code. Save a plain numeric array.")
    return workspace


def _read_array(file: IO[bytes], budget: Budget) -> Any:
    file.seek(0)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    budget.spend(abs(math.prod(shape)) * dtype.itemsize)
    if dtype.hasobject:
        return None
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    # Reading to the end also makes an archive verify its checksum.
    if file.read(1):
        raise ValueError("more data follows the array")
    return str(array) if dtype.kind == "U" and not shape else array


def array_bytes(array: np.ndarray) -> bytes:
    """Return a ``.npy`` file that holds the array."""
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def archive_bytes(array: np.ndarray, texts: dict[str, Any]) -> bytes:
    """Return a ``.npz`` file that holds the array as ``codewords``, and these texts."""
    np.savez(buffer := io.BytesIO(), codewords=array, **texts)
    return buffer.getvalue()
