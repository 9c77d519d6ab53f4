"""Finds a channel's gains and delays among the variables of a file."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._support.spelling import suggestion, to_items
from ...codebook.files.arrays import named_arrays

_PATH_GAINS = ("a", "coeff", "coeffs")
_DELAYS = ("tau", "delay", "delays", "toa")
_OTHER_GAINS = ("h", "h_freq", "channel", "channels")
# The number of a cell or of a struct in an array, and those of QuaDRiGa's channels and snapshots.
_NUMBER = re.compile(r"\{\d+\}|(?<=^channel)_\d+|\.Snap_\d+")
_KEY = "channel_variable (variable= in Python)"
_MOST_LISTED = 20


class Variables(NamedTuple):
    """The arrays of a channel. A cell array or an array of structs has several of each, which are further draws."""

    name: str
    gains: list[np.ndarray]
    delays: list[np.ndarray] | None


def last_word(name: str) -> str:
    """Return a variable's name in lower case, without its struct, and without the prefix that QuaDRiGa gives it."""
    return name.rpartition(".")[2].lower().removeprefix("channel_")


def is_usual_name(name: str) -> bool:
    """Return whether a variable has a name that the programs give to a channel's gains."""
    return last_word(name) in (*_PATH_GAINS, *_OTHER_GAINS)


def find_channel(workspace: Mapping[str, object], variable: str | None) -> Variables:
    """Return the variable that is named, or else the one that can be the channel, together with its delays.

    ``variable`` may also be two names with a comma between them, for the gains and for the delays.
    """
    arrays = _arrays(workspace)
    listing = ", ".join(list(arrays)[:_MOST_LISTED]) or "no array of numbers"
    names = [_named(str(name), arrays, listing) for name in to_items(variable)] if variable else _likeliest(arrays)
    if not names:
        raise ValueError(
            f"it holds {listing}, and so no gains. They must be an array of numbers that is not empty. In a NumPy "
            "file, fill up draws that have different numbers of paths with paths whose gain is zero."
        )
    if len(names) > (2 if variable else 1):
        raise ValueError(f"the channel may be {' or '.join(names[:_MOST_LISTED])}. Choose with {_KEY}.")
    name, *given = names
    own_delays = given or _delays_of(name, arrays)
    if len(own_delays) > 1 or (last_word(name) in _PATH_GAINS and not own_delays and not variable):
        raise ValueError(
            f"the gains {name} need one array of delays, and the file holds {listing}. Name both with {_KEY}, as in "
            f'"{name},tau". If they are taps at whole samples, name them alone.'
        )
    delays = arrays[own_delays[0]] if own_delays else None
    if delays and (len(delays) != len(arrays[name]) or any(part.dtype.kind == "c" for part in delays)):
        raise ValueError(f"{own_delays[0]} must have an array of real numbers for each array of {name}.")
    return Variables(name, arrays[name], delays)


def _arrays(workspace: Mapping[str, object]) -> dict[str, list[np.ndarray]]:
    """Return the numeric arrays by their names without numbers. Real and imaginary parts are joined."""
    found = {name: one for name, one in named_arrays(workspace) if one.dtype.kind in "iufc" and one.size}
    for name in list(found):
        if parts := re.fullmatch(r"(.+?)(_?re|_?real)", name, re.IGNORECASE):
            other = parts[1] + parts[2].translate(str.maketrans("realREAL", "imagIMAG"))
            if other in found and found[other].shape == found[name].shape:
                found[parts[1]] = found.pop(name) + 1j * found.pop(other)
    arrays = defaultdict(list)
    for name in sorted(found, key=lambda name: [int(digits) for digits in re.findall(r"\d+", name)]):
        arrays[_NUMBER.sub("", name)].append(found[name])
    return dict(arrays)


def _named(name: str, arrays: Mapping[str, object], listing: str) -> str:
    matches = [name] if name in arrays else [one for one in arrays if last_word(one) == name.lower()]
    if len(matches) != 1:
        raise ValueError(f"{_KEY} must name one of its arrays, {listing}; got {name!r}.{suggestion(name, arrays)}")
    return matches[0]


def _likeliest(arrays: Mapping[str, list[np.ndarray]]) -> list[str]:
    """Return the variables of the first kind that the file has: usual names, complex arrays, or any arrays."""
    names = [name for name in arrays if last_word(name) not in _DELAYS]
    long = [name for name in names if sum(part.size for part in arrays[name]) > 1]
    with_delays = [name for name in names if last_word(name) in _PATH_GAINS and _delays_of(name, arrays)]
    return (
        [*with_delays, *(name for name in long if name == "h")]
        or [name for name in long if last_word(name) in _OTHER_GAINS]
        or [name for name in long if arrays[name][0].dtype.kind == "c"]
        or long
        or names
    )


def _delays_of(name: str, arrays: Mapping[str, list[np.ndarray]]) -> list[str]:
    """Return the variables in the same struct that can be the delays of these gains."""
    siblings = [one for one in arrays if one.rpartition(".")[0] == name.rpartition(".")[0]]
    delays = [one for one in siblings if last_word(one) in _DELAYS]
    delays = [one for one in delays if last_word(one) == "tau"] or delays
    if last_word(name) in _PATH_GAINS:
        return delays
    are_taken = any(last_word(one) in _PATH_GAINS and arrays[one][0].size > 1 for one in siblings)
    return [] if are_taken or "freq" in last_word(name) else [one for one in delays if arrays[one][0].size > 1]
