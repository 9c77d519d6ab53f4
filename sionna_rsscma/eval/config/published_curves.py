"""Reads published curves from a table of text: a spreadsheet's or a plot digitiser's CSV, or a simulator's output."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable
from itertools import takewhile, zip_longest
from pathlib import Path

from ..._support.files import file_in, read_text
from ..._support.spelling import plain_name, shown, suggestion
from .plot_table import PlotSpec, Reference

_MAX_BYTES = 2**24
_NO_VALUE = ("", "-", "nan", "na", "n/a", "#n/a", "null", "none")
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(%?)")
_ERROR_RATE = re.compile(r"(ber|bler|ser)(_.*)?")
_COMMENT = re.compile(r'\s*"?(#(?!N/A)|%|sep=)')
Row = tuple[int, list[str]]


def with_references(spec: PlotSpec, folder: Path, report_problem: Callable[[str, str], None]) -> PlotSpec:
    """Return the specification with each published curve's points, and with the column that it is drawn on."""
    drawn = [panel.y for panel in spec.panels]
    references = []
    for reference in spec.reference:
        named = plain_name(reference.y) if plain_name(str(reference.y)) in drawn else None
        if reference.on not in (None, *drawn):
            report_problem("plot.reference", f"on = {reference.on!r} names no panel; the plot has {', '.join(drawn)}.")
        try:
            panel = reference.on or named or drawn[0]
            # A result folder keeps the points that it has, so that it still opens.
            points = reference.points or _points(reference, folder, bool(_ERROR_RATE.fullmatch(panel)))
            references.append(reference.model_copy(update={"points": points, "on": panel}))
        except (ValueError, OSError, csv.Error) as error:
            report_problem("plot.reference", f"{reference.file}: {getattr(error, 'strerror', None) or error}")
    return spec.model_copy(update={"reference": tuple(references)})


def _points(reference: Reference, folder: Path, is_error_rate: bool) -> tuple[tuple[float, float], ...]:
    path = file_in(folder, reference.file)
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError("it is larger than 16 MiB, too large for published points.")
    rows, comments = _rows(unicodedata.normalize("NFKC", read_text(path)))
    headers = [cells for _, cells in takewhile(lambda row: all(_number(cell) is None for cell in row[1]), rows)]
    if not (rows := rows[len(headers) :]):
        raise ValueError("it has no row with a number. Save it as a CSV with a column for x and one for y.")
    _check_commas(rows, headers)
    # Gnuplot and AFF3CT have their header in a comment, with a cell for each column.
    first_line, first_cells = rows[0]
    headers = headers or [cells for line, cells in comments if line < first_line and _is_header(cells, first_cells)]
    width = max(map(_width, [*headers[-1:], *(cells for _, cells in rows)]))
    if None in (reference.x, reference.y) and width != 2:
        raise ValueError(f"it has {width} columns. Name two of them as x and y, by their headers or from 1.")
    names = (1 if reference.x is None else reference.x, 2 if reference.y is None else reference.y, *reference.where)
    x, y, *filters = (_column(name, headers, width) for name in names)
    points = {}
    for line, cells in rows:
        cells = cells + [""] * width
        if cells[: len(headers[-1]) if headers else 0] == (headers[-1] if headers else None):
            continue
        is_wanted = all(map(_matches, (cells[column] for column in filters), reference.where.values()))
        if is_wanted and not {cells[x].lower(), cells[y].lower()} & set(_NO_VALUE):
            points[line] = (_value(cells[x], line), _value(cells[y], line))
    for line, (_, value) in points.items():
        if is_error_rate and not 0 <= value <= 1:
            raise ValueError(
                f"line {line} has {value:g} in column {y + 1}, but an error rate lies between 0 and 1. Name the right "
                "column as y. Write a percentage with a % sign, and convert a logarithm first."
            )
    if not points:
        raise ValueError(f"no row has both x and y{' and matches `where`' if filters else ''}. Check those keys.")
    return tuple(points.values())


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
    texts = [re.sub({", ": ", +", " ": r"(?<=\S)\s+"}.get(separator, "\t"), "\t", line) for _, line in lines]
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
    if not (match := _NUMBER.fullmatch(cell.lstrip("'"))):
        return None
    return float(match[1].replace(",", ".")) / (100 if match[2] else 1)


def _value(cell: str, line: int) -> float:
    if (value := _number(cell)) is None or not math.isfinite(value):
        raise ValueError(f"line {line} has {cell!r} where a number belongs. Correct it, or empty that cell.")
    return value


def _matches(cell: str, wanted: object) -> bool:
    number = _number(cell)
    return cell.casefold() == shown(wanted).casefold() or (number is not None and number == _number(shown(wanted)))


def _plain(header: str) -> str:
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", header).strip().casefold())


def _column(name: int | str, headers: list[list[str]], width: int) -> int:
    """Return the index of a column that is named by its header, by a data set and a header, or by its number from 1."""
    if isinstance(name, int) or name.isdecimal():
        if not 1 <= int(name) <= width:
            raise ValueError(f"columns count from 1 to {width}; got {name}.")
        return int(name) - 1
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
