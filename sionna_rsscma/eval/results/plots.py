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
from ..config.plot_table import Panel, PlotSpec, Reference
from ..methods.simulation.keys import COST_COLUMNS
from ..methods.user_columns import USER_STEMS
from ..point.settings import LEVEL_KEYS
from .curves import USER, Curve, Facet, of_each_user, split_off
from .fonts import families_for
from .labels import ALL_USERS, axis_label, curve_label, differ_in_efficiency, is_error_rate, keys_label
from .styles import reference_style, styles_of

_STYLE: Any = {"font.size": 9, "font.family": "serif", "mathtext.fontset": "dejavuserif", "legend.fontsize": 8}
_MOST_LEGEND_ENTRIES = 200


def draw(new_figure: Callable[..., Figure], spec: PlotSpec, x: str, curves: list[Curve]) -> Figure:
    """Draw the panels of the specification, with one legend below them."""
    efficiencies_differ = any(is_error_rate(panel.y) for panel in spec.panels) and differ_in_efficiency(curves)
    families, readable = _lettering(spec, curves)
    facets, curves = split_off(_with_users(spec, curves), spec.split)
    cells = [(facet, panel) for facet in dict.fromkeys(facets or [()]) for panel in spec.panels]
    rows, columns = _grid_shape(spec, cells)
    styles = styles_of(curves)
    # Curves that differ only in their panel have one style, and share an entry of the legend.
    entries = {tuple(curve.labels.items()): (curve, style) for curve, style in zip(curves, styles, strict=True)}
    labels = [readable(curve_label(curve, efficiencies_differ)) for curve, _ in entries.values()]
    handles = [Line2D([], [], **style) for _, style in entries.values()]
    published = _published(spec, curves)
    labels = [label or "this run" for label in labels] + [readable(_reference_label(one)) for one, _ in published]
    handles += [Line2D([], [], **style) for _, style in published]
    has_legend = len(labels) > 1 and len(entries) <= _MOST_LEGEND_ENTRIES
    if len(entries) > _MOST_LEGEND_ENTRIES:
        warn_user(
            f"The plot has {len(entries)} curves, too many for a legend. Sweep fewer keys, or choose another plot.x."
        )
    # Letters of East Asian scripts are twice as wide.
    widest = max((len(label) + sum(east_asian_width(char) == "W" for char in label) for label in labels), default=0)
    across = max(1, min(2 if len(entries) <= 12 else 4, 84 * columns // (widest + 8)))
    width = max(4.6 + 3.4 * (columns - 1), has_legend * (0.6 + 0.065 * widest))
    size = (width, 3.3 + 2.0 * (rows - 1) + 0.18 * has_legend * -(-len(labels) // across))
    # A notebook's first figure changes Matplotlib's settings, which the end of a style context would undo.
    figure = new_figure(figsize=size, layout="constrained")
    with mpl.rc_context({**_STYLE, "font.family": families}):
        # Every row has both Eb/N0 and the SNR, so a panel may show the other one. The same holds for the two costs.
        twins = next((pair for pair in (LEVEL_KEYS, COST_COLUMNS) if x in pair), ())
        along = [panel.x if panel.x in twins else x for _, panel in cells]
        is_shared = len(set(along)) == 1
        has_one_y = len(spec.panels) == 1
        panels = figure.subplots(rows, columns, sharex=is_shared, sharey=has_one_y, squeeze=False).ravel()
        for place, (axes, (facet, panel), own_x) in enumerate(zip(panels, cells, along, strict=True)):
            for reference, style in published:
                if reference.on == panel.y:
                    shown_points = [point for point in reference.points if point[1] > 0 or not is_error_rate(panel.y)]
                    axes.plot(*np.reshape(shown_points, (-1, 2)).T, **style)
            own_curves = [
                (curve if own_x == x else curve._replace(x=[row[own_x] for row in curve.rows]), style)
                for curve, style, own_facet in zip(curves, styles, facets, strict=True)
                if own_facet == facet and (curve.labels.get(USER, ALL_USERS) != ALL_USERS) == (panel.y in USER_STEMS)
            ]
            _draw_panel(axes, panel, own_curves, spec.error_bars)
            if own_x in COST_COLUMNS:
                _as_cost_axis(axes, own_x, [curve for curve, _ in own_curves])
            if has_one_y and place % columns:
                axes.set_ylabel("")
            if spec.xlim and own_x == x:
                # The margin keeps the markers at both ends whole.
                margin = 0 if x in COST_COLUMNS else 0.02 * (spec.xlim[1] - spec.xlim[0])
                axes.set_xlim(spec.xlim[0] - margin, spec.xlim[1] + margin)
            if place >= len(cells) - columns or not is_shared:
                axes.set_xlabel(axis_label(own_x))
            title = ", ".join(filter(None, (panel.title, keys_label(dict(facet)))))
            axes.set_title(readable(title), parse_math=False, fontsize=9)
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


def _as_cost_axis(axes: Axes, column: str, curves: list[Curve]) -> None:
    is_known = [cost > 0 for curve in curves for cost in curve.x]
    if any(is_known):
        axes.set_xscale("log")
    if not all(is_known):
        warn_user(
            f"The plot leaves out the points without {column}, such as those of an analysis, or of a plugin that "
            "declares no ops."
        )


def _grid_shape(spec: PlotSpec, cells: list[tuple[Facet, Panel]]) -> tuple[int, int]:
    """Return the rows and the columns. If the panels differ in several ways, the first key of ``split`` is the rows."""
    if spec.layout == "column":
        return len(cells), 1
    has_two_ways = len(cells[0][0]) + (len(spec.panels) > 1) > 1
    rows = len({facet[0] for facet, _ in cells}) if has_two_ways else 1
    # While a run is under way, some combinations may be missing.
    return (rows, len(cells) // rows) if len(cells) % rows == 0 else (1, len(cells))


def _with_users(spec: PlotSpec, curves: list[Curve]) -> list[Curve]:
    """Return the curves that the panels need: each user's, those of all users together, or both."""
    by_user = [panel.y in USER_STEMS for panel in spec.panels]
    if not any(by_user):
        return curves
    expanded = []
    for curve in curves:
        expanded += of_each_user(curve)
        if not all(by_user):
            expanded.append(curve._replace(labels={**curve.labels, USER: ALL_USERS}))
    return expanded


def _published(spec: PlotSpec, curves: list[Curve]) -> list[tuple[Reference, dict[str, Any]]]:
    """Return the published curves that have a panel, with their styles."""
    references = [one for one in spec.reference if one.on in [panel.y for panel in spec.panels]]
    if references and curves and isinstance(curves[0].x[0], str):
        warn_user("The plot leaves out [[plot.reference]], because its x axis has names, not numbers.")
        return []
    return [(reference, reference_style(index)) for index, reference in enumerate(references)]


def _reference_label(reference: Reference) -> str:
    return reference.label or PurePath(reference.file).stem


def _lettering(spec: PlotSpec, curves: list[Curve]) -> tuple[list[str], Callable[[str], str]]:
    """Return the fonts for the plot's texts, and a function that replaces each missing character by its code point."""
    texts = [
        spec.title,
        *(panel.title for panel in spec.panels),
        *map(curve_label, curves),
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


def _draw_panel(axes: Axes, panel: Panel, styled: list[tuple[Curve, dict]], error_bars: bool) -> None:
    curves = [curve for curve, _ in styled]
    styles = [style for _, style in styled]
    is_rate = is_error_rate(panel.y)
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
    if panel.ylim:
        axes.set_ylim(panel.ylim)
    axes.set_ylabel(axis_label(panel.y))
    axes.grid(which="major", color="0.8", linewidth=0.5)
    axes.grid(which="minor", color="0.92", linewidth=0.4)
    axes.set_axisbelow(True)
