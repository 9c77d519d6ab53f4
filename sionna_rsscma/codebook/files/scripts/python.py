"""Python's side of the script reader: its parser, and the few operations of Python, NumPy and PyTorch that it knows.

An operation takes the `Allowance`, and then the script's own data, which can be anything.
"""

import ast
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .values import ELEMENTWISE, OPERATORS, Allowance, Library, UnfollowedError, Value, whole

_LIBRARIES = ("numpy", "torch", "math", "cmath", "tensorflow", "jax", "scipy", "cupy")
# A piece of a notebook may lack its imports, so the usual names are known without them.
BUILTINS = {"np": Library("numpy"), "tf": Library("tensorflow")}
BUILTINS |= {name: Library(name) for name in (*_LIBRARIES, "complex", "float", "abs")}
SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.MatMult: "@"}
SETTING_ANY = ("exec", "eval", "globals", "locals", "vars")
PARTS_OF_AN_ARRAY = ("real", "imag", "shape", "flat", "data", "T")
_COPYING = ("array", "tensor", "Tensor", "FloatTensor", "constant", "copy", "clone", "astype")
_CONVERTING = ("asarray", "as_tensor", "from_numpy", "to", "cuda", "cpu")
# The results of these may be their arguments, or parts or views of them.
_VIEWING = (
    *(*_CONVERTING, "reshape", "transpose", "permute", "real", "imag"),
    *("enumerate", "zip", "list", "tuple", "iter", "next", "reversed", "values", "items", "get"),
    *("nditer", "ravel", "squeeze", "moveaxis", "swapaxes", "view", "detach", "numpy"),
)
_CHANGING_METHODS = (
    *("append", "extend", "insert", "pop", "remove", "clear", "reverse", "sort", "update", "setdefault"),
    *("fill", "put", "resize", "itemset", "partition", "assign", "__setitem__"),
)
_CHANGING_FUNCTIONS = (
    *("shuffle", "copyto", "put", "putmask", "place", "fill_diagonal", "put_along_axis", "at"),
    *("setattr", "setitem"),
)
_JOINS = {name: getattr(np, name) for name in ("stack", "concatenate", "hstack", "vstack", "dstack")}
_JOINS["cat"] = np.concatenate


def parse(source: str) -> list[ast.stmt]:
    """Return the statements of a Python script. The lines that only a notebook understands are left out."""
    for text in (source, re.sub(r"(?m)^([ \t]*)[%!][A-Za-z%].*", r"\1pass", source)):
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(text).body
        except SyntaxError as error:
            problem = f"line {error.lineno} is not valid Python 3 ({error.msg})."
    raise ValueError(problem)


def imported(node: ast.Import | ast.ImportFrom) -> Iterator[tuple[str, str | None]]:
    """Yield each name that an import sets, with its dotted name if it comes from a known library."""
    for alias in node.names:
        package = alias.name.partition(".")[0]
        path = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
        yield alias.asname or package, path if path.partition(".")[0] in _LIBRARIES else None


def member(path: str) -> object:
    """Return what a dotted name in a library stands for."""
    return {"pi": math.pi, "newaxis": None}.get(path.rpartition(".")[2], Library(path))


class Call(NamedTuple):
    """A call of something that the script does not define. A method has its array as the first argument."""

    name: str
    is_known: bool
    is_method: bool
    arguments: list[Value]
    keywords: dict[str, Value]

    @classmethod
    def of(
        cls, callee: Value, name: str, is_dotted: bool, arguments: list[Value], keywords: dict[str, Value]
    ) -> "Call":
        """Describe the call ``callee.name(...)``, or the call ``name(...)`` whose name stands for the callee."""
        # Where a tensor lives changes no number.
        keywords = {key: value for key, value in keywords.items() if key not in ("device", "requires_grad", "name")}
        if isinstance(callee.data, Library):
            path = f"{callee.data}.{name}" if is_dotted else callee.data
            return cls(path if path == "cmath.sqrt" else path.rpartition(".")[2], True, False, arguments, keywords)
        if name == "to":
            arguments = [value for value in arguments if isinstance(value.data, Library)]
        return cls(name, is_dotted, is_dotted, [callee, *arguments] if is_dotted else arguments, keywords)

    @property
    def changed(self) -> list[Value]:
        """The arguments that the call changes in place."""
        out = [self.keywords["out"]] if "out" in self.keywords else []
        is_in_place = self.name.endswith("_") and self.name != "requires_grad_"
        if is_in_place or self.name in (_CHANGING_METHODS if self.is_method else _CHANGING_FUNCTIONS):
            return out + self.arguments[:1]
        # A random generator's method, such as shuffle, changes the argument that follows the generator.
        return out + self.arguments[1:2] if self.name in _CHANGING_FUNCTIONS else out

    @property
    def viewed(self) -> list[Value]:
        """The arguments whose memory the result may share. The copy of a list shares that list's entries."""
        if self.name == "copy":
            return [value for value in self.arguments if isinstance(value.data, list | dict)]
        return self.arguments if self.name in _VIEWING else []

    def result(self, allowance: Allowance, *data: Any) -> object:
        """Return the result for the data of the arguments, which the data of the keywords follows."""
        count = len(self.arguments)
        keywords = dict(zip(self.keywords, data[count:], strict=True))
        dtype = keywords.pop("dtype", None)
        axis = keywords.pop("axis", keywords.pop("dim", None))
        if not self.is_known or keywords or not count:
            raise UnfollowedError(f"calls {self.name} in a way that the reader cannot follow")
        return _called(self.name, allowance, data[0], list(data[1:count]), dtype, axis)


