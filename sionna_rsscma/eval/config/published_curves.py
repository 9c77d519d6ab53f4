"""Reads published curves from a table of text, an Excel workbook, or MATLAB's or NumPy's arrays."""

import csv
import math
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterator
from itertools import takewhile, zip_longest
from pathlib import Path

import numpy as np

from ..._support.files import file_in, read_text
from ..._support.spelling import plain_name, shown, suggestion
from ...codebook.files.arrays import Budget, read_variables
from ...system.settings import LEVEL_KEYS
from .columns import is_error_rate
from .plot_table import PlotSpec, Reference

_MAX_BYTES = 2**24
# A larger array in a workspace is a signal, not a curve.
_MAX_VALUES = 10_000
_MAX_CURVES = 32
_ARRAY_FILES = (".mat", ".npz", ".npy", ".fig")
_NO_VALUE = ("", "-", "nan", "na", "n/a", "#n/a", "null", "none")
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(%|db)?")
_TIMES_TEN = re.compile(r"\s*(?:[×x*·]|\\times)\s*10(?:\^|\*\*|(?=-))[{(]?([-+]?\d+)[})]?")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|avg)\W*", re.IGNORECASE)
_COMMENT = re.compile(r'\s*"?(#(?!N/A)|%|sep=)')
Row = tuple[int, list[str]]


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
    headers, rows = _table(path, where)
    x_name, _, stated = ("" if reference.x is None else str(reference.x)).partition(" as ")
    names = [x_name, "" if reference.y is None else str(reference.y)]
    if is_turned := not any(sum(map(bool, cells)) > 1 for cells in headers) and _is_in_rows(rows, names, on):
        headers, rows = _below_headers(_numbered(zip_longest(*(cells for _, cells in rows), fillvalue="")))
    width = max(map(_width, [*headers[-1:], *(cells for _, cells in rows)]))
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
        if path.suffix.lower() in _ARRAY_FILES and bool(cells[x]) != bool(cells[y]):
            raise ValueError(f"{titles[x]} and {titles[y]} differ in length. Name two of one length as x and y.")
        is_wanted = all(map(_matches, (cells[column] for column in filters), where.values()))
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
    width = max(_width(cells) for _, cells in rows)
    if width < len(rows) or not all(name.isdecimal() for name in names if name):
        return False
    x, y = (int(name or usual) for name, usual in zip(names, (1, 2), strict=True))

    def is_curve(lines: np.ndarray) -> bool:
        if not (max(x, y) <= len(lines) and (all(names) or len(lines) == 2)):
            return False
        steps, is_outside = np.diff(lines[x - 1]), (lines[y - 1] < 0) | (lines[y - 1] > 1)
        return bool(all(steps > 0) or all(steps < 0)) and not (is_error_rate(on) and is_outside.any())

    values = np.array([[_number(cell) for cell in (cells + [""] * width)[:width]] for _, cells in rows], float)
    in_rows, in_columns = is_curve(values), is_curve(values.T)
    if in_rows and in_columns:
        raise ValueError(
            f'its curve may stand in rows or in columns. Write x = "row {x}" and y = "row {y}", or x = "column {x}" '
            f'and y = "column {y}".'
        )
    return in_rows


