"""Checks of arguments. Each message names the argument, the value that it got, and what was expected."""

import math
from collections.abc import Sized

import numpy as np

from .spelling import choice as choice
from .values import plain_value, to_flag


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return ``value`` as a finite float from ``low`` to ``high``, or raise `ValueError`."""
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iuf" or not np.isfinite(array) or not low <= array <= high:
        span = ""
        if high < math.inf:
            span = f" from {low:g} to {high:g}"
        elif low > -math.inf:
            span = f" of at least {low:g}"
        raise ValueError(f"{name} must be a finite number{span}; got {value!r}.")
    return float(array)


def numbers(name: str, value: object) -> np.ndarray:
    """Return ``value`` as an array of finite floats, or raise `ValueError`."""
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be one or more finite real numbers; got {value!r}.")
    return array.astype(float)


def count(name: str, value: object, low: int = 1) -> int:
    """Return ``value`` as a whole number of at least ``low``, or raise `ValueError`."""
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iuf" or not np.isfinite(array) or array % 1 or array < low:
        raise ValueError(f"{name} must be a whole number of at least {low}; got {value!r}.")
    return int(array)


def check_one_each(name: str, values: Sized, num_users: int) -> None:
    """Raise `ValueError` unless the list has one value for each user."""
    if len(values) != num_users:
        raise ValueError(
            f"{name} must have one value for each of the codebook's {num_users} users; got {len(values)}. To try "
            "several lists in a sweep, put each in its own brackets."
        )


def flag(name: str, value: object) -> bool:
    """Return ``value`` as True or False, or raise `ValueError`.

    Python itself would take the text "False" to be true.
    """
    try:
        return value is not None and to_flag(plain_value(value))
    except ValueError:
        raise ValueError(f"{name} must be True or False; got {value!r}.") from None
