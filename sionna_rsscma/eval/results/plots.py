"""Draws results for a paper: one column wide, with lines for the analysis and markers for the simulation."""

import io
from collections.abc import Callable
from pathlib import PurePath
from typing import Any
from unicodedata import east_asian_width

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._support.user_warnings import warn_user
from ..._support.values import shown
from ..config.config import CASE
from ..config.plot_table import Panel, PlotSpec, Reference
from .curves import Curve
from .fonts import families_for
from .styles import reference_style, styles_of

_STYLE: Any = {"font.size": 9, "font.family": "serif", "mathtext.fontset": "dejavuserif", "legend.fontsize": 8}
_MOST_LEGEND_ENTRIES = 200
_AXIS_LABELS = {
    "ebno_db": "$E_b/N_0$ (dB)",
    "snr_db": "SNR (dB)",
    "cfo": "Normalized CFO ε",
    "phase_noise": "Phase noise σ (rad/sample)",
    "cfo_spread": "CFO spread (± subcarrier spacings)",
    "csi_error": "CSI error variance",
    "alpha": "Message-splitting factor α",
    "power": "Private power fraction",
    "ber": "Overall BER",
    "ber_common": "Common-stream BER",
    "ber_private": "Private-stream BER",
    "ser": "Symbol error rate",
    "ser_common": "Common-stream SER",
    "ser_private": "Private-stream SER",
    "rate": "Achievable rate (bit/RE)",
    "rate_common": "Common rate (bit/RE)",
    "rate_private": "Private rate (bit/RE)",
    "bler": "Block error rate",
    "goodput": "Goodput (bit/RE)",
    "overloading": "Overloading factor (%)",
    "private_share": "Private power fraction",
}
_LEGEND_FORMS = {
    "cfo": "ε = {}",
    "alpha": "α = {}",
    "ebno_db": "{} dB",
    "snr_db": "SNR {} dB",
    "phase_noise": "σ = {}",
    CASE: "{}",
    "method": "{}",
    "codebook": "{}",
}
_RECEIVER_NAMES = {
    "sic": "practical SIC",
    "genie-sic": "correct-decision SIC",
    "soft-sic": "soft SIC",
    "joint": "joint",
}


