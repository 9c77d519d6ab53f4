"""Turns an argument of a user's factory into a config key."""

import inspect
import json
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, get_origin

from .keys import Key
from .values import Count, plain_value, to_flag, to_items, to_number, to_text, validated

_READERS: dict[Any, Callable[[Any], Any]] = {bool: to_flag, int: Count(), float: to_number, str: to_text}


def argument_key(role: str, plugin: str, argument: inspect.Parameter) -> Key | None:
    """Return the key ``plugin.argument``, or None if no config could hold the argument's value."""
    if argument.kind not in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
        return None
    try:
        default = None if argument.default is argument.empty else frozen(plain_value(argument.default))
    except ValueError:
        return None
    return Key(default, _reader(argument.annotation, default), "", name=f"{plugin}.{argument.name}", role=role)


def _reader(annotation: Any, default: object) -> Callable[[Any], Any]:
    for kind, read in _READERS.items():
        if annotation in (kind, kind.__name__):
            return read
    if get_origin(annotation) is Literal:
        return partial(validated, annotation)
    if isinstance(default, tuple):
        return lambda value: tuple(map(_guessed, to_items(value)))
    # Without an annotation, `k_factor=3` may well take 0.5.
    return _int_if_whole if type(default) is int else _READERS.get(type(default), _guessed)


def _int_if_whole(value: object) -> float:
    number = to_number(value)
    return int(number) if number.is_integer() else number


def _guessed(value: Any) -> Any:
    """Read a value whose type is not known.

    Text from a flag becomes the number, the boolean or the list that it spells.
    """
    if isinstance(value, str):
        if value.strip().startswith("["):
            return tuple(map(_guessed, to_items(value)))
        if value.strip().lower() in ("true", "false"):
            return to_flag(value)
        try:
            return _int_if_whole(value)
        except ValueError:
            return value
    return _int_if_whole(value) if type(value) is float else frozen(value)


def frozen(value: Any) -> Any:
    """Return a value that JSON can hold, with tuples in place of lists, or raise `ValueError`."""
    if isinstance(value, list | tuple):
        return tuple(map(frozen, value))
    if value is not None and not isinstance(value, bool | int | float | str):
        raise ValueError(f"expected a number, a boolean, text or a list of those; got {value!r}.")
    json.dumps(value, allow_nan=False)
    return value
