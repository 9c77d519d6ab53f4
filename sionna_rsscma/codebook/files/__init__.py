"""Codebook files: MATLAB's ``.mat``, AFF3CT's ``.cb``, NumPy's ``.npy`` and ``.npz``, and scripts.

This module chooses the format, and holds AFF3CT's. `arrays` and `scripts` give a file's variables, and `workspace`
finds the codebook among them.
"""

import re
from pathlib import Path

import numpy as np

from ..._support.files import read_text, write_atomically
from ..._support.spelling import choice
from ..axes import is_unambiguous
from .arrays import Budget, archive_bytes, array_bytes, hdf5_bytes, matlab_bytes, read_variables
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
    workspace: dict[str, object] = {}
    try:
        Budget().spend(path.stat().st_size)
        if suffix in _SCRIPTS:
            codewords, detail = read_script(path, variable, layout)
        elif suffix == ".cb":
            workspace = _read_aff3ct(path)
            codewords = find_codebook(workspace, variable, layout or "JMK", "JMK")[0]
            detail = "AFF3CT text"
        else:
            workspace = read_variables(path, Budget())
            codewords, detail = find_codebook(workspace, variable, layout, "KMJ" if suffix == ".mat" else "JMK")
    except ValueError as error:
        raise ValueError(f"Cannot read a codebook from {path}: {error}") from error
    texts = {name: text for name in NOTES if isinstance(text := workspace.get(name), str)}
    return codewords, f"{path.name} ({detail})", texts


def write_codewords(path: Path, codewords: np.ndarray, mat_version: str, texts: dict[str, str]) -> None:
    """Write codewords [J, M, K] in the format of the path's suffix, so that they read back the same.

    Each of the ``texts`` is one line of ASCII.
    """
    suffix = _suffix(path, _WRITTEN)
    if suffix == ".cb":
        data = _aff3ct_bytes(codewords, texts)
    elif suffix == ".mat":
        to_bytes = hdf5_bytes if choice("mat_version", mat_version, ("5", "7.3")) == "7.3" else matlab_bytes
        data = to_bytes(codewords.transpose(2, 1, 0), {"layout": "KMJ", **texts})
    elif suffix == ".npz":
        data = archive_bytes(codewords, {"layout": "JMK", **texts})
    elif is_unambiguous(codewords) or codewords.shape[2] == 1:
        data = array_bytes(codewords, texts)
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


def _read_aff3ct(path: Path) -> dict[str, object]:
    """Return the file's ``codewords`` [J, M, K], and the text of each comment of the form ``# name = text``."""
    text = read_text(path)
    return {**dict(re.findall(r"^# (\w+) = (.*)$", text, re.MULTILINE)), "codewords": _codewords(text)}


def _codewords(text: str) -> np.ndarray:
    lines = enumerate(text.split("\n"), start=1)
    rows = [row for number, line in lines if (row := _numbers(number, re.split("[#%]", line)[0]))]
    values = np.array([value for row in rows for value in row])
    sizes = values[:3]
    if len(sizes) < 3 or not np.all(np.isfinite(sizes) & (sizes >= 1) & (sizes == np.floor(sizes))):
        raise ValueError("it must begin with three whole numbers: users, resources and codewords (J K M).")
    num_users, num_resources, size = (int(value) for value in sizes)
    expected = 2 * num_users * num_resources * size
    if len(values) - 3 != expected:
        raise ValueError(
            f"its first line, J K M = {num_users} {num_resources} {size}, calls for {expected} numbers, but "
            f"{len(values) - 3} follow. The file is truncated, or that line is wrong."
        )
    widths = {len(row) for row in rows[1:]}
    if widths == {2 * num_resources} != {2 * size}:
        raise ValueError(
            f"its rows hold {num_resources} pairs, but its first line says M = {size}. That line must be J K M, and a "
            "row must hold one resource's M pairs."
        )
    return values[3:].view(complex).reshape(num_users, num_resources, size).swapaxes(1, 2)


def _numbers(number: int, line: str) -> list[float]:
    fields = [field.strip(",") for field in re.split(r"[\s;]+", line)]
    fields = [field for field in fields if field]
    if len(fields) > 1 and (comma := next((field for field in fields if re.fullmatch(r"-?\d+,\d+\S*", field)), None)):
        raise ValueError(f"line {number} has {comma!r}, with a decimal comma. Write {comma.replace(',', '.')}.")
    values = []
    for field in (part.strip('"') for group in fields for part in group.split(",")):
        try:
            values.append(float(field))
        except ValueError:
            raise ValueError(
                f"line {number} has {field[:40]!r}, which is not a number. Correct or remove it."
            ) from None
    return values


def _aff3ct_bytes(codewords: np.ndarray, texts: dict[str, str]) -> bytes:
    """Return the file for codewords [J, M, K], with every digit. The texts come last, where AFF3CT no longer reads."""
    num_users, size, num_resources = codewords.shape
    # AFF3CT does not normalise, and its Eb/N0 is right only for an energy of 1 on each resource.
    scaled = codewords * np.sqrt(num_resources / num_users)
    rows = np.ascontiguousarray(scaled.swapaxes(1, 2)).view(float).reshape(-1, 2 * size).tolist()
    lines = [f"{num_users} {num_resources} {size}", *(" ".join(map(repr, row)) for row in rows)]
    lines += [f"# {name} = {text}" for name, text in texts.items()]
    return "".join(f"{line}\n" for line in lines).encode()
