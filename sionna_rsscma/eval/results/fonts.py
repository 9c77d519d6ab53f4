"""Fonts for labels in any script."""

from collections.abc import Iterable
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font


@cache
def _characters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, FT2Font(path).get_charmap()))
    except (OSError, RuntimeError):
        return frozenset()


def families_for(texts: Iterable[str], preferred: list[str]) -> tuple[list[str], set[str]]:
    """Return the font families for these texts, and the characters that no installed font has.

    The preferred families come first. The others are for the characters that the first of those lacks.
    """
    first = font_manager.findfont(font_manager.FontProperties(family=preferred))
    families = list(preferred)
    missing = {char for text in texts for char in text if not char.isspace()} - _characters(first)
    if not missing:
        return families, missing
    listed = font_manager.fontManager
    # Matplotlib's list is a cache, which knows no font that was installed after it was written.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in listed.ttflist}:
        if missing & _characters(path):
            listed.addfont(path)
    # The Last Resort font has a box for every character.
    upright = [font for font in listed.ttflist if font.style == "normal" and "last" not in font.name.lower()]
    while missing and upright:
        font = max(upright, key=lambda font: (len(missing & _characters(font.fname)), font.weight == 400, font.name))
        if not missing & _characters(font.fname):
            break
        families.append(font.name)
        missing -= _characters(font.fname)
    return families, missing
