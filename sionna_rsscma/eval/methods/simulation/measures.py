"""The measures that a simulation can take besides the BER. Each is a sum over frames, like the counts."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Self

import numpy as np
import scipy

from ....system.channel.deep_fades import MAX_WEIGHT
from ...point import Point
from ...settings import MEASURES
from ..method import Z_95, fairness_columns
from .tally import Sums, Tally, is_small_sample

if TYPE_CHECKING:  # The simulator imports TensorFlow.
    from .simulator import Outcome

# LLRs are binned by a float's sign, its exponent and four more bits. That moves a rate by about 2e-4 of each bit.
_BIN_SHIFT = 19
_LEAST_LLR = 2.0**-20
_MOST_LLR = 2.0**100
_SCALES_AN_OCTAVE = 2
_LARGEST_OCTAVE = 10
_SPARE_OCTAVES = 16
# The upper end of the 95% confidence interval for the number of frames of a kind that has not been seen.
_UNSEEN_FRAMES = 3.7


class Measure(Sums, ABC):
    """Base class of the measures. `KINDS` lists them under the names that the key ``measures`` takes."""

    @classmethod
    @abstractmethod
    def taken(cls, point: Point, outcome: Outcome) -> Self:
        """Take the measure on one batch of frames."""

    @abstractmethod
    def columns(self, point: Point, is_weighted: bool) -> dict[str, float]:
        """Return this measure's result columns. ``is_weighted`` says that the frames are from importance sampling."""


class SymbolErrors(Tally, Measure):
    """Counts the symbols that have at least one wrong bit."""

    @classmethod
    def taken(cls, point: Point, outcome: Outcome) -> Self:
        signed, weights = outcome.signed, outcome.weights
        layout = point.layout
        width = point.codebook.bits_per_symbol
        users = point.codebook.num_users
        wrong = np.logical_or.reduce([np.signbit(signed[:, place::width]) for place in range(width)])
        message = (layout.user_of_bit + users * ~layout.is_common)[::width]
        starts = np.flatnonzero(np.diff(message, prepend=-1))
        errors = np.zeros((len(wrong), 2 * users), int)
        errors[:, message[starts]] = np.add.reduceat(wrong, starts, axis=1, dtype=int)
        return cls.of(errors.reshape(-1, 2, users), weights)

    def columns(self, point: Point, is_weighted: bool) -> dict[str, float]:
        streams = np.array([point.layout.num_bits, *_stream_bits(point)]) // point.codebook.bits_per_symbol
        overall, common, private = (
            self.interval(stream, int(size), is_weighted) for stream, size in enumerate(streams)
        )
        return dict(zip(MEASURES["ser"], (*overall, common[0], private[0]), strict=True))


