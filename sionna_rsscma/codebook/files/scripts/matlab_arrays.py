"""MATLAB's operations on arrays, which have two axes or more, count from 1 and run down their columns.

An operation takes what the parser knows about it, then the `Allowance`, and then the script's data.
"""

import math
from collections.abc import Sized

import numpy as np
from numpy.typing import ArrayLike

from .values import ELEMENTWISE, OPERATORS, Allowance, Library, Struct, UnfollowedError, whole

EMPTY = np.zeros((0, 0))
COLON = slice(None)
Subscript = np.ndarray | slice
_FUNCTIONS = (*ELEMENTWISE, "complex", "zeros", "ones", "cat", "reshape", "permute", "diag", "size", "cell", "struct")
BUILTINS: dict[str, object] = {name: Library(name) for name in _FUNCTIONS}
BUILTINS |= {"pi": np.array([[np.pi]]), **dict.fromkeys("ijIJ", np.array([[1j]]))}


def matrix(values: ArrayLike) -> np.ndarray:
    """Return an array as MATLAB holds it: without trailing axes of length 1, and real if it has no imaginary part."""
    array = np.array(values, ndmin=2)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array.astype(complex) if array.imag.any() else array.real.astype(float)


def _with_axes(array: np.ndarray, count: int) -> np.ndarray:
    return array.reshape(array.shape + (1,) * (count - array.ndim))


