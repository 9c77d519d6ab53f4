"""The sizes, fonts and colours of each value of a plot's ``style``, with the user's own Matplotlib settings on top."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import chain, count, product
from typing import Any, NamedTuple, TypeAlias

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from ..config.plot_table import PlotSpec
from ..point import CASE
from .rows import Curve

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_GRID = {"grid.color": "0.8", "grid.linewidth": 0.5}
_DEFAULT = {
    "font.family": ["serif"],
    "mathtext.fontset": "dejavuserif",
    "font.size": 9,
    "legend.fontsize": 8,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "lines.linewidth": 1.2,
    "lines.markersize": 5.5,
    **_GRID,
}
_TEXT_SIZES = ("font.size", "legend.fontsize", "axes.titlesize", "figure.titlesize")
_IEEE_TEXT = dict.fromkeys((*_TEXT_SIZES, "axes.labelsize", "xtick.labelsize", "ytick.labelsize"), 8)
_IEEE = {
    # STIX is a font like Times that comes with Matplotlib.
    "font.family": ["STIXGeneral"],
    "mathtext.fontset": "stix",
    "lines.linewidth": 0.9,
    "lines.markersize": 4.2,
    "axes.linewidth": 0.6,
    **_GRID,
}
_COLUMN_INCHES = 3.5


class Look(NamedTuple):
    """What a style decides.

    Attributes:
        rc: The Matplotlib settings to draw with.
        width, height: The figure's size in inches, where it is fixed.
        is_compact: Whether the figure is made for a journal, and has its legend inside where that fits.
    """

    rc: dict[str, Any]
    colours: tuple[str, ...]
    has_colour: bool
    width: float | None
    height: float | None
    is_compact: bool

    @property
    def linewidth(self) -> float:
        """The width of a curve's line in points."""
        return float(self.rc["lines.linewidth"])

    @property
    def markersize(self) -> float:
        """The size of a hollow marker in points."""
        return float(self.rc["lines.markersize"])

    @property
    def marker_edge(self) -> dict[str, float]:
        """The part of a style that makes a marker's edge as thin as the lines of a compact figure."""
        return {"markeredgewidth": 0.7} if self.is_compact else {}

    @property
    def must_differ_in_grey(self) -> bool:
        """Whether a reader may see the figure without colour."""
        return self.is_compact or not self.has_colour

    @property
    def layout(self) -> str:
        """How several panels lie, unless the plot says so."""
        return "column" if self.is_compact and self.width is not None and self.width < 1.5 * _COLUMN_INCHES else "row"


def _is_users(name: str) -> bool:
    return mpl.rcParams[name] != mpl.rcParamsDefault[name]  # type: ignore[index]


def look_of(spec: PlotSpec) -> Look:
    """Return the look of a plot. A setting that the user has changed stays, except for a journal's size of text."""
    is_ieee = spec.style == "ieee"
    users: Any = mpl.rcParams
    rc = {name: users[name] if _is_users(name) else value for name, value in (_IEEE if is_ieee else _DEFAULT).items()}
    if _is_users("font.size"):
        rc |= {name: users[name] for name in _TEXT_SIZES}
    if not _is_users("font.family"):
        changed = [name for name in ("serif", "sans-serif") if _is_users(f"font.{name}")]
        rc["font.family"] = changed[:1] or rc["font.family"]
    colours: Any = _COLOURS
    if _is_users("axes.prop_cycle"):
        colours = tuple(map(mpl.colors.to_hex, users["axes.prop_cycle"].by_key().get("color", colours)))
    width, height = (
        (_COLUMN_INCHES, None) if is_ieee else users["figure.figsize"] if _is_users("figure.figsize") else (None, None)
    )
    return Look(
        rc=rc | _IEEE_TEXT if is_ieee else rc,
        colours=colours if spec.color else ("#000000",),
        has_colour=spec.color,
        width=spec.width or width,
        height=spec.height or height,
        is_compact=is_ieee,
    )


# The keyword arguments of a line in Matplotlib.
Style: TypeAlias = dict[str, Any]
_REFERENCE_MARKERS = "x+1234"
_MARKERS = "os^Dv<>PX*"
_MORE_MARKERS = "hpd"
# These tell the lines of analyses apart once the dashes are used up.
_LINE_MARKERS = ("", "|", "x", "+", "1", "2")
_DASHES = ("-", "--", "-.", ":")


