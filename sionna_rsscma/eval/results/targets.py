"""Where a curve crosses a target: the interpolation, the table of all curves, and the search for further points."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._support.spelling import shown
from ...system.settings import LEVEL_KEYS
from ..config.config import Config, searched_key
from ..config.target import Refinement, Target, curve_name
from ..methods.method import ENDS, Row
from .rows import Curve, Rows

CROSSES = "crosses"
FLOOR = "error floor"
ABOVE = "stays above"
BELOW = "stays below"
NO_VALUES = "no values"
GAIN = "gain_db"
# A curve has reached its floor if it falls by less than this factor over this many dB.
_FLAT_RATIO = 1.5
_FLAT_SPAN_DB = 10.0
# Above this error rate, a curve is flat because the receiver only guesses.
_GUESSING = 0.35
_HIGHEST_DB = 100.0
_LOWEST_DB = -50.0
# A point whose error rate is more than the first factor from the target gets a neighbour at the second factor.
_FAR, _NEAR = 2.0, 1.35
# A new point keeps this fraction of the gap from its neighbours, so that a bent curve cannot stall the search.
_MARGIN = 0.1
_MOST_A_CURVE = 30
# The counts may take this part of the tolerance. The rest is for the bend of the curve.
_FOR_COUNTS = 0.85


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
    # A point without errors is below the level only if it had enough bits to show that.
    curve = curve._replace(value=np.where((curve.value == 0) & (curve.high > level), math.nan, curve.value))
    known = np.flatnonzero(~np.isnan(curve.value))
    curve = Samples._make(part[known] for part in curve)
    above = curve.value > level
    changes = np.flatnonzero(above[:-1] != above[1:])
    if not len(changes):
        return _without_crossing(curve, level, is_in_db)
    left = int(changes[0])
    x = _between(curve.x, curve.value, left, level)
    first, last = (curve.low, curve.high) if above[left] else (curve.high, curve.low)
    is_before, is_after = ((end > level) == above[left] for end in (first, last))
    bend = 2 * _bend(curve, left, x)
    low, high = -math.inf, math.inf
    # However the curve bends, it crosses between the nearest two points that are surely on either side.
    if len(earlier := np.flatnonzero(is_before[: left + 1])):
        bound = curve.x[earlier[-1]]
        low = max(_between(curve.x, first, earlier[-1], level, bound) - bend, bound)
    if len(later := left + np.flatnonzero(~is_after[left + 1 :])):
        bound = curve.x[later[0] + 1]
        high = min(_between(curve.x, last, later[0], level, bound) + bend, bound)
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
    earlier = curve.value[curve.x <= curve.x[-1] - _FLAT_SPAN_DB]
    if not is_in_db or not len(earlier):
        return Crossing(ABOVE)
    fall = max(earlier[-1] / last, 1)
    # Each further 10 dB takes away far less than the last did, so one more such fall bounds the rest.
    will_not_cross = last < _GUESSING and curve.low[-1] / fall > level
    is_floor = fall < _FLAT_RATIO and (will_not_cross or curve.x[-1] >= _HIGHEST_DB)
    return Crossing(FLOOR, floor=float(last)) if is_floor else Crossing(ABOVE)


def _samples_of(curve: Curve, column: str) -> Samples:
    """Return a curve's values of one error rate, without the points that lack it."""
    table = np.array([curve.x, *([row[column + end] for row in curve.rows] for end in ENDS)], float)
    return Samples._make(table[:, ~np.isnan(table).any(axis=0)])


