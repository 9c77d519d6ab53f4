"""Finds the codebook among a file's variables."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from ..._support.spelling import suggestion
from ..axes import LAYOUTS, Reading, choices, in_layout, readings
from ..codewords import MAX_COMBINATIONS, normalised
from .arrays import named_arrays

_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
# The variables in which `Codebook.save` says, as text, what a codebook was trained for.
NOTES = ("private_share", "designed_for")
_MOST_LISTED = 20
_CHOOSE = "Choose one with variable={!r} (config key codebook_variable)."


class Array(NamedTuple):
    """A variable, or several that form one array: its real and imaginary parts, or one matrix for each user."""

    name: str
    values: np.ndarray
    members: tuple[str, ...] = ()
    is_stack: bool = False

    def __str__(self) -> str:
        return f"{self.name} ({'×'.join(map(str, self.values.shape))})"

    @property
    def is_vector(self) -> bool:
        """Whether only one of its axes is longer than 1."""
        return self.values.size in self.values.shape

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


def _arrays_in(workspace: Mapping[str, object]) -> list[Array]:
    """Return each numeric array at any depth.

    That includes each pair of real and imaginary parts, and each stack of users' matrices.
    """
    plain = [
        Array(name, np.atleast_2d(values.squeeze() if values.ndim > 3 else values))
        for name, values in named_arrays(workspace)
        if values.dtype.kind in ("biufc" if values.ndim == 2 else "iufc")
    ]
    joined = list(_complex(plain))
    return [array for array in (*plain, *joined, *_stacks([*plain, *joined])) if array.values.size > 1]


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


class Candidate(NamedTuple):
    """An array with the zeros of a codebook, and its plausible readings."""

    array: Array
    options: list[Reading]

    def equals(self, other: "Candidate") -> bool:
        """Return whether one of its readings equals the other candidate, which must have a single reading."""
        return len(other.options) == 1 and any(option.equals(other.options[0]) for option in self.options)


class NoCodebookError(ValueError):
    """No variable has the zeros of a codebook."""


def find_codebook(
    workspace: Mapping[str, object],
    variable: str | None,
    layout: str | None,
    usual: str,
    vet: Callable[[list[Candidate]], list[Candidate]] = list,
) -> tuple[np.ndarray, str]:
    """Return the codewords of the only codebook among the variables, and a description of what was read.

    Copies in other layouts or scales count as one codebook. Nothing is guessed. ``vet`` may drop candidates, or raise
    an error.
    """
    arrays = _arrays_in(workspace)
    mother = _mother_and_graph(arrays)
    if variable is not None:
        names = [array.name for array in arrays]
        arrays = [array for array in arrays if array.name == variable] or [
            one for one in arrays if one.is_named(variable)
        ]
        if not arrays:
            listing = ", ".join(names[:_MOST_LISTED]) or "none"
            raise NoCodebookError(f"it has no array named {variable!r}; it has {listing}.{suggestion(variable, names)}")
    stored_layout = workspace.get("layout")
    is_ours = len(workspace.keys() - set(NOTES)) == 2
    is_ours = is_ours and isinstance(stored_layout, str) and stored_layout in LAYOUTS
    if layout is None and is_ours:
        layout = str(stored_layout)
    # A workspace is full of vectors. So one counts as a constellation only if it is alone, or was asked for.
    arrays = arrays if len(arrays) == 1 else [array for array in arrays if not array.is_vector]

    found = [Candidate(array, options) for array in arrays if (options := _readings(array, layout, usual))]
    dense = [Candidate(array, _without_zeros(array, layout, usual, len(arrays) == 1)) for array in arrays if not found]
    found += [one for one in dense if one.options]
    # A user's matrix, or a real part, is not a codebook beside the whole.
    wholes = [set(array.members) for array in arrays if array.members and not array.is_stack]
    wholes += [set(one.array.members) for one in found if one.array.members]
    parts = set().union(*wholes)
    found = [
        one
        for one in found
        if one.array.name not in parts
        and not (one.array.members and any(set(one.array.members) < whole for whole in wholes))
    ]
    candidates = found
    if not is_ours:
        found = [Candidate(array, [one for one in options if not one.is_signal]) for array, options in found]
        found = [one for one in found if one.options]
    if not found and mother and (variable is None or any(one.is_named(variable) for one in mother)):
        raise NoCodebookError(
            f"it holds no codebook, but a mother constellation {mother[0]} and a factor graph {mother[1]}. Build the "
            f"codebook in Python, with the phase of each edge if it has any, and load the file that this saves: "
            f"Codebook.from_mother({mother[0].name}, {mother[1].name}, phases).save('codebook.mat')"
        )
    if not found and candidates:
        array, (reading, *_) = candidates[0]
        raise NoCodebookError(
            f"{array} repeats its codewords: a user has only {reading.num_distinct.min()} different ones among "
            f"{reading.size}. So it is a transmitted signal, and no codebook. Save the codebook that it was made from."
        )
    if not found and not arrays:
        raise NoCodebookError("it holds no matrix of numbers. For a single user's constellation, pass its variable=.")
    if not found:
        raise NoCodebookError(
            f"no array in it has the zeros of an SCMA codebook{f' in the layout {layout}' if layout else ''} (arrays: "
            f"{', '.join(map(str, arrays[:_MOST_LISTED])) or 'none'}). If one is a codebook without zeros, or a matrix "
            "with no more users than resources, its axes are ambiguous. Name them with layout= (config key "
            "codebook_layout), such as 'KMJ' for resources × codewords × users, or '(JK)M, J=4' for stacked users."
        )
    likely = _likely(found)
    codewords, description = _the_only_one(vet(likely))
    taken = {one.array.name for one in likely}
    others = ", ".join([one.array.name for one in candidates if one.array.name not in taken][:_MOST_LISTED])
    return codewords, f"{description}; not taken for codebooks: {others}" if others else description


def _mother_and_graph(arrays: list[Array]) -> tuple[Array, Array] | None:
    """Return a constellation and a matrix of zeros and ones, if the one has a dimension for each edge of a user."""
    matrices = [array for array in arrays if array.values.ndim == 2]
    graphs = [one for one in matrices if not one.is_vector and np.array_equal(np.unique(one.values), (0, 1))]
    points = [one for one in matrices if one.values.dtype.kind == "c" or (one.values.min() < 0 and not one.is_vector)]
    for graph, mother in product(graphs, sorted(points, key=lambda one: one.is_vector)):
        degrees = {1, *graph.values.sum(axis=0).tolist(), *graph.values.sum(axis=1).tolist()}
        if any(n in degrees and m > 1 and m.bit_count() == 1 for n, m in permutations(mother.values.shape)):
            return mother, graph
    return None


def _readings(array: Array, layout: str | None, usual: str) -> list[Reading]:
    if layout is not None:
        return in_layout(array.values, layout)
    # Zeros and ones are a graph or a mask.
    if np.isin(array.values.flat[:10_000], (0, 1)).all():
        return []
    return readings(array.values, usual, users_first=array.is_stack)


def _without_zeros(array: Array, layout: str | None, usual: str, is_alone: bool) -> list[Reading]:
    """Return the reading with one resource or one user, if there is one. An axis of length 1 shows that."""
    values = array.values
    # Without a layout, a real vector may as well be a curve.
    if array.is_vector and (layout is not None or values.ndim == 3 or values.dtype.kind == "c"):
        return [Reading(values.reshape(1, -1, 1), "JMK")]
    if layout is not None:
        # MATLAB drops a last axis of length 1. Beside other arrays, one user's matrix is only a part of something.
        last = ("K", "J") if is_alone and values.all() else "K"
        return in_layout(values[..., None], layout) if values.ndim == 2 and layout.upper().endswith(last) else []
    if values.ndim != 3 or array.is_stack:
        return []
    options = in_layout(values, "JMK" if values.shape[2] == 1 else usual)
    return [one for one in options if one.graph.shape[1] == 1 and one.size.bit_count() == 1 and _could_be_one(one)]


def _could_be_one(reading: Reading) -> bool:
    """Return whether a reading could be a codebook. Signals repeat their codewords, and are mostly too long."""
    is_listable = reading.size ** int(reading.graph.sum(axis=0).max()) <= MAX_COMBINATIONS
    return is_listable and reading.codewords_differ


def _likely(found: list[Candidate]) -> list[Candidate]:
    """Return the likely candidates.

    Beside an ordinary codebook, only one as ordinary or of the same size may be another.
    """
    plain = [one.options[0] for one in found if len(one.options) == 1]
    plain = [reading for reading in plain if reading.is_textbook and _could_be_one(reading)]
    if not plain:
        return found
    shapes = {one.codewords.shape for one in plain if one.is_centred}
    is_centred = bool(shapes)

    def is_rival(reading: Reading) -> bool:
        has_evidence = reading.is_centred or (reading.is_textbook and not is_centred)
        return _could_be_one(reading) and (
            reading.codewords.shape in shapes or (has_evidence and reading.is_irreducible)
        )

    return [one for one in found if any(map(is_rival, one.options))]


def _the_only_one(found: list[Candidate]) -> tuple[np.ndarray, str]:
    distinct: list[Candidate] = []
    for one in sorted(found, key=lambda one: (len(one.options), one.array.is_stack, -one.array.values.ndim)):
        if not any(map(one.equals, distinct)):
            distinct.append(one)
    if len(distinct) > 1:
        listing = ", ".join(str(one.array) for one in distinct[:_MOST_LISTED])
        raise ValueError(f"it holds different codebooks: {listing}. {_CHOOSE.format(distinct[0].array.name)}")
    [(array, options)] = distinct
    if len(options) > 1:
        key = "layout= (config key codebook_layout)"
        raise ValueError(f"the axes of {array} are ambiguous: {choices(options[:_MOST_LISTED], key)}")
    try:
        return normalised(options[0].codewords), f"variable {array.name}, layout {options[0].layout}"
    except ValueError as error:
        raise ValueError(f"{array}, read as {options[0].layout}: {error}") from None
