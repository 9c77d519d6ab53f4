"""Follows the syntax tree of a MATLAB or Python script, and finds the variables that the script ends with.

The evaluator computes with constants, outside loops and branches. Anything else that sets a variable marks it with an
`Uncertainty`. It uses real arrays and lists, so that two names for one of them behave as they do in Python. MATLAB has
no such names, because each `Use` of a variable is a copy.
"""

import ast
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from . import matlab_arrays, python
from .tree import Apply, Cells, Clear, Literal, Member, SetAny, Subroutine, Unknown, Use
from .values import IN_A_BRANCH, Allowance, Library, Storage, Struct, Uncertainty, UnfollowedError, Value

_MOST_CALLS = 16
_DEEPEST_CALL = 6
_LEAST_CODEBOOK = 8
Variables = MutableMapping[str, Value]


def evaluate(body: list[ast.stmt], builtins: Mapping[str, object]) -> dict[str, Value]:
    """Return the variables of a script, and those of its functions under names such as ``function/name``.

    The data of each is an array or None. ``builtins`` holds the names that the language itself defines.
    """
    subroutines = {node.name: node for node in body if isinstance(node, Subroutine)}
    script = _Script({**builtins, **subroutines})
    module = _Scope(script)
    module.follow([node for node in body if not isinstance(node, Subroutine)])
    for subroutine in subroutines.values():
        module.result_of(subroutine)
    for function in script.functions:
        if not function.calls:
            script.found[function.name] = module.call(function, [], {}, "is inside a function")
    own = {name: value for name, value in module.own.items() if not isinstance(value.data, _Function)}
    variables = script.found | script.attributes | own
    return dict(item for name, value in variables.items() for item in module.arrays(name, value))


@dataclass(eq=False)
class _Function:
    """A Python function of the script, and the scope whose names it sees."""

    node: ast.FunctionDef | ast.AsyncFunctionDef
    name: str
    scope: "_Scope"
    defaults: dict[str, Value]
    calls: int = 0


@dataclass
class _Script:
    """What all scopes share.

    Attributes:
        found: The variables of the scopes that have ended.
        attributes: Python's attributes, such as ``self.CB``, which any function may set.
        results: The result of each MATLAB function.
    """

    builtins: dict[str, object]
    allowance: Allowance = field(default_factory=Allowance)
    functions: list[_Function] = field(default_factory=list)
    found: dict[str, Value] = field(default_factory=dict)
    attributes: dict[str, Value] = field(default_factory=dict)
    results: dict[str, Value] = field(default_factory=dict)
    has_star_import: bool = False


