"""Names and cells that other programs can take."""

import math
import re
from collections.abc import Iterable
from itertools import count
from typing import Any

from ..._support.values import shown

# No variable may have the name of one of MATLAB's keywords.
_MATLAB_NAMES = {"case": "case_label"}


def csv_cell(value: Any) -> str:
    """A value as ``results.csv`` has it."""
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if isinstance(value, float) and math.isnan(value) else shown(value)


def matlab_names(columns: list[str]) -> list[str]:
    """A variable's name for each column."""
    return distinct(re.sub(r"\W", "_", _MATLAB_NAMES.get(column, column), flags=re.ASCII)[:60] for column in columns)


def word(text: str) -> str:
    """Text that is safe as a file name and as a TeX table's cell. Letters of any script stay."""
    safe = re.sub(r"[^\w.+\-\u0300-\u036f\u0900-\u0eff]+", "-", text)
    return safe.encode()[:200].decode(errors="ignore")


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number after any that is taken. Some file systems ignore the letter case."""
    taken: dict[str, str] = {}
    for name in names:
        options = (f"{name}_{number}" if number > 1 else name for number in count(1))
        free = next(option for option in options if option.casefold() not in taken)
        taken[free.casefold()] = free
    return list(taken.values())