def _table(path: Path, where: dict[str, object]) -> tuple[list[list[str]], list[Row]]:
    """Return a file's header rows and its other rows, as text. A workbook takes its ``sheet`` out of ``where``."""
    if path.suffix.lower() in _ARRAY_FILES:
        arrays = dict(_arrays(read_variables(path, Budget(advice="Save the curve in a file of its own."))))
        if len(arrays) == 1 and (only := next(iter(arrays.values()))).ndim == 2:
            return [], _numbered(iter(only))
        vectors = {name: array for name, array in arrays.items() if array.ndim == 1}
        for name, array in arrays.items():
            for lines, index in ((array, "({},:)"), (array.T, "(:,{})")) if array.ndim == 2 else ():
                vectors |= {name + index.format(k): line for k, line in enumerate(lines[:_MAX_CURVES], 1)}
        if not vectors:
            raise ValueError("it has no short vector of real numbers. Save x and y as vectors, not in a MATLAB table.")
        return [list(vectors)], _numbered(zip_longest(*vectors.values(), fillvalue=""))
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError("it is larger than 16 MiB, too large for published points.")
    if path.suffix.lower() in (".xlsx", ".xlsm") and zipfile.is_zipfile(path):
        return _below_headers(_sheet(path, where.pop("sheet", None)))
    rows, comments = _rows(_plain_numbers(read_text(path)))
    headers, rows = _below_headers(rows)
    _check_commas(rows, headers)
    # Gnuplot and AFF3CT have their header in a comment, with a cell for each column.
    first_line, first_cells = rows[0]
    return headers or [cells for line, cells in comments if line < first_line and _is_header(cells, first_cells)], rows


