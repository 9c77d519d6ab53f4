"""Rewrite the stub for editors, and the manual's generated parts: ``python docs/refresh.py``."""

import inspect
import json
import re
import textwrap
import types
import typing
from pathlib import Path

import sionna_rsscma as rs
from sionna_rsscma._support.plugins import ROLES
from sionna_rsscma.eval.config.catalog import Catalog
from sionna_rsscma.layers.link.arguments import LayerSettings
from sionna_rsscma.system.settings import PredictionSettings

KEYWORDS = Path(__file__).parents[1] / "sionna_rsscma" / "system" / "keywords.pyi"

_OPENING = """# Shapes

This page gives the inputs and the outputs of each Keras layer, channel model and kind of plugin. It is made from their
docstrings, and `help(rs.RSSCMADetector)` shows the equations and the constructor's arguments too. The package is
imported as `import sionna_rsscma as rs`.
"""


def _shapes_of(name: str) -> str | None:
    """Return the part of a docstring that says what goes in and what comes out."""
    text = inspect.getdoc(getattr(rs, name)).replace("``", "`")
    if name.startswith("register_"):
        return text.partition("\nArgs:")[0].strip()
    inputs = "Args" if inspect.isfunction(getattr(rs, name)) else "Call arguments"
    sections = dict(re.findall(rf"^({inputs}|Returns):\n((?: {{4}}.*\n?|\n(?= {{4}}))+)", text, re.MULTILINE))
    if "Args" in sections:
        sections["Args"] = re.sub(r"^ {4}(\w+):", r"    - `\1`:", sections["Args"], flags=re.MULTILINE)
    if not any("[" in section for section in sections.values()):
        return None
    titles = {inputs: "It is called with:\n\n", "Returns": "Result: "}
    return "\n\n".join(
        [text.partition("\n\n")[0], *(titles[key] + textwrap.dedent(part).strip() for key, part in sections.items())]
    )


def shapes_page() -> str:
    """Return the text of ``shapes.md``."""
    found = {
        name: _shapes_of(name)
        for name in sorted(rs.layers.__all__, key=lambda name: (not name.startswith("RSSCMA"), name))
    }
    return _OPENING + "".join(f"\n## {name}\n\n{text}\n" for name, text in found.items() if text)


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
    page.with_name("shapes.md").write_text(shapes_page(), "utf-8")
