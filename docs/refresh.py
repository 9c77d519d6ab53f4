"""Rewrite the parts of the manual that follow from the source: ``python docs/refresh.py``."""

import inspect
import re
import textwrap
from pathlib import Path

import sionna_rsscma as rs
from sionna_rsscma.eval.config.catalog import Catalog
from sionna_rsscma.eval.config.help_text import markdown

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


if __name__ == "__main__":
    page, tables = Path(__file__).with_name("config.md"), f"\n\n{markdown(Catalog())}\n"
    text = re.sub(r"(?<=<!-- keys -->).*(?=<!-- /keys -->)", lambda _: tables, page.read_text("utf-8"), flags=re.DOTALL)
    page.write_text(text, "utf-8")
    page.with_name("shapes.md").write_text(shapes_page(), "utf-8")
