"""A table of rows, and the forms that it exports to."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Iterator
from itertools import count, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._support.spelling import plain_name, shown
from ...system.settings import LEVEL_KEYS
from ..config.config import is_number
from ..config.target import as_number
from ..methods.method import BER_USER, COST_COLUMNS, USER_STEMS
from ..point import Point
from .outputs import write_output

if TYPE_CHECKING:
    import pandas

# The label of a curve that shows one user.
USER = "user"
_ITERATION_KEYS = ("num_iter", "outer_iter", "leakage_iter")
# The swept keys, with their values, that all curves of one panel share.
Facet = tuple[tuple[str, Any], ...]


class Curve(NamedTuple):
    """The rows that differ only in the key x, sorted by it. ``labels`` are the values of the other swept keys."""

    labels: dict[str, Any]
    is_analysis: bool
    x: list
    rows: list[dict[str, Any]]


def of_each_user(curve: Curve) -> list[Curve]:
    """Return a curve for each user, with the label ``user``. Its rows have that user's columns under their stems."""
    curves = []
    for user in takewhile(lambda user: f"{BER_USER}_{user}" in curve.rows[0], count()):
        own = re.compile(rf"({'|'.join(USER_STEMS)})_{user}(_low|_high|)")
        rows = [{own.sub(r"\1\2", name): row[name] for name in filter(own.fullmatch, row)} for row in curve.rows]
        if not all(math.isnan(row[BER_USER]) for row in rows):
            rows = [whole | part for whole, part in zip(curve.rows, rows, strict=True)]
            curves.append(curve._replace(labels={**curve.labels, USER: user}, rows=rows))
    return curves


def split_off(curves: list[Curve], keys: tuple[str, ...]) -> tuple[list[Facet], list[Curve]]:
    """Return each curve's values of these keys, and the curves without those labels, sorted by the first key."""
    named = [key for name in keys for key in (curves[0].labels if curves else ()) if plain_name(key) == name]
    firsts = list(dict.fromkeys(curve.labels[key] for key in named[:1] for curve in curves))
    curves = sorted(curves, key=lambda curve: [firsts.index(curve.labels[key]) for key in named[:1]])
    facets = [tuple((key, curve.labels[key]) for key in named) for curve in curves]
    labels = [{key: value for key, value in curve.labels.items() if key not in named} for curve in curves]
    return facets, [curve._replace(labels=own) for curve, own in zip(curves, labels, strict=True)]


def _keys_along(point: Point, x: str) -> tuple[str, ...]:
    """Return the keys that change along a curve. Along a cost, that is one key that sets the detector's effort."""
    if x not in COST_COLUMNS:
        return LEVEL_KEYS if x in LEVEL_KEYS else (x,)
    of_plugins = [key for key, value in point.labels if "." in key and is_number(value)]
    return tuple(key for key in (*_ITERATION_KEYS, *of_plugins) if key in dict(point.labels))[:1]


def split_curves(points: list[Point], rows: list[dict[str, Any]], x: str) -> list[Curve]:
    """Return one curve for each combination of the swept keys other than x."""
    # α is drawn where the frame really has it.
    positions = [
        point.layout.alpha if x == "alpha" else row[x] if x in row else getattr(point.settings, x)
        for point, row in zip(points, rows, strict=True)
    ]
    is_numeric = all(is_number(as_number(position)) for position in positions)
    groups: dict[tuple, list] = {}
    for point, position, row in zip(points, positions, rows, strict=True):
        labels = tuple(label for label in point.labels if label[0] not in _keys_along(point, x))
        groups.setdefault((labels, point.settings.predicts), []).append(
            (as_number(position) if is_numeric else shown(position), row)
        )
    curves = []
    for (labels, is_analysis), members in groups.items():
        members = sorted(members, key=lambda member: member[0]) if is_numeric else members
        curves.append(Curve(dict(labels), is_analysis, *map(list, zip(*members, strict=True))))
    return curves


# No variable may have the name of one of MATLAB's keywords.
_MATLAB_NAMES = {"case": "case_label"}


def csv_cell(value: object) -> str:
    """Return a value as it is written in ``results.csv``."""
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if isinstance(value, float) and math.isnan(value) else shown(value)


def matlab_names(columns: list[str]) -> list[str]:
    """Return a valid and distinct name of a MATLAB variable for each column."""
    return distinct(re.sub(r"\W", "_", _MATLAB_NAMES.get(column, column), flags=re.ASCII)[:60] for column in columns)


def word(text: str) -> str:
    """Return text that is safe as a file name and as a cell of a TeX table. Letters of any script are kept."""
    safe = re.sub(r"[^\w.+\-\u0300-\u036f\u0900-\u0eff]+", "-", text)
    return safe.encode()[:200].decode(errors="ignore")


def distinct(names: Iterable[str]) -> list[str]:
    """Return the names, with a number after any that is already taken. Some file systems ignore the letter case."""
    taken: dict[str, str] = {}
    for name in names:
        options = (f"{name}_{number}" if number > 1 else name for number in count(1))
        free = next(option for option in options if option.casefold() not in taken)
        taken[free.casefold()] = free
    return list(taken.values())


def write_tables(folder: Path, curves: list[Curve], x: str, columns: list[str]) -> list[Path]:
    """Write each curve as a table with spaces between its cells, and return the paths."""
    names = ("_".join(f"{key}-{shown(value)}" for key, value in curve.labels.items()) for curve in curves)
    paths = [folder / f"{name}.dat" for name in distinct(word(name) or "curve" for name in names)]
    positions = list(dict.fromkeys(shown(position) for curve in curves for position in curve.x))
    cells = dict(zip(positions, distinct(map(word, positions)), strict=True))
    for curve, path in zip(curves, paths, strict=True):
        lines = [[x, *columns]]
        for position, row in zip(curve.x, curve.rows, strict=True):
            lines.append([cells[shown(position)], *(shown(row[column]) for column in columns)])
        write_output(path, "".join(" ".join(line) + "\n" for line in lines).encode())
    return paths


class Rows:
    """Base class of the tables. ``table["ber"]`` gives a column as an array, and iterating gives each row as a dict."""

    columns: list[str]
    rows: list[dict[str, Any]]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise KeyError(f"There is no column {column!r}; there are {', '.join(self.columns)}.")
        values = [row[column] for row in self.rows]
        is_numeric = all(isinstance(value, int | float) for value in values)
        return np.array(values if is_numeric else [shown(value) for value in values])

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the table as a pandas data frame."""
        import pandas

        return pandas.DataFrame(self.rows, columns=self.columns)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a CSV file, in the format of a run's own CSV files."""
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerows([self.columns, *([csv_cell(row[column]) for column in self.columns] for row in self.rows)])
        write_output(Path(path).expanduser(), text.getvalue().encode())

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a MATLAB file, with one column vector for each column. Text goes in cell arrays.

        The column ``case`` is named ``case_label``, and the dot in a plugin's key becomes ``_``.
        """
        from scipy.io import savemat

        arrays = dict(zip(matlab_names(self.columns), map(self.__getitem__, self.columns), strict=True))
        variables = {name: array.astype(object if array.dtype.kind == "U" else float) for name, array in arrays.items()}
        savemat(content := io.BytesIO(), variables, oned_as="column")
        write_output(Path(path).expanduser(), content.getvalue())