@dataclass(frozen=True)
class Information(Measure):
    """The sums for the achievable rate.

    They are each stream's ``Σ log₂(1 + exp(-s·l))`` over the LLRs l of a frame, for scales s that start at 2¹⁰ and fall
    by √2. ``by_user`` has the same sums for each user's bits.
    """

    total: np.ndarray  # [2, scales]
    squares: np.ndarray
    by_user: np.ndarray | None = None  # [2, J, scales]

    @classmethod
    def taken(cls, point: Point, outcome: Outcome) -> Self:
        signed, weights = outcome.signed, outcome.weights
        layout = point.layout
        frames = len(signed)
        # Under a floor, the LLRs grow as 1/no and the best scale falls as no.
        count = _SCALES_AN_OCTAVE * (
            _LARGEST_OCTAVE + _SPARE_OCTAVES + max(0, math.ceil(-math.log2(point.least_noise)))
        )
        bins = np.clip(np.abs(signed), _LEAST_LLR, _MOST_LLR).astype(np.float32).view(np.int32) >> _BIN_SHIFT
        first = int(bins.min())
        span = int(bins.max()) - first + 1
        cells = np.signbit(signed) * span + (bins - first)
        each = None if weights is None else weights[:, layout.user_of_bit % weights.shape[1]].ravel()
        table = _losses(count)[:, first : first + span].reshape(2 * span, count)

        def losses(rows: np.ndarray, num_rows: int) -> np.ndarray:
            """Sum the losses of the bits into the rows that they belong to."""
            histogram = np.bincount((2 * span * rows + cells).ravel(), each, num_rows * 2 * span)
            return (histogram.reshape(num_rows, -1).astype(np.float32) @ table).astype(float)

        users = point.codebook.num_users
        by_frame = losses(2 * np.arange(frames)[:, None] + ~layout.is_common, 2 * frames).reshape(frames, 2, count)
        by_user = losses(users * ~layout.is_common + layout.user_of_bit, 2 * users).reshape(2, users, count)
        return cls(frames, by_frame.sum(axis=0), np.sum(by_frame**2, axis=0), by_user)

    def columns(self, point: Point, is_weighted: bool) -> dict[str, float]:
        streams = [self._at_best_scale(stream, bits, is_weighted) for stream, bits in enumerate(_stream_bits(point))]
        rates, widths = np.transpose(streams)[:2] / point.layout.block_res.size
        scales = np.transpose(streams)[2]
        # Adding the half-widths of the two streams is safe however their losses are correlated.
        low, high = np.clip(rates.sum() + widths.sum() * np.array([-1, 1]), 0, point.layout.bits_per_re)
        columns = dict(zip(MEASURES["rate"], map(float, (rates.sum(), low, high, *rates, *scales)), strict=True))
        return columns if self.by_user is None else columns | fairness_columns(self._user_rates(point, self.by_user))

    def _user_rates(self, point: Point, losses: np.ndarray) -> list[float]:
        """Return each user's rate in bit/RE. Each of its two streams has its own best scale."""
        layout = point.layout
        bits = np.zeros(losses.shape[:2])
        np.add.at(bits, (1 * ~layout.is_common, layout.user_of_bit), 1)
        least = np.array([[_least_loss(own / self.frames)[0] for own in stream] for stream in losses])
        return (np.maximum(bits - least, 0).sum(axis=0) / layout.block_res.size).tolist()

    def _at_best_scale(self, stream: int, bits: int, is_weighted: bool) -> tuple[float, float, float]:
        """Return one stream's information per frame, the half-width of its confidence interval, and the best scale."""
        if not bits:
            return 0.0, 0.0, math.nan
        mean = self.total[stream] / self.frames
        best = int(mean.argmin())
        loss, step = _least_loss(mean)
        variance = max(0.0, self.squares[stream, best] / self.frames - mean[best] ** 2)
        width = Z_95 * math.sqrt(variance / (self.frames - 1)) if self.frames > 1 else bits
        if is_weighted and is_small_sample(self.total[stream, best], self.squares[stream, best]):
            width += _UNSEEN_FRAMES * MAX_WEIGHT * bits / self.frames
        # Without a wrong bit, any larger scale is better still.
        scale = _scale(step) if best and mean[best] else math.nan
        return max(0.0, bits - loss), width, scale


def _least_loss(losses: np.ndarray) -> tuple[float, float]:
    """Interpolate between the scales near the best one. Return the least loss, and its place among the scales."""
    best = int(losses.argmin())
    near = np.arange(max(0, best - 2), min(len(losses), best + 3))
    steps = np.linspace(max(near[0], best - 1), min(near[-1], best + 1), 65)
    between = np.exp(scipy.interpolate.CubicSpline(near, np.log(np.maximum(losses[near], 1e-30)))(steps))
    return float(between.min()), float(steps[between.argmin()])


@dataclass(frozen=True)
class DetectorTime(Measure):
    """The time in the detector: the processor's, summed over all cores, or the elapsed time on a GPU."""

    seconds: float

    @classmethod
    def taken(cls, point: Point, outcome: Outcome) -> Self:
        assert outcome.detector_seconds is not None
        return cls(len(outcome.detector_seconds), float(outcome.detector_seconds.sum()))

    def columns(self, point: Point, is_weighted: bool) -> dict[str, float]:
        """Return the time of one receiver for each information bit of the frame."""
        bits = self.frames * point.num_rx * int(point.frame_bits[0])
        return {MEASURES["time"][0]: 1e9 * float(self.seconds) / bits}


KINDS: dict[str, type[Measure]] = {"ser": SymbolErrors, "rate": Information, "time": DetectorTime}


def _stream_bits(point: Point) -> tuple[int, int]:
    common = int(point.layout.is_common.sum())
    return common, point.layout.num_bits - common


def _scale(step: float) -> float:
    return 2.0 ** (_LARGEST_OCTAVE - step / _SCALES_AN_OCTAVE)


@lru_cache(maxsize=4)
def _losses(count: int) -> np.ndarray:
    """Return ``log₂(1 + exp(-s·l))`` at the middle of each bin, as [right and wrong, bins, scales]."""
    bins = np.arange((np.float32(_MOST_LLR).view(np.int32) >> _BIN_SHIFT) + 1, dtype=np.int32)
    middles = ((bins << _BIN_SHIFT) + (1 << (_BIN_SHIFT - 1))).view(np.float32).astype(float)
    scales = [_scale(step) for step in range(count)]
    losses = np.logaddexp(0, np.multiply.outer([-middles, middles], scales)) / math.log(2)
    # The bounds keep sums finite, and products clear of subnormal numbers, which are slow.
    return np.where(losses < 1e-20, 0, np.minimum(losses, 1e20)).astype(np.float32)
