"""How a figure looks: the sizes, fonts and colours of its ``style``, and the line and the marker of each curve."""

from collections.abc import Callable
from itertools import chain, count, product
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.font_manager import get_font_names

from ..config.plot_table import PlotSpec
from ..point import CASE
from .rows import Curve

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_REFERENCE_MARKERS = "x+1234"
_MARKERS = "os^Dv<>PX*"
_MORE_MARKERS = "hpd"
# These tell the lines of analyses apart once the dashes are used up.
_LINE_MARKERS = ("", "|", "x", "+", "1", "2")
_DASHES = ("-", "--", "-.", ":")
COLUMN_INCHES = 3.5
# Matplotlib takes each character from the first font that has it. These are the usual fonts of Linux, Windows and
# macOS for the scripts that its own fonts lack.
_FALLBACK_FONTS = (
    *("DejaVu Sans", "Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Micro Hei", "Droid Sans Fallback"),
    *("Noto Sans Devanagari", "Noto Sans Thai", "Microsoft YaHei", "Malgun Gothic", "Nirmala UI", "Arial Unicode MS"),
)
_TEXT_SIZES = {"font.size": 9, "legend.fontsize": 8, "axes.titlesize": 9, "figure.titlesize": 10}
_DEFAULT = {
    "font.family": ["serif"],
    "mathtext.fontset": "dejavuserif",
    "lines.linewidth": 1.2,
    "lines.markersize": 5.5,
    "grid.color": "0.8",
    "grid.linewidth": 0.5,
    "legend.fancybox": False,
}
_IEEE = _DEFAULT | {
    # STIX is a font like Times that comes with Matplotlib.
    "font.family": ["STIXGeneral"],
    "mathtext.fontset": "stix",
    "lines.linewidth": 0.9,
    "lines.markersize": 4.2,
    "lines.markeredgewidth": 0.7,
    "axes.linewidth": 0.6,
    "patch.linewidth": 0.5,
    "legend.handletextpad": 0.4,
    "legend.labelspacing": 0.2,
    "legend.columnspacing": 0.9,
    "legend.borderpad": 0.3,
}
_IEEE_TEXT_SIZES = dict.fromkeys((*_TEXT_SIZES, "axes.labelsize", "xtick.labelsize", "ytick.labelsize"), 8)


class Look(NamedTuple):
    """What a plot's ``style`` decides, together with the user's own Matplotlib settings.

    Attributes:
        rc: The Matplotlib settings to draw with.
        width, height: The figure's size in inches, where it is fixed.
        is_compact: Whether the figure is made for a journal.
    """

    rc: dict[Any, Any]
    colours: tuple[str, ...]
    has_colour: bool
    width: float | None
    height: float | None
    is_compact: bool

    @property
    def markersize(self) -> float:
        """The size of a hollow marker in points."""
        return self.rc["lines.markersize"]

    @property
    def must_differ_in_grey(self) -> bool:
        """Whether a reader may see the figure without colour."""
        return self.is_compact or not self.has_colour


class Style(NamedTuple):
    """How one curve is drawn. The fields are keyword arguments of a line in Matplotlib, where None is the default."""

    color: str
    linestyle: str = "-"
    marker: str = ""
    markersize: float = 5.0
    markerfacecolor: str | None = None
    markeredgewidth: float | None = None
    zorder: float = 2


