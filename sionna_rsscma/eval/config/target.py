"""A config's ``target``: the error rate whose crossing a run looks for, and the points that the search has added."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..._support.spelling import Value, plain_name, plain_value, shown, suggestion, to_number
from ...system.settings import CODEBOOK_KEYS, LEVEL_KEYS
from ..methods.simulation.batches import GOAL_COLUMNS
from ..point import Point
from .columns import error_rate_columns

TARGET = "target"
_TOLERANCE = "tolerance"
_TOLERANCE_DB = 0.1
_RELATIVE_TOLERANCE = 0.02
# A point that only shows on which side of the target it lies stops at the bits that hold this many errors there.
_SCOUTING_ERRORS = 1000
# A frame rounds these keys, so a value between two others may give neither a new nor a valid point.
_ROUNDED_KEYS = ("alpha", "spectral_efficiency", "coderate", *CODEBOOK_KEYS)


class Target(NamedTuple):
    """A ``level`` of the error rate ``column``.

    Its crossing is wanted to ± ``tolerance``, in the unit of the x axis. The default is 0.1 dB for Eb/N0 and the SNR,
    and 2% of the crossing for any other key.

    Example:
        >>> Target.read({"ber": "1e-3"})
        Target(column='ber', level=0.001, tolerance=None)
    """

    column: str
    level: float
    tolerance: float | None = None

    @classmethod
    def read(cls, table: object) -> "Target":
        """Return the target of a table such as ``{ ber = 1e-3 }``, or raise `ValueError`."""
        given = {plain_name(name): value for name, value in table.items()} if isinstance(table, Mapping) else {}
        tolerance = to_number(plain_value(given.pop(_TOLERANCE))) if _TOLERANCE in given else None
        if len(given) != 1:
            raise ValueError("it must name one error rate, as in target = { ber = 1e-3 } or --target ber=1e-3.")
        if tolerance is not None and tolerance <= 0:
            raise ValueError(f"its tolerance must be above 0; got {shown(tolerance)}.")
        [(column, level)] = given.items()
        if not 0 < (level := to_number(plain_value(level))) < 1:
            raise ValueError(f"an error rate lies above 0 and below 1, such as 1e-3; got {shown(level)}.")
        return cls(column, level, tolerance)

    def to_table(self) -> dict[str, float]:
        """Return the table that `read` takes."""
        return {self.column: self.level} | ({_TOLERANCE: self.tolerance} if self.tolerance else {})

    @property
    def goal(self) -> str | None:
        """The value of ``stop_on`` that makes this error rate precise, if there is one."""
        return next((name for name, column in GOAL_COLUMNS.items() if column == self.column), None)

    def half_width(self, key: str, x: float) -> float:
        """Return the half-width that the confidence interval must reach, for a crossing at ``key = x``."""
        return self.tolerance or (_TOLERANCE_DB if key in LEVEL_KEYS else _RELATIVE_TOLERANCE * abs(x))

    def scouting_bits(self, point: Point) -> int:
        """Return the bits after which a point has shown on which side of the target it lies."""
        # A stream or a user has only a part of the bits, and a block has many.
        trials = {"ber": point.frame_bits[0], "bler": (point.message_bits > 0).sum()}.get(self.column)
        trials = trials or (1 if self.column.startswith("bler") else point.message_bits[point.message_bits > 0].min())
        return math.ceil(_SCOUTING_ERRORS / self.level * point.frame_bits[0] / trials)

    def check_column(self, points: list[Point]) -> None:
        """Raise `ValueError` unless these points measure the error rate."""
        if self.column not in (columns := error_rate_columns(points)):
            how = {"bler": " A BLER needs a coderate below 1.", "ser": ' An SER needs measures = ["ser"].'}
            hint = how.get(self.column) or suggestion(self.column, columns)
            raise ValueError(f"this run has no error rate {self.column!r}; it has {', '.join(columns)}.{hint}")


def check_searchable(key: str, sweep: Mapping[str, list]) -> None:
    """Raise `ValueError` unless a search can add points between the swept values of this key."""
    if key not in sweep:
        raise ValueError(
            "the search needs a swept key to move along. Sweep ebno_db for the Eb/N0 that a curve needs, or cfo for "
            "the largest CFO that it bears."
        )
    values = list(map(as_number, sweep[key]))
    if key in _ROUNDED_KEYS or not all(isinstance(value, float) for value in values):
        raise ValueError(
            f"the search cannot add points between the values of {key}, the plot's x. Choose another plot.x, or "
            "interpolate between the points with results.crossing."
        )
    if len(values) < 2 and key not in LEVEL_KEYS:
        raise ValueError(f"the search needs two values of {key}, one on each side of the crossing. Widen the sweep.")


def as_number(value: Value) -> Value:
    """Return a list of equal numbers, such as the same CFO for each user, as that number. Other values stay."""
    return value[0] if isinstance(value, tuple) and len(set(value)) == 1 else value


@dataclass(frozen=True)
class Refinement:
    """A point that a search has added to a curve, or whose effort it has changed.

    Attributes:
        curve: The values of the other swept keys, as `curve_name` gives them.
        key, value: The place on the curve.
        rel_error, max_bits: These replace the config's values where they are lower.
    """

    curve: str
    key: str
    value: float
    rel_error: float | None = None
    max_bits: int | None = None


def curve_name(labels: Iterable[tuple[str, Value]], key: str) -> str:
    """Return the name of the curve along ``key`` that a point with these labels lies on."""
    return ", ".join(sorted(f"{name} = {shown(value)}" for name, value in labels if name != key))


def refined_points(points: list[Point], refinements: Iterable[Refinement]) -> list[Point]:
    """Return a sweep's points with the refinements of its curves.

    An added point follows the one before it on its curve.
    """
    wanted: dict[tuple[str, str], dict[float, Refinement]] = {}
    for one in refinements:
        wanted.setdefault((one.key, one.curve), {})[one.value] = one
    for key in dict.fromkeys(key for key, _ in wanted):
        curves: dict[str, dict] = {}
        for place, point in enumerate(points):
            if key in (labels := dict(point.labels)):
                curves.setdefault(curve_name(point.labels, key), {})[as_number(labels[key])] = place
        groups = [[point] for point in points]
        for name, places in curves.items():
            for value, one in sorted(wanted.get((key, name), {}).items()):
                before = places[max((other for other in places if other <= value), default=min(places))]
                if value in places:
                    groups[before][-1] = _with_effort(points[before], one)
                else:
                    added = _with_effort(_moved(points[before], key, value), one)
                    groups[before].insert(-1 if value < min(places) else len(groups[before]), added)
        points = [point for group in groups for point in group]
    return points


def _moved(point: Point, key: str, number: float) -> Point:
    old = dict(point.labels)[key]
    value = (number,) * len(old) if isinstance(old, tuple) else number
    labels = tuple((name, value if name == key else own) for name, own in point.labels)
    return replace(point.with_value(key, value), labels=labels)


def _with_effort(point: Point, refinement: Refinement) -> Point:
    for key, value in (("rel_error", refinement.rel_error), ("max_bits", refinement.max_bits)):
        # An effort key that tells two curves apart is part of what they show.
        is_free = not point.settings.why_not_read(key) and key not in dict(point.labels) and key not in point.own_effort
        if is_free and value is not None and value < getattr(point.settings, key):
            point = replace(point.with_value(key, value), is_scouted=key == "max_bits")
    return point
