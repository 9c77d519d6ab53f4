"""The value of a Python expression, from its syntax tree."""

import ast
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import python_arrays as arrays
from .python_arrays import Library
from .values import Allowance, Storage, Uncertainty, UnfollowedError, Value, arithmetic, guess

LIBRARIES = ("numpy", "torch", "math", "cmath", "tensorflow", "jax", "scipy", "cupy")
# Where a tensor lives changes no number.
_IGNORED_KEYWORDS = ("device", "requires_grad", "name")
_CHANGING_METHODS = (
    *("append", "extend", "insert", "pop", "remove", "clear", "reverse", "sort", "update", "setdefault"),
    *("fill", "put", "resize", "itemset", "partition", "assign", "__setitem__"),
)
_CHANGING_FUNCTIONS = (
    *("shuffle", "copyto", "put", "putmask", "place", "fill_diagonal", "put_along_axis", "at"),
    *("setattr", "setitem"),
)
# Their results may be parts of their arguments.
_PASSING_ON = (
    *("enumerate", "zip", "list", "tuple", "iter", "next", "reversed", "values", "items", "get"),
    *("nditer", "ravel", "squeeze", "moveaxis", "swapaxes", "view", "detach", "numpy"),
)


class Expressions:
    """Evaluates with real arrays and lists, so that two names for one of them behave as they do in Python.

    A subclass says what names mean, and follows calls of the script's own functions.
    """

    allowance: Allowance

    def named(self, name: str, line: int) -> Value:
        """Return the value of a name, which may be a dotted one."""
        raise NotImplementedError

    def own_call(self, node: ast.Call, function: Value) -> Value | None:
        """Return the result of a call to one of the script's own functions, or of a call that may set any variable."""
        raise NotImplementedError

    def bind(self, target: ast.expr, value: Value, uncertainty: Uncertainty | None = None) -> None:
        """Assign a value to a target."""
        raise NotImplementedError

    def attempt(self, line: int, step: Callable[..., Any], *sources: Value, otherwise: Any = None) -> Value:
        """Apply ``step`` to the data of the sources. If that fails, the result is uncertain."""
        if any(source.data is None and source.uncertainty for source in sources):
            return Value.of(otherwise, *sources)
        try:
            with arithmetic():
                return Value.of(step(*(source.data for source in sources)), *sources)
        except UnfollowedError as error:
            return Value.of(None, *sources, uncertainty=Uncertainty(line, str(error)))

    def value(self, node: ast.expr) -> Value:
        """Return the value of an expression. One that the reader cannot follow is returned as uncertain."""
        with self.allowance.nested():
            return getattr(self, f"_{type(node).__name__.lower()}", self._other)(node)

    def _other(self, node: ast.expr) -> Value:
        """Return an unknown value for any other expression.

        Its calls may still change something, and it may be a view of a part.
        """
        parts = [self.value(part) for part in _expressions_in(node)]
        unknown = Value.of(
            None,
            uncertainty=Uncertainty(
                node.lineno, f"has an expression that the reader cannot follow ({type(node).__name__})"
            ),
        )
        return sharing(unknown, *parts) if isinstance(node, ast.IfExp | ast.BoolOp | ast.Starred) else unknown

    def _constant(self, node: ast.Constant) -> Value:
        return Value(node.value)

    def _name(self, node: ast.Name) -> Value:
        return self.named(node.id, node.lineno)

    def _namedexpr(self, node: ast.NamedExpr) -> Value:
        self.bind(
            node.target, value := self.value(node.value), Uncertainty(node.lineno, "assigns inside an expression")
        )
        return value

    def _list(self, node: ast.List | ast.Tuple) -> Value:
        items = list(map(self.value, node.elts))
        kind = list if isinstance(node, ast.List) else tuple
        return sharing(Value.of(kind(item.data for item in items), *items), *items)

    _tuple = _list

    def _dict(self, node: ast.Dict) -> Value:
        if not all(isinstance(key, ast.Constant) for key in node.keys):
            return self._other(node)
        items = list(map(self.value, node.values))
        data = {key.value: item.data for key, item in zip(node.keys, items, strict=True)}  # type: ignore[union-attr]
        return sharing(Value.of(data, *items), *items)

    def _slice(self, node: ast.Slice) -> Value:
        return self.attempt(
            node.lineno,
            slice,
            *(self.value(part) if part else Value(None) for part in (node.lower, node.upper, node.step)),
        )

    def _unaryop(self, node: ast.UnaryOp) -> Value:
        if not isinstance(node.op, ast.USub | ast.UAdd):
            return self._other(node)
        sign = -1 if isinstance(node.op, ast.USub) else 1
        return self.attempt(
            node.lineno, lambda data: arrays.combined(ast.Mult, +data, sign, self.allowance), self.value(node.operand)
        )

    def _binop(self, node: ast.BinOp) -> Value:
        return self.operation(node.op, self.value(node.left), self.value(node.right), node.lineno)

    def operation(self, operator: ast.operator, left: Value, right: Value, line: int) -> Value:
        """Return the result of an operator on two values."""
        if type(operator) not in arrays.OPERATORS:
            return Value.of(
                None, left, right, uncertainty=Uncertainty(line, "has an operator that the reader cannot follow")
            )
        likely = guess(arrays.OPERATORS[type(operator)][0], left, right)
        likely = likely.copy() if isinstance(likely, np.ndarray) and likely.size < 2**14 else None
        result = self.attempt(
            line,
            lambda *data: arrays.combined(type(operator), data[0], data[1], self.allowance),
            left,
            right,
            otherwise=likely,
        )
        return sharing(result, left, right) if isinstance(result.data, list | tuple) else result

    def _subscript(self, node: ast.Subscript) -> Value:
        whole = self.value(node.value)
        return sharing(
            self.attempt(
                node.lineno,
                lambda *data: arrays.indexed(data[0], data[1], self.allowance),
                whole,
                self.value(node.slice),
            ),
            whole,
        )

    def _attribute(self, node: ast.Attribute) -> Value:
        if (path := dotted(node)) and (known := self.named(path, node.lineno)).data is not None:
            return known
        owner = self.value(node.value)
        if isinstance(owner.data, Library):
            return Value(
                math.pi
                if node.attr == "pi"
                else None
                if node.attr == "newaxis"
                else Library(f"{owner.data}.{node.attr}")
            )

        def attribute(data: Any) -> Any:
            if node.attr not in ("T", "real", "imag", "shape"):
                raise UnfollowedError(f"uses {node.attr}, which the reader cannot follow")
            return getattr(data, node.attr)

        views_of = [] if node.attr == "shape" else [owner]
        return sharing(self.attempt(node.lineno, attribute, owner), *views_of)

    def _call(self, node: ast.Call) -> Value:
        owner = self.value(node.func.value) if isinstance(node.func, ast.Attribute) else None
        function = Value(None) if owner else self.value(node.func)
        if (result := self.own_call(node, function)) is not None:
            return result
        is_method = owner is not None and not isinstance(owner.data, Library)
        path = Library(f"{owner.data}.{node.func.attr}") if owner and not is_method else function.data  # type: ignore[attr-defined]
        name = (
            node.func.attr
            if isinstance(node.func, ast.Attribute)
            else str(path or dotted(node.func)).rpartition(".")[2]
        )
        arguments = [*([owner] if owner and is_method else []), *map(self.value, node.args)]
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        change = Uncertainty(node.lineno, f"changes it through {name}")
        if name in (_CHANGING_METHODS if is_method else _CHANGING_FUNCTIONS) or (
            name[-1:] == "_" and name != "requires_grad_"
        ):
            for changed in arguments[:1]:
                changed.mark_uncertain(change)
        elif name in _CHANGING_FUNCTIONS:  # Such as a generator's shuffle.
            for changed in arguments[1:2]:
                changed.mark_uncertain(change)
        if "out" in keywords:
            keywords["out"].mark_uncertain(change)
        if name == "to" and is_method:
            arguments = [one for place, one in enumerate(arguments) if not place or isinstance(one.data, Library)]
        keywords = {key: value for key, value in keywords.items() if key not in _IGNORED_KEYWORDS}

        def step(*data: Any) -> Any:
            if not is_method and not isinstance(path, Library):
                raise UnfollowedError(f"uses {name}, which the reader cannot follow")
            given = dict(zip(keywords, data[len(arguments) :], strict=True))
            return arrays.called(
                "csqrt" if path == "cmath.sqrt" else name, list(data[: len(arguments)]), given, self.allowance
            )

        result = self.attempt(node.lineno, step, *arguments, *keywords.values())
        is_view = name in (*arrays.VIEWS, *_PASSING_ON)
        return (
            sharing(result, *arguments)
            if is_view or (name == "copy" and isinstance(arguments[0].data if arguments else 0, list))
            else result
        )


def sharing(value: Value, *others: Value) -> Value:
    """Return the value, marked as sharing its memory with the others. A plain number shares nothing."""
    if isinstance(value.data, int | float | complex | np.generic):
        return value
    storages: dict[Storage, None] = dict.fromkeys(value.storages)
    for other in others:
        if not isinstance(other.data, int | float | complex | str | np.generic):
            storages |= dict.fromkeys(other.storages)
    return Value(value.data, list(storages))


def dotted(node: ast.expr) -> str:
    """Return a dotted name such as ``a.b``, or an empty string for any other kind of expression."""
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return f"{node.value.id}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def _expressions_in(node: ast.AST) -> list[ast.expr]:
    found = []
    for child in ast.iter_child_nodes(node):
        found += [child] if isinstance(child, ast.expr) else _expressions_in(child)
    return found
