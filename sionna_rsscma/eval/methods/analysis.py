"""The analytical BER as a method. Each point is one task."""

from __future__ import annotations

import inspect
import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..._support.keys import Key
from ..._support.messages import collected
from ..._support.values import Count, shown, to_flag
from ..execution.work import Task, TaskSize
from ..point.settings import CODEBOOK_KEYS, LEVEL_KEYS
from .method import METHODS, Z_95, Interval, Method, PointJob, Record, ber_columns, user_ber_columns, worst_of

if TYPE_CHECKING:
    from ..point.point import Point

_SIMULATE = 'Use method = "simulation".'


@METHODS.register("analysis")
class Analysis(Method):
    """The reference paper's union bound."""

    predicts = True
    refined = False

    num_neighbors = Key(
        64,
        Count(1),
        "The number of [nearest codewords](analysis.md#the-union-bound) that compete with the sent one: up to 4,096, "
        "or 256 for the refined analysis",
        compiled=False,
        analysis="reads",
    )
    clip = Key(
        True,
        to_flag,
        "Limit each stream's predicted BER to 0.5. `false` gives the reference paper's raw sum",
        compiled=False,
        analysis="reads",
    )

    @property
    def target_se(self) -> float:
        """The relative standard error that the analysis must reach."""
        return max(1e-4, min(0.02, self.rel_error / Z_95))

    def problems(self, point: Point) -> Iterator[tuple[str, str]]:
        from ...analysis import limits

        def refusal(name: str, what: object) -> tuple[str, str]:
            reason = f" {limits.WHY_NOT[name]}" if name in limits.WHY_NOT else ""
            return name, f"the analysis does not model {what}.{reason} {_SIMULATE}"

        for part, is_modelled in (
            (point.channel, point.channel.analysis_arguments() is not None),
            (point.receiver, point.receiver.name in limits.RECEIVERS),
            (point.detector, point.detector.is_near_ml),
        ):
            if not is_modelled:
                yield refusal(part.role, f"the {part.plugin}" if part.plugin else part)
        for key, value in point.settings.changed.items():
            # A part that it does not model is refused as a whole, and a key that is another part's changes nothing.
            is_refused = key.analysis == "refuses" or (key.name == "csi" and value not in limits.CSI_KINDS)
            if is_refused and key.owner and key.role != "channel" and point.has_key(key):
                yield refusal(key.name, f"{key.name} = {shown(value)}")
        try:
            is_joint = point.receiver.cancellation.detects_common and 0 < point.settings.alpha < 1
            limits.check_codebook(point.codebook, is_joint)
        except ValueError as error:
            yield "codebook", str(error)

    def check_sizes(self, point: Point) -> None:
        from ...analysis import limits

        limits.check_sizes(point.codebook, point.settings.fft_size, point.settings.num_rx_ant)
        limits.check_num_neighbors(self.num_neighbors, self.refined)

    def read(self, stored: dict[str, Any]) -> Prediction:
        return Prediction.from_dict(stored)

    def job(self, point: Point, record: Prediction | None) -> PointJob:
        record = record or Prediction()
        is_enough = record.prediction is not None and record.prediction["rel_se"] <= self.target_se
        return _AnalysisJob(point, record if is_enough else replace(record, stopped_by=None))


@METHODS.register("refined-analysis")
class RefinedAnalysis(Analysis):
    """This package's refinement of the union bound, which is close to the simulation."""

    refined = True


@dataclass(frozen=True)
class Prediction(Record):
    """The record of an analysed point.

    ``prediction`` holds ``rel_se``, and the lists ``ber``, ``se``, ``by_user`` and ``user_se``, with None for NaN. The
    first two lists have the overall, the common and the private value. Formats 1 and 2 have no ``user_se``.
    """

    prediction: Any = None

    def measured(self, point: Point) -> dict[str, Any]:
        from ...analysis.limits import MAX_BER

        def interval(ber: float, se: float) -> Interval:
            assert isinstance(point.method, Analysis)
            # A BER above the limit was not clipped, so its interval is not either.
            ceiling = MAX_BER if point.method.clip and ber <= MAX_BER else math.inf
            return ber, max(ber - Z_95 * se, 0), min(ber + Z_95 * se, ceiling)

        def intervals(bers: list[float | None], errors: list[float | None]) -> list[Interval]:
            pairs = zip(bers, errors, strict=True)
            return [interval(*(math.nan if value is None else value for value in pair)) for pair in pairs]

        stored = self.prediction
        users = intervals(stored["by_user"], stored.get("user_se", [None] * len(stored["by_user"])))
        return ber_columns(intervals(stored["ber"], stored["se"])) | user_ber_columns(users, worst_of(users))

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
        from ... import analysis

        point = self.point
        began = time.perf_counter()
        settings = point.settings
        method = point.method
        channel = point.channel.analysis_arguments()
        assert isinstance(method, Analysis) and channel is not None
        # The point's codebook already has the users' powers.
        names = inspect.signature(analysis.ber).parameters.keys() - set(CODEBOOK_KEYS) - set(LEVEL_KEYS)
        given = settings.values() | point.receiver.values()
        keys: dict[str, Any] = {name: value for name, value in given.items() if name in names} | channel
        keys |= {"alpha": point.layout.alpha, "num_ofdm_symbols": len(point.layout.data_mask)}
        # The record says so itself if the standard error is not reached.
        with warnings.catch_warnings(action="ignore"), collected() as messages:
            result = analysis.ber(
                point.codebook,
                point.levels["ebno_db"] - 10 * math.log10(point.energy.overhead),
                refined=method.refined,
                num_neighbors=method.num_neighbors,
                rel_se=method.target_se,
                seed=method.seed,
                clip=method.clip,
                **keys,
            )
        bers = result.overall, result.common, result.private
        errors = result.overall_se, result.common_se, result.private_se
        lists: dict[str, Any] = {"ber": bers, "se": errors, "by_user": result.per_user, "user_se": result.per_user_se}
        prediction = {name: [None if math.isnan(item) else float(item) for item in lists[name]] for name in lists}
        fell_short = any(se > 1.000001 * method.target_se * ber for ber, se in zip(bers, errors, strict=True))
        return Prediction(
            float(result.private_share),
            time.perf_counter() - began,
            "max_draws" if fell_short else "rel_error",
            {**prediction, "rel_se": method.target_se},
            warnings=tuple(messages),
        )
