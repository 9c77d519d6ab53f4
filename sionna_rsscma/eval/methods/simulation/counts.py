"""The record of a simulated point, with its result columns and its stopping rule."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...point import Point
from ..method import (
    BER_KINDS,
    BLER_STREAMS,
    BLER_USER,
    GOODPUT_USER,
    MESSAGE_STEMS,
    OPERATIONS,
    Interval,
    Record,
    Row,
    Stored,
    ber_columns,
    by_user,
    rate_columns,
    user_ber_columns,
    user_names,
)
from .batches import WORST_USER, goal_of, max_frames
from .measures import KINDS, Mean, Measure
from .packets import PACKETS, Packets
from .tally import LEAST_EFFECTIVE_SIZE, Tally

_NO_FRAMES = Tally.empty(0)


@dataclass(frozen=True)
class Counts(Record):
    """The record of a simulated point.

    Attributes:
        tally: The error counts of its frames so far.
        random_seed: The seed that drew those frames.
        search_bits, search_goal: The bits and the error rate with which its optimal power allocation was searched.
        measures: The sums of its further measures, by name.
        decoder: The LDPC back end with which it began, and with which it must go on.
        detector_ops: The detector's operations for each block, if they are known.
    """

    tally: Tally = _NO_FRAMES
    random_seed: int = 0
    search_bits: int = 0
    search_goal: str = BER_KINDS[0]
    measures: dict[str, Measure] = field(default_factory=dict)
    decoder: str | None = None
    detector_ops: float | None = None

    def plus(self, tally: Tally, measures: dict[str, Measure], seconds: float) -> Self:
        """Return the record with the next frames added. A measure that is no longer asked for stays as it was."""
        if self.tally.frames:
            tally = self.tally + tally
            # The record of an earlier release lacks the sums of `Packets`, and so goes on without them.
            known = {name: more for name, more in measures.items() if name in self.measures}
            measures = self.measures | {name: self.measures[name] + more for name, more in known.items()}
        return replace(self, tally=tally, measures=measures, seconds=self.seconds + seconds)

    def measured_frames(self, name: str) -> int:
        """Return the number of frames on which a measure was taken."""
        return self.measures[name].frames if name in self.measures else 0

    def to_dict(self) -> Stored:
        measures = {name: measure.to_dict() for name, measure in self.measures.items()}
        return {**super().to_dict(), "tally": self.tally.to_dict() if self.tally.frames else None, "measures": measures}

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        tally = Tally.from_dict(stored["tally"]) if stored["tally"] else _NO_FRAMES
        kinds = KINDS | {PACKETS: Packets}
        measures = {name: kinds.get(name, Mean).from_dict(sums) for name, sums in stored["measures"].items()}
        return super().from_dict({**stored, "tally": tally, "measures": measures})

    def interval(self, point: Point, kind: int) -> Interval:
        """Return one of `BER_KINDS`, by its index, with the two ends of its 95% confidence interval."""
        return self.tally.interval(kind, int(point.frame_bits[kind]), point.settings.is_weighted)

    def block_interval(self, point: Point) -> Interval:
        """Return the BLER with the two ends of its 95% confidence interval."""
        return self.tally.block_interval(point.message_bits > 0, point.settings.is_weighted)

    def worst_user_interval(self, point: Point) -> Interval:
        """Return the largest BER of any user, with the two ends of its 95% confidence interval."""
        return self.tally.worst_user_interval(point.message_bits.sum(axis=0), point.settings.is_weighted)

    def goal(self, point: Point) -> Interval:
        """Return the error rate that ``stop_on`` names, with the two ends of its 95% confidence interval."""
        name = goal_of(point)
        if name == WORST_USER:
            return self.worst_user_interval(point)
        return self.block_interval(point) if name == "bler" else self.interval(point, BER_KINDS.index(name))

    def _excess_width(self, point: Point) -> float:
        """Return the widest confidence interval of the goal and the measures, divided by the one that is asked for."""
        rate, low, high = self.goal(point)
        of_goal = (high - low) / 2 / rate / point.settings.rel_error if rate > 0 else math.inf
        return max([of_goal, *(measure.excess_width(point) for measure in self._asked_for(point).values())])

    def _asked_for(self, point: Point) -> dict[str, Measure]:
        return {name: measure for name, measure in self.measures.items() if name in point.settings.taken_measures}

    def stop_reason(self, point: Point) -> str | None:
        """Return why the point needs no more frames, or None if it does need more."""
        if self._excess_width(point) <= 1:
            return "rel_error"
        if self.tally.frames < max_frames(point):
            return None
        return "target" if point.is_scouted else "max_bits"

    def frames_needed(self, point: Point) -> float:
        """Estimate the number of frames at which the point will stop."""
        return min(max_frames(point), max(self.tally.frames, 1) * self._excess_width(point) ** 2)

    def measured(self, point: Point) -> Row:
        tally = self.tally
        is_weighted = point.settings.is_weighted
        streams = [self.interval(point, kind) for kind in range(len(BER_KINDS))]
        row: Row = ber_columns(point, streams, tally.phase_intervals(point.phase_bits, is_weighted))
        users = tally.user_intervals(point.message_bits.sum(axis=0), is_weighted)
        row |= user_ber_columns(users, self.worst_user_interval(point))
        bits = tally.frames * int(point.frame_bits[0]) if tally.stream_trials is None else tally.stream_trials[0, 0]
        row |= {"bit_errors": int(tally.bit_errors[0]), "bits": int(bits)}
        if packets := self.measures.get(PACKETS):
            row |= packets.columns(PACKETS, point)
        if point.code.is_coded:
            row |= zip(("bler", "bler_low", "bler_high"), self.block_interval(point), strict=True)
            row["ldpc_backend"] = self.decoder or math.nan
            row |= self._goodputs(point)
            intervals = tally.message_intervals(point.message_bits > 0, is_weighted)
            for stem, stream, own in zip(MESSAGE_STEMS, BLER_STREAMS, intervals, strict=True):
                senders = min(len(own) - 1, point.codebook.num_resources) if stream == BLER_STREAMS[0] else len(own) - 1
                row |= rate_columns([*user_names(stem, senders), stream], [*own[:senders], own[-1]])
        for name, measure in self._asked_for(point).items():
            row |= measure.columns(name, point)
        if is_weighted:
            row["effective_sample_size"] = tally.effective_sample_size
        if file := point.file:
            row["interval_covers"] = f"only the {file.num_draws} channels in {file.name}"
        operations = math.nan if self.detector_ops is None else self.detector_ops
        return row | {"frames": tally.frames * point.frames_a_sample, OPERATIONS: operations}

    def _goodputs(self, point: Point) -> Row:
        """Return the goodput, and as far as they are known its interval, and each user's goodput and BLER."""
        tally, exists = self.tally, point.message_bits > 0
        if (bad := tally.user_bad_messages) is None:
            lost = np.minimum(tally.bad_messages / np.maximum(exists @ tally.weight, 1e-300), 1)
            return {"goodput": float((1 - lost) @ point.message_bits.sum(axis=1) / point.spent_res)}
        goodputs = np.sum(tally.delivered(exists, bad) * point.message_bits, axis=0) / point.spent_res
        sent = exists * tally.weight if tally.message_trials is None else tally.message_trials[0, :, :-1]
        blers = bad.sum(axis=0) / np.where(sent.any(axis=0), sent.sum(axis=0), math.nan)
        row = by_user(BLER_USER, np.minimum(blers, 1)) | by_user(GOODPUT_USER, goodputs)
        row["goodput"] = float(goodputs.sum())
        packets = self.measures.get(PACKETS)
        return row | packets.goodput_ends(point, row["goodput"]) if isinstance(packets, Packets) else row

    def accuracy_warning(self, point: Point) -> str | None:
        if point.settings.is_weighted and (size := self.tally.effective_sample_size) < LEAST_EFFECTIVE_SIZE:
            return (
                f"At {point}, the effective sample size is {int(size)}, which is under {LEAST_EFFECTIVE_SIZE}. So the "
                "confidence interval allows for errors that were not seen, and is wide. Raise max_bits, or lower "
                "rel_error."
            )
        _, lowest_ber, _ = self.interval(point, 0)
        if (plugin := point.detecting_plugin) and lowest_ber > 0.55:
            convention = (
                "A positive LLR must mean 1" if plugin.role == "receiver" else "A likelier symbol needs a larger logit"
            )
            return f"At {point}, the {plugin} is worse than guessing. {convention}."
        file, frames = point.file, self.tally.frames * point.frames_a_sample
        if file and frames * point.num_rx * point.num_tx > file.num_draws * file.num_users:
            return (
                f"Some points have drawn more channels than the {file.num_draws} in {file.name}. Their confidence "
                "intervals cover this file's channels only. Another sample of the same place may give a BER outside "
                "them."
            )
        return None
