"""Finds the points of a published curve in a table."""

import csv
import math
import re
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ..._support.files import file_in
from ..._support.spelling import plain_name, shown, suggestion
from ...system.settings import LEVEL_KEYS
from .columns import is_error_rate
from .plot_table import PlotSpec, Reference
from .tables import ARRAY_FILES, Row, below_headers, matches, number_in, numbered, plain_text, read_table, width_of

_NO_VALUE = ("", "-", "nan", "na", "n/a", "#n/a", "null", "none")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|avg)\W*", re.IGNORECASE)


def with_references(
    spec: PlotSpec, folder: Path, report_problem: Callable[[str, str], None], usual_x: str | None = "ebno_db"
) -> PlotSpec:
    """Return the specification with each published curve's points, and with the column that it is drawn on.

    ``usual_x`` is the key on the x axis if the specification names none.
    """
    drawn = [panel.y for panel in spec.panels]
    references = []
    for reference in spec.reference:
        named = plain_name(reference.y) if plain_name(str(reference.y)) in drawn else None
        if reference.on not in (None, *drawn):
            report_problem("plot.reference", f"on = {reference.on!r} names no panel; the plot has {', '.join(drawn)}.")
        try:
            on = reference.on or named or drawn[0]
            x = spec.x or usual_x
            axes = {panel.x or x if x in LEVEL_KEYS else x for panel in spec.panels if panel.y == on}
            # A result folder keeps the points that it has, so that it still opens.
            points = reference.points or _points(reference, file_in(folder, reference.file), on, axes)
            references.append(reference.model_copy(update={"points": points, "on": on}))
        except (ValueError, OSError, csv.Error) as error:
            report_problem("plot.reference", f"{reference.file}: {getattr(error, 'strerror', None) or error}")
    return spec.model_copy(update={"reference": tuple(references)})


def _points(reference: Reference, path: Path, on: str, axes: set[str | None]) -> tuple[tuple[float, float], ...]:
    where = dict(reference.where)
    headers, rows = read_table(path, where)
    x_name, _, stated = ("" if reference.x is None else str(reference.x)).partition(" as ")
    names = [x_name, "" if reference.y is None else str(reference.y)]
    if is_turned := not any(sum(map(bool, cells)) > 1 for cells in headers) and _is_in_rows(rows, names, on):
        headers, rows = below_headers(numbered(zip_longest(*(cells for _, cells in rows), fillvalue="")))
    width = max(map(width_of, [*headers[-1:], *(cells for _, cells in rows)]))
    rows = [(line, cells + [""] * width) for line, cells in rows]
    # A column's title is the last cell above it that is more than a unit.
    named = {i: cell for cells in headers for i, cell in enumerate(cells) if re.match(r"(?!dB$)[^(\[]", cell)}
    titles = {i: named.get(i, "") for i in range(width) if any(cells[i] for _, cells in rows)}
    given = [_column(name, headers, width) if name else None for name in names]
    x, y = _axes(given, titles, rows, on, axes)
    level = stated.strip() or _level(titles.get(x, ""))
    if level and (wrong := next((axis for axis in axes if axis in LEVEL_KEYS and axis != level), None)):
        raise ValueError(
            f"its x, {titles.get(x)!r}, is read as {level}, but the plot's x axis is {wrong}. Draw the run against the "
            f'same quantity, with x = "{_level(level) or wrong}" in [plot] and in any [[plot.panel]]. Or, if its '
            f'authors mean {wrong}, write x = "{x_name or x + 1} as {wrong}" in [[plot.reference]].'
        )
    filters = [_column(name, headers, width) for name in where]
    labels = [next(filter(None, cells)) for _, cells in rows]
    points = {}
    for (line, cells), label in zip(rows, labels, strict=True):
        is_summary = _SUMMARY.fullmatch(label) and labels.count(label) == 1 and label not in where.values()
        if is_summary or (headers and cells[: len(headers[-1])] == headers[-1]):
            continue
        if path.suffix.lower() in ARRAY_FILES and bool(cells[x]) != bool(cells[y]):
            raise ValueError(f"{titles[x]} and {titles[y]} differ in length. Name two of one length as x and y.")
        is_wanted = all(map(matches, (cells[column] for column in filters), where.values()))
        if is_wanted and not {cells[x].lower(), cells[y].lower()} & set(_NO_VALUE):
            place = f"{'column' if is_turned else 'line'} {line}"
            points[line] = (_value(cells[x], place), _value(cells[y], place))
            if is_error_rate(on) and not 0 <= points[line][1] <= 1:
                raise ValueError(
                    f"{place} has {cells[y]} in {'row' if is_turned else 'column'} {y + 1}, but an error rate lies "
                    "between 0 and 1. Name the right one as y. Write a percentage with a % sign, and convert a "
                    "logarithm first."
                )
    if not points:
        raise ValueError(f"no row has both x and y{' and matches `where`' if filters else ''}. Check those keys.")
    return tuple(points.values())


