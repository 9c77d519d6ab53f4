"""The readers of config values.

Each checks what a file, a flag or a program gives, and returns it in a standard form.
"""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .spelling import choice


def shown(value: object) -> str:
    """Return a value as a config would spell it."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def plain_value(value: Any) -> Any:
    """Convert a Python caller's value, such as an array or a path, to what a TOML file could hold."""
    if isinstance(value, list | tuple | range):
        return [plain_value(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    value = value.numpy() if hasattr(value, "numpy") else value
    return value.tolist() if hasattr(value, "tolist") else value


def to_number(value: Any) -> float:
    """Return a finite float from a number, or from text that spells one."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+,\d+\s*", value):
        raise ValueError(f"{value!r} has a decimal comma. Write {value.strip().replace(',', '.')}.")
    if isinstance(value, list | tuple | dict) or (isinstance(value, str) and re.search("[,:]", value)):
        raise ValueError(f"expected one number; got {value!r}. Several values belong in [sweep], or after --sweep.")
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"expected a finite number; got {value!r}.")
    return number + 0.0  # -0.0 becomes 0.0


def to_items(value: object) -> list:
    """Return the entries of a list, or of text that spells one. A single value counts as a list with one entry."""
    if isinstance(value, str):
        return [item.strip() for item in value.strip("[] ").split(",") if item.strip()]
    return list(value) if isinstance(value, list | tuple) else [value]


def to_text(value: object) -> str:
    """Return text, such as a path, after checking that it has no control character."""
    if not isinstance(value, str):
        raise ValueError(f"expected text in quotes; got {value!r}.")
    if re.search(r"[\x00-\x1f]", value):
        raise ValueError(f"{value!r} has a backslash that TOML took as an escape. Use 'single quotes', or slashes.")
    return value


def validated(annotation: Any, value: object) -> Any:
    """Return the value as pydantic reads it for this type."""
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(annotation).validate_python(value)
    except ValidationError as invalid:
        raise ValueError(explain(invalid.errors()[0])) from None


def explain(error: Mapping[str, Any]) -> str:
    """Return one of pydantic's errors as a sentence."""
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    return f"{error['msg'].replace('Input', 'it').replace('Tuple', 'it')}; got {error['input']!r}."


def to_flag(value: object) -> bool:
    """Return True or False, from a boolean or from text that spells one."""
    return value if isinstance(value, bool) else validated(bool, value)


@dataclass(frozen=True)
class _Bounded:
    low: float = -math.inf
    high: float = math.inf
    above: bool = False  # whether `low` itself is excluded
    unit: str = ""

    def __str__(self) -> str:
        low, high = (f"{bound:g}".replace("e+0", "e").replace("e+", "e") for bound in (self.low, self.high))
        if self.high == math.inf:
            span = f"{'above' if self.above else 'at least'} {low}"
        else:
            span = f"above {low}, up to {high}" if self.above else f"from {low} to {high}"
        return f"{span} {self.unit}".strip()

    def _check(self, number: float) -> None:
        if not self.low <= number <= self.high or (self.above and number == self.low):
            raise ValueError(f"it must be {self}; got {shown(number)}.")


class Number(_Bounded):
    """Reads a number in a range."""

    def __call__(self, value: object) -> float:
        self._check(number := to_number(value))
        return number


class Count(_Bounded):
    """Reads a whole number in a range."""

    def __call__(self, value: Any) -> int:
        if type(value) is not int and not (isinstance(value, str) and value.isdecimal()):
            if to_number(value) % 1:
                raise ValueError(f"expected a whole number; got {value!r}.")
            value = to_number(value)
        self._check(count := int(value))
        return count


@dataclass(frozen=True)
class Counts:
    """Reads a list of whole numbers from 0 up. With ``length``, the list must have that many entries."""

    length: int | None = None

    def __str__(self) -> str:
        return f"a list of {self.length}" if self.length else "a list"

    def __call__(self, value: object) -> tuple[int, ...]:
        counts = tuple(map(Count(0), to_items(value)))
        if self.length not in (None, len(counts)):
            raise ValueError(f"it must be {self} whole numbers; got {value!r}.")
        return counts


@dataclass(frozen=True)
class OneOf:
    """Reads one of some names."""

    names: tuple[str, ...]

    def __str__(self) -> str:
        return ", ".join(f"`{name}`" for name in self.names)

    def __call__(self, value: object) -> str:
        return choice("it", value, self.names)


@dataclass(frozen=True)
class ListOf:
    """Reads a list whose entries another reader checks."""

    read: Callable[[Any], Any]

    def __str__(self) -> str:
        return "a list" if self.read is to_number else f"a list, each {self.read}"

    def __call__(self, value: object) -> tuple:
        return tuple(map(self.read, to_items(value)))


class SomeOf(OneOf):
    """Reads a list of any of some names, and returns them in the order of ``names``."""

    def __str__(self) -> str:
        return f"a list of any of {super().__str__()}"

    def __call__(self, value: Any) -> Any:
        given = {choice("each entry", item, self.names) for item in to_items(value)}
        return tuple(name for name in self.names if name in given)
