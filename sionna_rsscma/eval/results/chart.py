"""Decides what a figure shows: its panels, their curves and its texts. Matplotlib or pgfplots then draws that."""

import math
import re
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from ..._support.messages import warn_user
from ..._support.spelling import Value, plain_name
from ...system.settings import LEVEL_KEYS
from ..config.columns import is_error_rate, is_logarithmic
from ..config.plot_table import REQUIRED, Limits, Panel, PlotSpec, Reference
from ..config.target import Target
from ..methods.method import BER_USER, COST_COLUMNS, USER_STEMS
from .labels import ALL_USERS, USER, Text, Wording, differ_in_efficiency
from .looks import COLUMN_INCHES, Look, Style, line_style, look_of, reference_style, styles_of
from .rows import Curve

_MOST_LEGEND_ENTRIES = 200
# The swept keys, with their values, that all curves of one panel share.
_Facet = tuple[tuple[str, Value], ...]


class Series(NamedTuple):
    """One curve in one panel. A value that a logarithmic axis cannot show is NaN.

    Attributes:
        bars: The index of each point that has an error bar, with the lower and the upper end of that bar.
        arrows: The x of each point without errors, with the upper end of its confidence interval. An arrow points down
            from there.
    """

    x: np.ndarray
    y: np.ndarray
    style: Style
    bars: list[tuple[int, float, float]]
    arrows: list[tuple[float, float]]

    @property
    def heights(self) -> list[float]:
        """The values that the y axis must reach."""
        return [*self.y[np.isfinite(self.y)], *(top for *_, top in (*self.bars, *self.arrows))]


class Cell(NamedTuple):
    """One panel. ``names`` are the places of an x axis that has no numbers, and ``target`` is the height of a line."""

    title: Text
    xlabel: Text | None
    ylabel: Text | None
    xlim: Limits | None
    ylim: Limits | None
    x_is_log: bool
    y_is_log: bool
    names: list[Text]
    series: list[Series]
    target: float | None


class Chart(NamedTuple):
    """A whole figure. Its ``cells`` fill a grid of this ``shape`` row by row."""

    look: Look
    title: Text
    shape: tuple[int, int]
    cells: list[Cell]
    legend: list[tuple[Text, Style]]
    legend_place: str
    shares_x: bool
    shares_y: bool


