"""Draws a chart with Matplotlib, with lines for the analysis and markers for the simulation."""

import io
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from ..config.plot_table import INSIDE_PLACES, check_size
from .chart import Cell, Chart

_DPI = 200
_JOURNAL_DPI = 600
# By default, a journal's figure has its legend inside only if that covers at most this part of a panel.
_MOST_COVERED = 0.15


def draw(chart: Chart, new_figure: Callable[..., Figure], given: Axes | Sequence[Axes] | None = None) -> Figure:
    """Draw the chart in a new figure, or on the given axes, and return the figure."""
    if given is None:
        check_size(*_size(chart))
        # A notebook's first figure changes Matplotlib's settings, which the end of a style context would undo.
        figure = new_figure(figsize=_size(chart), layout="constrained")
    else:
        panels = _checked_axes(given, len(chart.cells))
        figure = panels[0].figure.figure
    with mpl.rc_context(chart.look.rc):
        if given is None:
            grid = figure.subplots(*chart.shape, sharex=chart.shares_x, sharey=chart.shares_y, squeeze=False)
            panels = list(grid.ravel())
        for axes, cell in zip(panels, chart.cells, strict=True):
            _draw_panel(axes, cell)
            if given is None or chart.look.is_compact:
                # The number of ticks follows from this size, and is chosen later, outside these settings.
                size = FontProperties(size=mpl.rcParams["xtick.labelsize"]).get_size_in_points()
                axes.tick_params(labelsize=size, labelfontfamily=mpl.rcParams["font.family"])
            if given is None and chart.look.is_compact and not (cell.x_is_log or cell.names):
                # Steps such as 0.0025 give numbers that run into each other in one column.
                axes.locator_params("x", steps=[1, 2, 5, 10])
        if chart.title.text:
            set_title = figure.suptitle if given is None else panels[0].set_title
            set_title(chart.title.text, parse_math=chart.title.has_math, usetex=False)
        if chart.legend:
            _place_legend(chart, panels, figure if given is None else None)
    return figure


def file_content(figure: Figure, kind: str) -> bytes:
    """Return the figure as a PNG, or as a PDF with the embedded TrueType fonts that publishers ask for."""
    usual = _JOURNAL_DPI if figure.get_figwidth() < 4 and figure.get_figheight() < 40 else _DPI
    # Cropping would change the width, and with it the size of the text on the page.
    with mpl.rc_context({"pdf.fonttype": 42, "savefig.bbox": None}):
        dpi = mpl.rcParams["savefig.dpi"]
        figure.savefig(content := io.BytesIO(), format=kind, dpi=usual if dpi == "figure" else dpi)
    return content.getvalue()


def _size(chart: Chart) -> tuple[float, float]:
    """Return the figure's width and height in inches, without a legend below it."""
    (rows, columns), look = chart.shape, chart.look
    if look.is_compact and look.width:
        return look.width, look.height or 0.4 + rows * min(2.2, 0.63 * look.width / columns + 0.2) * 0.85 ** (rows > 1)
    return look.width or 4.6 + 3.4 * (columns - 1), look.height or 3.3 + 2.0 * (rows - 1)


def _checked_axes(given: Axes | Sequence[Axes], count: int) -> list[Axes]:
    panels = list(np.ravel(np.array(given, object)))
    if len(panels) != count or not all(isinstance(axes, Axes) for axes in panels):
        raise ValueError(
            f"ax must hold one Matplotlib Axes for each panel, and this plot has {count}; got {given!r}. For a single "
            'panel, choose one column, as in y="ber".'
        )
    return panels