def to_array(allowance: Allowance, data: Any) -> np.ndarray:
    """Convert numbers, arrays and lists of them to one array."""

    def count(item: Any) -> int:
        allowance.step()
        return sum(map(count, item)) if isinstance(item, list | tuple) else np.size(item)

    allowance.room([count(data)])
    if (array := np.asarray(data)).dtype.kind not in "iufc":
        raise UnfollowedError("computes with something that is not a number")
    return array


def signed(sign: ast.unaryop, allowance: Allowance, data: Any) -> object:
    """Return ``+data`` or ``-data``."""
    return combined("*", allowance, +data, -1 if isinstance(sign, ast.USub) else 1)


def attribute(name: str, allowance: Allowance, data: object) -> object:
    """Return an attribute of an array."""
    if name not in ("T", "real", "imag", "shape"):
        raise UnfollowedError(f"uses {name}, which the reader cannot follow")
    return getattr(data, name)


def combined(sign: str, allowance: Allowance, left: Any, right: Any) -> Any:
    """Return the result of an operator on two values. Lists are joined and repeated, as they are in Python."""
    if not (operation := OPERATORS.get(sign)):
        raise UnfollowedError("has an operator that the reader cannot follow")
    if not any(isinstance(part, np.ndarray | np.generic) for part in (left, right)):
        if any(isinstance(part, list | tuple) for part in (left, right)):
            lengths = [len(part) if isinstance(part, list | tuple) else abs(whole(part)) for part in (left, right)]
            allowance.step(sum(lengths) if sign == "+" else min(lengths[0] * lengths[1], 2**20) // 16)
            allowance.room(lengths if sign == "*" else [sum(lengths)])
            return operation(left, right)
        # Python's own integers have no bound.
        result = operation(left + 0.0, right + 0.0)
        is_whole = type(left) is type(right) is int and sign != "/" and result % 1 == 0 and abs(result) < 2**53
        return int(result) if is_whole else result
    left = to_array(allowance, left)
    right = to_array(allowance, right)
    allowance.room([left.size, right.size] if sign == "@" else np.broadcast_shapes(left.shape, right.shape))
    return operation(left, right)


def assign(allowance: Allowance, target: Any, index: object, values: object) -> None:
    """Carry out ``target[index] = values``, unless that would drop an imaginary part or a fraction."""
    if isinstance(target, np.ndarray):
        values = to_array(allowance, values)
        if not np.can_cast(values.dtype, target.dtype, "same_kind"):
            raise UnfollowedError(
                f"puts {values.dtype} numbers into an array of {target.dtype}, which loses a part of each"
            )
        indexed(allowance, target, index)
    target[index] = values


def indexed(allowance: Allowance, target: Any, index: object) -> object:
    """Return ``target[index]``."""
    parts = index if isinstance(index, tuple) else (index,)
    if isinstance(target, np.ndarray):
        lists = [to_array(allowance, part).size for part in parts if isinstance(part, list | tuple | np.ndarray)]
        allowance.room([target.size, *lists])
    allowance.step(len(target) // 16 if isinstance(index, slice) else 0)
    return target[index]


def _typed(array: np.ndarray, dtype: object) -> np.ndarray:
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


def _called(name: str, allowance: Allowance, first: Any, rest: list, dtype: object, axis: object) -> object:
    """Return the result of one of the functions and methods that the reader knows."""
    if name in ("zeros", "ones"):
        if rest and isinstance(rest[-1], str):
            dtype = rest.pop()
        shape = [whole(length) for length in (first if isinstance(first, list | tuple) else [first, *rest])]
        allowance.room(shape)
        return _typed(np.full(shape, float(name == "ones")), dtype)
    if name in _JOINS and len(rest) < 2 and dtype is None:
        allowance.step(len(first))
        parts = [to_array(allowance, part) for part in first]
        return _JOINS[name](parts, *rest, **({} if axis is None else {"axis": axis}))
    array = to_array(allowance, first)
    if name in (*_COPYING, *_CONVERTING) and len(rest) < 2:
        array = _typed(array, rest[0] if rest else dtype)
        return array if name in _CONVERTING else array.copy()
    if name in (*ELEMENTWISE, "conjugate") and not rest:
        return ELEMENTWISE[name[:4]](array)[()]
    if name == "cmath.sqrt":
        return np.sqrt(array.astype(complex))
    if name == "complex" and len(rest) == 1:
        return combined("+", allowance, array, 1j * to_array(allowance, rest[0]))[()]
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