def chart_of(spec: PlotSpec, x: str, curves: list[Curve], target: Target | None) -> Chart:
    """Return the figure that the specification makes of these curves along the key x."""
    look, wording = look_of(spec), Wording(spec)
    compares_errors = bool(spec.required_key) or any(is_error_rate(panel.y) for panel in spec.panels)
    with_efficiency = compares_errors and differ_in_efficiency(curves)
    aim = spec.target_or(target)
    facets, curves = _split_off(_with_users(spec, curves), spec.split)
    places = [(facet, panel) for facet in dict.fromkeys(facets or [()]) for panel in spec.panels]
    rows, columns = _grid_shape(spec, look, places)
    styles = styles_of(curves, look, has_gaps=bool(spec.required_key))
    published = _published(spec, curves, look)
    lines = [(line, line.on or spec.panels[0].y, line_style(index, look)) for index, line in enumerate(spec.line)]
    lines = [(line, on, style) for line, on, style in lines if any(panel.y == on for panel in spec.panels)]
    # Every row has both Eb/N0 and the SNR, so a panel may show the other one. The same holds for the two costs.
    twins = next((pair for pair in (LEVEL_KEYS, COST_COLUMNS) if x in pair), ())
    along = [panel.x if panel.x in twins else x for _, panel in places]
    shares_x, shares_y = len(set(along)) == 1, len(spec.panels) == 1
    names = list(dict.fromkeys(place for curve in curves for place in curve.x if isinstance(place, str)))
    xlim = spec.xlim or ((-0.5, len(names) - 0.5) if names else None)
    cells = []
    for number, ((facet, panel), own_x) in enumerate(zip(places, along, strict=True)):
        own = [
            (curve if own_x == x else curve._replace(x=[row[own_x] for row in curve.rows]), style)
            for curve, style, own_facet in zip(curves, styles, facets, strict=True)
            if own_facet == facet and (curve.labels.get(USER, ALL_USERS) != ALL_USERS) == (panel.y in USER_STEMS)
        ]
        series = [_reference_series(one, style) for one, style in published if one.on == panel.y]
        series += _series(panel.y, own, names, spec.error_bars)
        if panel.y == "cfo_mse":
            series += _series("cfo_crb", [(curve, _as_bound(style)) for curve, style in own], names, False)
        series += [_line_series(line.y, style, series) for line, on, style in lines if on == panel.y]
        cells.append(
            Cell(
                title=wording.title(panel.title, dict(facet)),
                xlabel=wording.axis(own_x, spec.xlabel if own_x == x else None)
                if number >= len(places) - columns or not shares_x
                else None,
                ylabel=None if shares_y and number % columns else wording.axis(panel.y, spec.ylabel, aim),
                xlim=_with_margin(xlim, 0 if x in COST_COLUMNS else 0.02) if own_x == x else None,
                ylim=panel.ylim,
                x_is_log=own_x in COST_COLUMNS and _has_costs(own_x, [curve for curve, _ in own]),
                y_is_log=is_logarithmic(panel.y),
                names=[wording.name(x, name) for name in names],
                series=series,
                target=_target_level(spec, panel, target),
            )
        )
    cells = [_with_positive_limits(cell, cells) for cell in cells]
    # Curves that differ only in their panel have one style, and share an entry of the legend.
    entries = {tuple(curve.labels.items()): (curve, style) for curve, style in zip(curves, styles, strict=True)}
    texts = wording.entries([curve for curve, _ in entries.values()], with_efficiency)
    legend = list(zip(texts, (style for _, style in entries.values()), strict=True))
    legend += [(wording.reference(reference), style) for reference, style in published]
    legend += [(Text(line.label, spec.math), style) for line, _, style in lines if line.label]
    if any(panel.y == "cfo_mse" for panel in spec.panels):
        legend.append((wording.axis("cfo_crb", None), _as_bound(Style("0.3"))))
    if len(entries) > _MOST_LEGEND_ENTRIES:
        warn_user(
            f"The plot has {len(entries)} curves, too many for a legend. Sweep fewer keys, or choose another plot.x."
        )
    is_needless = len(legend) == 1 and spec.legend == "auto" and not wording.has_renamed_an_entry
    if is_needless or spec.legend == "none" or len(entries) > _MOST_LEGEND_ENTRIES:
        legend = []
    title = wording.title(spec.title, {})
    wording.warn_of_unused_labels()
    return Chart(look, title, (rows, columns), cells, legend, spec.legend, shares_x, shares_y)


def _as_bound(style: Style) -> Style:
    return Style(style.color, ":", zorder=1.9)


def _series(column: str, styled: list[tuple[Curve, Style]], names: list[str], error_bars: bool) -> list[Series]:
    is_log = is_logarithmic(column)
    found = []
    for curve, style in styled:
        x = np.array([names.index(place) for place in curve.x] if names else curve.x, float)
        y, low, high = (
            np.array([row.get(column + end, math.nan) for row in curve.rows], float) for end in ("", "_low", "_high")
        )
        # A crossing is interpolated, so that of an analysis is uncertain too.
        is_exact = curve.is_analysis and column not in REQUIRED
        with_interval = [] if is_exact else np.flatnonzero(np.isfinite(x + y + low + high)).tolist()
        bars = [(index, low[index], high[index]) for index in with_interval if error_bars and (y[index] or not is_log)]
        arrows = [(x[index], high[index]) for index in with_interval if y[index] == 0 and is_log]
        found.append(Series(x, np.where(y > 0, y, math.nan) if is_log else y, style, bars, arrows))
    if column == "overloading":
        found = [one._replace(y=100 * one.y) for one in found]
        # It depends on α and the codebook alone, so it is often one curve.
        if all(np.array_equal(one.y, found[0].y) for one in found):
            return [one._replace(style=Style("black")) for one in found[:1]]
    return found


def _reference_series(reference: Reference, style: Style) -> Series:
    shown = np.array([point for point in reference.points if point[1] > 0 or not is_logarithmic(str(reference.on))])
    x, y = shown.reshape(-1, 2).T
    return Series(x, y, style, [], [])


def _line_series(height: float, style: Style, others: list[Series]) -> Series:
    """Return a horizontal line that is as long as the other curves together."""
    x = np.unique([place for one in others for place in one.x if np.isfinite(place)])
    return Series(x, np.full(len(x), height), style, [], [])


def _with_margin(limits: Limits | None, fraction: float) -> Limits | None:
    """Widen the limits of the x axis, which keeps the markers at both ends whole."""
    if limits is None:
        return None
    margin = fraction * (limits[1] - limits[0])
    return limits[0] - margin, limits[1] + margin