def styles_of(curves: list[Curve], look: Look) -> list[Style]:
    """Return each curve's Matplotlib style.

    The last swept key sets the colour and the marker, and the others the line. If the lines are too few for that, the
    cases set the colour.
    """
    places = _places(curves, lambda keys: keys[-1:])
    if _lacks_lines(places):
        places = _places(curves, lambda keys: [CASE] if CASE in keys else keys[-1:])
    # Past what a reader can tell apart by the line, each curve gets a colour.
    if _lacks_lines(places):
        places = [(index, 0) for index in range(len(curves))]
    palette = _palette(1 + max((colour for colour, _ in places), default=0), look)
    has_lines = any(curve.is_analysis for curve in curves)
    styles = []
    for curve, (colour, variant) in zip(curves, places, strict=True):
        style = {"color": palette[colour], "linestyle": _DASHES[variant], "linewidth": look.linewidth}
        if curve.is_analysis:
            style["marker"] = "_" if len(curve.x) == 1 or isinstance(curve.x[0], str) else ""
            # Neighbours on a colour map are close, and a line has no marker to help.
            if len(palette) > len(look.colours) and look.has_colour and not any(variant for _, variant in places):
                style["linestyle"] = _DASHES[colour % len(_DASHES)]
        else:
            style["marker"] = _MARKERS[(colour + variant // 2 * 5) % len(_MARKERS)]
            filled = {"markersize": look.markersize * 3 / 5.5, "zorder": 4}
            hollow = {"markersize": look.markersize, "markerfacecolor": "white", "zorder": 3}
            style |= filled if variant % 2 else hollow
        if (has_lines and not curve.is_analysis) or isinstance(curve.x[0], str):
            style["linestyle"] = ""
        styles.append(style | look.marker_edge)
    return _apart_in_grey(curves, styles, look) if look.must_differ_in_grey else styles


def _apart_in_grey(curves: list[Curve], styles: list[Style], look: Look) -> list[Style]:
    """Return the styles, changed so that any two entries of the legend differ in their line or in their marker."""
    taken: dict[tuple, tuple[str, str]] = {}
    changed = []
    for curve, style in zip(curves, styles, strict=True):
        line, marker = style["linestyle"], style["marker"]
        numbers = (f"${number}$" for number in count(1))
        if curve.is_analysis and line and not marker:
            options = chain(((dash, mark) for mark in _LINE_MARKERS for dash in _DASHES), ((line, n) for n in numbers))
        else:
            lines = dict.fromkeys((line, *_DASHES)) if line else [line]
            options = chain(product(lines, _MARKERS + _MORE_MARKERS), ((line, n) for n in numbers))
        if (entry := tuple(curve.labels.items())) not in taken:
            taken[entry] = next(one for one in chain([(line, marker)], options) if one not in taken.values())
        changed.append(
            {"markersize": look.markersize} | style | dict(zip(("linestyle", "marker"), taken[entry], strict=True))
        )
    return changed


def _places(curves: list[Curve], colour_keys: Callable[[list[str]], list[str]]) -> list[tuple[int, int]]:
    """Number each curve's colour and line. ``colour_keys`` picks, from a curve's labels, those that set its colour."""
    colours: dict[tuple, int] = {}
    variants: dict[bool, dict[tuple, int]] = {False: {}, True: {}}
    places = []
    for curve in curves:
        main = colour_keys([key for key in curve.labels if key != "method"])
        colour = colours.setdefault(tuple(curve.labels[key] for key in main), len(colours))
        seen = variants[curve.is_analysis]
        variant = seen.setdefault(tuple(value for key, value in curve.labels.items() if key not in main), len(seen))
        places.append((colour, variant))
    return places


def _lacks_lines(places: list[tuple[int, int]]) -> bool:
    return any(variant >= len(_DASHES) for _, variant in places)


def reference_style(index: int, look: Look) -> Style:
    """Return the style of a published curve: thin black marks without a line, which stay visible over the others."""
    colour, place = divmod(index, len(_REFERENCE_MARKERS))
    marker = f"${index + 1}$" if colour and look.must_differ_in_grey else _REFERENCE_MARKERS[place]
    colours = ("black", *look.colours[:6])
    style = {"color": colours[colour % len(colours)], "linestyle": "", "marker": marker}
    return style | {"markersize": look.markersize * 6 / 5.5, "markeredgewidth": 0.9, "zorder": 5}


def _palette(size: int, look: Look) -> list[str]:
    if size <= len(look.colours) or not look.has_colour:
        return [look.colours[index % len(look.colours)] for index in range(size)]
    return [mpl.colors.to_hex(colour) for colour in mpl.colormaps["turbo"](np.linspace(0.02, 0.98, size))]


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
