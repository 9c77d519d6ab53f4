"""The interface of a method, which is a way to find a point's BER, and the result columns that all methods fill."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Generic, Self, TypeVar

from ..execution.work import Job
from ..point import Point
from ..settings import MEASURES

BER_KINDS = ("overall", "common", "private")
BER_COLUMNS = ("ber", "ber_common", "ber_private")
# The reference paper's phases: each stream in the blocks that carry both, and the blocks with one stream.
PHASES = ("joint_common", "joint_private", "single_layer")
PHASE_COLUMNS = tuple(f"ber_{phase}" for phase in PHASES)
BLER_STREAMS = ("bler_common", "bler_private")
ACTIVITY_RATES = ("miss_rate", "false_alarm_rate")
ENDS = ("", "_low", "_high")
# The stems of the columns that come once for each user, such as ber_user_0. A plot can take a stem as its y.
BER_USER = "ber_user"
RATE_USER = "rate_user"
BLER_USER = "bler_user"
GOODPUT_USER = "goodput_user"
MESSAGE_STEMS = tuple(f"{stream}_user" for stream in BLER_STREAMS)
USER_STEMS = (BER_USER, RATE_USER, BLER_USER, GOODPUT_USER, *MESSAGE_STEMS)
WORST_USER_COLUMNS = ("ber_worst_user", "ber_worst_user_low", "ber_worst_user_high", "worst_user")
FAIRNESS_COLUMNS = ("rate_min", "fairness")
CODE_COLUMNS = ("code_k", "code_n", "code_k_common", "code_n_common")
OPERATIONS = "detector_ops"
# As a plot's y, this stands for the CCDF of the PAPR. A row holds it under this name, as a list of rows of its own.
CCDF = "papr_ccdf"
# The columns that say what a detector costs. A plot may have one of them as its x.
COST_COLUMNS = (OPERATIONS, *MEASURES["time"])
Z_95 = 1.959964
# The fields that have another name in ``state.json``, whose format is fixed.
_STORED_NAMES = {"warnings": "cautions", "random_seed": "stream"}

# A rate, and the two ends of its 95% confidence interval.
Interval = tuple[float, float, float]
# One row of a table, by column. A cell holds a number, a text, or the value of a swept key.
Row = dict[str, Any]
# An object of a JSON file.
Stored = dict[str, Any]


def point_columns(point: Point) -> Row:
    """Return the columns that are known before any work on the point."""
    layout = point.layout
    frame = {"overloading": layout.overloading, "frame_alpha": layout.alpha, "frame_symbols": len(layout.data_mask)}
    frame["spectral_efficiency"] = float(point.energy.spectral_efficiency)
    return {**dict(point.labels), "no": point.no, **point.levels, **frame, **_code_columns(point)}


def _code_columns(point: Point) -> dict[str, int]:
    common, private = point.code.block_sizes(point.layout)
    main = private or common
    return dict(zip(CODE_COLUMNS, (*main, *(common or ())), strict=False)) if main else {}


UNKNOWN: Interval = (math.nan, math.nan, math.nan)


def rate_columns(names: Iterable[str], limits: Iterable[Interval]) -> dict[str, float]:
    """Return the columns of these error rates, each with the two ends of its confidence interval."""
    return {
        name + end: float(value)
        for name, values in zip(names, limits, strict=True)
        for end, value in zip(ENDS, values, strict=True)
    }


def ber_columns(point: Point, streams: Sequence[Interval], phases: Sequence[Interval] | None) -> dict[str, float]:
    """Return the columns of the overall, the common and the private BER, and those of the phases.

    Where ``phases`` is None, a phase is known only if it holds the whole of a stream.
    """
    layout = point.layout
    if phases is None:
        phases = [*streams[1:], UNKNOWN] if layout.num_joint_blocks else [UNKNOWN, UNKNOWN, streams[0]]
        if layout.has_two_phases:
            phases[layout.longer_stream] = UNKNOWN
    return rate_columns((*BER_COLUMNS, *PHASE_COLUMNS), (*streams, *phases))


def user_names(stem: str, num_users: int, suffixes: Sequence[str] = ("",)) -> list[str]:
    """Return the names of a stem's columns, user after user."""
    return [f"{stem}_{user}{suffix}" for user in range(num_users) for suffix in suffixes]


def by_user(stem: str, values: Iterable[float]) -> dict[str, float]:
    """Return a stem's columns, from one value for each user."""
    return {f"{stem}_{user}": float(value) for user, value in enumerate(values)}