class Crossings(Rows):
    """Where each curve crosses a target, with one row for each curve. `Results.crossing` returns it.

    Its columns are the curve's swept keys, and then:

    - x under its own name, such as ``ebno_db``, with the 95% confidence interval ``ebno_db_low`` to ``ebno_db_high``;
    - ``gain_db``, with ``_low`` and ``_high``: the dB that the curve needs less than the first. It is NaN unless x is
      Eb/N0 or the SNR;
    - ``outcome``: ``crosses``, ``error floor``, ``stays above``, ``stays below`` or ``no values``. Only the first has
      an x;
    - ``floor``: the error rate at the last point of a curve that has ended on an error floor above the target.

    Printing it gives a table.

    Example:
        >>> from sionna_rsscma.eval import run
        >>> results = run({"method": "analysis", "alpha": 1, "sweep": {"ebno_db": [10, 20]}}, progress=False)
        >>> results.crossing("ber", 1e-2)["ebno_db"].round().tolist()
        [14.0]
    """

    def __init__(self, curves: list[Curve], x: str, target: Target) -> None:
        self.x = x
        self.target = target
        self._keys = list(dict.fromkeys(key for curve in curves for key in curve.labels))
        own = [name + end for name in (x, GAIN) for end in ENDS]
        self.columns = [*self._keys, *own, "outcome", "floor"]
        self.rows = []
        self._spans = [f"from {x} = {curve.x[0]:.4g} to {curve.x[-1]:.4g}" for curve in curves]
        found = [find_crossing(_samples_of(curve, target.column), target.level, x in LEVEL_KEYS) for curve in curves]
        for curve, one in zip(curves, found, strict=True):
            gains: tuple[float, ...] = (math.nan,) * 3
            if x in LEVEL_KEYS:
                first = found[0]
                gain = first.x - one.x
                # The two curves have independent errors.
                less, more = (
                    math.hypot(first.x - first.low, one.high - one.x),
                    math.hypot(first.high - first.x, one.x - one.low),
                )
                gains = (gain,) * 3 if one is first or math.isnan(gain) else (gain, gain - less, gain + more)
            values = dict(zip(own, (one.x, one.low, one.high, *gains), strict=True))
            self.rows.append({**curve.labels, **values, "outcome": one.outcome, "floor": one.floor})

    def __repr__(self) -> str:
        x, has_gains = self.x, self.x in LEVEL_KEYS and len(self.rows) > 1
        digits = ".2f" if x in LEVEL_KEYS else ".4g"
        lines = [[*self._keys, x, "95% CI", *["gain (dB)"] * has_gains, ""]]
        for row, span in zip(self.rows, self._spans, strict=True):
            value, low, high = ("" if math.isnan(row[x + end]) else format(row[x + end], digits) for end in ENDS)
            gain = "" if math.isnan(row[GAIN]) else f"{row[GAIN]:+.2f}"
            keys = (shown(row[key]) for key in self._keys)
            lines.append([*keys, value, low and f"{low} to {high}", *[gain] * has_gains, self._remark(row, span)])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([f"Where {self.target.column} crosses {self.target.level:g}:", *table])

    def _remark(self, row: Row, span: str) -> str:
        if row["outcome"] == FLOOR:
            return f"never: its error floor is {row['floor']:.1e}"
        if row["outcome"] == CROSSES:
            return "a point beside the crossing has no errors" if math.isnan(row[self.x]) else ""
        return f"no {self.target.column} to compare" if row["outcome"] == NO_VALUES else f"{row['outcome']} it {span}"

    @property
    def imprecise(self) -> list[Row]:
        """The rows that cross, but whose confidence interval is wider than the target's tolerance."""

        def is_tight(row: Row) -> bool:
            x, low, high = (row[self.x + end] for end in ENDS)
            return not math.isnan(x) and high - low <= 2.2 * self.target.half_width(self.x, x)

        return [row for row in self.rows if row["outcome"] == CROSSES and not is_tight(row)]


def next_refinements(config: Config, curves: list[Curve]) -> list[Refinement]:
    """Return the points to add or to make more precise. The list is empty once no curve can gain from more work.

    It depends on the results alone, so a resumed run makes the choices of an unbroken one.
    """
    assert config.target is not None
    key = searched_key(config)
    found = []
    for curve in curves:
        name = curve_name(curve.labels.items(), key)
        earlier = {one.value: one for one in config.refinements if (one.curve, one.key) == (name, key)}
        point = next(point for point in config.points if curve_name(point.labels, key) == name)
        for value, rel_error in _wishes(curve, config.target, key):
            if rel_error is None and value not in (*curve.x, *earlier) and len(earlier) < _MOST_A_CURVE:
                found.append(Refinement(name, key, value, max_bits=config.target.scouting_bits(point)))
            elif rel_error and rel_error < 0.95 * ((value in earlier and earlier[value].rel_error) or 1):
                found.append(Refinement(name, key, value, rel_error))
    return found


