"""Reads and writes files of arrays: MATLAB's ``.mat`` of the versions 5 to 7.3, HDF5, ``.npy`` and ``.npz``.

A file is data. Nothing in it is unpickled, no link out of it is followed, and its sizes are checked before memory is
taken for them. Axes of length 1 are kept, because they help to tell what the other axes mean.
"""

import contextlib
import copy
import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import scipy
from numpy.lib import format as npy

from ..._support.files import refuse_pointer

# Each config and `--help` import this module, so h5py is imported only where a MATLAB file needs it.
if TYPE_CHECKING:
    import h5py

_MAX_BYTES = 256 * 2**20
_MAX_DEPTH = 16
_MAX_ITEMS = 100_000
_OUTSIDE = "{} refers to data in another file, which is not opened. Save the numbers themselves in the file."
# The codes in a MATLAB file of the versions 5 to 7.
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL = 1
_STRUCT = 2
_CHAR = 4
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800


class _RefusedError(ValueError):
    """A file that is not damaged, but is unsafe or too large to read."""


class Budget:
    """Counts a file's unpacked bytes and its items, before they are allocated."""

    def __init__(self, max_bytes: int = _MAX_BYTES, advice: str = "Save the codebook in a file of its own.") -> None:
        self._max_bytes = self.bytes_left = max_bytes
        self._advice = advice
        self._items_left = _MAX_ITEMS

    def spend(self, num_bytes: int, depth: int = 0) -> None:
        """Count one item of this size and nesting depth. Raise `_RefusedError` if that passes a limit."""
        self.bytes_left -= num_bytes
        self._items_left -= 1
        if self.bytes_left < 0:
            raise _RefusedError(f"it unpacks to more than {self._max_bytes // 2**20} MiB. {self._advice}")
        if self._items_left < 0 or depth > _MAX_DEPTH:
            raise _RefusedError(
                "it has too many items, or nests them too deeply. Save only the arrays that are needed."
            )


def read_variables(path: Path, budget: Budget) -> dict[str, object]:
    """Return the variables of a MATLAB, HDF5 or NumPy file by name, within the budget's limits.

    Each variable is an array, a text, or None for what is never loaded. MATLAB's cell arrays become lists of variables,
    and its structs become dicts.
    """
    copy.copy(budget).spend(path.stat().st_size)
    refuse_pointer(path)
    if path.suffix.lower() == ".fig":
        raise ValueError("it is a MATLAB figure. In MATLAB, save its lines' XData and YData in a .mat file.")
    try:
        if path.suffix.lower() not in (".mat", ".h5", ".hdf5"):
            return _read_numpy(path, budget)
        import h5py

        if not h5py.is_hdf5(path):
            return _read_matlab(path, budget)
        with h5py.File(path, "r", locking=False) as file:
            return _from_hdf5(file, budget, depth=0)
    except (_RefusedError, PermissionError):
        raise
    # The parsers of SciPy, h5py and NumPy raise almost any kind of error on a damaged file.
    except Exception as error:
        raise ValueError(
            f"it is truncated, corrupt, or not a {path.suffix} file ({error}). Copy or save it again."
        ) from error


