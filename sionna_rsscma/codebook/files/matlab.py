"""MATLAB files of versions 5 to 7."""

import io
import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from .budget import Budget

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL = 1
_STRUCT = 2
_CHAR = 4
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800


def read(path: Path, budget: Budget) -> dict[str, Any]:
    """Return the file's variables by name. Cells become lists, and structs become dicts."""
    with warnings.catch_warnings(action="ignore"):
        variables = scipy.io.loadmat(io.BytesIO(_checked(memoryview(path.read_bytes()), budget)))
    return {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}


def _checked(data: memoryview, budget: Budget) -> bytes:
    """Return an uncompressed file with those of the variables that hold plain data."""
    order = {b"IM": "<", b"MI": ">"}.get(bytes(data[126:_HEADER_BYTES]))
    if order is None:
        raise ValueError("no MATLAB header of version 5 or later")
    # SciPy trusts the sizes and type codes in a file, and can crash on wrong ones. It gets only what we have checked.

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


def _plain(value: np.ndarray) -> Any:
    if value.dtype.names:
        structs = [{name: _plain(item[name]) for name in value.dtype.names} for item in value.ravel(order="F")]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype.hasobject:
        return [_plain(item) for item in value.ravel(order="F") if item is not None]
    return "".join(value.ravel()) if value.dtype.kind == "U" else value


def to_bytes(array: np.ndarray, texts: dict[str, str]) -> bytes:
    """Return a file of version 5 that holds the array as ``CB``, and these texts."""
    scipy.io.savemat(buffer := io.BytesIO(), {"CB": array, **texts}, do_compression=True)
    return buffer.getvalue()