def user_ber_columns(intervals: Sequence[Interval], worst: Interval) -> dict[str, float]:
    """Return the columns of each user's BER and of the worst user's. A user without bits has NaN."""
    columns = rate_columns(user_names(BER_USER, len(intervals)), intervals)
    user = [ber for ber, _, _ in intervals].index(worst[0])
    # Without any error, no user is the worst.
    return columns | dict(zip(WORST_USER_COLUMNS, (*map(float, worst), user if worst[0] else math.nan), strict=True))


def worst_of(intervals: Iterable[Interval]) -> Interval:
    """Return the largest rate and the largest of each end. Users without bits, whose rates are NaN, are left out."""
    rates, lows, highs = zip(*(one for one in intervals if not math.isnan(one[0])), strict=True)
    return max(rates), max(lows), max(highs)


def fairness_columns(rates: Sequence[float]) -> dict[str, float]:
    """Return each user's rate, the least of them, and Jain's index ``(Σ r)² / (J·Σ r²)``."""
    squares = len(rates) * sum(rate**2 for rate in rates)
    index = sum(rates) ** 2 / squares if squares else math.nan
    return by_user(RATE_USER, rates) | dict(zip(FAIRNESS_COLUMNS, map(float, (min(rates), index)), strict=True))


@dataclass(frozen=True)
class Record(ABC):
    """What is known about one point so far. It is the point's result once ``stopped_by`` is set.

    Attributes:
        share: The private power fraction. It is NaN without joint blocks, and None until it is known.
        seconds: The computing time so far.
        stopped_by: Why the work has ended.
        warnings: The warnings that its tasks have given.
        outdated: What an earlier release had wrong in this record, if anything.
    """

    share: float | None = None
    seconds: float = 0.0
    stopped_by: str | None = None
    _: KW_ONLY
    warnings: tuple[str, ...] = ()
    outdated: str | None = None

    @abstractmethod
    def measured(self, point: Point) -> Row:
        """Return the columns of the result row that this kind of record fills."""

    def row(self, point: Point) -> Row:
        """Return the point's result row. A value that does not apply is NaN, or is left out."""
        own = {"private_share": self.share, "seconds": self.seconds, "stopped_by": self.stopped_by}
        return point_columns(point) | self.measured(point) | own

    def accuracy_warning(self, point: Point) -> str | None:
        """Return a warning if the result should not be trusted."""
        return None

    def to_dict(self) -> Stored:
        """Return the record as plain data for JSON, which has no NaN."""
        stored = {_STORED_NAMES.get(name, name): value for name, value in vars(self).items()}
        if self.share is not None and math.isnan(self.share):
            stored["share"] = None
        return stored

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        """Build the record from the result of `to_dict`."""
        names = {field.name: _STORED_NAMES.get(field.name, field.name) for field in fields(cls)}
        values = {name: stored[stored_name] for name, stored_name in names.items() if stored_name in stored}
        values["share"] = math.nan if stored["share"] is None else stored["share"]
        values["warnings"] = tuple(values.get("warnings", ()))
        return cls(**values)


R = TypeVar("R", bound=Record)


class PointJob(Job, Generic[R]):
    """The work on one point.

    Attributes:
        record: What is known so far. Each answer replaces it.
        speed_warnings: Warnings that a plugin could not be run in the fastest way.
    """

    def __init__(self, point: Point, record: R) -> None:
        self.point = point
        self.record = record
        self.speed_warnings: list[str] = []

    @property
    def group(self) -> Hashable:
        return self.point.structure

    @property
    def is_done(self) -> bool:
        return self.record.stopped_by is not None

    @property
    def fraction_done(self) -> float:
        """An estimate of the fraction of the work that is done, for the progress bar."""
        return 0.0


class Method(ABC, Generic[R]):
    """A way to find a point's BER, such as simulation. It keeps what it has found in a `Record` of the type R."""

    def columns(self, point: Point) -> tuple[str, ...]:
        """Return the result columns that it adds to those of every run."""
        return ()

    def problems(self, point: Point) -> Iterator[tuple[str, str]]:
        """Yield each key of the point that this method cannot serve, with the reason.

        The frame may not be valid yet.
        """
        return iter(())

    def check_sizes(self, point: Point) -> None:
        """Raise `ValueError` for a frame that is too large for it."""

    def restart_reason(self, point: Point, record: R) -> str | None:
        """Return why the point cannot go on from this record, or None if it can."""
        return None

    @abstractmethod
    def read(self, stored: Stored) -> R:
        """Build one of this method's records from the result of its ``to_dict``."""

    @abstractmethod
    def job(self, point: Point, record: R | None) -> PointJob:
        """Return the job that goes on from this record, or starts afresh from None."""
