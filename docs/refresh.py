"""Rewrite the tables of keys in ``config.md`` from the keys' declarations: ``python docs/refresh.py``."""

import re
from pathlib import Path

from sionna_rsscma.eval.config.catalog import Catalog
from sionna_rsscma.eval.config.help_text import markdown

if __name__ == "__main__":
    page, tables = Path(__file__).with_name("config.md"), f"\n\n{markdown(Catalog())}\n"
    text = re.sub(r"(?<=<!-- keys -->).*(?=<!-- /keys -->)", lambda _: tables, page.read_text("utf-8"), flags=re.DOTALL)
    page.write_text(text, "utf-8")