def named_arrays(variables: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Yield each array at any depth, with its name as MATLAB spells it, such as ``run.h`` or ``cells{2}``."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, dict):
            yield from named_arrays(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            yield from named_arrays({f"{name}{{{index}}}": item for index, item in enumerate(value, 1)}, prefix)
        elif isinstance(value, np.ndarray):
            yield prefix + name, value


def _read_numpy(path: Path, budget: Budget) -> dict[str, object]:
    """Return the arrays of a ``.npy`` or ``.npz`` file. One that holds pickled objects is None."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            workspace: dict[str, object] = {"array": _read_array(file, budget)}
            if workspace["array"] is not None:
                workspace |= _read_texts(file, budget)
        else:
            with zipfile.ZipFile(file) as archive:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
                workspace = {name[:-4]: _read_member(archive.open(name), budget) for name in names}
    if workspace and all(value is None for value in workspace.values()):
        raise _RefusedError("it holds pickled Python objects, which could run code. Save a plain numeric array.")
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


def _read_member(file: IO[bytes], budget: Budget) -> np.ndarray | str | None:
    """Return the array with which the file ends. Reading to the end also makes an archive verify its checksum."""
    array = _read_array(file, budget)
    if array is not None and file.read(1):
        raise ValueError("more data follows the array")
    return array


def _read_array(file: IO[bytes], budget: Budget) -> np.ndarray | str | None:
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


def _read_matlab(path: Path, budget: Budget) -> dict[str, object]:
    """Return the variables of a MATLAB file of the versions 5 to 7."""
    with warnings.catch_warnings(action="ignore"):
        variables = scipy.io.loadmat(io.BytesIO(_checked(memoryview(path.read_bytes()), budget)))
    return {name: _from_matlab(value) for name, value in variables.items() if not name.startswith("__")}


def _checked(data: memoryview, budget: Budget) -> bytes:
    """Return an uncompressed file with those of the variables that hold plain data.

    SciPy trusts the sizes and type codes in a file, and can crash on wrong ones. So it gets only what is checked here.
    """
    order = {b"IM": "<", b"MI": ">"}.get(bytes(data[126:_HEADER_BYTES]))
    if order is None and b"# name:" in bytes(data[:1024]):
        raise _RefusedError("it is in Octave's text format. Save it again in Octave with save -v7.")
    if order is None:
        raise ValueError("no MATLAB header of version 5 or later")
    checked: list[bytes | memoryview] = [data[:_HEADER_BYTES]]
    for kind, body in _elements(data[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            unpacked = inflater.decompress(body, budget.bytes_left + 1)
            budget.spend(len(unpacked))
            if not inflater.eof:
                raise ValueError("a compressed variable ends early")
            [(kind, body)] = _elements(memoryview(unpacked), order)
        if _is_plain_data(kind, body, order, budget):
            checked += [struct.pack(f"{order}II", _MATRIX, len(body)), body]
    return b"".join(checked)


def _elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    elements = []
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # Up to four bytes share a word with their type.
            kind, size, start, room = kind & 0xFFFF, kind >> 16, start + 4, 4
        else:
            start = start + 8
            room = size if kind == _COMPRESSED else size + -size % 8
        if size > room or start + size > len(data) or kind not in {*_PLAIN_TYPES, _MATRIX, _COMPRESSED}:
            raise ValueError("an element has a wrong type, or ends early")
        elements.append((kind, data[start : start + size]))
        start += room
    return elements


def _is_plain_data(kind: int, body: memoryview, order: str, budget: Budget, depth: int = 0) -> bool:
    """Return whether a variable holds only numbers, text, cells and structs. Raise `ValueError` if it is damaged."""
    budget.spend(0, depth)
    if kind != _MATRIX:
        raise ValueError("a variable is not a matrix")
    if not body:
        return depth > 0
    parts = _elements(body, order)
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    matlab_class = flags & 0xFF
    if matlab_class not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
        return False
    shape = np.frombuffer(parts[1][1], f"{order}i4").tolist()
    count = math.prod(shape)
    content = parts[3:]
    if matlab_class == _STRUCT:
        num_fields = len(parts[4][1]) // struct.unpack(f"{order}i", parts[3][1])[0]
        count = count * num_fields
        content = parts[5:]
    if len(shape) < 2 or min(shape) < 0:
        raise ValueError("a variable has a wrong shape")
    if matlab_class in (_CELL, _STRUCT):
        if len(content) != count:
            raise ValueError("a cell or struct lacks some of its items")
        plain = [_is_plain_data(*item, order, budget, depth + 1) for item in content]
        return all(plain) and (bool(plain) or depth > 0) and math.prod(shape) <= max(count, 1)
    if len(content) != 1 + bool(flags & _COMPLEX_FLAG) or any(item[0] not in _PLAIN_TYPES for item in content):
        raise ValueError("an array lacks its numbers")
    return count <= len(content[0][1])


def _from_matlab(value: np.ndarray) -> object:
    if value.dtype.names:
        structs = [{name: _from_matlab(item[name]) for name in value.dtype.names} for item in value.ravel(order="F")]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype.hasobject:
        return [_from_matlab(item) for item in value.ravel(order="F") if item is not None]
    return "".join(value.ravel()) if value.dtype.kind == "U" else value


def matlab_bytes(array: np.ndarray, texts: dict[str, str]) -> bytes:
    """Return a file of version 5 that holds the array as ``CB``, and these texts."""
    scipy.io.savemat(buffer := io.BytesIO(), {"CB": array, **texts}, do_compression=True)
    return buffer.getvalue()


def _from_hdf5(node: "h5py.HLObject", budget: Budget, depth: int) -> Any:
    """Return a part of a MATLAB file of version 7.3, which is HDF5 with the axes reversed."""
    import h5py

    if isinstance(node, h5py.Group):
        budget.spend(0, depth)
        links = {name: node.get(name, getlink=True) for name in node if not name.startswith("#")}
        for name, link in links.items():
            if isinstance(link, h5py.ExternalLink):
                raise _RefusedError(_OUTSIDE.format(name))
        # A soft link adds no data of its own, and could lead through an external one.
        names = [name for name, link in links.items() if isinstance(link, h5py.HardLink)]
        return {name: _from_hdf5(node[name], budget, depth + 1) for name in names}
    if not isinstance(node, h5py.Dataset) or not node.size or node.attrs.get("MATLAB_empty"):
        return None  # In place of an empty array, MATLAB stores its shape.
    if node.external or node.is_virtual:
        raise _RefusedError(_OUTSIDE.format(node.name))
    budget.spend(max(node.size, math.prod(node.chunks or ())) * node.dtype.itemsize, depth)
    if h5py.check_dtype(ref=node.dtype) is h5py.Reference:
        return [_from_hdf5(node.file[reference], budget, depth + 1) for reference in np.ravel(node[()])]
    if node.dtype.hasobject:
        return None
    values = np.asarray(node[()]).T
    if node.attrs.get("MATLAB_class") == b"char":
        return values.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values


def hdf5_bytes(array: np.ndarray, texts: dict[str, str]) -> bytes:
    """Return a file of version 7.3 that holds the array as ``CB``, and these texts."""
    import h5py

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
