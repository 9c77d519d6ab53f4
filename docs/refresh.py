"""Rewrite the stub for editors, and the manual's generated parts: ``python docs/refresh.py``."""

import inspect
import json
import re
import textwrap
import types
import typing
from functools import cached_property
from pathlib import Path

import sionna_rsscma as rs
from sionna_rsscma._support.plugins import ROLES
from sionna_rsscma.eval.config.catalog import Catalog
from sionna_rsscma.layers.link.arguments import LayerSettings
from sionna_rsscma.system.settings import PredictionSettings

KEYWORDS = Path(__file__).parents[1] / "sionna_rsscma" / "system" / "keywords.pyi"

_OPENING = """# API reference

`python docs/refresh.py` writes this page from the docstrings, which `help()` shows too. The package is imported as
`import sionna_rsscma as rs`. The examples use its names without that prefix, and `np` and `tf`.
"""
_PACKAGES = {"Layers": rs.layers, "System": rs.system, "Analysis": rs.analysis, "Evaluation": rs.eval}
# These members serve Keras, or the package's other layers.
_INNER = re.compile(
    r"call|\w+_config|checked|probed|warn_of_floor|reads_\w+|calls_kernel|beams_for|send|with_status|"
    r"streams|blocks|mixed"
)
_SECTION = re.compile(r"^(Args|Call arguments|Returns|Attributes|Raises|Example):\n((?: {4}.*\n?|\n(?= {4}))+)", re.M)


def _markdown(docstring: str) -> str:
    """Return a docstring in Google's style as Markdown."""

    def section(match: re.Match) -> str:
        title, text = match[1], textwrap.dedent(match[2]).strip()
        if title == "Example":
            return re.sub(r"^>>>(.|\n)*", r"```pycon\n\g<0>\n```\n", text, flags=re.M)
        if title in ("Args", "Attributes"):
            text = re.sub(r"^(\w+(?:, \w+)*):", r"- `\1`:", text, flags=re.M)
        return f"**{title.replace('Args', 'Arguments')}**\n\n{text}\n"

    return _SECTION.sub(section, docstring.replace("``", "`")).strip()


def _call(name: str, function: object) -> str:
    """Return a call with the function's parameters and their defaults."""
    parameters = [one.replace(annotation=one.empty) for one in inspect.signature(function).parameters.values()]
    return name + str(inspect.Signature([one for one in parameters if one.name != "self"]))


def _entry(package: str, name: str, value: type | types.FunctionType) -> str:
    source = Path(inspect.getfile(inspect.unwrap(value))).relative_to(Path(rs.__file__).parents[1]).as_posix()
    is_error = inspect.isclass(value) and issubclass(value, Exception)
    call = f"{package}.{name}" if is_error else _call(f"{package}.{name}", value)
    lines = [f"### {name}", f"`{call}` ([source](../{source}))", _markdown(inspect.getdoc(value))]
    ours = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith(rs.__name__)]
    members = {key: member for base in ours[:2][::-1] for key, member in vars(base).items() if not key.startswith("_")}
    for key, member in members.items():
        is_method = isinstance(member, types.FunctionType | classmethod)
        if (
            not _INNER.fullmatch(key)
            and (is_method or isinstance(member, property | cached_property))
            and member.__doc__
        ):
            shown = _call(key, getattr(value, key)) if is_method else key
            lines.append(f"**`{name}.{shown}`:** {_markdown(inspect.cleandoc(member.__doc__))}")
    return "\n\n".join(lines)


def api_page() -> str:
    """Return the text of ``api.md``."""
    parts, seen = [_OPENING.strip()], set()
    for title, package in (*_PACKAGES.items(), ("Errors", rs)):
        parts.append(f"## {title}")
        for name in sorted(set(package.__all__) - seen, key=lambda name: (not name.startswith("RSSCMA"), name)):
            if callable(value := getattr(package, name)):
                seen.add(name)
                prefix = "rs" if name in rs.__all__ else package.__name__.replace(rs.__name__, "rs")
                parts.append(_entry(prefix, name, value))
    return "\n\n".join(parts) + "\n"


def _type(annotation: object) -> str:
    """Return the type of the values that a setting takes from Python, without pydantic's checks."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _type(arguments[0])
    if origin is typing.Literal:
        return f"Literal[{', '.join(map(json.dumps, arguments))}]"
    if origin in (typing.Union, types.UnionType):
        return " | ".join(map(_type, arguments))
    return "ArrayLike" if origin is tuple else annotation.__name__.replace("NoneType", "None")


def keywords_stub() -> str:
    """Return the text of ``keywords.pyi``, which lets an editor complete and check the keys that ``**kwargs`` takes."""
    fields = PredictionSettings.model_fields | LayerSettings.model_fields
    lines = [
        "# Written by docs/refresh.py from the declarations of the settings.",
        "from collections.abc import Callable",
        "from typing import Literal, TypedDict\n",
        "from numpy.typing import ArrayLike\n",
        "from .channel.profile import ChannelProfile",
    ]
    for title, target in {"Link": rs.RSSCMALink, "Detector": rs.RSSCMADetector, "BER": rs.analysis.ber}.items():
        lines.append(f"\nclass {title}Keywords(TypedDict, total=False):")
        for name, argument in inspect.signature(target).parameters.items():
            if argument.kind is argument.KEYWORD_ONLY and argument.annotation is argument.empty:
                lines.append(f"    {name}: {'str | Callable' if name in ROLES else _type(fields[name].annotation)}")
        lines += ["    name: str", "    trainable: bool"] * inspect.isclass(target)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    KEYWORDS.write_text(keywords_stub(), "utf-8")
    page, tables = Path(__file__).with_name("config.md"), f"\n\n{Catalog().markdown()}\n"
    text = re.sub(r"(?<=<!-- keys -->).*(?=<!-- /keys -->)", lambda _: tables, page.read_text("utf-8"), flags=re.DOTALL)
    page.write_text(text, "utf-8")
    page.with_name("api.md").write_text(api_page(), "utf-8")
