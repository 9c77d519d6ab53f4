"""The base class of the tables with its exports, and how a table's rows fall into curves."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from ..._support.spelling import Value, shown
from ...system.settings import LEVEL_KEYS
from ..config.config import is_number
from ..config.target import as_number
from ..methods.method import COST_COLUMNS, Row
from ..point import CASE, Point
from .outputs import write_output

if TYPE_CHECKING:
    import pandas

_ITERATION_KEYS = ("num_iter", "outer_iter", "leakage_iter")
Entry = tuple[Point, Row]


class Curve(NamedTuple):
    """The rows that differ only in the key x, sorted by it. ``labels`` are the values of the other swept keys."""

    labels: dict[str, Value]
    is_analysis: bool
    x: list
    rows: list[Row]


def _keys_along(point: Point, x: str) -> tuple[str, ...]:
    """Return the keys that change along a curve. Along a cost, that is one key that sets the detector's effort."""
    if x not in COST_COLUMNS:
        return LEVEL_KEYS if x in LEVEL_KEYS else (x,)
    of_plugins = [key for key, value in point.labels if "." in key and is_number(value)]
    return tuple(key for key in (*_ITERATION_KEYS, *of_plugins) if key in dict(point.labels))[:1]


def split_curves(entries: list[Entry], x: str) -> list[Curve]:
    """Return one curve for each combination of the swept keys other than x."""
    # α is drawn where the frame really has it.
    positions = [
        point.layout.alpha if x == "alpha" else row[x] if x in row else getattr(point.settings, x)
        for point, row in entries
    ]
    is_numeric = all(is_number(as_number(position)) for position in positions)
    groups: dict[tuple, list] = {}
    for (point, row), position in zip(entries, positions, strict=True):
        labels = tuple(label for label in point.labels if label[0] not in _keys_along(point, x))
        groups.setdefault((labels, point.settings.predicts), []).append(
            (as_number(position) if is_numeric else shown(position), row)
        )
    curves = []
    for (labels, is_analysis), members in groups.items():
        members = sorted(members, key=lambda member: member[0]) if is_numeric else members
        curves.append(Curve(dict(labels), is_analysis, *map(list, zip(*members, strict=True))))
    return curves


def csv_cell(value: object) -> str:
    """Return a value as it is written in ``results.csv``."""
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if isinstance(value, float) and math.isnan(value) else shown(value)


def distinct(names: Iterable[str]) -> list[str]:
    """Return the names, with a number after any that is already taken. Some file systems ignore the letter case."""
    taken: dict[str, str] = {}
    for name in names:
        options = (f"{name}_{number}" if number > 1 else name for number in count(1))
        free = next(option for option in options if option.casefold() not in taken)
        taken[free.casefold()] = free
    return list(taken.values())


class Rows:
    """Base class of the tables. ``table["ber"]`` gives a column as an array, and iterating gives each row as a dict."""

    columns: list[str]
    rows: list[Row]

    def __iter__(self) -> Iterator[Row]:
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
        import pandas  # Loading results must stay quick.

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
        # No variable may have the name of one of MATLAB's keywords.
        names = ("case_label" if column == CASE else column for column in self.columns)
        valid = distinct(re.sub(r"\W", "_", name, flags=re.ASCII)[:60] for name in names)
        arrays = {name: self[column] for name, column in zip(valid, self.columns, strict=True)}
        variables = {name: array.astype(object if array.dtype.kind == "U" else float) for name, array in arrays.items()}
        scipy.io.savemat(content := io.BytesIO(), variables, oned_as="column")
        write_output(Path(path).expanduser(), content.getvalue())
