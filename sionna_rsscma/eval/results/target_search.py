"""Chooses the points that make each curve's crossing of the target precise."""

import math
from collections.abc import Iterator

import numpy as np

from ..config.config import Config, searched_key
from ..config.target import Refinement, Target, curve_name
from ..point.settings import LEVEL_KEYS
from .crossing import ABOVE, BELOW, CROSSES, FLAT_SPAN_DB, HIGHEST_DB, Crossing, Samples, find_crossing
from .curves import Curve
from .targets import samples_of

_LOWEST_DB = -50.0
# A point whose error rate is more than the first factor from the target gets a neighbour at the second factor.
_FAR, _NEAR = 2.0, 1.35
# A new point keeps this fraction of the gap from its neighbours, so that a bent curve cannot stall the search.
_MARGIN = 0.1
_MOST_A_CURVE = 30
# The counts may take this part of the tolerance. The rest is for the bend of the curve.
_FOR_COUNTS = 0.85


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
    samples, is_in_db = samples_of(curve, target.column), key in LEVEL_KEYS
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
        yield float(samples.x[0] - FLAT_SPAN_DB / 2), None
    if up and samples.x[-1] < HIGHEST_DB:
        yield float(samples.x[-1] + FLAT_SPAN_DB), None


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
