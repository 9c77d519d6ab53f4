"""Codebook files: MATLAB's ``.mat``, AFF3CT's ``.cb``, NumPy's ``.npy`` and ``.npz``, and scripts.

Each format has a module. They import `axes`, `reading`, `codewords` and `_support`, and never `Codebook`.
"""

import copy
from pathlib import Path
from typing import Any

import numpy as np

from ...._support.files import write_atomically
from ...._support.spelling import choice
from ..axes import is_unambiguous
from . import aff3ct, matlab, matlab_hdf5, numpy_files
from .budget import Budget, RefusedError
from .scripts import read_script
from .workspace import NOTES, find_codebook

_WRITTEN = (".mat", ".cb", ".npy", ".npz")
_SCRIPTS = (".m", ".py")
_TORCH = "torch.load({!r}, map_location='cpu').detach().numpy()"
# How to get the array out of each kind of pickle.
_PICKLES = {".pt": _TORCH, ".pth": _TORCH, **dict.fromkeys((".pkl", ".pickle"), "pickle.load(open({!r}, 'rb'))")}


def read_codewords(path: Path, variable: str | None, layout: str | None) -> tuple[np.ndarray, str, dict[str, str]]:
    """Return the codewords [J, M, K] in a file, a description of what was read, and the texts of its `NOTES`."""
    if export := _PICKLES.get(path.suffix.lower()):
        raise ValueError(
            f"{path} is a pickle, which can run code when it is read, so it is not read. If you trust it, export "
            f"the codebook, after picking its key if the file holds a dict: numpy.save('codebook.npy', "
            f"{export.format(path.name)})"
        )
    suffix = _suffix(path, _WRITTEN + _SCRIPTS)
    workspace = {}
    try:
        Budget().spend(path.stat().st_size)
        if suffix in _SCRIPTS:
            codewords, detail = read_script(path, variable, layout)
        elif suffix == ".cb":
            workspace = aff3ct.read(path)
            codewords = find_codebook(workspace, variable, layout or "JMK", "JMK")[0]
            detail = "AFF3CT text"
        else:
            workspace = read_variables(path, Budget())
            codewords, detail = find_codebook(workspace, variable, layout, "KMJ" if suffix == ".mat" else "JMK")
    except ValueError as error:
        raise ValueError(f"Cannot read a codebook from {path}: {error}") from error
    texts = {name: workspace[name] for name in NOTES if isinstance(workspace.get(name), str)}
    return codewords, f"{path.name} ({detail})", texts


def write_codewords(path: Path, codewords: np.ndarray, mat_version: str, texts: dict[str, str]) -> None:
    """Write codewords [J, M, K] in the format of the path's suffix, so that they read back the same.

    Each of the ``texts`` is one line of ASCII.
    """
    suffix = _suffix(path, _WRITTEN)
    if suffix == ".cb":
        data = aff3ct.to_bytes(codewords, texts)
    elif suffix == ".mat":
        writer = matlab_hdf5 if choice("mat_version", mat_version, ("5", "7.3")) == "7.3" else matlab
        data = writer.to_bytes(codewords.transpose(2, 1, 0), {"layout": "KMJ", **texts})
    elif suffix == ".npz":
        data = numpy_files.archive_bytes(codewords, {"layout": "JMK", **texts})
    elif is_unambiguous(codewords) or codewords.shape[2] == 1:
        data = numpy_files.array_bytes(codewords, texts)
    else:
        raise ValueError(
            "A .npy file cannot name its axes, and this codebook's sparsity does not tell them apart. "
            "Save it as .npz, .mat or .cb."
        )
    write_atomically(path, data)


def _suffix(path: Path, suffixes: tuple[str, ...]) -> str:
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"The codebook file {path} must end in one of {', '.join(suffixes)}.")
    return path.suffix.lower()


def read_variables(path: Path, budget: Budget) -> dict[str, Any]:
    """Return the variables of a ``.mat``, ``.npy`` or ``.npz`` file by name, within the budget's limits."""
    copy.copy(budget).spend(path.stat().st_size)
    try:
        if path.suffix.lower() != ".mat":
            return numpy_files.read(path, budget)
        return (matlab_hdf5 if matlab_hdf5.is_hdf5(path) else matlab).read(path, budget)
    except (RefusedError, PermissionError):
        raise
    # The parsers of SciPy, h5py and NumPy raise almost any kind of error on a damaged file.
    except Exception as error:
        raise ValueError(
            f"it is truncated, corrupt, or not a {path.suffix} file ({error}). Copy or save it again."
        ) from error