def _with_positive_limits(cell: Cell, cells: list[Cell]) -> Cell:
    """Return the panel. A logarithmic axis has no 0, so such a limit becomes the power of ten below all values."""

    def positive(limits: Limits | None, is_log: bool, values: list[float]) -> Limits | None:
        if not (limits and is_log) or min(limits) > 0:
            return limits
        top = max(limits)
        least = min((value for value in values if 0 < value < top), default=top)
        return (10 ** math.floor(math.log10(least / 1.5)), top) if top > 0 else None

    series = [one for other in cells if other.y_is_log == cell.y_is_log for one in other.series]
    return cell._replace(
        xlim=positive(cell.xlim, cell.x_is_log, [place for one in series for place in one.x]),
        ylim=positive(cell.ylim, cell.y_is_log, [height for one in series for height in one.heights]),
    )


def _target_level(spec: PlotSpec, panel: Panel, target: Target | None) -> float | None:
    if spec.required_key:
        return None
    if spec.target is None:
        return target.level if target and target.column == panel.y else None
    # The line belongs to the panels of the first one's kind: to all error rates, or to one other column.
    first = spec.panels[0].y
    level = Target.read(spec.target).level if isinstance(spec.target, dict) else spec.target
    return level or None if panel.y == first or (is_error_rate(first) and is_error_rate(panel.y)) else None


def _has_costs(column: str, curves: list[Curve]) -> bool:
    is_known = [cost > 0 for curve in curves for cost in curve.x]
    if not all(is_known):
        warn_user(
            f"The plot leaves out the points without {column}, such as those of an analysis, or of a plugin that "
            "declares no ops."
        )
    return any(is_known)


def _grid_shape(spec: PlotSpec, look: Look, cells: list[tuple[_Facet, Panel]]) -> tuple[int, int]:
    """Return the rows and the columns. If the panels differ in several ways, the first key of ``split`` is the rows."""
    is_narrow = look.is_compact and look.width and look.width < 1.5 * COLUMN_INCHES
    if spec.layout == "column" or (is_narrow and not spec.layout):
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
        expanded += _of_each_user(curve)
        if not all(by_user):
            expanded.append(curve._replace(labels={**curve.labels, USER: ALL_USERS}))
    return expanded


def _of_each_user(curve: Curve) -> list[Curve]:
    """Return a curve for each user, with the label ``user``. Its rows have that user's columns under their stems."""
    curves = []
    for user in takewhile(lambda user: f"{BER_USER}_{user}" in curve.rows[0], count()):
        own = re.compile(rf"({'|'.join(USER_STEMS)})_{user}(_low|_high|)")
        rows = [{own.sub(r"\1\2", name): row[name] for name in filter(own.fullmatch, row)} for row in curve.rows]
        if not all(math.isnan(row[BER_USER]) for row in rows):
            rows = [whole | part for whole, part in zip(curve.rows, rows, strict=True)]
            curves.append(curve._replace(labels={**curve.labels, USER: user}, rows=rows))
    return curves


def _split_off(curves: list[Curve], keys: tuple[str, ...]) -> tuple[list[_Facet], list[Curve]]:
    """Return each curve's values of these keys, and the curves without those labels, sorted by the first key."""
    named = [key for name in keys for key in (curves[0].labels if curves else ()) if plain_name(key) == name]
    firsts = list(dict.fromkeys(curve.labels[key] for key in named[:1] for curve in curves))
    curves = sorted(curves, key=lambda curve: [firsts.index(curve.labels[key]) for key in named[:1]])
    facets = [tuple((key, curve.labels[key]) for key in named) for curve in curves]
    labels = [{key: value for key, value in curve.labels.items() if key not in named} for curve in curves]
    return facets, [curve._replace(labels=own) for curve, own in zip(curves, labels, strict=True)]


def _published(spec: PlotSpec, curves: list[Curve], look: Look) -> list[tuple[Reference, Style]]:
    """Return the published curves that have a panel, with their styles."""
    references = [one for one in spec.reference if one.on in [panel.y for panel in spec.panels]]
    if references and curves and isinstance(curves[0].x[0], str):
        warn_user("The plot leaves out [[plot.reference]], because its x axis has names, not numbers.")
        return []
    return [(reference, reference_style(index, look)) for index, reference in enumerate(references)]
