"""The warnings that depend on all points of a run.

They name keys that have no effect, and a frame length that changes unasked.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator

from ..._support.keys import Key
from ..point.point import Point


def unused_key_warnings(points: list[Point]) -> Iterator[str]:
    """Yield a warning for each key that is set at a point on which it has no effect."""
    reasons: dict[Key, Counter[str | None]] = defaultdict(Counter)
    for point in points:
        for key in point.settings.changed:
            reasons[key][point.why_unused(key)] += 1
    for key, found in reasons.items():
        # An effort key is meant for whichever points need it, and a plugin's key names the plugin that it is for.
        if found.pop(None, 0) and (key.effort or key.warns_if_always_unused or key.owner is None):
            continue
        if found:
            some = f" ({found.total()} of {len(points)} points)" if found.total() < len(points) else ""
            yield f"{key.name} has no effect with {'; or with '.join(map(str, found))}{some}."


def frame_length_warnings(points: list[Point]) -> Iterator[str]:
    """Yield a warning if the default frames differ in their length, where the results depend on that length."""
    unasked = [point for point in points if point.length_matters and not point.settings.num_ofdm_symbols]
    if len(lengths := {len(point.layout.data_mask) for point in unasked}) > 1:
        yield (
            f"The default frame has {min(lengths)} to {max(lengths)} OFDM symbols, as its pilots and its code need: "
            "see the column frame_symbols. To compare these points at one length, set num_ofdm_symbols."
        )
