"""The analytical BER as a method. Each point is one task."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._support.messages import collected
from ...analysis import limits
from ...analysis.bit_error_rate import predict
from ..execution.work import Task, TaskSize
from ..point import Point
from .method import (
    PHASES,
    Z_95,
    Interval,
    Method,
    PointJob,
    Record,
    Row,
    Stored,
    ber_columns,
    user_ber_columns,
    worst_of,
)


def _target_se(point: Point) -> float:
    """Return the relative standard error that the analysis must reach."""
    return max(1e-4, min(0.02, point.settings.rel_error / Z_95))


def _is_refined(point: Point) -> bool:
    return point.settings.method == "refined-analysis"


class Analysis(Method):
    """The reference paper's union bound, or this package's refinement of it."""

    def problems(self, point: Point) -> Iterator[tuple[str, str]]:
        yield from limits.problems(point.settings, point.codebook)
        yield from limits.radio_problems(point.settings, _is_refined(point))

    def check_sizes(self, point: Point) -> None:
        limits.check_sizes(point.settings, point.codebook)
        limits.check_num_neighbors(point.settings.num_neighbors, _is_refined(point))

    def read(self, stored: Stored) -> Prediction:
        return Prediction.from_dict(stored)

    def job(self, point: Point, record: Prediction | None) -> PointJob:
        record = record or Prediction()
        is_enough = record.prediction is not None and record.prediction["rel_se"] <= _target_se(point)
        return _AnalysisJob(point, record if is_enough else replace(record, stopped_by=None))


@dataclass(frozen=True)
class Prediction(Record):
    """The record of an analysed point.

    ``prediction`` holds ``rel_se``, and the lists ``ber``, ``se``, ``by_user`` and ``user_se``, with None for NaN. The
    first two lists have the overall, the common and the private value. ``phases`` and ``phase_se`` have those of the
    phases, from format 4 on. Formats 1 and 2 have no ``user_se``.
    """

    prediction: Any = None

    def measured(self, point: Point) -> Row:
        def interval(ber: float, se: float) -> Interval:
            # A BER above the limit was not clipped, so its interval is not either.
            ceiling = limits.MAX_BER if point.settings.clip and ber <= limits.MAX_BER else math.inf
            return ber, max(ber - Z_95 * se, 0), min(ber + Z_95 * se, ceiling)

        def intervals(bers: list[float | None], errors: list[float | None]) -> list[Interval]:
            pairs = zip(bers, errors, strict=True)
            return [interval(*(math.nan if value is None else value for value in pair)) for pair in pairs]

        stored = self.prediction
        users = intervals(stored["by_user"], stored.get("user_se", [None] * len(stored["by_user"])))
        phases = intervals(stored["phases"], stored["phase_se"]) if "phases" in stored else None
        return ber_columns(point, intervals(stored["ber"], stored["se"]), phases) | user_ber_columns(
            users, worst_of(users)
        )

    def accuracy_warning(self, point: Point) -> str | None:
        if self.stopped_by == "max_draws":
            return f"At {point}, the analysis did not reach its standard error; see ber_low and ber_high."
        return None


class _AnalysisJob(PointJob[Prediction]):
    _started = False

    def next_task(self, task_size: TaskSize) -> Task | None:
        task = None if self._started else Predict(self.point)
        self._started = True
        return task

    def accept(self, task: Predict, answer: Prediction) -> None:
        self.record = answer


@dataclass(frozen=True)
class Predict(Task):
    """The task that computes a point's analytical BER, at the α and the noise variance of its frame."""

    point: Point

    def run(self, threads: int) -> Prediction:
        point = self.point
        began = time.perf_counter()
        frame = {"alpha": point.layout.alpha, "num_ofdm_symbols": len(point.layout.data_mask)}
        ebno_db = np.array(point.levels["ebno_db"] - 10 * math.log10(point.energy.overhead))
        target_se = _target_se(point)
        # The record says so itself if the standard error is not reached.
        with warnings.catch_warnings(action="ignore"), collected() as messages:
            result = predict(point.settings.with_values(frame), point.codebook, ebno_db, _is_refined(point), target_se)
        bers = result.overall, result.common, result.private
        errors = result.overall_se, result.common_se, result.private_se
        lists: dict[str, Iterable] = {
            "ber": bers,
            "se": errors,
            "by_user": result.per_user,
            "user_se": result.per_user_se,
            "phases": [getattr(result, phase) for phase in PHASES],
            "phase_se": [getattr(result, f"{phase}_se") for phase in PHASES],
        }
        prediction = {name: [None if math.isnan(item) else float(item) for item in lists[name]] for name in lists}
        fell_short = any(se > 1.000001 * target_se * ber for ber, se in zip(bers, errors, strict=True))
        return Prediction(
            float(result.private_share),
            time.perf_counter() - began,
            "max_draws" if fell_short else "rel_error",
            {**prediction, "rel_se": target_se},
            warnings=tuple(messages),
        )
