"""Accepts names as people spell them: in any letter case, and with ``-`` or ``_``."""

import difflib
from collections.abc import Collection, Iterable


def plain_name(name: object) -> str:
    """Return the standard spelling in which names are compared."""
    return str(name).strip().lower().replace("-", "_")


def suggestion(word: str, options: Iterable[str]) -> str:
    """Return a sentence that suggests the most similar option, or an empty string if none is similar."""
    nearest = difflib.get_close_matches(word, list(options), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return the option that ``value`` spells, or raise a `ValueError` that lists the options."""
    for option in options if isinstance(value, str) else ():
        if plain_name(option) == plain_name(value):
            return option
    hint = suggestion(plain_name(value).replace("_", "-"), options)
    raise ValueError(f"{name} must be one of {', '.join(options)}; got {value!r}.{hint}")
