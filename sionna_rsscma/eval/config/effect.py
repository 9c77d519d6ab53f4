"""The warnings for keys that were given, and change nothing."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from ..._support.keys import Key
from ..point.point import Point


def idle_keys(points: list[Point]) -> Iterator[str]:
    """A warning for each key that has no effect on a point at which it is not the default."""
    reasons: dict[Key, Counter[str | None]] = defaultdict(Counter)
    for point in points:
        for key in point.settings.chosen:
            reasons[key][point.why_idle(key)] += 1
    for key, found in reasons.items():
        # Effort is asked of whichever points need it, and a plugin's key says by its name whom it is for.
        if found.pop(None, 0) and (key.effort or key.owner is None):
            continue
        if found:
            some = f" ({found.total()} of {len(points)} points)" * (found.total() < len(points))
            yield f"{key.name} has no effect on {'; or on '.join(map(str, found))}{some}."
