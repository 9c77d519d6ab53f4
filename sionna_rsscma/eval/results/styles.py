"""Gives each curve its own colour, marker and line."""

from collections.abc import Callable
from itertools import chain, count, product
from typing import Any, TypeAlias

import matplotlib as mpl
import numpy as np

from ..config.config import CASE
from .curves import Curve
from .looks import Look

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
