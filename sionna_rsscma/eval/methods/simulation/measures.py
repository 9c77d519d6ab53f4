"""The measures that a simulation can take besides the BER. Each is a sum over frames, like the counts."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import scipy

from ....system.channel.deep_fades import MAX_WEIGHT
from ...point import Point
from ...settings import columns_of
from ..method import CCDF, Z_95, Interval, Row, fairness_columns, rate_columns
from .batches import Outcome
from .tally import Sums, Tally, is_small_sample

# LLRs are binned by a float's sign, its exponent and four more bits. That moves a rate by about 2e-4 of each bit.
_BIN_SHIFT = 19
_LEAST_LLR = 2.0**-20
_MOST_LLR = 2.0**100
_SCALES_AN_OCTAVE = 2
_LARGEST_OCTAVE = 10
_SPARE_OCTAVES = 16
# The upper end of the 95% confidence interval for the number of frames of a kind that has not been seen.
_UNSEEN_FRAMES = 3.7
# The PAPR is counted in bins of this width, and its CCDF is drawn at every fifth edge.
_PAPR_BIN_DB, _PAPR_BINS, _BINS_A_MARKER = 0.05, 800, 5
# The column is the PAPR with this CCDF. So many symbols give it to about ±0.1 dB.
_PAPR_CCDF, _PAPR_SYMBOLS = 1e-3, 50_000


class Measure(Sums, ABC):
    """Base class of the measures. `KINDS` lists the built-in ones under the names that the key ``measures`` takes."""

    @classmethod
    @abstractmethod
    def taken(cls, name: str, point: Point, outcome: Outcome) -> Self:
        """Take the measure of this name on one batch of frames."""

    @abstractmethod
    def columns(self, name: str, point: Point) -> Row:
        """Return the result columns of the measure of this name."""

    def excess_width(self, point: Point) -> float:
        """Return its confidence interval divided by the widest at which the point may stop. Most ask for none."""
        return 0.0


class SymbolErrors(Tally, Measure):
    """Counts the symbols that have at least one wrong bit."""

    @classmethod
    def taken(cls, name: str, point: Point, outcome: Outcome) -> Self:
        signed, weights = outcome.probes["signed"], outcome.weights
        layout = point.layout
        width = point.codebook.bits_per_symbol
        users = point.codebook.num_users
        wrong = np.logical_or.reduce([np.signbit(signed[:, place::width]) for place in range(width)])
        message = (layout.user_of_bit + users * ~layout.is_common)[::width]
        starts = np.flatnonzero(np.diff(message, prepend=-1))
        errors = np.zeros((len(wrong), 2 * users), int)
        errors[:, message[starts]] = np.add.reduceat(wrong, starts, axis=1, dtype=int)
        return cls.of(errors.reshape(-1, 2, users), weights)

    def columns(self, name: str, point: Point) -> Row:
        streams = np.array([point.layout.num_bits, *_stream_bits(point)]) // point.codebook.bits_per_symbol
        overall, common, private = (
            self.interval(stream, int(size), point.settings.is_weighted) for stream, size in enumerate(streams)
        )
        return dict(zip(columns_of(name), (*overall, common[0], private[0]), strict=True))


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
    def taken(cls, name: str, point: Point, outcome: Outcome) -> Self:
        signed, weights = outcome.probes["signed"], outcome.weights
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

    def columns(self, name: str, point: Point) -> Row:
        is_weighted = point.settings.is_weighted
        streams = [self._at_best_scale(stream, bits, is_weighted) for stream, bits in enumerate(_stream_bits(point))]
        rates, widths = np.transpose(streams)[:2] / point.layout.block_res.size
        scales = np.transpose(streams)[2]
        # Adding the half-widths of the two streams is safe however their losses are correlated.
        low, high = np.clip(rates.sum() + widths.sum() * np.array([-1, 1]), 0, point.layout.bits_per_re)
        columns = dict(zip(columns_of(name), map(float, (rates.sum(), low, high, *rates, *scales)), strict=True))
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
    def taken(cls, name: str, point: Point, outcome: Outcome) -> Self:
        return cls(len(outcome.probes[name]), float(outcome.probes[name].sum()))

    def columns(self, name: str, point: Point) -> Row:
        """Return the time of one receiver for each information bit of the frame."""
        bits = self.frames * point.num_rx * int(point.frame_bits[0])
        return {columns_of(name)[0]: 1e9 * float(self.seconds) / bits}


@dataclass(frozen=True)
class Mean(Measure):
    """A user's measure: the weighted mean of one value for each frame.

    ``sums`` has those of a, w, a², a·w and w², where w is a frame's weight and a is its value times w.
    """

    sums: np.ndarray

    @classmethod
    def taken(cls, name: str, point: Point, outcome: Outcome) -> Self:
        values = outcome.probes[name]
        # The value may depend on the channels of all receivers, which are drawn independently.
        weights = np.ones(len(values)) if outcome.weights is None else outcome.weights.prod(axis=1)
        return cls(len(values), _ratio_sums(values * weights, weights))

    def interval(self) -> Interval:
        """Return the mean, and the two ends of its 95% confidence interval."""
        total, weight, squares, products, weight_squares = self.sums.tolist()
        mean = total / weight
        spread = max(0.0, squares - 2 * mean * products + mean**2 * weight_squares)
        width = Z_95 * math.sqrt(spread * self.frames / (self.frames - 1)) / weight if self.frames > 1 else math.nan
        return mean, mean - width, mean + width

    def columns(self, name: str, point: Point) -> Row:
        return rate_columns([name], [self.interval()])


def _ratio_sums(weighted: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.sum([weighted, weights, weighted**2, weighted * weights, weights**2], axis=1)


@dataclass(frozen=True)
class CFOError(Mean):
    """The squared error of the CFO's estimates. ``information`` [2, oscillators] sums Fisher's, and its weights."""

    information: np.ndarray

    @classmethod
    def taken(cls, name: str, point: Point, outcome: Outcome) -> Self:
        true, estimate, information = (outcome.probes[one].astype(float) for one in PROBES[name])
        weights = np.broadcast_to(1.0 if outcome.weights is None else outcome.weights, true.shape)
        sums = _ratio_sums(np.sum(weights * (estimate - true) ** 2, axis=1), weights.sum(axis=1))
        return cls(len(true), sums, np.sum([weights * information, weights], axis=1))

    def excess_width(self, point: Point) -> float:
        mean, _, high = self.interval()
        return np.nan_to_num((high - mean) / mean / point.settings.rel_error, nan=math.inf) if mean else 0.0

    def columns(self, name: str, point: Point) -> Row:
        mean, _, high = self.interval()
        # A few large errors carry much of the mean, so the interval is symmetric in its logarithm.
        factor = math.exp((high - mean) / mean) if mean else 1.0
        bound = float(np.mean(self.information[1] / self.information[0]))
        return dict(zip(columns_of(name), (mean, mean / factor, mean * factor, bound), strict=True))


@dataclass(frozen=True)
class PeakPower(Measure):
    """The number of OFDM symbols whose peak-to-average power ratio (PAPR) lies in each bin, from 0 dB on."""

    histogram: np.ndarray

    @classmethod
    def taken(cls, name: str, point: Point, outcome: Outcome) -> Self:
        ratios = outcome.probes[name]
        # A transmitter that is silent sends no symbol.
        bins = np.clip(10 * np.log10(ratios[ratios > 0]) / _PAPR_BIN_DB, 0, _PAPR_BINS - 1).astype(int)
        return cls(len(ratios), np.bincount(bins, minlength=_PAPR_BINS))

    def excess_width(self, point: Point) -> float:
        return math.sqrt(_PAPR_SYMBOLS / self.histogram.sum())

    def columns(self, name: str, point: Point) -> Row:
        above = np.cumsum(self.histogram[::-1])[::-1]
        levels, total = _PAPR_BIN_DB * np.arange(_PAPR_BINS + 1), int(above[0])

        def with_interval(count: float) -> np.ndarray:
            """Return a Poisson count, and the two ends of its 95% confidence interval."""
            return np.array([count, *scipy.special.gammaincinv([count, count + 1], [0.025, 0.975])])

        counts = with_interval(_PAPR_CCDF * total)[[0, 2, 1]]
        used = np.count_nonzero(above) + 1
        # Too few symbols do not reach the level at all.
        found = np.where(counts < 1, math.nan, np.interp(-counts, -np.append(above, 0)[:used], levels[:used]))
        shown = [at for at in range(0, _PAPR_BINS, _BINS_A_MARKER) if 0 < above[at] < (1 - _PAPR_CCDF) * total]
        curve = [
            {
                "papr_db": round(levels[at], 2),
                **rate_columns([CCDF], [tuple(np.minimum(with_interval(above[at]) / total, 1))]),
            }
            for at in shown
        ]
        return dict(zip(columns_of(name), found.tolist(), strict=True)) | {CCDF: curve}


KINDS: dict[str, type[Measure]] = {
    "ser": SymbolErrors,
    "rate": Information,
    "time": DetectorTime,
    "papr": PeakPower,
    "cfo": CFOError,
}
# The link's probes that a measure needs.
PROBES = {"papr": ("papr",), "cfo": ("cfo", "cfo_hat", "cfo_information")}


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
