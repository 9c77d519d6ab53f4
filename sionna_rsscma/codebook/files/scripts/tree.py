"""The syntax tree of both languages. It is Python's `ast`, with these nodes for what Python cannot say."""

import ast
from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass
class Literal(ast.expr):
    """Data that the script spells out."""

    data: object


@dataclass
class Unknown(ast.expr):
    """Something that the parser cannot follow, for this reason."""

    lineno: int
    reason: str


@dataclass
class Apply(ast.expr):
    """The result of ``step(allowance, *operands)``. ``sign`` is the operator, if the step is one."""

    lineno: int
    step: Callable[..., object]
    operands: list[ast.expr]
    sign: str = ""


@dataclass
class Cells(ast.expr):
    """A cell array of one row or one column."""

    items: list[ast.expr]


@dataclass
class Member(ast.expr):
    """A field of a struct, or a cell of a cell array."""

    lineno: int
    owner: ast.expr
    key: ast.expr


@dataclass
class Use(ast.expr):
    """MATLAB's ``owner`` or ``owner(arguments)``: a function's result, or a copy of a variable or of a part of it."""

    lineno: int
    owner: ast.expr
    arguments: list[ast.expr]


@dataclass
class Branch(ast.stmt):
    """Statements that may run any number of times."""

    _fields = ("body",)
    body: list[ast.stmt] = field(default_factory=list, kw_only=True)


@dataclass
class Subroutine(Branch):
    """A MATLAB function. One that is nested in another may set that one's variables, so it counts as a branch there."""

    lineno: int
    name: str
    parameters: list[str]
    output: str


@dataclass
class Clear(ast.stmt):
    """Removes the variables with these names, or all variables if there is no name."""

    lineno: int
    names: list[str]


@dataclass
class SetAny(ast.stmt):
    """A statement such as ``load`` or ``eval``, which may change any variable."""

    lineno: int
    reason: str
