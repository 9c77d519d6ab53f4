"""Finds the arrays among a file's variables that could be its codebook."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


class Array(NamedTuple):
    """A variable, or several that form one array: its real and imaginary parts, or one matrix for each user."""

    name: str
    values: np.ndarray
    members: tuple[str, ...] = ()
    is_stack: bool = False

    def __str__(self) -> str:
        return f"{self.name} ({'×'.join(map(str, self.values.shape))})"

    def is_named(self, variable: str) -> bool:
        """Return whether ``variable`` is this array's name.

        It may leave out the series' number, the struct or the function.
        """
        names = {self.name, self.name.partition("*")[0]}
        return variable in names | {name.split("/")[-1] for name in names} | {name.split(".")[-1] for name in names}


def numbered(name: str) -> tuple[str, int] | None:
    """Return the series that a name belongs to, such as ``C*`` for ``C3``, and the name's number in it."""
    if not (numbers := re.findall(r"\d+", name.partition(" + ")[0])) or len(numbers[-1]) > 6:
        return None
    series = " + ".join(re.sub(r"\d+(?=\D*$)", "*", part) for part in name.split(" + "))
    return re.sub(r"[{\[]\*[}\]]$", "", series), int(numbers[-1])


def arrays_in(workspace: dict[str, Any]) -> list[Array]:
    """Return each numeric array at any depth.

    That includes each pair of real and imaginary parts, and each stack of users' matrices.
    """
    plain = [Array(name, values) for name, values in _flattened(workspace)]
    joined = list(_complex(plain))
    return [
        array for array in (*plain, *joined, *_stacks([*plain, *joined])) if sum(n > 1 for n in array.values.shape) > 1
    ]


def _flattened(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            yield from _flattened({f"{name}{{{index}}}": item for index, item in enumerate(value, 1)}, prefix)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.ndim >= 2:
            yield prefix + name, value.squeeze() if value.ndim > 3 else value


def _complex(arrays: list[Array]) -> Iterator[Array]:
    real = {array.name.lower(): array for array in arrays if array.values.dtype.kind != "c"}
    for name, array in real.items():
        for word, partner in _PARTS:
            # One or two letters count only at the start or the end of a word.
            for place in re.finditer(word if len(word) > 2 else rf"(?<![a-z]){word}|{word}(?![a-z])", name):
                other = real.get(name[: place.start()] + partner + name[place.end() :])
                if other is not None and other.values.shape == array.values.shape:
                    values = array.values + 1j * other.values
                    yield Array(f"{array.name} + {other.name}", values, (array.name, other.name))


def _stacks(arrays: list[Array]) -> Iterator[Array]:
    series: dict[str, dict[int, Array]] = defaultdict(dict)
    for array in arrays:
        is_matrix = array.values.ndim == 2 or (array.values.ndim == 3 and 2 in array.values.shape[::2])
        if is_matrix and min(array.values.shape) > 1 and (place := numbered(array.name)):
            series[place[0]][place[1]] = array
    for name, by_number in series.items():
        users = [by_number[number] for number in sorted(by_number)]
        is_complete = min(by_number) <= 1 and max(by_number) - min(by_number) == len(users) - 1
        if len(users) > 1 and is_complete and len({user.values.shape for user in users}) == 1:
            members = tuple(member for user in users for member in (user.name, *user.members))
            yield Array(name, np.stack([user.values for user in users]), members, is_stack=True)
