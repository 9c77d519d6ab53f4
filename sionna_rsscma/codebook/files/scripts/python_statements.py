"""The variables that a Python script ends with."""

import ast
import math
import re
import warnings
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import python_arrays as arrays
from .python_arrays import Library
from .python_expressions import LIBRARIES, Expressions, dotted, sharing
from .values import IN_A_BRANCH, Allowance, TooLargeError, Uncertainty, UnfollowedError, Value, arithmetic

_USUAL_NAMES = {"np": "numpy", "tf": "tensorflow", "complex": "math.complex", "float": "math.float", "abs": "math.abs"}
_UNSEEN = ("exec", "eval", "globals", "locals", "vars")
_MOST_CALLS, _DEEPEST_CALL = 16, 6
_LEAST_CODEBOOK = 8


@dataclass(eq=False)
class _Function:
    node: Any
    name: str
    scope: "_Scope"
    calls: int = 0


@dataclass
class _Script:
    """What all scopes share. ``found`` has the variables of those that have ended."""

    allowance: Allowance = field(default_factory=Allowance)
    functions: list[_Function] = field(default_factory=list)
    found: dict[str, Value] = field(default_factory=dict)
    # Attributes such as `self.CB`, which any function may set.
    attributes: dict[str, Value] = field(default_factory=dict)
    has_star_import: bool = False


