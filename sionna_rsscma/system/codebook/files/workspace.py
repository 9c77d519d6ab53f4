"""Finding the codebook among a file's variables."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...._support.spelling import suggestion
from ..axes import LAYOUTS, Reading, in_layout, readings
from ..codewords import normalised

_NAME_THE_LAYOUT = (
    "Name its axes with layout= (config key codebook_layout), such as 'KMJ' for resources × codewords × users; "
    "reshape a matrix to three axes first."
)


class _Array(NamedTuple):
    name: str
    values: np.ndarray
    # The variables that were stacked, one a user, to make it.
    members: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.name} ({'×'.join(map(str, self.values.shape))})"


def find_codebook(workspace: dict[str, Any], variable: str | None, layout: str | None, usual: str) -> Reading:
    """The one codebook in a workspace. Copies in other layouts or scales count as one; nothing is guessed."""
    arrays = list(_arrays(workspace))
    if variable is not None:
        names = [array.name for array in arrays]
        arrays = [array for array in arrays if variable in (array.name, array.name.partition("*")[0])]
        if not arrays:
            raise ValueError(
                f"it has no array named {variable!r}; it has {', '.join(names) or 'none'}.{suggestion(variable, names)}"
            )
    stored_layout = workspace.get("layout")
    if layout is None and len(workspace) == 2 and isinstance(stored_layout, str) and stored_layout in LAYOUTS:
        layout = stored_layout
    if layout is not None and layout.upper() not in LAYOUTS:
        raise ValueError(f"layout must be one of {', '.join(LAYOUTS)}; got {layout!r}.")

    found = [(array, options) for array in arrays if (options := _readings(array, layout, usual))]
    members = {name for array, _ in found for name in array.members}
    found = [(array, options) for array, options in found if array.name not in members]
    if not found:
        listing = ", ".join(map(str, arrays[:20])) or "none"
        raise ValueError(
            f"no array in it has the zeros of an SCMA codebook (arrays: {listing}). If one is a codebook without "
            f"zeros, its axes cannot be told apart. {_NAME_THE_LAYOUT}"
        )
    return _the_only_one(found)


def _readings(array: _Array, layout: str | None, usual: str) -> list[Reading]:
    if layout is not None:
        options = [in_layout(array.values, layout.upper())] if array.values.ndim == 3 and array.values.size else []
    # Zeros and ones are a graph or a mask.
    elif np.isin(array.values.flat[:10_000], (0, 1)).all():
        options = []
    else:
        options = readings(array.values, usual, users_first=bool(array.members))
    for reading in options:
        reading.variable = array.name
    return options


def _the_only_one(found: list[tuple[_Array, list[Reading]]]) -> Reading:
    distinct: list[tuple[_Array, list[Reading]]] = []
    for array, options in sorted(found, key=lambda item: (len(item[1]), bool(item[0].members), -item[0].values.ndim)):
        if not any(_same(option, known[0]) for option in options for _, known in distinct if len(known) == 1):
            distinct.append((array, options))
    if len(distinct) > 1:
        raise ValueError(
            f"it holds different codebooks: {', '.join(str(array) for array, _ in distinct)}. Choose one with "
            f"variable={distinct[0][0].name!r} (config key codebook_variable)."
        )
    [(array, options)] = distinct
    if not all(_same(option, options[0]) for option in options[1:]):
        ways = " or ".join("{} (J={}, M={}, K={})".format(option.layout, *option.codewords.shape) for option in options)
        raise ValueError(f"the axes of {array} are ambiguous: it reads as {ways}. {_NAME_THE_LAYOUT}")
    try:
        options[0].codewords = normalised(options[0].codewords)
    except ValueError as error:
        raise ValueError(f"{array}, read as {options[0].layout}: {error}") from None
    return options[0]


def _same(first: Reading, second: Reading) -> bool:
    """Equal but for scale, and for rounding to four digits."""
    a, b = first.codewords, second.codewords
    with np.errstate(all="ignore"):
        return a.shape == b.shape and np.allclose(a / np.abs(a).max(), b / np.abs(b).max(), atol=5e-4, equal_nan=True)


def _arrays(variables: dict[str, Any], prefix: str = "") -> Iterator[_Array]:
    """Each numeric array, at any depth, and each stack of one matrix a user."""
    numbered: dict[str, dict[int, str]] = defaultdict(dict)
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            yield from _arrays({f"{name}{{{index}}}": item for index, item in enumerate(value, 1)}, prefix)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.ndim >= 2:
            squeezed = value.squeeze() if value.ndim > 3 else value
            if sum(length > 1 for length in value.shape) >= 2:
                yield _Array(prefix + name, squeezed)
            if value.ndim == 2 and min(value.shape) > 1 and (match := re.fullmatch(r"(.*?)(\d+)(\D*)", name)):
                numbered[f"{match[1]}*{match[3]}".removesuffix("{*}")][int(match[2])] = name
    for pattern, by_number in numbered.items():
        names = [by_number[number] for number in sorted(by_number)]
        complete = min(by_number) <= 1 and max(by_number) - min(by_number) == len(names) - 1
        if len(names) > 1 and complete and len({variables[name].shape for name in names}) == 1:
            stack = np.stack([variables[name] for name in names])
            yield _Array(prefix + pattern, stack, tuple(prefix + name for name in names))
