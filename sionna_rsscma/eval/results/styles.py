"""Gives each curve its own colour, marker and line."""

from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np

from ..config.config import CASE
from .curves import Curve

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_REFERENCE_MARKERS = "x+1234"
_MARKERS = "os^Dv<>PX*"
_DASHES = ("-", "--", "-.", ":")


def styles_of(curves: list[Curve]) -> list[dict[str, Any]]:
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
    palette = _palette(1 + max((colour for colour, _ in places), default=0))
    has_lines = any(curve.is_analysis for curve in curves)
    styles = []
    for curve, (colour, variant) in zip(curves, places, strict=True):
        style = {"color": palette[colour], "linestyle": _DASHES[variant], "linewidth": 1.2}
        if curve.is_analysis:
            style["marker"] = "_" if len(curve.x) == 1 else ""
            # Neighbours on a colour map are close, and a line has no marker to help.
            if len(palette) > len(_COLOURS) and not any(variant for _, variant in places):
                style["linestyle"] = _DASHES[colour % len(_DASHES)]
        else:
            style["marker"] = _MARKERS[(colour + variant // 2 * 5) % len(_MARKERS)]
            filled = {"markersize": 3, "zorder": 4}
            hollow = {"markersize": 5.5, "markerfacecolor": "white", "zorder": 3}
            style |= filled if variant % 2 else hollow
        if (has_lines and not curve.is_analysis) or isinstance(curve.x[0], str):
            style["linestyle"] = ""
        styles.append(style)
    return styles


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


def reference_style(index: int) -> dict[str, Any]:
    """Return the style of a published curve: thin black marks without a line, which stay visible over the others."""
    marker = _REFERENCE_MARKERS[index % len(_REFERENCE_MARKERS)]
    colour = index // len(_REFERENCE_MARKERS)
    style = {"color": ("black", *_COLOURS[:6])[colour % 7], "linestyle": "", "marker": marker}
    return style | {"markersize": 6, "markeredgewidth": 0.9, "zorder": 5}


def _palette(size: int) -> list[str]:
    if size <= len(_COLOURS):
        return list(_COLOURS)
    return [mpl.colors.to_hex(colour) for colour in mpl.colormaps["turbo"](np.linspace(0.02, 0.98, size))]