class _Scope(Expressions):
    """Follows the statements of the module, of a class, or of one call."""

    def __init__(self, script: _Script, outer: "_Scope | None", prefix: str, branch: Uncertainty | None = None) -> None:
        self._script = script
        self._outer = outer
        self._prefix = prefix
        self.allowance = script.allowance
        self.own: dict[str, Value] = {}
        self._visible: ChainMap = outer._visible.new_child(self.own) if outer else ChainMap(self.own, script.attributes)
        # The uncertainty of the call applies to whatever this scope does to values from outside.
        self._outside, self._branch = branch, None  # type: Uncertainty | None, Uncertainty | None
        self._not_own: set[str] = set()
        self._set_here: set[str] = set()
        self._depth: int = outer._depth + 1 if outer else 0
        self.arguments: dict[str, Value] = {}
        self.results: list[Value] = []

    def named(self, name: str, line: int) -> Value:
        if name in self._visible:
            return self._visible[name]
        if name in (*_USUAL_NAMES, *LIBRARIES) or (self._script.has_star_import and "." not in name):
            return _from_library(_USUAL_NAMES.get(name, name if name in LIBRARIES else f"numpy.{name}"))
        return Value.of(None, uncertainty=Uncertainty(line, f"uses {name}, which is not known"))

    def follow(self, statements: list[ast.stmt]) -> bool:
        """Follow the statements, and return whether they run to their end."""
        with self.allowance.nested():
            for node in statements:
                getattr(self, f"_on_{type(node).__name__.lower()}", self._on_other)(node)
                if isinstance(node, ast.Return | ast.Raise):
                    return False
        return True

    def _on_other(self, node: Any) -> None:
        """Follow a statement whose blocks may run any number of times."""
        uncertainty = Uncertainty(node.lineno, IN_A_BRANCH)
        outer = self._branch
        is_certain = isinstance(node, ast.With) or (
            isinstance(node, ast.If) and ast.unparse(node.test)[:11] == "__name__ =="
        )
        if isinstance(node, ast.For | ast.AsyncFor):
            self.bind(node.target, sharing(Value.of(None, uncertainty=uncertainty), self.value(node.iter)), uncertainty)
        returns = len(self.results)
        self._branch = outer if is_certain else uncertainty
        for child in _children(node, is_certain):
            if isinstance(child, list):
                self.follow(child)
            elif isinstance(getattr(child, "ctx", None), ast.Store | ast.Del):
                self.bind(child, Value.of(None, uncertainty=uncertainty), uncertainty)
            else:
                self.value(child)
        self._branch = self._branch if len(self.results) > returns else outer

    def _on_expr(self, node: ast.Expr) -> None:
        self.value(node.value)

    def _on_assign(self, node: ast.Assign | ast.AnnAssign) -> None:
        if node.value is not None:
            value = self.value(node.value)
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                self.bind(target, value)

    _on_annassign = _on_assign

    def _on_augassign(self, node: ast.AugAssign) -> None:
        old = self.value(node.target)
        new = self.operation(node.op, old, self.value(node.value), node.lineno)
        if isinstance(old.data, np.ndarray | list):
            self._change(
                old,
                Value(slice(None) if np.ndim(old.data[:0] if isinstance(old.data, list) else old.data) else ()),
                new,
                node.lineno,
            )
            new = old
        elif old.data is None:
            old.mark_uncertain(
                self._uncertainty_at(node.lineno)
                or Uncertainty(node.lineno, "changes it in a way that the reader cannot follow")
            )
        if new is not old or isinstance(node.target, ast.Subscript):
            self.bind(node.target, new)

    def _on_return(self, node: ast.Return) -> None:
        value = self.value(node.value) if node.value else Value(None)
        self.results.append(sharing(Value.of(value.data, value, uncertainty=self._uncertainty_at(node.lineno)), value))

    def _on_global(self, node: ast.Global | ast.Nonlocal) -> None:
        self._not_own.update(node.names)

    _on_nonlocal = _on_global

    def _on_import(self, node: ast.Import | ast.ImportFrom) -> None:
        for alias in node.names:
            path = (
                f"{node.module}.{alias.name}"
                if isinstance(node, ast.ImportFrom)
                else alias.name
                if alias.asname
                else alias.name.split(".")[0]
            )
            is_known = path.split(".")[0] in LIBRARIES
            name = alias.asname or alias.name.split(".")[0]
            if alias.name == "*":
                self._script.has_star_import |= is_known
                for value in () if is_known else self.own.values():
                    value.mark_uncertain(Uncertainty(node.lineno, "may set it through import *"))
            elif is_known:
                self.own[name] = _from_library(path)
            else:
                self.bind(
                    ast.Name(name, lineno=node.lineno),
                    Value.of(None, uncertainty=Uncertainty(node.lineno, "imports it")),
                )

    _on_importfrom = _on_import

    def _on_functiondef(self, node: ast.FunctionDef) -> None:
        self._script.functions.append(function := _Function(node, self._prefix + node.name, self))
        self.own[node.name] = Value(function)

    _on_asyncfunctiondef = _on_functiondef

    def _on_classdef(self, node: ast.ClassDef) -> None:
        inner = _Scope(self._script, self, f"{self._prefix}{node.name}.", self._outside)
        inner._branch = self._branch
        inner.follow(node.body)
        self._script.attributes |= {f"{node.name}.{name}": value for name, value in inner.own.items()}

    def _uncertainty_at(self, line: int) -> Uncertainty | None:
        return _at(self._branch, line)

    def bind(self, target: ast.expr, value: Value, uncertainty: Uncertainty | None = None) -> None:
        line = target.lineno
        name = dotted(target)
        uncertainty = uncertainty or self._uncertainty_at(line)
        if isinstance(target, ast.Tuple | ast.List):
            fits = (
                isinstance(value.data, list | tuple | np.ndarray)
                and np.iterable(value.data)
                and len(value.data) == len(target.elts)
            )
            for place, item in enumerate(target.elts):
                part = Value.of(
                    value.data[place] if fits else None,
                    value,
                    uncertainty=None if fits else Uncertainty(line, "unpacks it"),
                )
                self.bind(item, sharing(part, value), uncertainty)
        elif isinstance(target, ast.Starred):
            self.bind(target.value, sharing(Value.of(None), value), Uncertainty(line, "unpacks it"))
        elif isinstance(target, ast.Subscript):
            self._change(self.value(target.value), self.value(target.slice), value, line, uncertainty)
        elif isinstance(target, ast.Attribute) and (
            not name or target.attr in ("real", "imag", "shape", "flat", "data", "T")
        ):
            self.value(target.value).mark_uncertain(uncertainty or Uncertainty(line, f"sets its {target.attr}"))
        else:
            self._bind_name(name, value, uncertainty, line)

    def _bind_name(self, name: str, value: Value, uncertainty: Uncertainty | None, line: int) -> None:
        home: Any = self._script.attributes if "." in name else self.own
        if name in self._not_own:
            home = next((names for names in self._visible.maps[1:] if name in names), self._visible.maps[-2])
        old = home.get(name)
        if home is not self.own and old is not None and name not in self._set_here:
            uncertainty = uncertainty or _at(self._outside, line)
        self._set_here.add(name)
        if uncertainty := uncertainty or value.uncertainty:
            # The earlier value stays as the guess, so that a codebook that is replaced is still recognised.
            keeps_old = old is not None and _size(old.data) > _size(value.data)
            is_change = old is not None and (not old.uncertainty or old.uncertainty.is_change)
            guessed = Value.of(old.data if old and keeps_old else value.data, uncertainty=uncertainty)
            guessed.storages[0].uncertainty = uncertainty._replace(is_change=is_change)
            value = sharing(guessed, value)
        home[name] = value

    def _change(
        self, target: Value, index: Value, value: Value, line: int, uncertainty: Uncertainty | None = None
    ) -> None:
        """Carry out ``target[index] = value``."""
        uncertainty = (
            uncertainty
            or self._uncertainty_at(line)
            or _at(self._outside if self._is_from_outside(target) else None, line)
        )
        done = self.attempt(
            line, lambda *data: arrays.assign(data[0], data[1], data[2], self.allowance), target, index, value
        )
        if uncertainty := uncertainty or done.uncertainty:
            target.mark_uncertain(uncertainty)
        if isinstance(target.data, list | dict):
            target.storages[:] = sharing(target, value).storages

    def _is_from_outside(self, value: Value) -> bool:
        if self._outside is None:
            return False
        others = [one for names in self._visible.maps[1:] for name, one in names.items() if name not in self._set_here]
        self.allowance.step(len(others) // 10)
        return any(storage in value.storages for one in (*others, *self.arguments.values()) for storage in one.storages)

    def own_call(self, node: ast.Call, function: Value) -> Value | None:
        if dotted(node.func) in _UNSEEN:
            for value in self._visible.values():
                value.mark_uncertain(Uncertainty(node.lineno, f"may set it through {dotted(node.func)}"))
        if not isinstance(function.data, _Function):
            return None
        positional = list(map(self.value, node.args))
        keywords = {one.arg: self.value(one.value) for one in node.keywords}
        unknown = Uncertainty(node.lineno, f"calls {function.data.name} too often to follow")
        has_arrays = any(_size(one.data) >= _LEAST_CODEBOOK for one in (*positional, *keywords.values()))
        if self._depth > _DEEPEST_CALL or (function.data.calls > _MOST_CALLS and not has_arrays):
            return Value.of(None, uncertainty=unknown)
        # The last call that is followed stands for all later ones.
        is_last = function.data.calls == _MOST_CALLS and not has_arrays
        return self.call(
            function.data,
            positional,
            keywords,
            self._uncertainty_at(node.lineno) or self._outside or (unknown if is_last else None),
        )

    def call(self, function: _Function, positional: list[Value], keywords: dict, branch: Uncertainty | None) -> Value:
        """Follow a function's body. The variables of one that returns no numbers are kept, as a script's are."""
        function.calls += 1
        node = function.node
        inner = _Scope(self._script, function.scope, f"{function.name}/", branch)
        inner._depth = self._depth + 1
        names = [argument.arg for argument in (*node.args.posonlyargs, *node.args.args)]
        given = dict(zip(names[::-1], map(function.scope.value, node.args.defaults[::-1]), strict=False))
        given |= dict(zip(names, positional, strict=False)) | keywords
        unknown = Uncertainty(node.lineno, "takes it as an argument")
        for name in (one.arg for one in ast.walk(node.args) if isinstance(one, ast.arg)):
            inner.own[name] = inner.arguments[name] = given.get(name) or Value.of(None, uncertainty=unknown)
        inner.follow(node.body)
        result = max(inner.results, key=lambda one: _size(one.data), default=Value(None))
        if len(inner.results) > 1:
            result = Value.of(result.data, *inner.results)
        if _size(result.data) < _LEAST_CODEBOOK:
            self._script.found |= {
                inner._prefix + name: value for name, value in inner.own.items() if name not in inner.arguments
            }
        return result


def _at(uncertainty: Uncertainty | None, line: int) -> Uncertainty | None:
    return uncertainty and uncertainty._replace(line=line)


def _from_library(path: str) -> Value:
    return Value(math.pi if path.endswith(".pi") else Library(path))


def _size(data: Any, depth: int = 0) -> int:
    """Return roughly how many numbers the data holds."""
    if isinstance(data, dict):
        data = list(data.values())
    if isinstance(data, list | tuple):
        return len(data) * _size(data[0], depth + 1) if data and depth < 5 else 0
    return data.size if isinstance(data, np.ndarray) else int(data is not None)


def _children(node: ast.AST, is_certain: bool) -> Iterator[Any]:
    """Yield a statement's expressions, and its blocks as lists."""
    for name, child in ast.iter_fields(node):
        items = child if isinstance(child, list) else [child]
        if (is_certain and name == "orelse") or (
            name in ("target", "iter") and isinstance(node, ast.For | ast.AsyncFor)
        ):
            continue
        if items and isinstance(items[0], ast.stmt):
            yield items
            continue
        for item in filter(lambda one: isinstance(one, ast.AST), items):
            yield from [item] if isinstance(item, ast.expr) else _children(item, False)


def _tree(source: str, is_encoding_certain: bool) -> ast.Module:
    # In CP932 or GBK, the second byte of a character may be a backslash.
    source = source if is_encoding_certain else re.sub(r"[^\x00-\x7f]\\?", "_", source)
    for text in (source, re.sub(r"(?m)^([ \t]*)[%!][A-Za-z%].*", r"\1pass", source)):  # A notebook's magic lines.
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(text)
        except SyntaxError as error:
            problem = f"line {error.lineno} is not valid Python 3 ({error.msg})."
        except (RecursionError, MemoryError):
            raise TooLargeError("it nests too deeply.") from None
    raise ValueError(problem)


def python_variables(source: str, is_encoding_certain: bool) -> dict[str, Value]:
    """Return the module's variables as arrays, and what each function that it never calls would return."""
    script = _Script()
    module = _Scope(script, None, "")
    try:
        module.follow(_tree(source, is_encoding_certain).body)
        for function in script.functions:
            if not function.calls:
                script.found[function.name] = module.call(
                    function, [], {}, Uncertainty(function.node.lineno, "is inside a function")
                )
    except RecursionError:
        raise TooLargeError("it nests too deeply.") from None
    own = {
        name: value for name, value in (script.attributes | module.own).items() if not isinstance(value.data, _Function)
    }
    return dict(
        item for name, value in (script.found | own).items() for item in _arrays(name, value, script.allowance, 0)
    )


def _arrays(name: str, value: Value, allowance: Allowance, depth: int) -> Iterator[tuple[str, Value]]:
    if isinstance(value.data, dict) and depth < 3:
        allowance.step(len(value.data))
        for key, item in value.data.items():
            yield from _arrays(f"{name}[{key}]", Value(item, value.storages), allowance, depth + 1)
        return
    try:
        with arithmetic():
            array = arrays.to_array(value.data, allowance) if isinstance(value.data, list | tuple) else value.data
    except UnfollowedError:
        array = None
    yield name, Value(array if isinstance(array, np.ndarray) else None, value.storages)