def look_of(spec: PlotSpec) -> Look:
    """Return the look of a plot. A setting that the user has changed stays, except for a journal's size of text."""
    is_ieee = spec.style == "ieee"
    # Asking for the backend would make Matplotlib choose one.
    names = (name for name in mpl.rcParamsDefault if name != "backend")
    changed = (name for name in names if mpl.rcParams[name] != mpl.rcParamsDefault[name])
    users: dict[str, Any] = {name: mpl.rcParams[name] for name in changed}
    rc: dict[str, Any] = (_IEEE if is_ieee else _DEFAULT) | ({} if "font.size" in users else _TEXT_SIZES)
    rc = {name: users.get(name, value) for name, value in rc.items()} | (_IEEE_TEXT_SIZES if is_ieee else {})
    # The texts are not LaTeX: it would stop at an ε or a percent sign. figure.tex is the form for LaTeX.
    rc["text.usetex"] = False
    # A user who has only listed fonts for a generic family wants that family.
    listed = [family for family in ("serif", "sans-serif") if f"font.{family}" in users]
    families = users.get("font.family") or listed[:1] or rc["font.family"]
    # Matplotlib would complain of each font that is not installed.
    installed = get_font_names()
    rc["font.family"] = [*families, *(name for name in _FALLBACK_FONTS if name in installed)]
    colours = users["axes.prop_cycle"].by_key().get("color", _COLOURS) if "axes.prop_cycle" in users else _COLOURS
    width, height = (COLUMN_INCHES, None) if is_ieee else users.get("figure.figsize", (None, None))
    return Look(
        rc=rc,
        colours=tuple(map(mpl.colors.to_hex, colours if spec.color else ["black"])),
        has_colour=spec.color,
        width=spec.width or width,
        height=spec.height or height,
        is_compact=is_ieee,
    )


def styles_of(curves: list[Curve], look: Look, has_gaps: bool = False) -> list[Style]:
    """Return each curve's Matplotlib style. With ``has_gaps``, each has a marker, which shows a point between two gaps.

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
    # Neighbours on a colour map are close, and a line has no marker to help.
    needs_dashes = len(palette) > len(look.colours) and look.has_colour and not any(line for _, line in places)
    styles = []
    for curve, (colour, variant) in zip(curves, places, strict=True):
        style = Style(palette[colour], _DASHES[variant], markersize=look.markersize)
        has_names = isinstance(curve.x[0], str)
        if curve.is_analysis:
            style = style._replace(marker="_" if len(curve.x) == 1 or has_names or has_gaps else "")
            if needs_dashes:
                style = style._replace(linestyle=_DASHES[colour % len(_DASHES)])
        else:
            style = style._replace(marker=_MARKERS[(colour + variant // 2 * 5) % len(_MARKERS)])
            if variant % 2:
                style = style._replace(markersize=look.markersize * 3 / 5.5, zorder=4)
            else:
                style = style._replace(markerfacecolor="white", zorder=3)
        if has_names or (has_lines and not curve.is_analysis):
            style = style._replace(linestyle="")
        styles.append(style)
    return _apart_in_grey(curves, styles) if look.must_differ_in_grey else styles


def _apart_in_grey(curves: list[Curve], styles: list[Style]) -> list[Style]:
    """Return the styles, changed so that any two entries of the legend differ in their line or in their marker."""
    taken: dict[tuple, tuple[str, str]] = {}
    changed = []
    for curve, style in zip(curves, styles, strict=True):
        line, marker = style.linestyle, style.marker
        if curve.is_analysis and line and not marker:
            others = [(dash, mark) for mark in _LINE_MARKERS for dash in _DASHES]
        else:
            others = list(product((line, *_DASHES) if line else [line], _MARKERS + _MORE_MARKERS))
        options = chain([(line, marker)], others, ((line, f"${number}$") for number in count(1)))
        if (entry := tuple(curve.labels.items())) not in taken:
            taken[entry] = next(one for one in options if one not in taken.values())
        changed.append(style._replace(linestyle=taken[entry][0], marker=taken[entry][1]))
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
    size = look.markersize * 6 / 5.5
    return Style(colours[colour % len(colours)], "", marker, size, markeredgewidth=0.9, zorder=5)


def line_style(index: int, look: Look) -> Style:
    """Return the style of a horizontal line: dots or dashes behind the curves, grey for the first three."""
    colour, dash = divmod(index, len(_DASHES) - 1)
    return Style(("0.4", *look.colours)[colour % (len(look.colours) + 1)], _DASHES[-1 - dash], zorder=1.8)


def _palette(size: int, look: Look) -> list[str]:
    if size <= len(look.colours) or not look.has_colour:
        return [look.colours[index % len(look.colours)] for index in range(size)]
    return [mpl.colors.to_hex(colour) for colour in mpl.colormaps["turbo"](np.linspace(0.02, 0.98, size))]
