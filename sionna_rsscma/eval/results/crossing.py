"""Where a curve of error rates crosses a level, with a confidence interval. It never extrapolates."""

import math
from typing import NamedTuple

import numpy as np

CROSSES = "crosses"
FLOOR = "error floor"
ABOVE = "stays above"
BELOW = "stays below"
NO_VALUES = "no values"
# A curve has reached its floor if it falls by less than this factor over this many dB.
_FLAT_RATIO = 1.5
FLAT_SPAN_DB = 10.0
# Above this error rate, a curve is flat because the receiver only guesses.
_GUESSING = 0.35
HIGHEST_DB = 100.0


class Samples(NamedTuple):
    """A curve's points in the order of x, with the two ends of each value's 95% confidence interval."""

    x: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Crossing(NamedTuple):
    """The first crossing of a curve.

    Attributes:
        outcome: `CROSSES`, or why the curve does not.
        x, low, high: The crossing and its 95% confidence interval. An end is infinite if the points do not bound it,
            and x is NaN if one of the two points around it has no errors.
        left: The index of the point before the crossing.
        bend: The part of the interval's half-width that allows for the curve's bend between its points.
        floor: The error floor, with that outcome.
    """

    outcome: str
    x: float = math.nan
    low: float = math.nan
    high: float = math.nan
    left: int = 0
    bend: float = 0.0
    floor: float = math.nan


def find_crossing(curve: Samples, level: float, is_in_db: bool) -> Crossing:
    """Interpolate the logarithm of the error rate linearly between the two points around the level.

    The confidence interval runs between the crossings of the points' lower and upper ends. It is widened by twice the
    distance to the crossing of a parabola through a third point. ``is_in_db`` says that x is Eb/N0 or the SNR.
    """
    if not len(curve.x):
        return Crossing(NO_VALUES)
    # A point without errors is below the level only if it had enough bits to show that.
    curve = curve._replace(value=np.where((curve.value == 0) & (curve.high > level), math.nan, curve.value))
    known = np.flatnonzero(~np.isnan(curve.value))
    above = curve.value[known] > level
    changes = np.flatnonzero(above[:-1] != above[1:])
    if not len(known) or not len(changes):
        return _without_crossing(Samples._make(part[known] for part in curve), level, is_in_db)
    curve = Samples._make(part[known] for part in curve)
    left = int(changes[0])
    x = _between(curve.x, curve.value, left, level)
    first, last = (curve.low, curve.high) if above[left] else (curve.high, curve.low)
    is_before, is_after = ((end > level) == above[left] for end in (first, last))
    earlier = np.flatnonzero(is_before[: left + 1])
    later = left + np.flatnonzero(~is_after[left + 1 :])
    low = _between(curve.x, first, earlier[-1], level, curve.x[earlier[-1]]) if len(earlier) else -math.inf
    high = _between(curve.x, last, later[0], level, curve.x[later[0] + 1]) if len(later) else math.inf
    bend = 2 * _bend(curve, left, x)
    # However the curve bends, it crosses between the nearest two points that are surely on either side.
    low = max(low - bend, curve.x[earlier[-1]]) if len(earlier) else low
    high = min(high + bend, curve.x[later[0] + 1]) if len(later) else high
    return Crossing(CROSSES, x, float(low), float(high), int(known[left]), bend)


def _between(x: np.ndarray, values: np.ndarray, left: int, level: float, at_zero: float = math.nan) -> float:
    """Return where the line from a point to the next has the level, or ``at_zero`` if one of them has no logarithm."""
    a, b = values[left : left + 2]
    if not (a and b):
        return float(at_zero)
    return float(x[left] + (x[left + 1] - x[left]) * math.log(a / level) / math.log(a / b))


def _bend(curve: Samples, left: int, x: float) -> float:
    """Return how far a parabola through the point before or after would move the crossing. It is inf without either."""
    shifts = []
    for first in (left - 1, left):
        places, values = curve.x[first : first + 3], curve.value[first : first + 3]
        if first >= 0 and len(values) == 3 and values.all():
            slopes = np.diff(np.log(values)) / np.diff(places)
            curvature = (slopes[1] - slopes[0]) / (places[2] - places[0])
            shifts.append(abs(curvature * (x - curve.x[left]) * (curve.x[left + 1] - x) / slopes[left - first]))
    return float(max(shifts, default=math.inf))


def _without_crossing(curve: Samples, level: float, is_in_db: bool) -> Crossing:
    if not len(curve.x):
        return Crossing(NO_VALUES)
    if curve.value[0] <= level:
        return Crossing(BELOW)
    last = curve.value[-1]
    earlier = curve.value[curve.x <= curve.x[-1] - FLAT_SPAN_DB]
    if not is_in_db or not len(earlier):
        return Crossing(ABOVE)
    fall = max(earlier[-1] / last, 1)
    # Each further 10 dB takes away far less than the last did, so one more such fall bounds the rest.
    will_not_cross = last < _GUESSING and curve.low[-1] / fall > level
    is_floor = fall < _FLAT_RATIO and (will_not_cross or curve.x[-1] >= HIGHEST_DB)
    return Crossing(FLOOR, floor=float(last)) if is_floor else Crossing(ABOVE)
