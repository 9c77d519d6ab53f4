"""Codebook files: MATLAB's ``.mat``, AFF3CT's ``.cb``, and NumPy's ``.npy`` and ``.npz``.

Each format has a module. They import `axes`, `codewords` and `_support`, and never `Codebook`.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...._support.files import write_atomically
from ...._support.spelling import choice
from ..axes import is_unambiguous
from . import aff3ct, matlab, matlab_hdf5, numpy_files
from .budget import Budget, RefusedError
from .workspace import find_codebook

_SUFFIXES = (".mat", ".cb", ".npy", ".npz")


def read_codewords(path: Path, variable: str | None, layout: str | None) -> tuple[np.ndarray, str]:
    """The codewords [J, M, K] in a file, and a description of what was read."""
    suffix = _suffix(path)
    try:
        Budget().spend(path.stat().st_size)
        if suffix == ".cb":
            workspace, usual = {"codewords": aff3ct.read(path)}, "JMK"
            layout = layout or usual
        elif suffix == ".mat":
            workspace, usual = _parse(matlab_hdf5.read if matlab_hdf5.is_hdf5(path) else matlab.read, path), "KMJ"
        else:
            workspace, usual = _parse(numpy_files.read, path), "JMK"
        found = find_codebook(workspace, variable, layout, usual)
    except ValueError as error:
        raise ValueError(f"Cannot read a codebook from {path}: {error}") from error
    detail = "AFF3CT text" if suffix == ".cb" else f"variable {found.variable}, layout {found.layout}"
    return found.codewords, f"{path.name} ({detail})"


def write_codewords(path: Path, codewords: np.ndarray, mat_version: str) -> None:
    """Write codewords [J, M, K] in the format of the path's suffix, so that they read back the same."""
    suffix = _suffix(path)
    if suffix == ".cb":
        data = aff3ct.to_bytes(codewords)
    elif suffix == ".mat":
        writer = matlab_hdf5 if choice("mat_version", mat_version, ("5", "7.3")) == "7.3" else matlab
        data = writer.to_bytes(codewords.transpose(2, 1, 0), "KMJ")
    elif suffix == ".npz":
        data = numpy_files.archive_bytes(codewords, "JMK")
    elif is_unambiguous(codewords):
        data = numpy_files.array_bytes(codewords)
    else:
        raise ValueError(
            "A .npy file cannot name its axes, and this codebook's sparsity does not tell them apart. "
            "Save it as .npz, .mat or .cb."
        )
    write_atomically(path, data)


def _suffix(path: Path) -> str:
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"The codebook file {path} must end in one of {', '.join(_SUFFIXES)}.")
    return path.suffix.lower()


def _parse(reader: Callable[[Path], dict], path: Path) -> dict:
    try:
        return reader(path)
    except (RefusedError, PermissionError):
        raise
    # The parsers of SciPy, h5py and NumPy raise almost any kind of error on a damaged file.
    except Exception as error:
        raise ValueError(
            f"it is truncated, corrupt, or not a {path.suffix} file ({error}). Copy or save it again."
        ) from error