def combined(sign: str, allowance: Allowance, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the result of the operator ``sign`` on two arrays."""
    if sign == "*" and left.size != 1 != right.size and left.ndim == right.ndim == 2:
        allowance.room((len(left), *right.shape))
        return matrix(left @ right)
    if (
        (sign == "*" and left.size != 1 != right.size)
        or (sign in "/^" and right.size != 1)
        or (sign == "^" and left.size != 1)
    ):
        raise UnfollowedError(f"applies {sign} to a matrix")
    left, right = (_with_axes(part, max(left.ndim, right.ndim)) for part in (left, right))
    allowance.room(np.broadcast_shapes(left.shape, right.shape))
    if sign[-1] == "^" and (np.iscomplexobj(right) or np.any(right % 1)):
        left = left.astype(complex)
    return matrix(OPERATORS[sign[-1]](left, right))


def negated(allowance: Allowance, array: np.ndarray) -> np.ndarray:
    """Return ``-array``."""
    return combined("*", allowance, matrix(-1), array)


def transposed(conjugate: bool, allowance: Allowance, array: np.ndarray) -> np.ndarray:
    """Return ``array'`` or ``array.'``."""
    allowance.room(array.shape)
    return (array.conj() if conjugate else array).transpose(1, 0)


def joined(axis: int, allowance: Allowance, *arrays: np.ndarray) -> np.ndarray:
    """Concatenate the arrays along an axis. Empty ones are left out."""
    if not (parts := [part for part in arrays if part.size]):
        return EMPTY
    allowance.room([sum(part.size for part in parts), *[1] * min(axis, 9)])
    count = max(axis + 1, *(part.ndim for part in parts))
    return matrix(np.concatenate([_with_axes(part, count) for part in parts], axis))


def progression(allowance: Allowance, *bounds: np.ndarray) -> np.ndarray:
    """Return the range ``start:stop`` or ``start:step:stop``."""
    start, *steps, stop = (float(bound.item()) for bound in bounds)
    [step] = steps or [1.0]
    allowance.room([count := max(0, int(np.floor((stop - start) / step + 1e-10)) + 1)])
    return matrix(start + step * np.arange(count))


def member_key(brackets: str, allowance: Allowance, *subscripts: np.ndarray) -> str:
    """Return the key of a cell, such as ``{2}``, or that of one struct among several, such as ``(2)``."""
    numbers = [whole(subscript) for subscript in subscripts]
    if sum(number > 1 for number in numbers) > 1:
        raise UnfollowedError("has a cell array that is no single row or column")
    return f"{brackets[0]}{max(numbers)}{brackets[1]}"


def end(subscripts: Sized, place: int, allowance: Allowance, array: np.ndarray) -> np.ndarray:
    """Return the value of ``end`` at this place among the subscripts."""
    return matrix(_folded(array, len(subscripts), allowance).shape[place])


def _positions(subscript: Subscript, length: int) -> np.ndarray:
    if isinstance(subscript, slice):
        return np.arange(length)
    if np.iscomplexobj(subscript) or not np.all((subscript % 1 == 0) & (subscript >= 1) & (subscript < 2**31)):
        raise ValueError("a subscript is not a whole number from 1 up")
    return subscript.ravel("F").astype(int) - 1


def _folded(array: np.ndarray, count: int, allowance: Allowance) -> np.ndarray:
    """Return the array with this many axes. The last one takes in all further axes."""
    allowance.step(array.size // 2**14)
    shape = _with_axes(array, count).shape
    return array.reshape((*shape[: count - 1], math.prod(shape[count - 1 :])), order="F")


def indexed(allowance: Allowance, array: np.ndarray, *subscripts: Subscript) -> np.ndarray:
    """Return ``array(subscripts)``."""
    folded = _folded(array, len(subscripts), allowance)
    positions = list(map(_positions, subscripts, folded.shape))
    allowance.room(map(len, positions))
    picked = folded[np.ix_(*positions)]
    if len(subscripts) > 1:
        return matrix(picked)
    if isinstance(subscripts[0], slice):
        return matrix(picked[:, None])
    # A vector that is indexed by a vector keeps its own direction.
    are_vectors = array.size > 1 and all(part.ndim == 2 and 1 in part.shape for part in (array, subscripts[0]))
    shape = [-1 if length > 1 else 1 for length in array.shape] if are_vectors else subscripts[0].shape
    return matrix(picked.reshape(shape, order="F"))


def assigned(allowance: Allowance, array: np.ndarray, values: np.ndarray, *subscripts: Subscript) -> np.ndarray:
    """Return a copy of the array after ``array(subscripts) = values``, enlarged as far as that needs."""
    if not values.size:
        raise UnfollowedError("deletes entries")
    count = len(subscripts)
    folded = _folded(array, count, allowance)
    lengths = list(folded.shape)
    # In a new array, the colons take the sizes of what is assigned.
    if not array.size and any(subscript is COLON for subscript in subscripts):
        open_places = [place for place, one in enumerate(subscripts) if isinstance(one, slice) or one.size > 1]
        sizes = values.shape if len(open_places) == values.ndim else [length for length in values.shape if length > 1]
        for place, length in zip(open_places, [*sizes, *[1] * count], strict=False):
            lengths[place] = length
    positions = list(map(_positions, subscripts, lengths))
    shape = [
        max(old * bool(array.size), int(new.max(initial=-1)) + 1)
        for old, new in zip(folded.shape, positions, strict=True)
    ]
    allowance.room(shape)
    allowance.room(wanted := list(map(len, positions)))
    if values.size > 1 and count > 1 and [n for n in wanted if n != 1] != list(values.squeeze().shape):
        raise ValueError(f"{values.shape} is assigned to {tuple(wanted)}")
    grown = np.zeros(shape, complex)
    if array.size:
        grown[tuple(map(slice, folded.shape))] = folded
    grown[np.ix_(*positions)] = values.item() if values.size == 1 else values.reshape(wanted, order="F")
    if grown.size == array.size:
        return matrix(grown.reshape(array.shape, order="F"))
    if count < array.ndim and (count > 1 or array.ndim > 2 or min(array.shape) > 1):
        raise ValueError("an array cannot grow along merged axes")
    return matrix(grown[:, None] if count == 1 and len(array) > 1 else grown)


def called(name: str, allowance: Allowance, *arguments: np.ndarray) -> np.ndarray | Struct:
    """Return the result of one of the few MATLAB functions that the reader knows."""
    if name in ("cell", "struct") and not arguments:
        return Struct()
    if name in ELEMENTWISE and len(arguments) == 1:
        allowance.room(arguments[0].shape)
        return matrix(ELEMENTWISE[name](arguments[0].astype(complex)))
    if name == "complex" and len(arguments) in (1, 2):
        return arguments[0] if len(arguments) == 1 else combined("+", allowance, arguments[0], 1j * arguments[1])
    if name in ("zeros", "ones") and arguments:
        shape = [max(0, whole(length)) for part in arguments for length in part.flat[:9]]
        allowance.room(shape := shape * (2 if len(shape) == 1 else 1))
        return matrix(np.full(shape, float(name == "ones")))
    if name == "cat" and arguments and (axis := whole(arguments[0]) - 1) >= 0:
        return joined(axis, allowance, *arguments[1:])
    if name == "reshape" and arguments[1:]:
        allowance.room(arguments[0].shape)
        shape = [length for part in arguments[1:] for length in (map(whole, part.flat[:9]) if part.size else [-1])]
        return matrix(arguments[0].reshape(shape, order="F"))
    if name == "permute" and len(arguments) == 2:
        allowance.room(arguments[0].shape)
        order = _positions(arguments[1], 0)[:9]
        return matrix(_with_axes(arguments[0], len(order)).transpose(order))
    if name == "diag" and len(arguments) == 1 and 1 in arguments[0].shape:
        allowance.room([arguments[0].size] * 2)
        return matrix(np.diag(arguments[0].ravel()))
    if name == "size" and len(arguments) == 2 and 0 < (axis := whole(arguments[1])) < 9:
        return matrix(_with_axes(arguments[0], axis).shape[axis - 1])
    raise UnfollowedError(f"calls {name} in a way that the reader cannot follow")
