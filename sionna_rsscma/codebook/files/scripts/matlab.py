"""Parses a MATLAB or Octave file: its text into tokens, and its tokens into the evaluator's syntax tree.

Only assignments are parsed in full. Of any other statement, the tree holds just what it may change.
"""

import ast
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from . import matlab_arrays as arrays
from .tree import Apply, Branch, Cells, Clear, Literal, Member, SetAny, Subroutine, Unknown, Use
from .values import IN_A_BRANCH, Allowance, TooLargeError, UnfollowedError

_MAX_NESTING = 40
_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+|\.\.\.[^\n]*\n?)
    |(?P<comment>[%\#][^\n]*)
    |(?P<number>(?:[0-9]+(?:\.(?![*/^'\\]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?:[ijIJ](?!\w))?)
    |(?P<name>[A-Za-z_][A-Za-z0-9_]*)
    |(?P<sign>\.[*/^']|[=~!<>]=|[-+*/^]=|.)""",
    re.VERBOSE | re.DOTALL,
)
_TEXT = re.compile(r"""'(?:[^'\n]|'')*'?|"(?:[^"\n]|"")*"?""")
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try", "do", "unwind_protect", "spmd", "arguments")
_ENDS = re.compile(r"end(if|for|while|switch|function|parfor|_try_catch|_unwind_protect)?|until")
_BEFORE_A_VALUE = ("case", "if", "elseif", "while", "switch")
# A statement may follow these without a comma.
_ALONE = ("else", "try", "otherwise")
# These set variables that the script need not name.
_SETTING_ANY = ("load", "eval", "evalin", "evalc", "assignin", "run", "global", "persistent", "uiopen")


class Token(NamedTuple):
    """``kind`` is number, name, text or sign. ``is_spaced`` says that white space comes before it."""

    kind: str
    text: str
    line: int
    is_spaced: bool


def _without_block_comments(source: str) -> str:
    lines = []
    depth = 0
    for line in source.split("\n"):
        depth += line.strip() in ("%{", "#{")
        lines.append("%" if depth else line)
        depth -= bool(depth) and line.strip() in ("%}", "#}")
    return "\n".join(lines)


def _statements(source: str) -> Iterator[list[Token]]:
    """Yield the tokens of each statement. Inside square brackets or braces, the end of a line counts as a semicolon."""
    source = _without_block_comments(source) + "\n"
    position = 0
    line = 1
    is_spaced = False
    tokens: list[Token] = []
    brackets: list[Token] = []
    is_continued = False
    while position < len(source):
        match = _TOKEN.match(source, position)
        assert match is not None
        kind = str(match.lastgroup)
        text = match[0]
        is_quote = text == '"' or (text == "'" and _starts_text(tokens, brackets, is_spaced))
        if is_quote and (quoted := _TEXT.match(source, position)):
            kind, text = "text", quoted[0]
        position += len(text)
        if kind in ("space", "comment"):
            # A line of comment between two parts of a continued statement does not end it.
            if kind == "comment" and is_continued:
                position += 1
                line += 1
            is_spaced = True
            is_continued = is_continued or text.startswith("...")
            line += text.count("\n")
            continue
        token = Token(kind, text, line, is_spaced)
        is_spaced = False
        is_continued = False
        if text == "\n":
            line += 1
            if all(bracket.text == "(" for bracket in brackets):
                brackets.clear()
            token = token._replace(text=";")
        if len(tokens) == 1 and tokens[0].text in _ALONE:
            yield tokens
            tokens = []
        if token.text in (";", ",") and not brackets:
            if tokens:
                yield tokens
            tokens = []
            continue
        if text in _CLOSING:
            brackets.append(token)
            if len(brackets) > _MAX_NESTING:
                raise TooLargeError(f"line {line} nests more than {_MAX_NESTING} brackets.")
        elif brackets and text == _CLOSING[brackets[-1].text]:
            brackets.pop()
        tokens.append(token)
    if brackets:
        raise ValueError(f"the {brackets[0].text} in line {brackets[0].line} is never closed, so it may be truncated.")
    if tokens:
        yield tokens


def _starts_text(tokens: list[Token], brackets: list[Token], is_spaced: bool) -> bool:
    """Return whether an apostrophe here starts text.

    After a value it transposes, except after a space in a list or a command.
    """
    if not tokens or (tokens[-1].kind == "sign" and tokens[-1].text not in (")", "]", "}", "'", ".'")):
        return True
    is_command = not brackets and all(token.kind != "sign" for token in tokens[:2])
    return tokens[-1].text in _BEFORE_A_VALUE or (
        is_spaced and (is_command or (bool(brackets) and brackets[-1].text != "("))
    )


def parse(source: str) -> list[ast.stmt]:
    """Return the statements of a MATLAB file. Each of its functions is one `Subroutine` among them."""
    allowance = Allowance()
    blocks = [root := Branch()]
    for tokens in _statements(source):
        # A variable may have the name of a keyword that only Octave has.
        word = "" if tokens[1:] and tokens[1].text == "=" else tokens[0].text
        if word in ("function", *_BLOCKS):
            blocks[-1].body.append(block := _function(tokens) if word == "function" else Branch())
            blocks.append(block)
        if word != "function":
            blocks[-1].body.extend(_statement(word, tokens, allowance))
        # In `for k = 1:6 y(k) = 2 end`, no comma stands before the end.
        if _ENDS.fullmatch(word) or (tokens[-1].text == "end" and tokens[-1].is_spaced):
            blocks[1:] = blocks[1:-1]
        if len(blocks) > 5 * _MAX_NESTING or sum(type(block) is Branch for block in blocks[1:]) > _MAX_NESTING:
            raise TooLargeError(f"line {tokens[0].line} nests more than {_MAX_NESTING} blocks.")
    # Functions without an `end` follow one another.
    for outer, inner in pairwise(blocks[1:]):
        if isinstance(inner, Subroutine):
            root.body.append(outer.body.pop())
    return root.body


def _function(tokens: list[Token]) -> Subroutine:
    """Return an empty function, from a line such as ``function [output, other] = name(parameters)``."""
    words = " ".join(token.text for token in tokens[1:] if token.kind == "name" or token.text == "=")
    outputs, _, signature = words.rpartition("=")
    name, *parameters = signature.split() or [""]
    return Subroutine(tokens[0].line, name, parameters, outputs.partition(" ")[0])


def _statement(word: str, tokens: list[Token], allowance: Allowance) -> list[ast.stmt]:
    """Return the nodes for one statement. ``word`` is its first word, if that may be a keyword or a command."""
    line = tokens[0].line
    texts = [token.text for token in tokens]
    left_sides = re.split(r" [-+*/^]?=(?= |$)", _outline(tokens))[:-1]
    if word in (*_BLOCKS, "elseif", "case", "catch"):
        loop_variable = texts[2:3] if word in ("for", "parfor") and texts[1:2] == ["("] else []
        returns = [ast.Return(None, lineno=line)] if "return" in texts else []
        return [*_unknown(loop_variable + _targets(left_sides), line, IN_A_BRANCH), *returns]
    if word == "[" or len(left_sides) > 1:
        return _unknown(_targets(left_sides), line, "has several results")
    if left_sides and tokens[0].kind == "name" and not (tokens[1].is_spaced and tokens[1].kind == "name"):
        return [_Parser(tokens, allowance).assignment()]
    if word in ("clear", "clearvars"):
        names = [text.strip("'\"") for text in texts[1:] if text not in ("(", ")", ",")]
        if not all(name.isidentifier() for name in names):
            return [SetAny(line, "may clear it")]
        return [Clear(line, [name for name in names if name not in ("all", "variables")])]
    if word in _SETTING_ANY:
        listed = [token.text.strip("'\"") for token in tokens[1:] if token.kind == "text" or token.is_spaced]
        names = [name for name in listed[word == "load" :] if name not in (",", ")")]
        if word in ("load", "global", "persistent") and names and all(name.isidentifier() for name in names):
            return _unknown(names, line, f"may set it through {word}")
        return [SetAny(line, f"may set it through {word}")]
    if texts[-2:] in (["+", "+"], ["-", "-"]):
        return _unknown([word], line, "has a step that the reader cannot follow")
    return [ast.Return(None, lineno=line)] if word == "return" else []


def _outline(tokens: list[Token]) -> str:
    """Return a statement as text, without what stands in its quotes, round brackets and braces."""
    depth = 0
    texts = []
    for token in tokens:
        if depth <= 0 and token.kind != "text":
            texts.append(token.text)
        depth += (token.text in ("(", "{")) - (token.text in (")", "}"))
    return " ".join(texts).replace(" . ", ".")


def _targets(left_sides: list[str]) -> list[str]:
    """Return the variables, with their fields, that stand last before each assignment sign in an outline."""
    targets = []
    for side in left_sides:
        is_list = side.endswith("]")
        names = re.findall(r"(?<![\w.])[A-Za-z_]\w*(?:\.\w+)*", side.rpartition("[")[2] if is_list else side)
        targets += names if is_list else names[-1:]
    return targets


def _unknown(names: list[str], line: int, reason: str) -> list[ast.stmt]:
    """Return statements that give unknown values to these variables, such as ``x`` or ``result.CB``."""
    statements: list[ast.stmt] = []
    for name in names:
        variable, *fields = name.split(".")
        place: ast.expr = ast.Name(variable, lineno=line)
        for field in fields:
            place = Member(line, place, Literal(f".{field}"))
        statements.append(ast.Assign([Use(line, place, [])], Unknown(line, reason)))
    return statements


class _Parser:
    """Parses the tokens of one assignment from the left, with a method for each level of precedence."""

    def __init__(self, tokens: list[Token], allowance: Allowance) -> None:
        self._tokens = tokens
        self._allowance = allowance
        self._position = 0
        # Spaces separate the entries of a list, but not inside round brackets there.
        self._in_list = False
        # What the innermost brackets index, and their subscripts so far. They give `end` its value.
        self._indexed: list[tuple[ast.expr, list[ast.expr]]] = []

    def assignment(self) -> ast.stmt:
        """Return the assignment. If it cannot be parsed, it gives its target an unknown value."""
        first = self._peek()
        target = Use(first.line, ast.Name(first.text, lineno=first.line), [])
        try:
            target = self._reference()
            self._expect("=")
            value = self._expression()
            self._expect("")
        except UnfollowedError as error:
            value = Unknown(first.line, str(error))
        return ast.Assign([target], value)

    def _peek(self, ahead: int = 0) -> Token:
        """Return a token that has not been read yet. An empty sign stands for the end of the statement."""
        position = self._position + ahead
        return self._tokens[position] if position < len(self._tokens) else Token("sign", "", 0, False)

    def _take(self, *signs: str) -> str:
        """Read and return the next token if it is one of these signs."""
        if self._peek().text not in signs:
            return ""
        self._position += 1
        return self._peek(-1).text

    def _expect(self, sign: str) -> None:
        if self._peek().text != sign:
            raise UnfollowedError(f"has {self._peek().text[:20] or 'its end'!r} where the reader cannot follow it")
        self._position += 1

    def _apply(self, step: Callable[..., object], operands: list[ast.expr]) -> Apply:
        return Apply(self._peek(-1).line, step, operands)

    def _operation(self, sign: str, left: ast.expr, right: ast.expr) -> Apply:
        return Apply(self._peek(-1).line, partial(arrays.combined, sign), [left, right], sign[-1])

    def _expression(self) -> ast.expr:
        bounds = [self._sum()]
        while len(bounds) < 3 and self._take(":"):
            bounds.append(self._sum())
        return self._apply(arrays.progression, bounds) if bounds[1:] else bounds[0]

    def _sum(self) -> ast.expr:
        left = self._product()
        while self._peek().text in ("+", "-"):
            # In a list, `a -b` is two entries, and `a - b` and `a-b` are one.
            if self._in_list and self._peek().is_spaced and not self._peek(1).is_spaced:
                break
            left = self._operation(self._take("+", "-"), left, self._product())
        return left

    def _product(self) -> ast.expr:
        left = self._signed(self._power)
        while sign := self._take("*", "/", ".*", "./"):
            left = self._operation(sign, left, self._signed(self._power))
        return left

    def _signed(self, operand: Callable[[], ast.expr]) -> ast.expr:
        negations = 0
        while sign := self._take("+", "-"):
            negations += sign == "-"
        return self._apply(arrays.negated, [operand()]) if negations % 2 else operand()

    def _power(self) -> ast.expr:
        left = self._operand()
        while sign := self._take("^", ".^", "'", ".'"):
            if sign.endswith("^"):
                left = self._operation(sign, left, self._signed(self._operand))
            else:
                left = self._apply(partial(arrays.transposed, sign == "'"), [left])
        return left

    def _operand(self) -> ast.expr:
        self._allowance.step()
        token = self._peek()
        if self._indexed and self._take("end"):
            place, subscripts = self._indexed[-1]
            return self._apply(partial(arrays.end, subscripts, len(subscripts)), [Use(token.line, place, [])])
        if token.kind == "name":
            return self._reference()
        if token.kind == "text":
            return Literal(self._take(token.text))
        if token.kind == "number":
            number = float(self._take(token.text).lower().rstrip("ij").replace("d", "e"))
            return Literal(np.array([[complex(0, number) if token.text[-1] in "ijIJ" else number]]))
        if self._take("["):
            rows: list[ast.expr] = [self._apply(partial(arrays.joined, 1), row) for row in self._rows("]")]
            return self._apply(partial(arrays.joined, 0), rows)
        if self._take("{"):
            cells = self._rows("}")
            if len(cells) > 1 and max(map(len, cells)) > 1:
                raise UnfollowedError("has a cell array that is no single row or column")
            return Cells([cell for row in cells for cell in row])
        self._expect("(")
        outer, self._in_list = self._in_list, False
        inner = self._expression()
        self._expect(")")
        self._in_list = outer
        return inner

    def _rows(self, closing: str) -> list[list[ast.expr]]:
        outer, self._in_list = self._in_list, True
        rows: list[list[ast.expr]] = [[]]
        while not self._take(closing):
            if self._take(";"):
                rows.append([])
                continue
            rows[-1].append(self._expression())
            if not self._take(",") and not self._peek().is_spaced and self._peek().text not in (";", closing):
                self._expect(",")
        self._in_list = outer
        return [row for row in rows if row]

    def _reference(self) -> Use:
        """Parse a name with its fields, cells and subscripts, such as ``user(2).CB(:, 1)``."""
        token = self._peek()
        place: ast.expr = ast.Name(self._take(token.text), lineno=token.line)
        while True:
            if self._is_at_field():
                key: ast.expr = Literal(self._take(".") + self._take(self._peek().text))
            # In a list, a bracket after a space begins the next entry.
            elif not (self._in_list and self._peek().is_spaced) and (opening := self._take("(", "{")):
                subscripts = self._subscripts(place, _CLOSING[opening])
                if opening == "(" and not self._is_at_field():
                    return Use(token.line, place, subscripts)
                key = self._apply(partial(arrays.member_key, opening + _CLOSING[opening]), subscripts)
            else:
                return Use(token.line, place, [])
            place = Member(token.line, place, key)

    def _is_at_field(self) -> bool:
        return self._peek().text == "." and self._peek(1).kind == "name"

    def _subscripts(self, place: ast.expr, closing: str) -> list[ast.expr]:
        outer, self._in_list = self._in_list, False
        subscripts: list[ast.expr] = []
        self._indexed.append((place, subscripts))
        while self._peek().text != closing:
            is_colon = self._peek(1).text in (",", closing) and self._take(":")
            subscripts.append(Literal(arrays.COLON) if is_colon else self._expression())
            if not self._take(","):
                break
        self._expect(closing)
        self._indexed.pop()
        self._in_list = outer
        return subscripts
