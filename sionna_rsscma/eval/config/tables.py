"""Reads a table of numbers from text, an Excel workbook, or MATLAB's or NumPy's arrays, as rows of text."""

import csv
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from itertools import takewhile, zip_longest
from pathlib import Path

import numpy as np

from ..._support.files import read_text
from ..._support.spelling import shown
from ...codebook.files.arrays import Budget, named_arrays, read_variables

_MAX_BYTES = 2**24
# A larger array in a workspace is a signal, not a curve.
_MAX_VALUES = 10_000
_MAX_CURVES = 32
ARRAY_FILES = (".mat", ".npz", ".npy", ".fig")
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(%|db)?")
_TIMES_TEN = re.compile(r"\s*(?:[×x*·]|\\times)\s*10(?:\^|\*\*|(?=-))[{(]?([-+]?\d+)[})]?")
_COMMENT = re.compile(r'\s*"?(#(?!N/A)|%|sep=)')
Row = tuple[int, list[str]]


def read_table(path: Path, where: dict[str, object]) -> tuple[list[list[str]], list[Row]]:
    """Return a file's header rows and its other rows, as text. A workbook takes its ``sheet`` out of ``where``."""
    if path.suffix.lower() in ARRAY_FILES:
        found = named_arrays(read_variables(path, Budget(advice="Save the curve in a file of its own.")))
        arrays = {name: one.squeeze() for name, one in found if one.dtype.kind in "fiu" and 1 < one.size <= _MAX_VALUES}
        if len(arrays) == 1 and (only := next(iter(arrays.values()))).ndim == 2:
            return [], numbered(iter(only))
        vectors = {name: array for name, array in arrays.items() if array.ndim == 1}
        for name, array in arrays.items():
            for lines, index in ((array, "({},:)"), (array.T, "(:,{})")) if array.ndim == 2 else ():
                vectors |= {name + index.format(k): line for k, line in enumerate(lines[:_MAX_CURVES], 1)}
        if not vectors:
            raise ValueError("it has no short vector of real numbers. Save x and y as vectors, not in a MATLAB table.")
        return [list(vectors)], numbered(zip_longest(*vectors.values(), fillvalue=""))
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError("it is larger than 16 MiB, too large for published points.")
    if path.suffix.lower() in (".xlsx", ".xlsm") and zipfile.is_zipfile(path):
        return below_headers(_sheet(path, where.pop("sheet", None)))
    rows, comments = _rows(_plain_numbers(read_text(path)))
    headers, rows = below_headers(rows)
    _check_commas(rows, headers)
    # Gnuplot and AFF3CT have their header in a comment, with a cell for each column.
    first_line, first_cells = rows[0]
    return headers or [cells for line, cells in comments if line < first_line and _is_header(cells, first_cells)], rows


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
    sheets = {title: numbered(iter(frame.to_numpy())) for title, frame in frames.items()}
    sheets = {title: rows for title, rows in sheets.items() if any(_is_data(cells) for _, cells in rows)}
    chosen = [rows for title, rows in sheets.items() if name is None or matches(title, name)]
    if sheets and len(chosen) != 1:
        raise ValueError(f'its sheets with numbers are {", ".join(sheets)}. Name one: where = {{ sheet = "..." }}.')
    return chosen[0] if chosen else []


def numbered(lines: Iterator[tuple[object, ...] | np.ndarray]) -> list[Row]:
    rows = ((number, [_plain_numbers(str(cell)).strip() for cell in line]) for number, line in enumerate(lines, 1))
    return [row for row in rows if any(row[1])]


def _plain_numbers(text: str) -> str:
    """Return the text with ``e`` for each ``×10^``, and with plain digits and signs."""
    text = re.sub("(?<=10)(?=[⁻⁺⁰¹²³⁴-⁹])", "^", text)
    text = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", unicodedata.normalize("NFKC", text))
    return _TIMES_TEN.sub(r"e\1", re.sub(r"(?<![\w.×*·])(?<![×x*·] )(?<!times )10\^", "1×10^", text))


def _is_data(cells: list[str]) -> bool:
    """Return whether a row holds numbers, even misspelt ones. A header may name a curve by a level such as 10 dB."""
    has_number = any(number_in(cell) is not None and not cell.lower().endswith("db") for cell in cells)
    return has_number or sum(bool(re.match(r"\W*\d", cell)) for cell in cells[:2]) == 2


def below_headers(rows: list[Row]) -> tuple[list[list[str]], list[Row]]:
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
        return sum(sum(number_in(cell) is not None for cell in cells) > 1 for _, cells in _split(lines, separator))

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
    has_names = any(re.search(r"[^\W\d]", cell) for cell in cells) and all(number_in(cell) is None for cell in cells)
    return has_names and width_of(cells) == width_of(first_row)


def _check_commas(rows: list[Row], headers: list[list[str]]) -> None:
    """Raise `ValueError` for decimal commas in a comma-separated file, which would shift every column."""
    for line, cells in rows:
        is_long = headers and len(headers[-1]) > 1 and width_of(cells) > max(map(len, headers))
        if is_long or any(re.fullmatch(r"0\d+([eE].*)?", cell) for cell in cells[1:]):
            raise ValueError(
                f"line {line} has more cells than it should, as when decimal commas stand between commas. Save it "
                "with decimal points, or with semicolons between the cells."
            )


def width_of(cells: list[str]) -> int:
    return max(place for place, cell in enumerate(cells, 1) if cell)


def number_in(cell: str) -> float | None:
    if not (match := _NUMBER.fullmatch(re.sub(r"d(?=[-+\d])", "e", cell.lstrip("'").lower()))):
        return None
    return float(match[1].replace(",", ".")) / (100 if match[2] == "%" else 1)


def matches(cell: str, wanted: object) -> bool:
    number = number_in(cell)
    return cell.casefold() == shown(wanted).casefold() or (number is not None and number == number_in(shown(wanted)))


def plain_text(header: str) -> str:
    return re.sub(r"[\s_-]+", " ", _plain_numbers(header).strip().casefold())
