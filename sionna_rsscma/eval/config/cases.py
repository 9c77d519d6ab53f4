"""The cases of a config: their labels when a flag overrides them, and separate work where only the effort differs."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..._support.values import shown
from ..point.point import Point

Cases = dict[str, dict[str, Any]]


def overridden(cases: Cases, given: dict[str, list], usual: Callable[[str], Any]) -> tuple[Cases, list[str]]:
    """Return the cases without the keys that flags set, and a warning if that has renamed any case.

    A label describes the keys that tell the cases apart. If a flag changes one of those, the case is named by its other
    keys instead. ``usual`` gives the value of a key in a case that does not set it.
    """
    telling = [name for name in given if any(name in keys for keys in cases.values())]
    left = {label: {name: value for name, value in keys.items() if name not in given} for label, keys in cases.items()}
    stale = [
        label for label, keys in cases.items() if any(given[name] != [keys.get(name, usual(name))] for name in telling)
    ]
    kept: Cases = {}
    for label, keys in left.items():
        if label not in stale:
            kept[label] = keys
        elif all(keys != left[other] for other in left if other not in stale):
            kept[", ".join(f"{name} = {shown(value)}" for name, value in keys.items()) or "no further keys"] = keys
    warning = (
        f"A flag changes {' and '.join(telling)} in the cases {', '.join(map(repr, stale))}, so those labels no longer "
        "hold. These cases are now named by their other keys, and any that equal another are left out."
    )
    return kept, [warning] if stale else []


def with_own_effort(points: list[Point]) -> list[Point]:
    """Return the points. Those that differ only in effort keys are marked, so that each gets its own work."""
    alike = defaultdict(list)
    for point in points:
        alike[point.key].append(point)
    differing = {}
    for name, group in alike.items():
        keys = {key for point in group for key in point.settings.chosen if key.effort and not point.why_unused(key)}
        differing[name] = frozenset(key for key in keys if len({point.settings.chosen.get(key) for point in group}) > 1)
    return [replace(point, own_effort=differing[point.key]) if differing[point.key] else point for point in points]
