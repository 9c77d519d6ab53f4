"""Converts names and cells to forms that other programs can read."""

import math
import re
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from ..._support.values import shown
from .curves import Curve
from .outputs import write_output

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
