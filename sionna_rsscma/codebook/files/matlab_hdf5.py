"""MATLAB files of version 7.3, which are HDF5 with the axes reversed."""

import io
import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .budget import Budget, RefusedError

_OUTSIDE = "{} refers to data in another file, which is not opened. Save the numbers themselves in the file."


def is_hdf5(path: Path) -> bool:
    """Return whether the file is in the HDF5 format."""
    return bool(h5py.is_hdf5(path))


def read(path: Path, budget: Budget) -> dict[str, Any]:
    """Return the file's variables by name. Cells become lists, and structs become dicts."""
    with h5py.File(path, "r", locking=False) as file:
        return _plain(file, budget, depth=0)


def _plain(node: h5py.Group | h5py.Dataset, budget: Budget, depth: int) -> Any:
    if isinstance(node, h5py.Group):
        budget.spend(0, depth)
        links = {name: node.get(name, getlink=True) for name in node if not name.startswith("#")}
        for name, link in links.items():
            if isinstance(link, h5py.ExternalLink):
                raise RefusedError(_OUTSIDE.format(name))
        # A soft link adds no data of its own, and could lead through an external one.
        names = [name for name, link in links.items() if isinstance(link, h5py.HardLink)]
        return {name: _plain(node[name], budget, depth + 1) for name in names}
    if not isinstance(node, h5py.Dataset) or not node.size:
        return None
    if node.external or node.is_virtual:
        raise RefusedError(_OUTSIDE.format(node.name))
    budget.spend(max(node.size, math.prod(node.chunks or ())) * node.dtype.itemsize, depth)
    if h5py.check_dtype(ref=node.dtype) is h5py.Reference:
        return [_plain(node.file[reference], budget, depth + 1) for reference in np.ravel(node[()])]
    if node.dtype.hasobject:
        return None
    values = np.asarray(node[()]).T
    if node.attrs.get("MATLAB_class") == b"char":
        return values.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values


def to_bytes(array: np.ndarray, texts: dict[str, str]) -> bytes:
    """Return a file of version 7.3 that holds the array as ``CB``, and these texts."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=512) as file:
        file["CB"] = np.ascontiguousarray(array.T).view([("real", "f8"), ("imag", "f8")])
        file["CB"].attrs["MATLAB_class"] = np.bytes_("double")
        for name, text in texts.items():
            file[name] = np.array([[ord(letter)] for letter in text], "<u2")
            file[name].attrs.update(MATLAB_class=np.bytes_("char"), MATLAB_int_decode=np.int32(2))
    buffer.seek(0)
    buffer.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(124) + b"\x00\x02IM")
    return buffer.getvalue()