def _arrays(variables: dict[str, object], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Yield the real vectors and matrices by name. A struct's field is named as in MATLAB: ``result.ber``."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and 1 < value.size <= _MAX_VALUES:
            yield prefix + name, value.squeeze()


def _sheet(path: Path, name: object) -> list[Row]:
    """Return the rows of a workbook's sheet with this name, or else of its only sheet with numbers."""
    import pandas as pd  # It would slow down each config error.

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > _MAX_BYTES:
                raise ValueError("it unpacks to more than 16 MiB")
        frames = pd.read_excel(path, sheet_name=None, header=None, dtype=object, na_filter=False, engine="openpyxl")
    # The parsers of zip files and of XML raise almost any kind of error on a damaged file.
    except Exception as error:
        raise ValueError(f"the workbook cannot be read ({error}). Save the curve's sheet as a CSV.") from error
    sheets = {title: _numbered(iter(frame.to_numpy())) for title, frame in frames.items()}
    sheets = {title: rows for title, rows in sheets.items() if any(_is_data(cells) for _, cells in rows)}
    chosen = [rows for title, rows in sheets.items() if name is None or _matches(title, name)]
    if sheets and len(chosen) != 1:
        raise ValueError(f'its sheets with numbers are {", ".join(sheets)}. Name one: where = {{ sheet = "..." }}.')
    return chosen[0] if chosen else []


def _numbered(lines: Iterator[tuple[object, ...] | np.ndarray]) -> list[Row]:
    rows = ((number, [_plain_numbers(str(cell)).strip() for cell in line]) for number, line in enumerate(lines, 1))
    return [row for row in rows if any(row[1])]


def _plain_numbers(text: str) -> str:
    """Return the text with ``e`` for each ``×10^``, and with plain digits and signs."""
    text = re.sub("(?<=10)(?=[⁻⁺⁰¹²³⁴-⁹])", "^", text)
    text = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", unicodedata.normalize("NFKC", text))
    return _TIMES_TEN.sub(r"e\1", re.sub(r"(?<![\w.×*·])(?<![×x*·] )(?<!times )10\^", "1×10^", text))


def _is_data(cells: list[str]) -> bool:
    """Return whether a row holds numbers, even misspelt ones. A header may name a curve by a level such as 10 dB."""
    has_number = any(_number(cell) is not None and not cell.lower().endswith("db") for cell in cells)
    return has_number or sum(bool(re.match(r"\W*\d", cell)) for cell in cells[:2]) == 2


def _below_headers(rows: list[Row]) -> tuple[list[list[str]], list[Row]]:
    headers = [cells for _, cells in takewhile(lambda row: not _is_data(row[1]), rows)]
    if len(headers) == len(rows):
        last = f" Its last row has {shown(rows[-1][1])[:80]}." if rows else ""
        raise ValueError(f"it has no row with a number.{last} Give it a column of numbers for x and one for y.")
    return headers, rows[len(headers) :]


def _rows(text: str) -> tuple[list[Row], list[Row]]:
    """Return the rows of the table and those of its comments, split at whichever separator gives the most numbers."""
    # AFF3CT puts two bars between groups of columns, and its table in a section called [trace].
    plain = re.sub(r"\x1b\[[\d;]*m", "", text)
    if section := re.search(r"^\[trace\]\s*$", plain, re.MULTILINE):
        plain = "\n" * plain.count("\n", 0, section.end()) + plain[section.end() :]
    if re.search(r"^\s*#.*\|\|", plain, re.MULTILINE) or re.search(r"\d \|\| ", plain):
        plain = plain.replace("||", "|")
    numbered = [(number, line) for number, line in enumerate(plain.split("\n"), 1) if line.strip()]
    lines = [(number, line) for number, line in numbered if not _COMMENT.match(line)]

    def score(separator: str) -> int:
        return sum(sum(_number(cell) is not None for cell in cells) > 1 for _, cells in _split(lines, separator))

    separator = max(("\t", ";", "|", ", ", ",", " "), key=score)
    comments = [(number, line.lstrip("#% \t")) for number, line in numbered if _COMMENT.match(line)]
    # A header's names may be set apart by spaces even where the numbers have tabs.
    headers = [_split([line], " " if separator == "\t" and "\t" not in line[1] else separator) for line in comments]
    return _split(lines, separator), [row for rows in headers for row in rows]


def _split(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    # A comma with a space after it may stand between numbers that have decimal commas.
    texts = [re.sub({", ": ", +", " ": r"(?<=\S)\s+(?!\s|dB\b)"}.get(separator, "\t"), "\t", line) for _, line in lines]
    reader = csv.reader(texts, delimiter=separator if separator in ";,|" else "\t", skipinitialspace=True)
    rows = [(lines[reader.line_num - 1][0], [cell.strip() for cell in cells]) for cells in reader]
    return [row for row in rows if any(row[1])]


def _is_header(cells: list[str], first_row: list[str]) -> bool:
    has_names = any(re.search(r"[^\W\d]", cell) for cell in cells) and all(_number(cell) is None for cell in cells)
    return has_names and _width(cells) == _width(first_row)


def _check_commas(rows: list[Row], headers: list[list[str]]) -> None:
    """Raise `ValueError` for decimal commas in a comma-separated file, which would shift every column."""
    for line, cells in rows:
        is_long = headers and len(headers[-1]) > 1 and _width(cells) > max(map(len, headers))
        if is_long or any(re.fullmatch(r"0\d+([eE].*)?", cell) for cell in cells[1:]):
            raise ValueError(
                f"line {line} has more cells than it should, as when decimal commas stand between commas. Save it "
                "with decimal points, or with semicolons between the cells."
            )


def _width(cells: list[str]) -> int:
    return max(place for place, cell in enumerate(cells, 1) if cell)


def _number(cell: str) -> float | None:
    if not (match := _NUMBER.fullmatch(re.sub(r"d(?=[-+\d])", "e", cell.lstrip("'").lower()))):
        return None
    return float(match[1].replace(",", ".")) / (100 if match[2] == "%" else 1)


def _value(cell: str, place: str) -> float:
    if (value := _number(cell)) is None or not math.isfinite(value):
        raise ValueError(f"{place} has {cell!r} where a number belongs. Correct it, or empty that cell.")
    return value


def _matches(cell: str, wanted: object) -> bool:
    number = _number(cell)
    return cell.casefold() == shown(wanted).casefold() or (number is not None and number == _number(shown(wanted)))


def _plain(header: str) -> str:
    return re.sub(r"[\s_-]+", " ", _plain_numbers(header).strip().casefold())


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
    found = sorted({index for label, index in labels if _plain(label) == _plain(name)})
    if len(found) == 1:
        return found[0]
    known = [label for label, _ in labels]
    if found:
        raise ValueError(f"the columns {shown([index + 1 for index in found])} are all {name!r}. Give one's number.")
    listing = f"it has {', '.join(known[:30])}" if known else "it has no header, so give a number from 1"
    raise ValueError(f"no column is named {name!r}; {listing}.{suggestion(name, known)}")
