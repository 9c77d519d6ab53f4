"""The keys as people read them: the manual's tables, and the same for a terminal."""

import re
import textwrap
from collections.abc import Iterator
from types import FunctionType

from ..._support.keys import Key
from ..._support.values import shown
from ..point.settings import Settings
from .catalog import Catalog

_SECTIONS = {"link": "Link", "grid": "Grid", "channel": "Channel", "receiver": "Receiver", "method": "Run"}


def _names(names: list[str]) -> str:
    """A list of names, with a family such as tdl-a, tdl-b, ... as its first and last."""
    families: dict[str, list[str]] = {}
    for name in names:
        families.setdefault(re.sub(r"-\w$", "-", name), []).append(f"`{name}`")
    return ", ".join(" to ".join(dict.fromkeys((family[0], family[-1]))) for family in families.values())


def _cells(catalog: Catalog, key: Key) -> tuple[str, str, str]:
    """A key's default, its range, and its meaning with the parts that read it."""
    default = "" if key.default is None or key is Settings.ebno_db else shown(key.default)
    takes = "" if isinstance(key.read, FunctionType) or not key.owner else str(key.read)
    if key.name in catalog.parts:
        takes = _names(list(catalog.parts[key.name]))
    readers = catalog.readers(key) if key.owner else []
    return default, takes, key.meaning + f". For {_names(readers)}" * bool(readers)


def _sections(catalog: Catalog) -> Iterator[tuple[str, list[Key]]]:
    for section, title in _SECTIONS.items():
        yield title, [key for key in catalog.keys if (key.section or key.role) == section]


def markdown(catalog: Catalog) -> str:
    """A table for each section of keys, and one of the parts that names choose."""
    lines = []
    for title, keys in _sections(catalog):
        lines += [f"| {title} | Default | Takes | Meaning |", "|---|---|---|---|"]
        for key in filter(lambda key: key.owner, keys):
            default, takes, meaning = _cells(catalog, key)
            lines.append(f"| `{key.name}` | {f'`{default}`' if default else ''} | {takes} | {meaning} |")
        lines.append("")
    lines += ["| Key | Name | What it is |", "|---|---|---|"]
    for role, parts in catalog.parts.items():
        for kind in dict.fromkeys(type(part) for part in parts.values()):
            names = _names([name for name, part in parts.items() if type(part) is kind])
            lines.append(f"| `{role}` | {names} | {str(kind.__doc__).splitlines()[0].removesuffix('.')} |")
    return "\n".join(lines) + "\n"


def plain_text(catalog: Catalog) -> str:
    """Each key with its default, its meaning and its range."""
    lines = []
    for title, keys in _sections(catalog):
        lines.append(f"\n{title.lower()} keys:")
        for key in keys:
            default, takes, meaning = _cells(catalog, key)
            text = re.sub(r"`|\[(?=[^]]*]\()|]\([^)]*\)", "", meaning + f" ({takes})" * bool(takes))
            head = f"  {key.name}{f'={default}' * bool(default)}"
            lines.append(textwrap.fill(text, 118, initial_indent=f"{head:33} ", subsequent_indent=" " * 34) or head)
    return "\n".join(lines)
