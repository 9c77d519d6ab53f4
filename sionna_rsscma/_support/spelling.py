"""Names and values as people write them in a config, a flag or a program."""

import difflib
import math
import os
import re
from collections.abc import Collection, Iterable
from typing import TypeAlias

# What a config can hold as the value of a key.
Value: TypeAlias = bool | int | float | str | tuple["Value", ...] | None


def plain_name(name: object) -> str:
    """Return the standard spelling in which names are compared: in lower case, and with ``_`` for ``-``."""
    return str(name).strip().lower().replace("-", "_")


def suggestion(word: str, options: Iterable[str]) -> str:
    """Return a sentence that suggests the option which ``word`` misspells or shortens, or else an empty string."""
    meant = (option for option in difflib.get_close_matches(word, list(options), 5) if _may_mean(word, option))
    return next((f" Did you mean {option!r}?" for option in meant), "")


def _may_mean(word: str, option: str) -> bool:
    """Compare the parts in which two names differ. Shared parts prove nothing, as in ``adc_bits`` and ``max_bits``."""
    given, known = (re.split(r"[_\-. ]", name.lower()) for name in (word, option))
    own, other = ("".join(part for part in a if part not in b) for a, b in ((given, known), (known, given)))
    is_longer_form = len(other) > 2 and own.startswith(other) and len(known) > 1
    # Three letters are an abbreviation, in which each letter counts.
    is_close = difflib.SequenceMatcher(None, own, other).ratio() >= (0.75 if own[:1] == other[:1] else 0.8)
    is_typo = len(own + other) > 6 and is_close
    return not own or is_longer_form or is_typo or (len(known) == 1 and sorted(own) == sorted(other))


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return the option that ``value`` spells, or raise a `ValueError` that lists the options."""
    for option in options if isinstance(value, str) else ():
        if plain_name(option) == plain_name(value):
            return option
    hint = suggestion(plain_name(value).replace("_", "-"), options)
    raise ValueError(f"{name} must be one of {', '.join(options)}; got {value!r}.{hint}")


def shown(value: object) -> str:
    """Return a value as a config would spell it."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def plain_value(value: object) -> object:
    """Convert a Python caller's value, such as an array or a path, to what a TOML file could hold."""
    if isinstance(value, list | tuple | range):
        return [plain_value(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    value = value.numpy() if hasattr(value, "numpy") else value
    return value.tolist() if hasattr(value, "tolist") else value


def to_number(value: object) -> float:
    """Return a finite float from a number, or from text that spells one."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+,\d+\s*", value):
        raise ValueError(f"{value!r} has a decimal comma. Write {value.strip().replace(',', '.')}.")
    if isinstance(value, list | tuple | dict) or (isinstance(value, str) and re.search("[,:]", value)):
        raise ValueError(f"it must be one number; got {value!r}. Several values belong in [sweep], or after --sweep.")
    try:
        number = math.nan if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"it must be a finite number; got {value!r}.")
    return number + 0.0  # -0.0 becomes 0.0


def to_items(value: object) -> list[object]:
    """Return the entries of a list, or of text that spells one. A single value counts as a list with one entry."""
    if isinstance(value, str):
        return [item.strip() for item in value.strip("[] ").split(",") if item.strip()]
    return list(value) if isinstance(value, list | tuple) else [value]
