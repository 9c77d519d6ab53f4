"""The warnings that depend on all points of a run.

They name keys that have no effect, and a frame length that changes unasked.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator

from ..._support.keys import Key
from ..point.point import Point
from ..point.settings import Settings


def unused_key_warnings(points: list[Point]) -> Iterator[str]:
    """Yield a warning for each key that is set at a point on which it has no effect."""
    reasons: dict[Key, Counter[str | None]] = defaultdict(Counter)
    for point in points:
        for key in point.settings.chosen:
            reasons[key][point.why_unused(key)] += 1
    for key, found in reasons.items():
        # An effort key is meant for whichever points need it, and a plugin's key names the plugin that it is for.
        if found.pop(None, 0) and (key.effort or key.warns_if_always_unused or key.owner is None):
            continue
        if found:
            some = f" ({found.total()} of {len(points)} points)" if found.total() < len(points) else ""
            yield f"{key.name} has no effect with {'; or with '.join(map(str, found))}{some}."


def frame_length_warnings(points: list[Point]) -> Iterator[str]:
    """Yield a warning if the default frame's length changes with α, where the BER depends on that length."""
    lengths = defaultdict(set)
    for point in points:
        settings = point.settings
        drifts = settings.csi == "channel-only" and (point.largest_cfo or settings.phase_noise)
        if not settings.num_ofdm_symbols and (
            settings.pilot_symbols or settings.ebno_overhead or point.code.is_coded or drifts
        ):
            others = frozenset(item for item in settings.chosen.items() if item[0] != Settings.alpha)
            lengths[others].add(len(point.layout.data_mask))
    if uneven := set().union(*(found for found in lengths.values() if len(found) > 1)):
        yield (
            f"The default frame has {min(uneven)} to {max(uneven)} OFDM symbols, depending on alpha: see the column "
            "frame_symbols. The pilots' overhead and reach, a code's length and an unknown phase's drift change with "
            "it, which confounds the sweep. Set num_ofdm_symbols, such as 14."
        )
