"""What a run needs of a method."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import KW_ONLY, dataclass, fields
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from ..._support.keys import Key
from ..._support.parts import Part, Registry
from ..._support.values import Count, Number
from ..execution.work import Job

if TYPE_CHECKING:
    from ..point.point import Point

BER_KINDS = ("overall", "common", "private")
Z_95 = 1.959964
# The fields that have another name in ``state.json``, whose format is fixed.
_STORED_NAMES = {"warnings": "cautions", "random_seed": "stream"}
BER_COLUMNS = ("ber", "ber_common", "ber_private")


@dataclass(frozen=True)
class Record(ABC):
    """What is known of one point. It is the result once `stopped_by` says why.

    ``cautions`` are what its tasks found out. ``outdated`` says what an earlier release had wrong in it.
    """

    share: float | None = None
    seconds: float = 0.0
    stopped_by: str | None = None
    _: KW_ONLY
    warnings: tuple[str, ...] = ()
    outdated: str | None = None

    @abstractmethod
    def measured(self, point: Point) -> dict[str, Any]:
        """Its own columns of the result row."""

    def row(self, point: Point) -> dict[str, Any]:
        """The point's result row. What does not apply is NaN, or left out."""
        own = {"private_share": self.share, "seconds": self.seconds, "stopped_by": self.stopped_by}
        return point_columns(point) | self.measured(point) | own

    def accuracy_warning(self, point: Point) -> str | None:
        """A warning, if the result should not be trusted."""
        return None

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, which has no NaN."""
        stored = {_STORED_NAMES.get(name, name): value for name, value in vars(self).items()}
        if self.share is not None and math.isnan(self.share):
            stored["share"] = None
        return stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        names = {field.name: _STORED_NAMES.get(field.name, field.name) for field in fields(cls)}
        values = {name: stored[stored_name] for name, stored_name in names.items() if stored_name in stored}
        values["share"] = math.nan if stored["share"] is None else stored["share"]
        values["warnings"] = tuple(values.get("warnings", ()))
        return cls(**values)


def point_columns(point: Point) -> dict[str, Any]:
    """The columns that a point has before any work."""
    layout = point.layout
    frame = {"overloading": layout.overloading, "frame_alpha": layout.alpha, "frame_symbols": len(layout.data_mask)}
    return {**dict(point.labels), "no": point.no, **point.levels, **frame}


def ber_columns(limits: Any, by_user: Any) -> dict[str, float]:
    """The columns of each layer's BER with its two limits, and of each user's BER."""
    columns = {f"ber_user_{user}": float(ber) for user, ber in enumerate(by_user)}
    for column, values in zip(BER_COLUMNS, limits, strict=True):
        columns |= dict(zip((column, f"{column}_low", f"{column}_high"), map(float, values), strict=True))
    return columns


R = TypeVar("R", bound=Record)


class PointJob(Job, Generic[R]):
    """One point's job. Its `record` grows, and its `speed_warnings` are how its tasks had to be run."""

    def __init__(self, point: Point, record: R) -> None:
        self.point, self.record = point, record
        self.speed_warnings: list[str] = []

    @property
    def group(self) -> Hashable:
        return self.point.structure

    @property
    def is_done(self) -> bool:
        return self.record.stopped_by is not None

    @property
    def fraction_done(self) -> float:
        """An estimate, for the progress bar."""
        return 0.0


class Method(Part):
    """A way to a point's BER."""

    role = "method"
    # It runs no link: it needs no TensorFlow, heeds each key's `analysis`, and is drawn as a line.
    predicts = False

    rel_error = Key(
        0.1,
        Number(0, 1, above=True),
        "Stop when the 95% half-width is this part of the BER. An analysis goes to 4% at least",
        effort=True,
        compiled=False,
        analysis="reads",
    )
    seed = Key(0, Count(0), "With the point's keys, sets its random numbers", compiled=False, analysis="reads")

    @property
    def columns(self) -> tuple[str, ...]:
        """Its columns beyond those that every run has."""
        return ()

    def problems(self, point: Point) -> Iterator[tuple[str, str]]:
        """Each key of the point that it cannot serve, with the reason. The point's frame may not exist."""
        return iter(())

    def check_sizes(self, point: Point) -> None:
        """Raise `ValueError` for a frame that is too large for it."""

    def read(self, stored: dict[str, Any]) -> Record:
        """The inverse of its record's `to_dict`."""
        raise NotImplementedError

    def restart_reason(self, point: Point, record: Any) -> str | None:
        """Why the point cannot go on from this record, if it cannot."""
        return None

    def job(self, point: Point, record: Any) -> PointJob:
        """The job that takes the point on from this record, or from None."""
        raise NotImplementedError


METHODS = Registry(Method)
