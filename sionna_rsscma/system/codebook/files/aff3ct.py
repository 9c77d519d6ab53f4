"""AFF3CT's text format: ``J K M``, then J·K rows of M (real, imaginary) pairs, user after user."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...._support.files import read_text


def read(path: Path) -> dict[str, Any]:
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


def to_bytes(codewords: np.ndarray, texts: dict[str, str]) -> bytes:
    """Return the file for codewords [J, M, K], with every digit. The texts come last, where AFF3CT no longer reads."""
    num_users, size, num_resources = codewords.shape
    # AFF3CT does not normalise, and its Eb/N0 is right only for an energy of 1 on each resource.
    scaled = codewords * np.sqrt(num_resources / num_users)
    rows = np.ascontiguousarray(scaled.swapaxes(1, 2)).view(float).reshape(-1, 2 * size).tolist()
    lines = [f"{num_users} {num_resources} {size}", *(" ".join(map(repr, row)) for row in rows)]
    lines += [f"# {name} = {text}" for name, text in texts.items()]
    return "".join(f"{line}\n" for line in lines).encode()