def _draw_panel(axes: Axes, cell: Cell) -> None:
    axes.set_yscale("log" if cell.y_is_log else "linear")
    thin = mpl.rcParams["lines.linewidth"] * 2 / 3
    for x, y, style, bars, arrows in cell.series:
        axes.plot(x, y, **style._asdict())
        if bars:
            indices, low, high = map(list, zip(*bars, strict=True))
            axes.vlines(x[indices], low, high, style.color, linewidth=thin)
        if arrows:
            places, tops = np.transpose(arrows)
            axes.errorbar(places, tops, tops / 3, uplims=True, fmt="_", color=style.color, linewidth=thin)
    if cell.y_is_log and not np.isfinite(axes.dataLim.intervaly).all():
        axes.set_ylim(1e-6, 1)
    if cell.target:
        axes.axhline(cell.target, color="0.35", linewidth=0.7, linestyle=(0, (6, 3)), zorder=1.8)
    if cell.x_is_log:
        axes.set_xscale("log")
    if cell.ylim:
        axes.set_ylim(cell.ylim)
    if cell.xlim:
        axes.set_xlim(cell.xlim)
    # The texts of a user's axes were made with other settings.
    font: dict[str, Any] = {"family": mpl.rcParams["font.family"], "math_fontfamily": mpl.rcParams["mathtext.fontset"]}
    font["usetex"] = False
    for text, setter in ((cell.xlabel, axes.set_xlabel), (cell.ylabel, axes.set_ylabel)):
        if text:
            setter(text.text, parse_math=text.has_math, size=mpl.rcParams["axes.labelsize"], **font)
    if cell.title.text:
        axes.set_title(cell.title.text, parse_math=cell.title.has_math, **font)
    if cell.names:
        names, has_math = [name.text for name in cell.names], cell.names[0].has_math
        axes.set_xticks(range(len(names)), names, parse_math=has_math, rotation=20, ha="right", **font)
    axes.grid(which="major", color=mpl.rcParams["grid.color"], linewidth=mpl.rcParams["grid.linewidth"])
    axes.grid(which="minor", color="0.92", linewidth=0.4)
    axes.set_axisbelow(True)


def _place_legend(chart: Chart, panels: list[Axes], own_figure: Figure | None) -> None:
    """Add the legend. One that is too large for its panel goes below, except in a figure of the user's."""
    place = chart.legend_place
    if own_figure is None and place == "below":
        _legend(panels[-1], chart, loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False)
    elif own_figure and (place == "below" or (place == "auto" and not chart.look.is_compact)):
        _legend_below(own_figure, chart)
    else:
        legend = _legend(panels[0], chart, loc=place if place in INSIDE_PLACES else "best")
        legend.set_in_layout(False)
        width, height = np.divide(legend.get_window_extent().size, panels[0].bbox.size)
        is_too_large = max(width, height) > 1 or (place == "auto" and width * height > _MOST_COVERED)
        if own_figure and is_too_large:
            legend.remove()
            _legend_below(own_figure, chart)


def _legend_below(figure: Figure, chart: Chart) -> None:
    """Put the legend below the panels, in as many columns as fit. Unless its size is fixed, the figure grows for it."""
    look = chart.look
    for across in range(4 if look.is_compact or len(chart.legend) > 12 else 2, 0, -1):
        legend = _legend(figure, chart, loc="outside lower center", ncols=across, frameon=False)
        if across == 1 or legend.get_window_extent().width <= figure.bbox.width:
            break
        legend.remove()
    for text in legend.get_texts():
        words = text.get_text()
        excess = text.get_window_extent().width / (0.8 * figure.bbox.width)
        # A line must not break inside a formula.
        if excess > 1 and not (text.get_parse_math() and "$" in words):
            text.set_text(textwrap.fill(words, max(1, int(len(words) / excess))))
    width, height = np.divide(legend.get_window_extent().size, figure.dpi)
    figure.set_size_inches(
        look.width or max(figure.get_figwidth(), width), look.height or figure.get_figheight() + height
    )


def _legend(holder: Axes | Figure, chart: Chart, **options: Any) -> Legend:
    handles = [Line2D([], [], **style._asdict()) for _, style in chart.legend]
    # Matplotlib would leave out an entry whose text starts with an underscore.
    legend = holder.legend(handles, ["entry"] * len(handles), **options)
    for shown, ((text, has_math), _) in zip(legend.get_texts(), chart.legend, strict=True):
        shown.set(text=text, parse_math=has_math)
    return legend
