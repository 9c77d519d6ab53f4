"""Argument checks whose messages name the argument, what came and what was expected."""

import difflib
import math
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np


def suggestion(word: str, options: Iterable[str]) -> str:
    """A sentence that offers the nearest option, or nothing."""
    nearest = difflib.get_close_matches(word, list(options), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """The option that ``value`` spells, in any letter case and with ``-`` or ``_``."""
    spelled = str(value).strip().lower().replace("_", "-")
    if not isinstance(value, str) or spelled not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}; got {value!r}.{suggestion(spelled, options)}")
    return spelled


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


def share(name: str, value: Any) -> float:
    """``value`` as a private share, which leaves power for both layers."""
    if not 0 < number(name, value) < 1:
        raise ValueError(f"{name} must be above 0 and below 1, so that both layers get power; got {value!r}.")
    return float(value)


def user_cfos(cfo: Any, num_users: int) -> np.ndarray:
    """One CFO for all users, or one for each, as a vector."""
    values = numbers("cfo", cfo)
    if values.shape not in ((), (num_users,)):
        raise ValueError(f"cfo must be one number, or a list with one for each of the {num_users} users; got {cfo!r}.")
    return np.atleast_1d(values)
