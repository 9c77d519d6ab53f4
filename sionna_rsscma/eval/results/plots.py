"""Draws a chart with Matplotlib, with lines for the analysis and markers for the simulation."""

import io
import textwrap
from collections.abc import Callable, Sequence
from typing import Any
from unicodedata import east_asian_width

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from ..._support.messages import warn_user
from ..config.plot_table import INSIDE_PLACES
from .chart import Cell, Chart, Series
from .looks import families_for

_COMPACT: dict[str, Any] = {
    "handlelength": 2.2,
    "handletextpad": 0.4,
    "labelspacing": 0.2,
    "columnspacing": 0.9,
    "borderpad": 0.3,
}
_FRAMED: dict[str, Any] = {"fancybox": False, "framealpha": 1, "edgecolor": "0.7", "borderaxespad": 0.4}
_MOST_ACROSS = 4
# About the width of a letter of a compact figure, in inches.
_LETTER = 0.058


def widest_entry(chart: Chart) -> int:
    """Return the length of the legend's longest text. Letters of East Asian scripts count twice."""
    texts = [one.text for one, _ in chart.legend]
    return max((len(text) + sum(east_asian_width(char) == "W" for char in text) for text in texts), default=0)


def _usual_across(chart: Chart) -> int:
    return max(1, min(2 if chart.num_curves <= 12 else _MOST_ACROSS, 84 * chart.shape[1] // (widest_entry(chart) + 8)))


def usual_size(chart: Chart) -> tuple[float, float]:
    """Return the figure's width and height in inches. A compact figure grows later, if its legend goes below."""
    (rows, columns), look = chart.shape, chart.look
    if look.is_compact and look.width:
        return look.width, look.height or 0.4 + rows * min(2.2, 0.63 * look.width / columns + 0.2) * 0.85 ** (rows > 1)
    width = max(4.6 + 3.4 * (columns - 1), 0.6 + 0.065 * widest_entry(chart))
    lines = -(-len(chart.legend) // _usual_across(chart)) * (chart.spec.legend in ("auto", "below"))
    return look.width or width, look.height or 3.3 + 2.0 * (rows - 1) + 0.18 * lines


def add_legend(figure: Figure, panels: list[Axes], chart: Chart, owns_figure: bool) -> None:
    """Add the legend. In a figure of the user's, it stays with the axes."""
    wanted = chart.spec.legend
    compact = _COMPACT if chart.look.is_compact else {}
    if wanted in INSIDE_PLACES:
        _legend(panels[0], chart, loc=wanted, **compact, **_FRAMED)
    elif not owns_figure and wanted == "below":
        _legend(panels[-1], chart, loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False, **compact)
    elif wanted == "inside" or not owns_figure:
        if not _fits_inside(figure, panels, chart, compact):
            _legend(panels[0], chart, loc="best", **compact, **_FRAMED)
    elif not (wanted == "auto" and compact and _fits_inside(figure, panels, chart, compact)):
        _below(figure, chart, compact)


def _legend(holder: Axes | Figure, chart: Chart, letters: int | None = None, **options: Any) -> Legend:
    handles = [Line2D([], [], **style) for _, style in chart.legend]
    # Matplotlib would leave out an entry whose text starts with an underscore.
    legend = holder.legend(handles, ["entry"] * len(handles), **options)
    for shown, ((text, has_math), _) in zip(legend.get_texts(), chart.legend, strict=True):
        shown.set(text=textwrap.fill(text, letters) if letters and not has_math else text, parse_math=has_math)
    legend.get_frame().set_linewidth(0.5)
    return legend


def _fits_inside(figure: Figure, panels: list[Axes], chart: Chart, options: dict[str, Any]) -> bool:
    """Put the legend in the first corner where it hides nothing. Return whether there is one."""
    figure.draw_without_rendering()
    for across in (1, 2):
        for axes in panels:
            for place in INSIDE_PLACES:
                legend = _legend(axes, chart, loc=place, ncols=across, **options, **_FRAMED)
                box = legend.get_window_extent()
                if axes.bbox.count_contains(box.corners()) == 4 and not _hides_data(axes, box, chart.look.markersize):
                    legend.set_in_layout(False)
                    return True
                legend.remove()
    return False


def _hides_data(axes: Axes, box: Bbox, markersize: float) -> bool:
    box = box.padded(markersize / 2 * axes.figure.dpi / 72)
    for line in axes.get_lines():
        points = line.get_transform().transform(line.get_xydata())
        points = points[np.isfinite(points).all(axis=1)]
        is_joined = line.get_linestyle() != "None" and len(points) > 1
        if box.count_contains(points) or (is_joined and Path(points).intersects_bbox(box, filled=False)):
            return True
    return False


def _below(figure: Figure, chart: Chart, options: dict[str, float]) -> None:
    place: dict[str, Any] = {"loc": "outside lower center", "frameon": False, **options}
    if chart.look.width is None:
        _legend(figure, chart, ncols=_usual_across(chart), **place)
        return
    letters = int((chart.look.width - 0.4) / _LETTER)
    for across in range(min(_MOST_ACROSS, len(chart.legend)), 0, -1):
        legend = _legend(figure, chart, letters, ncols=across, **place)
        box = legend.get_window_extent()
        if box.width <= 0.99 * figure.bbox.width or across == 1:
            break
        legend.remove()
    if chart.look.is_compact and chart.look.height is None:
        figure.set_figheight(figure.get_figheight() + box.height / figure.dpi + 0.05)


_DPI = 200
_JOURNAL_DPI = 600


def draw(chart: Chart, new_figure: Callable[..., Figure], given: Axes | Sequence[Axes] | None = None) -> Figure:
    """Draw the chart in a new figure, or on the given axes, and return the figure."""
    families, chart = _readable(chart)
    if given is None:
        # A notebook's first figure changes Matplotlib's settings, which the end of a style context would undo.
        figure = new_figure(figsize=usual_size(chart), layout="constrained")
    else:
        panels = _checked_axes(given, len(chart.cells))
        figure = panels[0].get_figure().figure  # type: ignore[union-attr]
    rc: Any = chart.look.rc | {"font.family": families}
    with mpl.rc_context(rc):
        if given is None:
            grid = figure.subplots(*chart.shape, sharex=chart.shares_x, sharey=chart.shares_y, squeeze=False)
            panels = list(grid.ravel())
        for axes, cell in zip(panels, chart.cells, strict=True):
            _draw_panel(axes, cell, chart)
            if given is None or chart.look.is_compact:
                # The number of ticks follows from this size, and is chosen later, outside these settings.
                size = FontProperties(size=mpl.rcParams["xtick.labelsize"]).get_size_in_points()
                axes.tick_params(labelsize=size, labelfontfamily=families)
        if chart.title.text:
            set_title = figure.suptitle if given is None else panels[0].set_title
            set_title(chart.title.text, parse_math=chart.title.has_math)
        if chart.legend:
            add_legend(figure, panels, chart, owns_figure=given is None)
    return figure


def _checked_axes(given: Axes | Sequence[Axes], count: int) -> list[Axes]:
    panels = list(np.ravel(np.array(given, object)))
    if len(panels) != count or not all(isinstance(axes, Axes) for axes in panels):
        raise ValueError(
            f"ax must hold one Matplotlib Axes for each panel, and this plot has {count}; got {given!r}. For a single "
            'panel, choose one column, as in y="ber".'
        )
    return panels


def _readable(chart: Chart) -> tuple[list[str], Chart]:
    """Return the fonts for the chart's texts, and the chart with each missing character replaced by its code point."""
    families, missing = families_for((one.text for one in chart.texts), chart.look.rc["font.family"])
    if not missing:
        return families, chart
    warn_user(
        f"No installed font has {''.join(sorted(missing))[:20]}, so the plot shows those characters' code points. "
        "Install one that does, such as Noto Sans CJK, and run the same command again."
    )

    def spelled(one: Any) -> Any:
        return one and one._replace(text="".join(f"<{ord(c):X}>" if c in missing else c for c in one.text))

    cells = [
        cell._replace(
            title=spelled(cell.title),
            xlabel=spelled(cell.xlabel),
            ylabel=spelled(cell.ylabel),
            names=list(map(spelled, cell.names)),
        )
        for cell in chart.cells
    ]
    legend = [(spelled(text), style) for text, style in chart.legend]
    return families, chart._replace(title=spelled(chart.title), cells=cells, legend=legend)


def file_content(figure: Figure, kind: str) -> bytes:
    """Return the figure as a PNG, or as a PDF with the embedded TrueType fonts that publishers ask for."""
    usual = _JOURNAL_DPI if figure.get_figwidth() < 4 else _DPI
    # Cropping would change the width, and with it the size of the text on the page.
    with mpl.rc_context({"pdf.fonttype": 42, "savefig.bbox": None}):
        dpi = mpl.rcParams["savefig.dpi"]
        figure.savefig(content := io.BytesIO(), format=kind, dpi=usual if dpi == "figure" else dpi)
    return content.getvalue()


def _draw_panel(axes: Axes, cell: Cell, chart: Chart) -> None:
    axes.set_yscale("log" if cell.y_is_log else "linear")
    for series in cell.series:
        _draw_series(axes, series, cell.y_is_log, chart.spec.error_bars, chart.look.linewidth * 2 / 3)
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
    font: dict[str, Any] = {"family": mpl.rcParams["font.family"], "math_fontfamily": mpl.rcParams["mathtext.fontset"]}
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


def _draw_series(axes: Axes, series: Series, is_log: bool, error_bars: bool, thin: float) -> None:
    x, y, style, low, high = series
    axes.plot(x, np.where(y > 0, y, np.nan) if is_log else y, **style)
    if low is None or high is None:
        return
    if error_bars:
        axes.vlines(x[y > 0], low[y > 0], high[y > 0], style["color"], linewidth=thin)
    if is_log and np.any(none := y == 0):
        # No error was seen: an arrow points down from the upper end of the confidence interval.
        axes.errorbar(x[none], high[none], high[none] / 3, uplims=True, fmt="_", color=style["color"], linewidth=thin)