class _Scope:
    """Follows the statements of the script itself, of a class, or of one call.

    ``doubt`` is the reason why the call may not happen exactly once. It makes each change to an older value uncertain.
    """

    def __init__(self, script: _Script, outer: "_Scope | None" = None, prefix: str = "", doubt: str = "") -> None:
        self._script = script
        self._allowance = script.allowance
        self._prefix = prefix
        self._doubt = doubt
        self.own: dict[str, Value] = {}
        self._visible: ChainMap = outer._visible.new_child(self.own) if outer else ChainMap(self.own, script.attributes)
        self._closure = self
        self._first_storage = Storage().number
        self._branch = ""
        self._depth = 0
        self._not_own: set[str] = set()
        self._set_here: set[str] = set()
        self._results: list[Value] = []

    def follow(self, statements: list[ast.stmt]) -> bool:
        """Follow the statements, and return whether they run to their end."""
        return all(self._statement(node) for node in statements)

    def _statement(self, node: ast.stmt) -> bool:
        """Follow a statement, and return whether the next one is reached."""
        self._allowance.step()
        match node:
            case ast.Expr(expression):
                self._value(expression)
            case ast.Assign(targets, expression):
                value = self._value(expression)
                for target in targets:
                    self._bind(target, value, self._branch)
            case ast.AnnAssign(target, value=optional):
                if optional is not None:
                    self._bind(target, self._value(optional), self._branch)
            case ast.AugAssign():
                self._update(node)
            case ast.Return(optional):
                value = self._value(optional) if optional else Value(None)
                doubts = [Value.unknown(node.lineno, self._branch)] if self._branch else []
                self._results.append(Value.of(value.data, value, *doubts).sharing(value))
                return False
            case ast.Raise():
                return False
            case ast.If(ast.Compare(ast.Name("__name__"), [ast.Eq()]), body):
                return self.follow(body)
            case ast.With(items, body):
                for item in items:
                    self._parts(item)
                return self.follow(body)
            case ast.Global(names) | ast.Nonlocal(names):
                self._not_own.update(names)
            case ast.Import() | ast.ImportFrom():
                self._import(node)
            case ast.FunctionDef() | ast.AsyncFunctionDef():
                values = map(self._value, node.args.defaults[::-1])
                defaults = dict(zip(_positional(node)[::-1], values, strict=False))
                self._script.functions.append(_Function(node, self._prefix + node.name, self._closure, defaults))
                self.own[node.name] = Value(self._script.functions[-1])
            case ast.ClassDef(name):
                inner = _Scope(self._script, self, f"{self._prefix}{name}.", self._doubt)
                inner._branch = self._branch
                inner._closure = self._closure  # A method does not see the names of its class.
                inner.follow(node.body)
                self._script.attributes |= {f"{name}.{key}": value for key, value in inner.own.items()}
            case Clear(line, names):
                self._allowance.step(len(self.own) // 20)
                for name in self.own.keys() & (names or self.own):
                    if self._branch:
                        self._mark(self.own[name], Uncertainty(line, "may clear it", is_change=True))
                    else:
                        del self.own[name]
            case SetAny(line, reason):
                self._mark_all(line, reason)
            case _:
                self._parts(node)
        return True

    def _parts(self, node: ast.AST) -> list[Value]:
        """Follow the parts of any other node as if each may run any number of times. Return their values."""
        outer = self._branch
        returns = len(self._results)
        self._branch = IN_A_BRANCH
        values = []
        parts = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.For | ast.AsyncFor):
            self._bind(node.target, Value(None).sharing(self._value(node.iter)), IN_A_BRANCH)
            parts = [*node.body, *node.orelse]
        for part in parts:
            if isinstance(part, ast.stmt):
                self._statement(part)
            elif not isinstance(part, ast.expr):
                values += self._parts(part)
            elif not isinstance(getattr(part, "ctx", None), ast.Store | ast.Del):
                values.append(self._value(part))
            elif not isinstance(node, ast.comprehension):
                self._bind(part, Value(None), IN_A_BRANCH)
        # After a return that may happen, all later statements are a branch.
        if len(self._results) == returns:
            self._branch = outer
        return values

    def _import(self, node: ast.Import | ast.ImportFrom) -> None:
        for name, library in python.imported(node):
            if name != "*" and library is not None:
                self.own[name] = Value(python.member(library))
            elif name != "*":
                self._store(self.own, name, Value.unknown(node.lineno, "imports it"), node.lineno, self._branch)
            elif library is not None:
                self._script.has_star_import = True
            else:
                self._mark_all(node.lineno, "may set it through import *")

    def _update(self, node: ast.AugAssign) -> None:
        """Follow a statement such as ``x += 1``, which changes an array or a list in place."""
        old = self._value(node.target)
        new = self._operation(node.op, old, self._value(node.value), node.lineno)
        is_in_place = isinstance(old.data, np.ndarray | list)
        if is_in_place:
            self._change(old, Value(slice(None) if isinstance(old.data, list) else ...), new, node.lineno, self._branch)
        elif old.data is None:
            reason = self._branch or "changes it in a way that the reader cannot follow"
            self._mark(old, Uncertainty(node.lineno, reason, is_change=True))
        if not is_in_place or isinstance(node.target, ast.Subscript):
            self._bind(node.target, old if is_in_place else new, self._branch)

    def _bind(self, target: ast.expr, value: Value, doubt: str) -> None:
        """Assign a value to a target. ``doubt`` is the reason why that may not happen exactly once, if there is one."""
        line = target.lineno
        match target:
            case ast.Tuple(items) | ast.List(items):
                fits = isinstance(value.data, list | tuple | np.ndarray) and np.iterable(value.data)
                fits = fits and len(value.data) == len(items)
                for place, item in enumerate(items):
                    part = Value.of(value.data[place] if fits else None, value)
                    self._bind(item, part.sharing(value), doubt if fits else doubt or "unpacks it")
            case ast.Starred(item):
                self._bind(item, Value(None).sharing(value), "unpacks it")
            case ast.Subscript(owner, index):
                self._change(self._value(owner), self._value(index), value, line, doubt)
            case ast.Attribute(ast.Name(owner), name) if name not in python.PARTS_OF_AN_ARRAY:
                self._bind_name(f"{owner}.{name}", value, line, doubt)
            case ast.Attribute(owner, name):
                self._mark(self._value(owner), Uncertainty(line, doubt or f"sets its {name}", is_change=True))
            case ast.Name(name):
                self._bind_name(name, value, line, doubt)
            case Use(_, owner, subscripts):
                table, key = self._place(owner)
                if subscripts:
                    old = table.get(key) or Value(matlab_arrays.EMPTY)
                    value = self._attempt(line, matlab_arrays.assigned, old, value, *map(self._value, subscripts))
                self._store(table, key, value, line, doubt)

    def _bind_name(self, name: str, value: Value, line: int, doubt: str) -> None:
        home: Variables = self._script.attributes if "." in name else self.own
        if name in self._not_own:
            home = next((names for names in self._visible.maps[1:] if name in names), self._visible.maps[-2])
        if home is not self.own and name in home and name not in self._set_here:
            doubt = doubt or self._doubt
        self._set_here.add(name)
        self._store(home, name, value, line, doubt)

    def _place(self, target: ast.expr) -> tuple[Variables, str]:
        """Return the table and the key of a MATLAB variable, field or cell. A struct is made where there is none."""
        if not isinstance(target, Member):
            assert isinstance(target, ast.Name)
            return self.own, target.id
        key = self._value(target.key)
        table, name = self._place(target.owner)
        owner = table.setdefault(name, Value(Struct()))
        if not _size(owner.data):
            owner.data = Struct()
        if isinstance(owner.data, Struct) and not key.uncertainty:
            return owner.data, key.data
        uncertainty = key.uncertainty or Uncertainty(target.lineno, "takes it for a struct or a cell array")
        self._mark(owner, uncertainty._replace(is_change=True))
        return {}, ""

    def _store(self, table: Variables, key: str, value: Value, line: int, doubt: str) -> None:
        """Set a variable. An uncertain one keeps the better guess, so that a codebook is still recognised."""
        uncertainty = Uncertainty(line, doubt) if doubt else value.uncertainty
        if uncertainty is None:
            table[key] = value
            return
        old = table.get(key)
        stored = Value(value.data)
        if old is not None and _is_better_guess(old.data, value.data):
            # Another name may still hold the old data. A later change must fail, or else make that name uncertain.
            is_array = isinstance(old.data, np.ndarray)
            stored = Value(np.broadcast_to(old.data, old.data.shape) if is_array else old.data)
            value = value if is_array else Value(None).sharing(value, old)
        is_change = old is not None and (old.uncertainty is None or old.uncertainty.is_change)
        self._mark(stored, uncertainty._replace(is_change=is_change))
        table[key] = stored.sharing(value)

    def _change(self, target: Value, index: Value, value: Value, line: int, doubt: str) -> None:
        """Carry out Python's ``target[index] = value``."""
        if any(storage.number < self._first_storage for storage in target.storages):
            doubt = doubt or self._doubt
        done = self._attempt(line, python.assign, target, index, value)
        if uncertainty := Uncertainty(line, doubt) if doubt else done.uncertainty:
            self._mark(target, uncertainty._replace(is_change=True))
        if isinstance(target.data, list | dict):
            target.storages[:] = target.sharing(value).storages

    def _mark(self, value: Value, uncertainty: Uncertainty) -> None:
        """Make a value uncertain, and with it all that shares its memory, and all its fields."""
        members = value.data.values() if isinstance(value.data, Struct) else ()
        self._allowance.step((len(value.storages) + len(members)) // 8)
        for storage in value.storages:
            storage.uncertainty = storage.uncertainty or uncertainty
        for member in members:
            self._mark(member, uncertainty)

    def _mark_all(self, line: int, reason: str) -> None:
        self._allowance.step(len(self._visible) // 8)
        for value in self._visible.values():
            self._mark(value, Uncertainty(line, reason, is_change=True))

    def _attempt(self, line: int, step: Callable[..., object], *sources: Value) -> Value:
        """Return ``step(allowance, *data)`` for the data of the sources. If that fails, the result is unknown."""
        if any(source.data is None and source.uncertainty for source in sources):
            return Value.of(None, *sources)
        try:
            with np.errstate(all="ignore"):
                return Value.of(step(self._allowance, *(source.data for source in sources)), *sources)
        except UnfollowedError as error:
            reason = str(error)
        # The script's own language would fail too, or act in a way that the reader does not know.
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
            reason = f"has sizes or types that do not fit ({str(error)[:80]})"
        return Value.of(None, *sources, Value.unknown(line, reason))

    def _value(self, node: ast.expr) -> Value:
        """Return the value of an expression. One that the reader cannot follow is uncertain."""
        value = self._expression(node)
        self._allowance.step(1 + len(value.storages) // 16)
        return value

    def _expression(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(data) | Literal(data):
                return Value(data)
            case Unknown(line, reason):
                return Value.unknown(line, reason)
            case ast.Name(name):
                return self._named(name, node.lineno)
            case Apply(line, step, operands, sign):
                return self._applied(line, step, sign, *map(self._value, operands))
            case Use(line, owner, arguments):
                return self._used(line, self._value(owner), [*map(self._value, arguments)])
            case Cells(items):
                return Value(Struct({f"{{{number}}}": self._value(item) for number, item in enumerate(items, 1)}))
            case Member(line, owner, key):
                struct, label = self._value(owner), self._value(key)
                if isinstance(struct.data, Struct) and label.data in struct.data and not label.uncertainty:
                    return struct.data[label.data]
                return Value.of(None, label, struct, Value.unknown(line, f"uses {label.data}, which is not known"))
            case ast.BinOp(left, operator, right):
                return self._operation(operator, self._value(left), self._value(right), node.lineno)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as unary, operand):
                return self._attempt(node.lineno, partial(python.signed, unary), self._value(operand))
            case ast.List(items) | ast.Tuple(items):
                values = [*map(self._value, items)]
                kind = list if isinstance(node, ast.List) else tuple
                return Value.of(kind(value.data for value in values), *values).sharing(*values)
            case ast.Dict(keys, items) if all(isinstance(key, ast.Constant) for key in keys):
                values = [*map(self._value, items)]
                entries = {self._value(key).data: value.data for key, value in zip(keys, values, strict=True) if key}
                return Value.of(entries, *values).sharing(*values)
            case ast.Slice(start, stop, stride):
                bounds = [self._value(bound) if bound else Value(None) for bound in (start, stop, stride)]
                return Value.of(slice(*(bound.data for bound in bounds)), *bounds)
            case ast.Subscript(owner, index):
                value = self._value(owner)
                return self._attempt(node.lineno, python.indexed, value, self._value(index)).sharing(value)
            case ast.Attribute(ast.Name(holder), name) if f"{holder}.{name}" in self._script.attributes:
                return self._script.attributes[f"{holder}.{name}"]
            case ast.Attribute(owner, name):
                value = self._value(owner)
                if isinstance(value.data, Library):
                    return Value(python.member(f"{value.data}.{name}"))
                result = self._attempt(node.lineno, partial(python.attribute, name), value)
                return result if name == "shape" else result.sharing(value)
            case ast.Call():
                return self._called(node)
            case ast.NamedExpr(target, expression):
                self._bind(target, value := self._value(expression), "assigns inside an expression")
                return value
        # The calls in any other expression may still change something, and its value may be one of its parts.
        parts = self._parts(node)
        value = Value.unknown(node.lineno, f"has an expression that the reader cannot follow ({type(node).__name__})")
        return value.sharing(*parts) if isinstance(node, ast.IfExp | ast.BoolOp | ast.Starred) else value

    def _named(self, name: str, line: int) -> Value:
        if name in self._visible:
            return self._visible[name]
        if name in self._script.builtins:
            return Value(self._script.builtins[name])
        if self._script.has_star_import:
            return Value(python.member(f"numpy.{name}"))
        return Value.unknown(line, f"uses {name}, which the reader does not know")

    def _applied(self, line: int, step: Callable[..., object], sign: str, *operands: Value) -> Value:
        """Attempt a step. A product with an unknown factor most likely has the zeros of its other factor."""
        result = self._attempt(line, step, *operands)
        if sign in ("*", "/") and any(operand.data is None for operand in operands):
            known = operands[1].data if operands[0].data is None and sign == "*" else operands[0].data
            result.data = np.broadcast_to(known, known.shape) if isinstance(known, np.ndarray) else None
        return result

    def _operation(self, operator: ast.operator, left: Value, right: Value, line: int) -> Value:
        sign = python.SIGNS.get(type(operator), "")
        result = self._applied(line, partial(python.combined, sign), sign, left, right)
        return result.sharing(left, right) if isinstance(result.data, list | tuple) else result

    def _used(self, line: int, owner: Value, arguments: list[Value]) -> Value:
        """Return MATLAB's ``owner(arguments)``."""
        if isinstance(owner.data, Subroutine):
            return self._used(line, self.result_of(owner.data), [])
        if isinstance(owner.data, Library):
            # A new cell array is empty, whatever its size is.
            sources = [] if owner.data == "cell" else arguments
            return self._attempt(line, partial(matlab_arrays.called, owner.data), *sources)
        if arguments:
            return self._attempt(line, matlab_arrays.indexed, owner, *arguments)
        if not isinstance(owner.data, Struct):
            return Value.of(owner.data, owner)
        self._allowance.step(len(owner.data))
        return Value.of(Struct({key: self._used(line, member, []) for key, member in owner.data.items()}), owner)

    def result_of(self, function: Subroutine) -> Value:
        """Return a MATLAB function's result. It cannot change its caller's variables, so it is followed only once."""
        results = self._script.results
        if function.name not in results:
            results[function.name] = Value.unknown(function.lineno, "has a function whose result is not known")
            inner = _Scope(self._script)
            inner.own |= {
                name: Value.unknown(function.lineno, "takes it as an argument") for name in function.parameters
            }
            inner.follow(function.body)
            results[function.name] = inner.own.get(function.output, results[function.name])
            self._script.found |= {f"{function.name}/{name}": value for name, value in inner.own.items()}
        return results[function.name]

    def _called(self, node: ast.Call) -> Value:
        """Return the result of a Python call, and mark what it may change."""
        line = node.lineno
        is_dotted = isinstance(node.func, ast.Attribute)
        callee = self._value(node.func.value if isinstance(node.func, ast.Attribute) else node.func)
        arguments = [*map(self._value, node.args)]
        keywords = {str(keyword.arg): self._value(keyword.value) for keyword in node.keywords}
        if isinstance(callee.data, _Function) and not is_dotted:
            return self._own_call(callee.data, arguments, keywords, line)
        name = getattr(node.func, "attr", getattr(node.func, "id", "a function"))
        if name in python.SETTING_ANY and not is_dotted:
            self._mark_all(line, f"may set it through {name}")
        call = python.Call.of(callee, name, is_dotted, arguments, keywords)
        for value in call.changed:
            self._mark(value, Uncertainty(line, f"changes it through {call.name}", is_change=True))
        return self._attempt(line, call.result, *call.arguments, *call.keywords.values()).sharing(*call.viewed)

    def _own_call(self, function: _Function, arguments: list[Value], keywords: dict[str, Value], line: int) -> Value:
        too_often = f"calls {function.name} too often to follow"
        has_arrays = any(_size(value.data) >= _LEAST_CODEBOOK for value in (*arguments, *keywords.values()))
        if self._depth > _DEEPEST_CALL or (function.calls > _MOST_CALLS and not has_arrays):
            return Value.unknown(line, too_often)
        # The last call that is followed stands for all later ones.
        is_last = function.calls == _MOST_CALLS and not has_arrays
        return self.call(function, arguments, keywords, self._branch or self._doubt or (too_often if is_last else ""))

    def call(self, function: _Function, arguments: list[Value], keywords: dict[str, Value], doubt: str) -> Value:
        """Follow a Python function. The variables of one that returns no codebook are kept, as a script's are."""
        function.calls += 1
        node = function.node
        inner = _Scope(self._script, function.scope, f"{function.name}/", doubt)
        inner._depth = self._depth + 1
        given = function.defaults | dict(zip(_positional(node), arguments, strict=False)) | keywords
        parameters = {one.arg for one in ast.walk(node.args) if isinstance(one, ast.arg)}
        self._allowance.step(len(parameters))
        inner.own |= {
            name: given.get(name) or Value.unknown(node.lineno, "takes it as an argument") for name in parameters
        }
        inner.follow(node.body)
        result = max(inner._results, key=lambda value: _size(value.data), default=Value(None))
        if len(inner._results) > 1:
            result = Value.of(result.data, *inner._results).sharing(*inner._results)
        if _size(result.data) < _LEAST_CODEBOOK:
            self._script.found |= {
                inner._prefix + name: inner.own[name] for name in inner.own if name not in parameters
            }
        return result

    def arrays(self, name: str, value: Value) -> Iterator[tuple[str, Value]]:
        """Yield a variable with an array or None as its data, and then each of its fields, cells and entries."""
        data = value.data
        if isinstance(data, list | tuple):
            data = self._attempt(0, python.to_array, Value(data)).data
        if type(data) is not dict:
            yield name, Value(data if isinstance(data, np.ndarray) else None, value.storages)
        for key, item in data.items() if isinstance(data, dict) else ():
            self._allowance.step()
            if isinstance(data, Struct):
                yield from self.arrays(name + key, item)
            elif name.count("[") < 3:
                yield from self.arrays(f"{name}[{key}]", Value(item, value.storages))


def _positional(node: ast.FunctionDef | ast.AsyncFunctionDef) -> list[str]:
    return [parameter.arg for parameter in (*node.args.posonlyargs, *node.args.args)]


def _size(data: object, depth: int = 0) -> int:
    """Return roughly how many numbers the data holds."""
    if isinstance(data, dict | list | tuple):
        items = data.values() if isinstance(data, dict) else data
        return len(data) * _size(next(iter(items)), depth + 1) if data and depth < 5 else 0
    return data.size if isinstance(data, np.ndarray) else int(data is not None)


def _is_better_guess(old: object, new: object) -> bool:
    """Return whether the old data is more likely to be a codebook: it is larger, or only the new data is all zeros."""
    if _size(old) > _size(new):
        return True
    return isinstance(old, np.ndarray) and isinstance(new, np.ndarray) and bool(old.any() and not new.any())
