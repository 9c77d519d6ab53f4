"""Names as people spell them: in any letter case, and with ``-`` or ``_``."""

import difflib
from collections.abc import Collection, Iterable
from typing import Any


def plain_name(name: Any) -> str:
    """The one spelling under which names are compared."""
    return str(name).strip().lower().replace("-", "_")


def suggestion(word: str, options: Iterable[str]) -> str:
    """A sentence that offers the nearest option, or nothing."""
    nearest = difflib.get_close_matches(word, list(options), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """The option that ``value`` spells."""
    for option in options if isinstance(value, str) else ():
        if plain_name(option) == plain_name(value):
            return option
    hint = suggestion(plain_name(value).replace("_", "-"), options)
    raise ValueError(f"{name} must be one of {', '.join(options)}; got {value!r}.{hint}")
