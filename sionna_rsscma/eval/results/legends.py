"""Places a figure's legend: inside a panel where it hides no curve, or else below the panels."""

import textwrap
from typing import Any
from unicodedata import east_asian_width

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from ..config.plot_table import INSIDE_PLACES
from .chart import Chart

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