def draw(new_figure: Callable[..., Figure], spec: PlotSpec, x: str, curves: list[Curve]) -> Figure:
    """Draw the panels of the specification, with one legend below them."""
    rows, columns = (1, len(spec.panels)) if spec.layout == "row" else (len(spec.panels), 1)
    styles = styles_of(curves)
    families, readable = _lettering(spec, curves)
    labels = [readable(_label(curve)) for curve in curves]
    handles = [Line2D([], [], **style) for style in styles]
    published = _published(spec, curves)
    labels = [label or "this run" for label in labels] + [readable(_reference_label(one)) for one, _ in published]
    handles += [Line2D([], [], **style) for _, style in published]
    has_legend = len(labels) > 1 and len(curves) <= _MOST_LEGEND_ENTRIES
    if len(curves) > _MOST_LEGEND_ENTRIES:
        warn_user(
            f"The plot has {len(curves)} curves, too many for a legend. Sweep fewer keys, or choose another plot.x."
        )
    # Letters of East Asian scripts are twice as wide.
    widest = max((len(label) + sum(east_asian_width(char) == "W" for char in label) for label in labels), default=0)
    across = max(1, min(2 if len(curves) <= 12 else 4, 84 * columns // (widest + 8)))
    width = max(4.6 + 3.4 * (columns - 1), has_legend * (0.6 + 0.065 * widest))
    size = (width, 3.3 + 2.0 * (rows - 1) + 0.18 * has_legend * -(-len(labels) // across))
    # A notebook's first figure changes Matplotlib's settings, which the end of a style context would undo.
    figure = new_figure(figsize=size, layout="constrained")
    with mpl.rc_context({**_STYLE, "font.family": families}):
        panels = figure.subplots(rows, columns, sharex=True, squeeze=False).ravel()
        for axes, panel in zip(panels, spec.panels, strict=True):
            for reference, style in published:
                if reference.on == panel.y:
                    shown_points = [point for point in reference.points if point[1] > 0 or not _is_error_rate(panel.y)]
                    axes.plot(*np.reshape(shown_points, (-1, 2)).T, **style)
            _draw_panel(axes, panel, curves, styles, spec.error_bars)
            if spec.xlim:
                # The margin keeps the markers at both ends whole.
                margin = 0.02 * (spec.xlim[1] - spec.xlim[0])
                axes.set_xlim(spec.xlim[0] - margin, spec.xlim[1] + margin)
            if spec.layout == "row" or axes is panels[-1]:
                axes.set_xlabel(_AXIS_LABELS.get(x, x))
            axes.set_title(readable(panel.title or ""), parse_math=False, fontsize=9)
            if curves and isinstance(curves[0].x[0], str):
                names = [readable(text.get_text()) for text in axes.get_xticklabels()]
                axes.set_xticks(axes.get_xticks(), names, parse_math=False, rotation=20, ha="right", family=families)
        if has_legend:
            legend = figure.legend(handles, labels, loc="outside lower center", ncols=across, frameon=False)
            for text in legend.get_texts():
                text.set_parse_math(False)
        if spec.title:
            figure.suptitle(readable(spec.title), parse_math=False, fontsize=10)
    return figure


def _published(spec: PlotSpec, curves: list[Curve]) -> list[tuple[Reference, dict[str, Any]]]:
    """Return the published curves that have a panel, with their styles."""
    references = [one for one in spec.reference if one.on in [panel.y for panel in spec.panels]]
    if references and curves and isinstance(curves[0].x[0], str):
        warn_user("The plot leaves out [[plot.reference]], because its x axis has names, not numbers.")
        return []
    return [(reference, reference_style(index)) for index, reference in enumerate(references)]


def _reference_label(reference: Reference) -> str:
    return reference.label or PurePath(reference.file).stem


def _is_error_rate(column: str) -> bool:
    return column.startswith(("ber", "bler", "ser"))


def _lettering(spec: PlotSpec, curves: list[Curve]) -> tuple[list[str], Callable[[str], str]]:
    """Return the fonts for the plot's texts, and a function that replaces each missing character by its code point."""
    texts = [
        spec.title,
        *(panel.title for panel in spec.panels),
        *map(_label, curves),
        *map(_reference_label, spec.reference),
    ]
    families, missing = families_for(
        filter(None, [*texts, *(x for curve in curves for x in curve.x if isinstance(x, str))])
    )
    if missing:
        warn_user(
            f"No installed font has {''.join(sorted(missing))[:20]}, so the plot shows those characters' code points. "
            "Install one that does, such as Noto Sans CJK, and run the same command again."
        )
    return families, lambda text: "".join(f"<{ord(char):X}>" if char in missing else char for char in text)


def file_content(figure: Figure, kind: str) -> bytes:
    """Return the figure as a PNG, or as a PDF with the embedded TrueType fonts that publishers ask for."""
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


def _draw_panel(axes: Axes, panel: Panel, curves: list[Curve], styles: list[dict], error_bars: bool) -> None:
    is_rate = _is_error_rate(panel.y)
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
        if is_rate and np.any(none := values == 0):
            # No error was seen: an arrow points down from the upper end of the confidence interval.
            axes.errorbar(
                x[none], high[none], high[none] / 3, uplims=True, fmt="_", color=style["color"], linewidth=0.8
            )
    if is_rate and not np.isfinite(axes.dataLim.intervaly).all():
        axes.set_ylim(1e-6, 1)
    axes.set_ylim(panel.ylim)
    axes.set_ylabel(_AXIS_LABELS.get(panel.y, panel.y))
    axes.grid(which="major", color="0.8", linewidth=0.5)
    axes.grid(which="minor", color="0.92", linewidth=0.4)
    axes.set_axisbelow(True)
