"""A simulated point's record: its result columns, and its stopping rule."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...point.point import Point
from ..method import BER_KINDS, Record, ber_columns
from .keys import MEASURES, simulation_of
from .measures import KINDS
from .tally import Tally

_NO_FRAMES = Tally.empty(0)


@dataclass(frozen=True)
class Counts(Record):
    """The tally of a point's frames so far, the seed that drew them, and the bits and the goal of its search.

    ``decoder`` is the back end that began to decode a coded point, and so must go on with it.
    """

    tally: Tally = _NO_FRAMES
    random_seed: int = 0
    search_bits: int = 0
    search_goal: str = BER_KINDS[0]
    measures: dict[str, Any] = field(default_factory=dict)
    decoder: str | None = None

    def plus(self, tally: Tally, measures: dict[str, Any], seconds: float) -> "Counts":
        """With the next frames. A measure that is no longer asked for stays as it was."""
        if self.tally.frames:
            tally = self.tally + tally
            measures = self.measures | {name: self.measures[name] + more for name, more in measures.items()}
        return replace(self, tally=tally, measures=measures, seconds=self.seconds + seconds)

    def measured_frames(self, name: str) -> int:
        """The frames that a measure has seen."""
        return self.measures[name].frames if name in self.measures else 0

    def to_dict(self) -> dict[str, Any]:
        measures = {name: measure.to_dict() for name, measure in self.measures.items()}
        return {**super().to_dict(), "tally": self.tally.to_dict() if self.tally.frames else None, "measures": measures}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Counts":
        """The inverse of `to_dict`."""
        tally = Tally.from_dict(stored["tally"]) if stored["tally"] else _NO_FRAMES
        measures = {name: KINDS[name].from_dict(sums) for name, sums in stored.get("measures", {}).items()}
        # A record that names no decoder is from when Sionna's was the only one.
        return super().from_dict({"decoder": "tensorflow", **stored, "tally": tally, "measures": measures})

    def interval(self, point: Point, layer: int) -> tuple[float, float, float]:
        """A layer's BER and its 95% limits."""
        return self.tally.interval(layer, int(point.frame_bits[layer]), simulation_of(point).is_weighted)

    def block_interval(self, point: Point) -> tuple[float, float, float]:
        """The BLER and its 95% limits."""
        return self.tally.block_interval(point.message_bits > 0, simulation_of(point).is_weighted)

    def goal(self, point: Point) -> tuple[float, float, float]:
        """The rate that ``stop_on`` names, and its 95% limits."""
        name = simulation_of(point).goal(point)
        return self.block_interval(point) if name == "bler" else self.interval(point, BER_KINDS.index(name))

    def _excess_width(self, point: Point) -> float:
        """The goal's relative half-width over the one asked for."""
        rate, low, high = self.goal(point)
        return (high - low) / 2 / rate / simulation_of(point).rel_error if rate > 0 else math.inf

    def stop_reason(self, point: Point) -> str | None:
        """Why the point needs no more frames, if it does not."""
        if self._excess_width(point) <= 1:
            return "rel_error"
        return "max_bits" if self.tally.frames >= simulation_of(point).max_frames(point) else None

    def frames_needed(self, point: Point) -> float:
        """An estimate of the frames at which the point will stop."""
        return min(simulation_of(point).max_frames(point), max(self.tally.frames, 1) * self._excess_width(point) ** 2)

    def measured(self, point: Point) -> dict[str, Any]:
        tally = self.tally
        user_bits = tally.frames * point.message_bits.sum(axis=0)
        limits = [self.interval(point, layer) for layer in range(len(BER_KINDS))]
        row: dict[str, Any] = ber_columns(
            limits, np.minimum(tally.by_user / np.where(user_bits > 0, user_bits, np.nan), 1)
        )
        row |= {"bit_errors": int(tally.bit_errors[0]), "bits": tally.frames * int(point.frame_bits[0])}
        if point.code.is_coded:
            row |= zip(("bler", "bler_low", "bler_high"), self.block_interval(point), strict=True)
            lost = np.minimum(tally.bad_messages / np.maximum((point.message_bits > 0) @ tally.weight, 1e-300), 1)
            row["goodput"] = float((1 - lost) @ point.message_bits.sum(axis=1) / point.layout.block_res.size)
            row["ldpc_backend"] = self.decoder
        method = simulation_of(point)
        for name in self.measures.keys() & method.measures:
            row |= zip(MEASURES[name], self.measures[name].columns(point, method.is_weighted), strict=True)
        if method.is_weighted:
            row["effective_sample_size"] = tally.effective_sample_size
        return row | {"frames": tally.frames}

    def accuracy_warning(self, point: Point) -> str | None:
        return simulation_of(point).accuracy_warning(point, self.tally)
