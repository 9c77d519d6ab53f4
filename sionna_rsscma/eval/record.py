"""What is known of one point, when it may stop, and its result row."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .columns import LAYER_COLUMNS
from .point import Point
from .settings import LAYERS
from .tally import Tally

Z_95 = 1.959964
_MOST_GROWTH = 8
_LEAST_TRUSTED_SAMPLE = 50


@dataclass(frozen=True)
class Record:
    """A simulation's tally, or an analysis's prediction: lists ``ber`` and ``se`` by layer, and ``by_user``."""

    share: float | None = None
    seconds: float = 0.0
    stopped_by: str | None = None
    tally: Tally | None = None
    prediction: dict[str, Any] | None = None

    @property
    def frames(self) -> int:
        """The frames simulated so far."""
        return self.tally.frames if self.tally else 0

    def to_dict(self) -> dict[str, Any]:
        """Plain data, for JSON."""
        share = None if self.share is None or math.isnan(self.share) else self.share
        return {**vars(self), "share": share, "tally": self.tally and self.tally.to_dict()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Record":
        """The inverse of `to_dict`."""
        share = math.nan if stored["share"] is None else stored["share"]
        return cls(**{**stored, "share": share, "tally": stored["tally"] and Tally.from_dict(stored["tally"])})


def target_se(point: Point) -> float:
    """The relative standard error that an analysis works to."""
    return max(1e-4, min(0.02, point.settings.rel_error / Z_95))


def interval(point: Point, tally: Tally, layer: int) -> tuple[float, float, float]:
    """A layer's BER and its 95% limits."""
    return tally.interval(layer, int(point.frame_bits[layer]), point.settings.method == "importance-sampling")


def relative_half_width(point: Point, tally: Tally) -> float:
    """That of the layer that the point stops on; of the overall BER if that layer has no bits."""
    layer = LAYERS.index(point.settings.stop_on)
    ber, low, high = interval(point, tally, layer if point.frame_bits[layer] else 0)
    return (high - low) / 2 / ber if ber > 0 else math.inf


def stop_reason(point: Point, record: Record) -> str | None:
    """Why the point needs no more work, if it does not."""
    if record.prediction is not None:
        return record.stopped_by if record.prediction["rel_se"] <= target_se(point) else None
    if record.tally is not None and relative_half_width(point, record.tally) <= point.settings.rel_error:
        return "rel_error"
    return "max_bits" if record.frames >= point.max_frames else None


def frames_needed(point: Point, record: Record) -> float:
    """An estimate of the frames at which the point will stop."""
    if record.tally is None:
        return point.max_frames
    return min(
        point.max_frames, record.frames * (relative_half_width(point, record.tally) / point.settings.rel_error) ** 2
    )


def frames_worth_starting(point: Point, record: Record) -> float:
    """The same, but trusting a young estimate only so far."""
    return min(frames_needed(point, record), _MOST_GROWTH * record.frames)


def result_row(point: Point, record: Record) -> dict[str, Any]:
    """The point's values of `result_columns`. What does not apply is NaN, or left out."""
    row = dict(point.labels)
    if record.tally is None:
        assert record.prediction is not None
        bers, errors, by_user = (np.array(record.prediction[name], float) for name in ("ber", "se", "by_user"))
        limits = list(zip(bers, np.maximum(bers - Z_95 * errors, 0), bers + Z_95 * errors, strict=True))
    else:
        limits = [interval(point, record.tally, layer) for layer in range(len(LAYERS))]
        user_bits = record.frames * point.message_bits.sum(axis=0)
        by_user = record.tally.by_user / np.where(user_bits > 0, user_bits, np.nan)
        row |= _counts(point, record.tally)
    for column, values in zip(LAYER_COLUMNS, limits, strict=True):
        row |= dict(zip((column, f"{column}_low", f"{column}_high"), map(float, values), strict=True))
    row |= {f"ber_user_{user}": float(ber) for user, ber in enumerate(by_user)}
    row |= {"no": point.no, "private_share": record.share, "seconds": record.seconds, "stopped_by": record.stopped_by}
    return row | {"overloading": point.layout.overloading, "frame_alpha": point.layout.alpha}


def _counts(point: Point, tally: Tally) -> dict[str, Any]:
    counts: dict[str, Any] = {"bit_errors": int(tally.bit_errors[0]), "frames": tally.frames}
    counts["bits"] = tally.frames * int(point.frame_bits[0])
    if point.settings.coderate < 1:
        lost_bits = tally.bad_messages @ point.message_bits.max(axis=1) / tally.frames
        counts["bler"] = float(tally.bad_messages.sum() / (tally.frames * np.count_nonzero(point.message_bits)))
        counts["goodput"] = float((point.frame_bits[0] - lost_bits) / point.layout.block_res.size)
    if point.settings.method == "importance-sampling":
        counts["effective_sample_size"] = tally.effective_sample_size
    return counts


def doubt(point: Point, record: Record) -> str | None:
    """A warning, if a finished point should not be trusted."""
    if record.stopped_by == "max_draws":
        return f"At {point}, the analysis did not reach its standard error; see ber_low and ber_high."
    sampled = point.settings.method == "importance-sampling"
    if sampled and record.tally and (size := record.tally.effective_sample_size) < _LEAST_TRUSTED_SAMPLE:
        return (
            f"At {point}, the effective sample size is {size:.0f}, too small to trust (under {_LEAST_TRUSTED_SAMPLE}). "
            "Raise max_bits, or lower rel_error."
        )
    return None