def _axes(
    given: list[int | None], titles: dict[int, str], rows: list[Row], on: str, axes: set[str | None]
) -> tuple[int, int]:
    """Return the columns of x and y. One that is not given follows from the titles, or from the order of two."""
    free = sorted((i for i in titles if i not in given), key=lambda i: _likeness_to_y(titles[i], on, axes))
    if len(titles) > 2:
        xs = [i for i in free if {_level(titles[i]), plain_name(titles[i])} & (axes - {None})]
        ys = [i for i in free if set(on.split("_")) <= set(re.findall("[a-z]+", titles[i].lower()))]
        found = [own if index is None else [index] for index, own in zip(given, (xs, ys), strict=True)]
        # An x that repeats shows that the table holds several curves.
        is_one_curve = list(map(len, found)) == [1, 1] and len({cells[found[0][0]] for _, cells in rows}) == len(rows)
        free = [own[0] for index, own in zip(given, found, strict=True) if index is None] if is_one_curve else []
    if len(free) < given.count(None):
        listing = ", ".join(title or str(index + 1) for index, title in list(titles.items())[:30])
        raise ValueError(
            f"it has {len(titles)} columns or rows with values: {listing}. A curve needs two. Name them as x and y, "
            "by their headers or by their numbers from 1."
        )
    x, y = (free.pop(0) if index is None else index for index in given)
    return x, y


def _level(title: str) -> str | None:
    """Return ``ebno_db`` or ``snr_db`` if a column's title names one of them."""
    letters = re.sub(r"[\W_]", "", title.lower())
    return (
        "ebno_db" if re.search("ebn[o0]|perbit", letters) else "snr_db" if re.search("snr|esn[o0]", letters) else None
    )


def _likeness_to_y(title: str, on: str, axes: set[str | None]) -> int:
    """Return 1 for a title that names the panel's quantity, -1 for one that names its x axis, and else 0."""
    words = set(re.findall("[a-z]+", title.lower()))
    is_y = bool(words & {"y", "ber", "bler", "ser", "fer", "error", *on.split("_")} - {"db"})
    return is_y - bool(words & {"x", *axes} or (_level(title) and not _level(on)))


def _is_in_rows(rows: list[Row], names: list[str], on: str) -> bool:
    """Return whether a table without a header has x and y in rows. Raise `ValueError` if it can be read both ways."""
    if words := re.findall(r"^(row|column) \d+$", "\n".join(names), re.MULTILINE):
        return words[0] == "row"
    if not any(map(str.isdecimal, names)) and all(re.match(r"[^\W\d]", cells[0]) for _, cells in rows):
        return True
    width = max(width_of(cells) for _, cells in rows)
    if width < len(rows) or not all(name.isdecimal() for name in names if name):
        return False
    x, y = (int(name or usual) for name, usual in zip(names, (1, 2), strict=True))

    def is_curve(lines: np.ndarray) -> bool:
        if not (max(x, y) <= len(lines) and (all(names) or len(lines) == 2)):
            return False
        steps, is_outside = np.diff(lines[x - 1]), (lines[y - 1] < 0) | (lines[y - 1] > 1)
        return bool(all(steps > 0) or all(steps < 0)) and not (is_error_rate(on) and is_outside.any())

    values = np.array([[number_in(cell) for cell in (cells + [""] * width)[:width]] for _, cells in rows], float)
    in_rows, in_columns = is_curve(values), is_curve(values.T)
    if in_rows and in_columns:
        raise ValueError(
            f'its curve may stand in rows or in columns. Write x = "row {x}" and y = "row {y}", or x = "column {x}" '
            f'and y = "column {y}".'
        )
    return in_rows


def _value(cell: str, place: str) -> float:
    if (value := number_in(cell)) is None or not math.isfinite(value):
        raise ValueError(f"{place} has {cell!r} where a number belongs. Correct it, or empty that cell.")
    return value


def _column(name: str, headers: list[list[str]], width: int) -> int:
    """Return the index of a column that is named by its header, by a data set and a header, or by its number from 1."""
    if number := re.fullmatch(r"(?:row |column )?(-?\d+)", name):
        if not 1 <= int(number[1]) <= width:
            raise ValueError(f"columns count from 1 to {width}; got {name}.")
        return int(number[1]) - 1
    labels = [(cell, index) for cells in headers for index, cell in enumerate(cells) if cell]
    if len(headers) > 1:
        # A digitiser writes each data set's name once, over its X and its Y.
        group = ""
        for index, (above, cell) in enumerate(zip_longest(headers[-2], headers[-1], fillvalue="")):
            group = above or group
            labels.append((f"{group} {cell}", index))
    found = sorted({index for label, index in labels if plain_text(label) == plain_text(name)})
    if len(found) == 1:
        return found[0]
    known = [label for label, _ in labels]
    if found:
        raise ValueError(f"the columns {shown([index + 1 for index in found])} are all {name!r}. Give one's number.")
    listing = f"it has {', '.join(known[:30])}" if known else "it has no header, so give a number from 1"
    raise ValueError(f"no column is named {name!r}; {listing}.{suggestion(name, known)}")
