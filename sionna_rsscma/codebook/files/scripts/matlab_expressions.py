"""The value of a MATLAB expression, by recursive descent over its tokens."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from . import matlab_arrays as arrays
from .matlab_tokens import Token
from .values import Allowance, Uncertainty, UnfollowedError, Value, arithmetic, guess, whole

_CONSTANTS = {"i": 1j, "j": 1j, "I": 1j, "J": 1j, "pi": math.pi}
_END = Token("sign", "", 0, False)
# A cell or a struct is a dict from what follows its name, such as "{2}" or ".CB", to the values.
Variables = dict[str, Value]


class Expression:
    """Reads the tokens of one statement from the left. A value that it cannot follow is returned as uncertain."""

    def __init__(
        self, tokens: list[Token], variables: Variables, call: Callable[[str], Value | None], allowance: Allowance
    ) -> None:
        self._tokens = tokens
        self._variables = variables
        self._call = call
        self._allowance = allowance
        self._place = 0
        self._in_list = False
        # What `end` stands for, in the innermost subscript.
        self._end: Callable[[], Value] | None = None

    def peek(self, ahead: int = 0) -> Token:
        """Return a token that has not been read yet."""
        return self._tokens[self._place + ahead] if self._place + ahead < len(self._tokens) else _END

    def take(self, *texts: str) -> str | None:
        """Read the next token if it is one of these signs."""
        if self.peek().kind != "sign" or self.peek().text not in texts:
            return None
        self._place += 1
        return self._tokens[self._place - 1].text

    def expect(self, text: str) -> None:
        """Read this sign. The empty sign stands for the end of the statement."""
        if self.peek().text != text:
            raise UnfollowedError(f"has {self.peek().text[:20] or 'its end'!r} where the reader cannot follow it")
        self._place += bool(text)

    @property
    def _line(self) -> int:
        return self._tokens[min(self._place, len(self._tokens)) - 1].line

    def attempt(self, step: Callable[..., Any], *sources: Value, otherwise: Any = None) -> Value:
        """Apply ``step`` to the data of the sources. If that fails, the result is uncertain."""
        self._allowance.step()
        if any(source.data is None for source in sources):
            return Value.of(otherwise, *sources)
        try:
            with arithmetic():
                if any(isinstance(source.data, dict | str) for source in sources):
                    raise UnfollowedError("computes with text, a cell or a struct")
                return Value.of(step(*(source.data for source in sources)), *sources)
        except UnfollowedError as error:
            return Value.of(None, *sources, uncertainty=Uncertainty(self._line, str(error)))

    def value(self) -> Value:
        """Read a whole expression."""
        with self._allowance.nested():
            bounds = [self._sum()]
            while len(bounds) < 3 and self.take(":"):
                bounds.append(self._sum())
        return (
            self.attempt(lambda *data: arrays.progression(list(data), self._allowance), *bounds)
            if bounds[1:]
            else bounds[0]
        )

    def _combined(self, sign: str, left: Value, right: Value) -> Value:
        step = partial(arrays.combined, sign, allowance=self._allowance)
        return self.attempt(step, left, right, otherwise=guess(sign[-1], left, right))

    def _sum(self) -> Value:
        left = self._product()
        # In a list, `a -b` is two entries, and `a - b` and `a-b` are one.
        while not (self._in_list and self.peek().is_spaced and not self.peek(1).is_spaced) and (
            sign := self.take("+", "-")
        ):
            left = self._combined(sign, left, self._product())
        return left

    def _product(self) -> Value:
        left = self._signed(self._power)
        while sign := self.take("*", "/", ".*", "./"):
            left = self._combined(sign, left, self._signed(self._power))
        return left

    def _signed(self, operand: Callable[[], Value]) -> Value:
        negations = 0
        while sign := self.take("+", "-"):
            negations += sign == "-"
        return self._combined("*", Value(arrays.matrix(-1)), operand()) if negations % 2 else operand()

    def _power(self) -> Value:
        left = self._operand()
        while sign := self.take("^", ".^", "'", ".'"):
            if sign[-1] == "^":
                left = self._combined(sign, left, self._signed(self._operand))
            else:
                left = self.attempt(lambda array, sign=sign: self._transposed(array, sign == "'"), left)
        return left

    def _transposed(self, array: np.ndarray, conjugate: bool) -> np.ndarray:
        self._allowance.room(array.shape)
        return (array.conj() if conjugate else array).transpose(1, 0)

    def _operand(self) -> Value:
        token = self.peek()
        if token.kind == "name":
            return self._named()
        self._place += 1
        if token.kind == "number":
            number = float(token.text.lower().rstrip("ij").replace("d", "e"))
            return Value(np.array([[complex(0, number) if token.text[-1] in "ijIJ" else number]]))
        if token.kind == "text":
            return Value(token.text)
        if token.text == "(":
            return self._inside(")", False, self.value)
        if token.text in ("[", "{"):
            rows = self._inside("]" if token.text == "[" else "}", True, self._rows)
            return self._matrix(rows) if token.text == "[" else _cell(rows)
        raise UnfollowedError(f"has {token.text[:20] or 'its end'!r} where the reader cannot follow it")

    def _inside(self, closing: str, is_list: bool, read: Callable[[], Any]) -> Any:
        outer = self._in_list
        self._in_list = is_list
        result = read()
        self.expect(closing)
        self._in_list = outer
        return result

    def _rows(self) -> list[list[Value]]:
        rows: list[list[Value]] = [[]]
        while self.peek().text not in ("]", "}"):
            if self.take(";"):
                rows.append([])
                continue
            rows[-1].append(self.value())
            if not self.take(",") and not self.peek().is_spaced and self.peek().text not in (";", "]", "}"):
                self.expect(",")
        return [row for row in rows if row]

    def _matrix(self, rows: list[list[Value]]) -> Value:
        def along(axis: int, parts: list[Value]) -> Value:
            return self.attempt(lambda *data: arrays.joined(list(data), axis, self._allowance), *parts)

        return along(0, [along(1, row) for row in rows])

    def subscripts(self, closing: str, array: Value | None) -> list[Value]:
        """Read the values after an opening bracket. ``array`` is what they index, which gives ``end`` its value."""

        def read() -> list[Value]:
            found: list[Value] = []
            while self.peek().text != closing:
                if array is not None:
                    self._end = lambda: self.attempt(
                        lambda data: arrays.matrix(arrays.extent(data, len(found), count)), array
                    )
                is_colon = self.peek().text == ":" and self.peek(1).text in (",", closing)
                found.append(Value(arrays.COLON) if is_colon and self.take(":") else self.value())
                if not self.take(","):
                    break
            return found

        outer = self._end
        count = self._count_subscripts() if array is not None else 0
        found = self._inside(closing, False, read)
        self._end = outer
        return found

    def _count_subscripts(self) -> int:
        depth, count = 0, 1
        for index in range(self._place, len(self._tokens)):
            text = self._tokens[index].text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            count += text == "," and depth == 0
            if depth < 0:
                break
        return count

    def opens(self, bracket: str) -> bool:
        """Read a bracket that belongs to the name before it. In a list, a space makes it the next entry."""
        return not (self._in_list and self.peek().is_spaced) and bool(self.take(bracket))

    def path(self) -> tuple[str, Uncertainty | None]:
        """A name with its fields and cells, such as ``user(2).CB``.

        An uncertain one is read only as far as it is known.
        """
        name = self.peek().text
        self._place += 1
        while True:
            start = self._place
            if self.peek().text == "." and self.peek(1).kind == "name":
                name = f"{name}.{self.peek(1).text}"
                self._place = start + 2
                continue
            if self.opens("{"):
                brackets = "{}"
                numbers = self.subscripts("}", None)
            elif self.peek(2).text == ")" and self.peek(3).text == "." and self.opens("("):
                brackets = "()"
                numbers = self.subscripts(")", None)
            else:
                return name, None
            number = self.attempt(lambda *data: _cell_number(list(map(whole, data))), *numbers)
            if number.uncertainty:
                return name, number.uncertainty
            name += f"{brackets[0]}{number.data}{brackets[1]}"

    def _named(self) -> Value:
        if self.peek().text == "end" and self._end is not None:
            self._place += 1
            return self._end()
        name, uncertainty = self.path()
        known = (
            Value.of(None, uncertainty=uncertainty)
            if uncertainty
            else self._variables.get(name) or self._container(name)
        )
        if known is None and (known := self._call(name)) is not None and self.opens("("):
            self.subscripts(")", None)
        if known is None and name in _CONSTANTS:
            known = Value(arrays.matrix(_CONSTANTS[name]))
        subscripts = self.subscripts(")", known) if self.opens("(") else []
        if known is None:
            if name == "cell":
                return Value({})
            parts = [
                part
                for one in subscripts
                for part in (one.data.values() if name == "cat" and isinstance(one.data, dict) else [one])
            ]
            return self.attempt(lambda *data: arrays.called(name, list(data), self._allowance), *parts)
        if not subscripts:
            return Value.of(known.data, known)
        return self.attempt(lambda array, *data: arrays.indexed(array, list(data), self._allowance), known, *subscripts)

    def _container(self, name: str) -> Value | None:
        members = members_of(self._variables, name, self._allowance)
        return Value.of({member.removeprefix(name): value for member, value in members.items()}) if members else None


def members_of(variables: Variables, name: str, allowance: Allowance) -> Variables:
    """Return the fields and the cells of a variable."""
    allowance.step(len(variables) // 20)
    return {key: value for key, value in variables.items() if key.startswith((f"{name}.", f"{name}{{", f"{name}("))}


def _cell_number(subscripts: list[int]) -> int:
    if sum(subscript > 1 for subscript in subscripts) > 1:
        raise UnfollowedError("has a cell array that is no single row or column")
    return max(subscripts)


def _cell(rows: list[list[Value]]) -> Value:
    if len(rows) > 1 and max(map(len, rows)) > 1:
        raise UnfollowedError("has a cell array that is no single row or column")
    return Value({f"{{{number}}}": value for number, value in enumerate((one for row in rows for one in row), 1)})
