"""The values of a swept key: lists and ranges, from a config or from a flag."""

import re
from decimal import Decimal
from itertools import pairwise

from ..._support.messages import warn_user
from ..._support.spelling import to_number

MAX_POINTS = 100_000
_RANGE_KEYS = ("start", "stop", "step")


def sweep_values(value: object, takes_lists: bool = False) -> list:
    """Return the values that a list, a range table, ``"V1,V2"`` or ``"START:STOP:STEP"`` stands for.

    With ``takes_lists``, each value of the key is itself a list. The text ``"[2, 11]"`` is then one value.
    """
    if isinstance(value, dict):
        table = {key.lower(): item for key, item in value.items()}
        if sorted(table) != sorted(_RANGE_KEYS):
            raise ValueError(f"a range is {{ start = 10, stop = 40, step = 5 }}; got the keys {', '.join(value)}.")
        return _inclusive_range(*(table[key] for key in _RANGE_KEYS))
    if isinstance(value, str):
        is_one_list = takes_lists and re.fullmatch(r"\[[^\[\]]*\]", value.strip())
        return [value] if is_one_list else _from_text(value.strip())
    values = list(value) if isinstance(value, list | tuple) else [value]
    if not values:
        raise ValueError("the list is empty. Give it at least one value.")
    return values


def _from_text(text: str) -> list:
    if re.fullmatch(r"[-+\d.,eE\s]*(:[-+\d.,eE\s]*)+", text):
        if "," in text:
            raise ValueError(f"{text!r} has a decimal comma. Write {text.replace(',', '.')}.")
        if text.count(":") != 2:
            raise ValueError(f"a range is START:STOP:STEP, such as 0:40:5; got {text!r}.")
        return _inclusive_range(*text.split(":"), is_bare=True)
    if re.fullmatch(r"\[([^\[\]]|\[[^\[\]]*\])*\]", text):
        text = text[1:-1]
    # A comma inside brackets belongs to one value, such as a list of CFOs.
    values = [item.strip().strip("\"'") for item in re.split(r",(?![^\[]*\])", text) if item.strip()]
    for before, item in pairwise(values):
        if re.fullmatch(r"0\d+", item) and re.fullmatch(r"[-+]?\d+", before):
            raise ValueError(f"'{before},{item}' looks like a decimal comma. Write {before}.{item}.")
    return sweep_values(values)


def _inclusive_range(*bounds: object, is_bare: bool = False) -> list[float]:
    """Return the range with both ends.

    ``is_bare`` says that the three numbers had no names, and may be in MATLAB's order.
    """
    # In decimal, 0:0.1:0.01 ends exactly on 0.1.
    start, stop, step = (Decimal(repr(to_number(bound))) for bound in bounds)
    steps = (stop - start) / step if step else Decimal(0)
    matlab_steps = (step - start) / stop if stop else Decimal(0)
    a, b, c = (f"{float(number):g}" for number in (start, stop, step))
    fix = f" MATLAB's {a}:{b}:{c} is {a}:{c}:{b} here." if matlab_steps >= 1 else ""
    fits_matlab = matlab_steps > steps and _is_whole(matlab_steps)
    if start == stop and not (is_bare and fix):
        return [float(start)]
    if steps < 1 or (fits_matlab and not _is_whole(steps)):
        raise ValueError(f"a range is START:STOP:STEP, and steps of {c} do not lead from {a} to {b}.{fix}")
    if is_bare and fits_matlab and abs(step) > abs(stop):
        warn_user(f"The range {a}:{b}:{c} is START:STOP:STEP, and ends at {b}.{fix}")
    if steps >= MAX_POINTS:
        raise ValueError(f"the range has {float(steps + 1):,.6g} values, and a sweep may have {MAX_POINTS:,} points.")
    if _is_whole(steps):
        return [*(float(start + index * step) for index in range(round(steps))), float(stop)]
    return [float(start + index * step) for index in range(int(steps) + 1)]


def _is_whole(number: Decimal) -> bool:
    return abs(number - number.to_integral_value()) < Decimal("1e-9")
