"""The envelope of a sweep: at each place, the row whose chosen keys do best."""

import math
from dataclasses import replace
from typing import Any

from ..._support.user_warnings import warn_user
from ..config.columns import is_error_rate
from ..methods.simulation.keys import COST_COLUMNS
from ..point.point import Point
from ..point.settings import LEVEL_KEYS

Entry = tuple[Point, dict[str, Any]]
Labels = tuple[tuple[str, Any], ...]


def envelope(entries: list[Entry], column: str, chosen: set[str], x: str) -> list[Entry]:
    """Return the best entry for each value of the swept keys that are not ``chosen``, with only those as its labels.

    A place on the axis ``x`` counts only if every competing curve has a point there. Otherwise the envelope would jump
    to whichever curve has one, as after a search for a target, or in runs with different sweeps.
    """
    along = set(LEVEL_KEYS) if x in LEVEL_KEYS else {x}
    groups: dict[Labels, list[Entry]] = {}
    rivals: dict[Labels, set[Labels]] = {}
    for point, row in entries:
        if not math.isnan(row[column]):
            groups.setdefault(_without(point.labels, chosen), []).append((point, row))
            rivals.setdefault(_without(point.labels, chosen | along), set()).add(_without(point.labels, along))

    def is_complete(labels: Labels) -> bool:
        return {_without(point.labels, along) for point, _ in groups[labels]} == rivals[_without(labels, along)]

    places = list(filter(is_complete, groups))
    if len(places) < len(groups):
        warn_user(
            f"The envelope leaves out {len(groups) - len(places)} of {len(groups)} places, where some of the competing "
            f"curves have no point. To keep them, run all curves at the same values of {x}."
        )
    sign = 1 if is_error_rate(column) or column in (*COST_COLUMNS, "seconds") else -1

    def rank(entry: Entry) -> tuple[float, float]:
        # Of the rows without any error, the one with the most bits is known to be the best.
        return sign * entry[1][column], entry[1].get(f"{column}_high", 0)

    winners = {labels: min(groups[labels], key=rank) for labels in places}
    return [(replace(point, labels=labels), row) for labels, (point, row) in winners.items()]


def _without(labels: Labels, keys: set[str]) -> Labels:
    return tuple(label for label in labels if label[0] not in keys)
