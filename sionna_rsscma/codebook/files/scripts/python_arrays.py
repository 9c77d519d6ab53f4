"""The few operations of Python, NumPy and PyTorch that a typed-out codebook needs."""

import ast
import operator
from typing import Any

import numpy as np

from .values import ELEMENTWISE, Allowance, UnfollowedError, whole

OPERATORS: dict[type, tuple[str, Any]] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.Pow: ("^", operator.pow),
    ast.MatMult: ("@", operator.matmul),
}
_MAKERS = ("array", "tensor", "Tensor", "FloatTensor", "constant", "copy", "clone", "astype", "to", "cuda", "cpu")
# These may return the array that they are given, or a view of it.
VIEWS = ("asarray", "as_tensor", "from_numpy", "reshape", "transpose", "permute", "real", "imag", "to", "cuda", "cpu")
_JOINS: dict[str, Any] = {
    "stack": np.stack,
    "concatenate": np.concatenate,
    "cat": np.concatenate,
    "hstack": np.hstack,
    "vstack": np.vstack,
    "dstack": np.dstack,
}


class Library(str):
    """A dotted name in a library, such as ``numpy.complex64``."""


def to_array(data: Any, allowance: Allowance) -> np.ndarray:
    """Convert numbers, arrays and lists of them to one array."""

    def count(item: Any) -> int:
        with allowance.nested():
            return sum(map(count, item)) if isinstance(item, list | tuple) else np.size(item)

    allowance.room([count(data)])
    if (array := np.asarray(data)).dtype.kind not in "iufc":
        raise UnfollowedError("computes with something that is not a number")
    return array


def combined(kind: type, left: Any, right: Any, allowance: Allowance) -> Any:
    """Return the result of an operator on two values. Lists are joined and repeated, as they are in Python."""
    sign, operation = OPERATORS[kind]
    if not any(isinstance(part, np.ndarray | np.generic) for part in (left, right)):
        if any(isinstance(part, list | tuple) for part in (left, right)):
            lengths = [len(part) if isinstance(part, list | tuple) else abs(whole(part)) for part in (left, right)]
            allowance.step(sum(lengths) if sign == "+" else min(lengths[0] * lengths[1], 2**20) // 16)
            allowance.room(lengths if sign == "*" else [sum(lengths)])
            return operation(left, right)
        # Python's own integers have no bound.
        result = operation(left + 0.0, right + 0.0)
        return (
            int(result)
            if type(left) is type(right) is int and sign != "/" and result % 1 == 0 and abs(result) < 2**53
            else result
        )
    left = to_array(left, allowance)
    right = to_array(right, allowance)
    allowance.room([left.size, right.size] if sign == "@" else np.broadcast_shapes(left.shape, right.shape))
    return operation(left, right)


def assign(target: Any, index: Any, values: Any, allowance: Allowance) -> None:
    """Carry out ``target[index] = values``, unless that would drop an imaginary part or a fraction."""
    if isinstance(target, np.ndarray):
        values = to_array(values, allowance)
        if not np.can_cast(values.dtype, target.dtype, "same_kind"):
            raise UnfollowedError(
                f"puts {values.dtype} numbers into an array of {target.dtype}, which loses a part of each"
            )
        indexed(target, index, allowance)
    target[index] = values


def indexed(target: Any, index: Any, allowance: Allowance) -> Any:
    """Return ``target[index]``."""
    parts = index if isinstance(index, tuple) else (index,)
    if isinstance(target, np.ndarray):
        lists = [to_array(part, allowance).size for part in parts if isinstance(part, list | tuple | np.ndarray)]
        allowance.room([target.size, *lists])
    allowance.step(len(target) // 16 if isinstance(index, slice) else 0)
    return target[index]


def _typed(array: np.ndarray, dtype: Any) -> np.ndarray:
    name = str(dtype).rpartition(".")[2]
    if dtype is None:
        return array
    if "complex" in name or name in ("cfloat", "cdouble"):
        return array.astype(complex)
    if ("float" in name or name == "double") and array.dtype.kind != "c":
        return array.astype(float)
    if "int" in name and array.dtype.kind != "c" and np.all(array % 1 == 0):
        return array.astype(int)
    raise UnfollowedError(f"converts to {name[:20]}, which the reader cannot follow")


def called(name: str, arguments: list[Any], keywords: dict[str, Any], allowance: Allowance) -> Any:
    """Return the result of a library's function, or of a method whose array is the first argument."""
    dtype = keywords.pop("dtype", None)
    axis = keywords.pop("axis", keywords.pop("dim", None))
    if keywords or not arguments:
        raise UnfollowedError(f"calls {name} in a way that the reader cannot follow")
    first = arguments[0]
    rest = arguments[1:]
    if name in ("zeros", "ones"):
        if rest and isinstance(rest[-1], str):
            dtype = rest.pop()
        allowance.room(
            shape := [whole(length) for length in (first if isinstance(first, list | tuple) else [first, *rest])]
        )
        return _typed(np.full(shape, float(name == "ones")), dtype)
    if name in _JOINS and len(rest) < 2 and dtype is None:
        allowance.step(len(first))
        parts = [to_array(part, allowance) for part in first]
        return _JOINS[name](parts, *rest, **({} if axis is None else {"axis": axis}))
    array = to_array(first, allowance)
    if name in (*_MAKERS, "asarray", "as_tensor", "from_numpy") and len(rest) < 2:
        array = _typed(array, rest[0] if rest else dtype)
        return array if name in VIEWS else array.copy()
    if name in (*ELEMENTWISE, "conjugate") and not rest:
        return ELEMENTWISE[name[:4]](array)[()]
    if name == "csqrt":
        return np.sqrt(array.astype(complex))
    if name == "complex" and len(rest) == 1:
        return combined(ast.Add, array, 1j * to_array(rest[0], allowance), allowance)[()]
    sizes = list(map(whole, rest[0] if len(rest) == 1 and isinstance(rest[0], list | tuple) else rest))
    if name == "reshape":
        return array.reshape(sizes)
    # With two axes named, NumPy puts them in that order and PyTorch swaps them.
    if name in ("transpose", "permute") and (sizes != [0, 1] or name == "permute"):
        return array.transpose(sizes or None)
    if name == "diag" and array.ndim == 1 and not rest:
        allowance.room([array.size] * 2)
        return np.diag(array)
    raise UnfollowedError(f"uses {name}, which the reader cannot follow")
