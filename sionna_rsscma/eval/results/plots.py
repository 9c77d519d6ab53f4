"""Plots fit for a paper: a column wide, with lines for the analysis and markers for the simulation."""

import io
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._support.values import shown
from ..config.config import CASE
from ..config.plot_table import Panel, PlotSpec
from .curves import Curve

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS, _DASHES = "os^Dv<>PX*", ("-", "--", "-.", ":")
_STYLE: Any = {"font.size": 9, "font.family": "serif", "mathtext.fontset": "dejavuserif", "legend.fontsize": 8}
_MOST_LEGEND_ENTRIES = 30
_AXIS_LABELS = {
    "ebno_db": "$E_b/N_0$ (dB)",
    "cfo": "Normalized CFO ε",
    "alpha": "Message-splitting factor α",
    "power": "Private share",
    "ber": "Overall BER",
    "ber_common": "Common-layer BER",
    "ber_private": "Private-layer BER",
    "bler": "Block error rate",
    "goodput": "Goodput (bits per RE)",
    "overloading": "Overloading factor (%)",
    "private_share": "Private share",
}
_LEGEND_FORMS = {"cfo": "ε = {}", "alpha": "α = {}", "ebno_db": "{} dB", CASE: "{}", "method": "{}", "codebook": "{}"}
_RECEIVER_NAMES = {
    "sic": "practical SIC",
    "genie-sic": "correct-decision SIC",
    "soft-sic": "soft SIC",
    "joint": "joint",
}


def draw(new_figure: Callable[..., Figure], spec: PlotSpec, x: str, curves: list[Curve]) -> Figure:
    """The panels of the spec, with one legend below them."""
    rows, columns = (1, len(spec.panels)) if spec.layout == "row" else (len(spec.panels), 1)
    styles = _styles(curves)
    handles = {_label(curve): Line2D([], [], **style) for curve, style in zip(curves, styles, strict=True)}
    has_legend = 1 < len(handles) <= _MOST_LEGEND_ENTRIES
    across = 2 if max(map(len, handles), default=0) <= 34 * columns else 1
    size = (4.6 + 3.4 * (columns - 1), 3.3 + 2.0 * (rows - 1) + 0.18 * has_legend * -(-len(handles) // across))
    # A notebook's first figure changes Matplotlib's settings, which the end of a style context would undo.
    figure = new_figure(figsize=size, layout="constrained")
    with mpl.rc_context(_STYLE):
        panels = figure.subplots(rows, columns, sharex=True, squeeze=False).ravel()
        for axes, panel in zip(panels, spec.panels, strict=True):
            _draw_panel(axes, panel, curves, styles, spec.error_bars)
            if spec.xlim:
                # The margin keeps the markers at both ends whole.
                margin = 0.02 * (spec.xlim[1] - spec.xlim[0])
                axes.set_xlim(spec.xlim[0] - margin, spec.xlim[1] + margin)
            if spec.layout == "row" or axes is panels[-1]:
                axes.set_xlabel(_AXIS_LABELS.get(x, x))
            for text in axes.get_xticklabels() if curves and isinstance(curves[0].x[0], str) else ():
                text.set(parse_math=False, rotation=20, horizontalalignment="right")
        if has_legend:
            legend = figure.legend(handles.values(), handles, loc="outside lower center", ncols=across, frameon=False)
            for text in legend.get_texts():
                text.set_parse_math(False)
        if spec.title:
            figure.suptitle(spec.title, parse_math=False, fontsize=10)
    return figure


def file_content(figure: Figure, kind: str) -> bytes:
    """The figure as a PNG, or as a PDF with the embedded TrueType fonts that publishers ask for."""
    with mpl.rc_context({**_STYLE, "pdf.fonttype": 42}):
        figure.savefig(content := io.BytesIO(), format=kind, dpi=200)
    return content.getvalue()


def _label(curve: Curve) -> str:
    parts = [
        _RECEIVER_NAMES.get(value, value)
        if key == "receiver"
        else _LEGEND_FORMS.get(key, f"{key} = {{}}").format(shown(value))
        for key, value in curve.labels.items()
    ]
    return ", ".join(parts)


def _styles(curves: list[Curve]) -> list[dict[str, Any]]:
    """The last swept key sets the colour and the marker, and the others set the line."""
    colours: dict[Any, int] = {}
    variants: dict[bool, dict[Any, int]] = {False: {}, True: {}}
    has_lines = any(curve.is_analysis for curve in curves)
    styles = []
    for curve in curves:
        main = [key for key in curve.labels if key != "method"][-1:]
        colour = colours.setdefault(tuple(curve.labels[key] for key in main), len(colours))
        seen = variants[curve.is_analysis]
        variant = seen.setdefault(tuple(value for key, value in curve.labels.items() if key not in main), len(seen))
        style = {
            "color": _COLOURS[colour % len(_COLOURS)],
            "linestyle": _DASHES[variant % len(_DASHES)],
            "linewidth": 1.2,
        }
        if curve.is_analysis:
            style["marker"] = "_" if len(curve.x) == 1 else ""
        else:
            style["marker"] = _MARKERS[(colour + variant // 2 * 5) % len(_MARKERS)]
            style |= (
                {"markersize": 3, "zorder": 4}
                if variant % 2
                else {"markersize": 5.5, "markerfacecolor": "white", "zorder": 3}
            )
        if (has_lines and not curve.is_analysis) or isinstance(curve.x[0], str):
            style["linestyle"] = ""
        styles.append(style)
    return styles


def _draw_panel(axes: Axes, panel: Panel, curves: list[Curve], styles: list[dict], error_bars: bool) -> None:
    is_rate = panel.y.startswith(("ber", "bler"))
    axes.set_yscale("log" if is_rate else "linear")
    columns = [np.array([row[panel.y] for row in curve.rows], float) for curve in curves]
    if panel.y == "overloading":
        columns = [100 * column for column in columns]
        # It depends on α and the codebook alone, so it is often one curve.
        if all(np.array_equal(column, columns[0]) for column in columns):
            styles = [{"color": "black", "linewidth": 1.2}]
    for curve, values, style in zip(curves, columns, styles, strict=False):
        x = np.array(curve.x)
        axes.plot(x, np.where(values > 0, values, np.nan) if is_rate else values, **style)
        if curve.is_analysis or f"{panel.y}_high" not in curve.rows[0]:
            continue
        low, high = (np.array([row[f"{panel.y}_{end}"] for row in curve.rows]) for end in ("low", "high"))
        if error_bars:
            axes.vlines(x[values > 0], low[values > 0], high[values > 0], style["color"], linewidth=0.8)
        if np.any(none := values == 0):
            # No error was seen: an arrow points down from the upper limit.
            axes.errorbar(
                x[none], high[none], high[none] / 3, uplims=True, fmt="_", color=style["color"], linewidth=0.8
            )
    if is_rate and not np.isfinite(axes.dataLim.intervaly).all():
        axes.set_ylim(1e-6, 1)
    axes.set_ylim(panel.ylim)
    axes.set_ylabel(_AXIS_LABELS.get(panel.y, panel.y))
    axes.set_title(panel.title or "", parse_math=False, fontsize=9)
    axes.grid(which="major", color="0.8", linewidth=0.5)
    axes.grid(which="minor", color="0.92", linewidth=0.4)
    axes.set_axisbelow(True)