def _wishes(curve: Curve, target: Target, key: str) -> Iterator[tuple[float, float | None]]:
    """Yield each x that needs work: with None for a new point, and else with the ``rel_error`` that it needs."""
    samples, is_in_db = _samples_of(curve, target.column), key in LEVEL_KEYS
    crossing = find_crossing(samples, target.level, is_in_db)
    if crossing.outcome != CROSSES:
        if is_in_db:
            yield from _outwards(samples, crossing.outcome == BELOW, crossing.outcome == ABOVE)
        return
    tolerance = target.half_width(key, crossing.x)
    if crossing.high - crossing.low <= 2 * tolerance and not math.isnan(crossing.x):
        return
    around = samples.x[crossing.left : crossing.left + 2]
    if nearer := sorted(set(_nearer(samples, crossing, target.level))):
        yield from ((x, None) for x in nearer)
    elif finer := list(_finer(curve, samples, crossing, target, tolerance)):
        yield from finer
    elif math.isinf(crossing.high - crossing.low):
        yield from _outwards(samples, is_in_db and math.isinf(crossing.low), is_in_db and math.isinf(crossing.high))
    elif crossing.bend > (1 - _FOR_COUNTS) * tolerance and np.ptp(around) > 3 * tolerance:
        yield _rounded(around, 0.5), None
    else:
        # By chance, the points near the crossing lie flatter than the curve does.
        tries = (list(_finer(curve, samples, crossing, target, tolerance * part)) for part in (0.7, 0.5))
        yield from next(filter(None, tries), ())


def _outwards(samples: Samples, down: bool, up: bool) -> Iterator[tuple[float, None]]:
    """Yield the next Eb/N0 or SNR beyond the ends of a curve."""
    if down and samples.x[0] > _LOWEST_DB:
        yield float(samples.x[0] - _FLAT_SPAN_DB / 2), None
    if up and samples.x[-1] < _HIGHEST_DB:
        yield float(samples.x[-1] + _FLAT_SPAN_DB), None


def _clear_points(samples: Samples, crossing: Crossing, level: float) -> tuple[int, int]:
    """Return the nearest point on each side of the crossing that has clearly left the level.

    On a side without such a point, it returns the adjacent one.
    """
    is_clear = np.abs(np.log(np.maximum(samples.value / level, 1e-300))) > math.log(_NEAR) / 2
    left, right = crossing.left, crossing.left + 1
    first = max(np.flatnonzero(is_clear[:right]), default=left)
    return int(first), int(min(right + np.flatnonzero(is_clear[right:]), default=right))


def _nearer(samples: Samples, crossing: Crossing, level: float) -> Iterator[float]:
    """Yield a place near the crossing on each side whose nearest clear point is far from the level."""
    first, last = _clear_points(samples, crossing, level)
    for pair in ([first, first + 1], [last, last - 1]):
        ends, values = samples.x[pair], samples.value[pair]
        if not values.all():
            yield _rounded(np.sort(ends), 0.5)
        elif abs((logs := np.log(values / level))[0]) > math.log(_FAR):
            fraction = (logs[0] - math.copysign(math.log(_NEAR), logs[0])) / (logs[0] - logs[1])
            yield _rounded(ends, float(np.clip(fraction, _MARGIN, 1 - _MARGIN)))


def _finer(
    curve: Curve, samples: Samples, crossing: Crossing, target: Target, tolerance: float
) -> Iterator[tuple[float, float]]:
    """Yield the points at the crossing whose confidence intervals are too wide for the tolerance."""
    near = (crossing.left, crossing.left + 1)
    # Two points close together say little about the slope, so it is taken between the clear ones.
    first, last = _clear_points(samples, crossing, target.level)
    slope = abs(math.log(samples.value[first] / samples.value[last]) / (samples.x[last] - samples.x[first]))
    needed = _FOR_COUNTS * slope * tolerance
    for place in range(first, last + 1):
        value, low, high = (part[place] for part in samples[1:])
        is_read = place in near or low <= target.level <= high
        if is_read and value and (width := (high - low) / 2 / value) > needed:
            row = curve.rows[curve.x.index(samples.x[place])]
            # Where no stop_on names the error rate, the point stops on its BER, whose interval is narrower.
            ratio = 1 if target.goal else (row["ber_high"] - row["ber_low"]) / 2 / row["ber"] / width
            yield float(samples.x[place]), float(f"{0.95 * needed * ratio:.2g}")


def _rounded(ends: np.ndarray, fraction: float) -> float:
    """Return a place between two others, with no more digits than it needs."""
    start, end = ends
    return round(float(start + fraction * (end - start)), 2 - math.floor(math.log10(3 * abs(end - start))))
