"""Describes the keys for people: as the tables of the manual, and as the text of ``--help``."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from types import FunctionType

from ..._support.keys import Key
from ..._support.parts import Part
from ..._support.values import shown
from ...codebook.families import FAMILIES
from ..point.settings import Settings
from .catalog import Catalog

_SECTIONS = {
    "codebook": "Codebook",
    "link": "Link",
    "grid": "Grid",
    "precoder": "Precoding",
    "channel": "Channel",
    "receiver": "Receiver",
    "method": "Run",
}


def _names(names: list[str]) -> str:
    """Join names with commas. A family such as tdl-a, tdl-b, ... is shown by its first and its last name."""
    families: dict[str, list[str]] = {}
    for name in names:
        families.setdefault(re.sub(r"-\w$", "-", name), []).append(f"`{name}`")
    return ", ".join(" to ".join(dict.fromkeys((family[0], family[-1]))) for family in families.values())


def _cells(catalog: Catalog, key: Key) -> tuple[str, str, str]:
    """Return a key's default, its range, and its meaning together with the parts that read it."""
    default = "" if key.default is None or key is Settings.ebno_db else shown(key.default)
    takes = "" if isinstance(key.read, FunctionType) or not key.owner else str(key.read)
    if key.name in catalog.parts:
        takes = _names(list(catalog.parts[key.name]))
    readers = catalog.readers(key) if key.owner else []
    return default, takes, f"{key.meaning}. Only for {_names(readers)}" if readers else key.meaning


def _section_of(key: Key) -> str:
    section = key.section or key.role
    return {"direction": "link", "detector": "receiver"}.get(section, section)


def _sections(catalog: Catalog) -> Iterator[tuple[str, list[Key]]]:
    for section, title in _SECTIONS.items():
        yield title, [key for key in catalog.keys if _section_of(key) == section]


def markdown(catalog: Catalog) -> str:
    """Return a Markdown table for each section of keys, and one of the parts that can be chosen by name."""
    lines = []
    for title, keys in _sections(catalog):
        lines += [f"| {title} | Default | Takes | Meaning |", "|---|---|---|---|"]
        for key in filter(lambda key: key.owner, keys):
            default, takes, meaning = _cells(catalog, key)
            lines.append(f"| `{key.name}` | {f'`{default}`' if default else ''} | {takes} | {meaning} |")
        lines.append("")
    lines += ["| Key | Name | What it is |", "|---|---|---|"]
    named: dict[str, Mapping[str, Part]] = {FAMILIES.role: FAMILIES.parts, **catalog.parts}
    for role, parts in named.items():
        for description in dict.fromkeys(part.description for part in parts.values()):
            names = _names([name for name, part in parts.items() if part.description == description])
            lines.append(f"| `{role}` | {names} | {description.removesuffix('.')} |")
    return "\n".join(lines) + "\n"


def plain_text(catalog: Catalog) -> str:
    """Return each key with its default, its meaning and its range, for a terminal."""
    lines = []
    for title, keys in _sections(catalog):
        lines.append(f"\n{title.lower()} keys:")
        for key in keys:
            default, takes, meaning = _cells(catalog, key)
            text = re.sub(r"`|\[(?=[^]]*]\()|]\([^)]*\)", "", f"{meaning} ({takes})" if takes else meaning)
            head = f"  {key.name}={default}" if default else f"  {key.name}"
            lines.append(textwrap.fill(text, 118, initial_indent=f"{head:33} ", subsequent_indent=" " * 34) or head)
    return "\n".join(lines)
