"""Groups the result rows into curves."""

import math
import re
from itertools import count, takewhile
from typing import Any, NamedTuple

from ..._support.spelling import plain_name
from ..._support.values import shown
from ..config.config import is_number
from ..config.target import as_number
from ..methods.simulation.keys import COST_COLUMNS
from ..methods.user_columns import BER_USER, USER_STEMS
from ..point.point import Point
from ..point.settings import LEVEL_KEYS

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
        groups.setdefault((labels, point.method.predicts), []).append(
            (as_number(position) if is_numeric else shown(position), row)
        )
    curves = []
    for (labels, is_analysis), members in groups.items():
        members = sorted(members, key=lambda member: member[0]) if is_numeric else members
        curves.append(Curve(dict(labels), is_analysis, *map(list, zip(*members, strict=True))))
    return curves
