"""Argument checks whose messages name the argument, what came and what was expected."""

import math
from typing import Any

import numpy as np

from .spelling import choice as choice
from .values import plain_value, to_flag


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """``value`` as a finite float from ``low`` to ``high``."""
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iuf" or not np.isfinite(array) or not low <= array <= high:
        span = f" from {low:g} to {high:g}" if high < math.inf else f" of at least {low:g}" if low > -math.inf else ""
        raise ValueError(f"{name} must be a finite number{span}; got {value!r}.")
    return float(array)


def numbers(name: str, value: Any) -> np.ndarray:
    """``value`` as an array of finite floats."""
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be one or more finite real numbers; got {value!r}.")
    return array.astype(float)


def count(name: str, value: Any, low: int = 1) -> int:
    """``value`` as a whole number of at least ``low``."""
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iuf" or not np.isfinite(array) or array % 1 or array < low:
        raise ValueError(f"{name} must be a whole number of at least {low}; got {value!r}.")
    return int(array)


def flag(name: str, value: Any) -> bool:
    """``value`` as true or false. To Python, the text "False" would be true."""
    try:
        return value is not None and to_flag(plain_value(value))
    except ValueError:
        raise ValueError(f"{name} must be True or False; got {value!r}.") from None
