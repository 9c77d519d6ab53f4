"""Error counts whose samples are the frames, and the confidence intervals that follow from them."""

import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ....system.channel.deep_fades import MAX_WEIGHT
from ...point import Point
from ..method import UNKNOWN, Interval, Stored, worst_of

# Below this effective sample size, weighted frames say too little about their own variance.
LEAST_EFFECTIVE_SIZE = 50
_TAIL = 0.025


@dataclass(frozen=True)
class Sums:
    """Base class of the sums over frames. ``a + b`` has the sums over the frames of both.

    A field whose name ends in ``peak`` is a maximum. A field is None if it is unknown for some of the frames.
    """

    frames: int

    def __add__(self, other: Self) -> Self:
        sums = {}
        for name, mine in vars(self).items():
            theirs = getattr(other, name)
            if mine is not None and theirs is not None:
                sums[name] = (np.maximum if name.endswith("peak") else operator.add)(mine, theirs)
        return type(self)(**sums)

    def to_dict(self) -> Stored:
        """Return the sums as plain numbers, for JSON."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items() if value is not None}

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        """Build the sums from the result of `to_dict`."""
        return cls(stored["frames"], **{name: np.array(value) for name, value in stored.items() if name != "frames"})


@dataclass(frozen=True)
class Tally(Sums):
    """Sums over frames of their weighted error counts. The weights are 1, except in importance sampling.

    An array of three entries holds the overall, the common and the private value.

    Example:
        Each of 1000 frames has 100 bits, and ten of them have five errors.

        >>> errors = np.zeros((1000, 2, 1), int)
        >>> errors[:10, 1] = 5
        >>> [round(value, 5) for value in Tally.of(errors).interval(0, 100)]
        [0.0005, 0.00024, 0.00092]
    """

    bit_errors: np.ndarray  # [3], not weighted
    bad_frames: np.ndarray  # [3], the frames with an error
    total: np.ndarray  # [3]
    squares: np.ndarray  # [3]
    peak: np.ndarray  # [3], the most in one frame
    by_user: np.ndarray  # [J]
    bad_messages: np.ndarray  # [2], common and private
    weight: np.ndarray  # [J], the sum of the weights at each user's receiver
    bad_message_squares: np.ndarray  # [], of each frame's bad messages
    bad_message_peak: np.ndarray  # []
    user_errors: np.ndarray  # [J]; this field and the next three are those of the overall value, for each user
    user_bad_frames: np.ndarray
    user_squares: np.ndarray
    user_peak: np.ndarray
    user_bad_messages: np.ndarray | None = None  # [2, J]
    phase_sums: np.ndarray | None = None  # [4, 3], the `_moments` of the phases' bit errors
    phase_peak: np.ndarray | None = None  # [3]
    lost_sums: np.ndarray | None = None  # [4, 2, J + 1], those of each message's losses, and then of its stream's
    lost_peak: np.ndarray | None = None  # [2, J + 1]
    # Where the number of messages in a frame is random, these are the `trial_sums` of each kind of error rate.
    stream_trials: np.ndarray | None = None  # [3, 3]
    user_trials: np.ndarray | None = None  # [3, J]
    block_trials: np.ndarray | None = None  # [3]
    message_trials: np.ndarray | None = None  # [3, 2, J + 1]
    spent: np.ndarray | None = None  # [2, J], the frames that each of those messages had for itself

    @classmethod
    def of(
        cls,
        errors: np.ndarray,
        weights: np.ndarray | None = None,
        point: Point | None = None,
        losses: np.ndarray | None = None,
        sent: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Self:
        """Count the errors [frames, 2, J] of each user's two messages, with each receiver's weight [frames, 1 or J].

        A third row may hold those errors of the longer stream that lie after the joint blocks. Given their ``point``,
        the tally then has the sums of the phases. For a coded point, it has those of each message.

        ``losses`` counts the messages that were lost, by default those with an error. ``sent`` counts the messages,
        and the frames that were spent on them, where those are not one each. All have the shape [frames, 2, J].
        """
        # With the frames last, NumPy's sums run over long rows.
        errors = np.ascontiguousarray(errors.transpose(1, 2, 0), np.int64)
        scale = np.broadcast_to(1.0 if weights is None else weights.T, errors.shape[1:])
        further = {}
        if point and len(errors) == 3:
            phases = errors - errors[2] * (np.arange(3) == point.layout.longer_stream)[:, None, None]
            further["phase_sums"], further["phase_peak"] = _moments(phases.sum(axis=1), np.sum(phases * scale, axis=1))
        errors = errors[:2]
        losses = errors > 0 if losses is None else losses.transpose(1, 2, 0)
        weighted, lost = errors * scale, losses * scale
        if point and point.code.is_coded:
            further["lost_sums"], further["lost_peak"] = _moments(_with_streams(losses), _with_streams(lost))
        counts, sums = _by_kind(errors), _by_kind(weighted)
        lost_in_frame = lost.sum(axis=(0, 1))
        user_counts = errors.sum(axis=0)
        user_sums = weighted.sum(axis=0)
        if point and sent:
            messages = sent[0].transpose(1, 2, 0)
            bits = messages * point.message_bits[..., None]
            further["stream_trials"] = trial_sums(sums, _by_kind(bits))
            further["user_trials"] = trial_sums(user_sums, bits.sum(axis=0))
            further["block_trials"] = trial_sums(lost_in_frame, messages.sum(axis=(0, 1)))
            further["message_trials"] = trial_sums(_with_streams(lost), _with_streams(messages))
            further["spent"] = sent[1].sum(axis=0)
        return cls(
            frames=errors.shape[-1],
            bit_errors=counts.sum(axis=1),
            bad_frames=np.count_nonzero(counts, axis=1),
            total=sums.sum(axis=1),
            squares=np.sum(sums**2, axis=1),
            peak=sums.max(axis=1, initial=0),
            by_user=weighted.sum(axis=(0, 2)),
            bad_messages=lost.sum(axis=(1, 2)),
            weight=scale.sum(axis=1),
            bad_message_squares=np.sum(lost_in_frame**2),
            bad_message_peak=lost_in_frame.max(initial=0),
            user_errors=user_counts.sum(axis=1),
            user_bad_frames=np.count_nonzero(user_counts, axis=1),
            user_squares=np.sum(user_sums**2, axis=1),
            user_peak=user_sums.max(axis=1, initial=0),
            user_bad_messages=lost.sum(axis=2),
            **further,
        )

    @classmethod
    def empty(cls, num_users: int) -> Self:
        """Return the tally of no frames."""
        return cls.of(np.zeros((0, 2, num_users), int))

    def interval(self, kind: int, frame_bits: int, weighted: bool = False) -> Interval:
        """Return a BER and the two ends of its 95% confidence interval.

        ``kind`` is 0 for all bits, 1 for the common and 2 for the private ones, of which a frame has ``frame_bits``.
        The ends are quantiles of gamma distributions with the sum's mean and variance, after Fay and Feuer (1997). The
        upper end first adds a burst of errors that has not been seen yet. That is the largest burst so far or, if that
        is larger, half a frame's bits divided by one more than the number of frames with errors.

        A small weighted sample may have missed the errors with large weights altogether. Its unseen burst is therefore
        at least half a frame's bits with the largest possible weight, as if it had no errors.
        """
        sums = (self.total, self.squares, self.peak, self.bit_errors, self.bad_frames)
        trials = None if self.stream_trials is None else self.stream_trials[:, kind]
        return self._ber_interval([one[kind] for one in sums], frame_bits, weighted, _TAIL, trials)

    def phase_intervals(self, phase_bits: np.ndarray, weighted: bool) -> list[Interval] | None:
        """Return the `interval` of each phase's BER, given its bits [3] in a frame, or None if that is unknown."""
        if self.phase_sums is None or self.phase_peak is None:
            return None
        sums = np.insert(self.phase_sums, 2, self.phase_peak, axis=0).T
        return [self._ber_interval(own, int(n), weighted, _TAIL) for own, n in zip(sums, phase_bits, strict=True)]

    def user_intervals(self, user_bits: np.ndarray, weighted: bool, low_tail: float = _TAIL) -> list[Interval]:
        """Return the `interval` of each user's BER, given the bits [J] that each user has in a frame."""
        sums = np.transpose([self.by_user, self.user_squares, self.user_peak, self.user_errors, self.user_bad_frames])
        trials = [None] * len(sums) if self.user_trials is None else self.user_trials.T
        return [
            self._ber_interval(own, int(bits), weighted, low_tail, own_trials)
            for own, bits, own_trials in zip(sums, user_bits, trials, strict=True)
        ]

    def worst_user_interval(self, user_bits: np.ndarray, weighted: bool) -> Interval:
        """Return the largest BER of any user, with its 95% confidence interval.

        Among users with equal BERs, some user is always above its own by chance. So they share the 2.5% by which the
        lower end may be too high.
        """
        if not self.frames:
            return UNKNOWN
        return worst_of(self.user_intervals(user_bits, weighted, _TAIL / np.count_nonzero(user_bits)))

    def _ber_interval(
        self, sums: Iterable[float], frame_bits: int, weighted: bool, low_tail: float, trials: np.ndarray | None = None
    ) -> Interval:
        if not frame_bits or not self.frames:
            return UNKNOWN
        total, squares, peak, bit_errors, bad_frames = map(float, sums)
        if weighted and is_small_sample(total, squares):
            unseen = max(peak, MAX_WEIGHT * frame_bits / 2)
        else:
            unseen = max(peak, (total / bit_errors if total else 1.0) * frame_bits / 2 / (bad_frames + 1))
        known = [self.frames * frame_bits] if trials is None else trials
        return ratio_interval(self.frames, total, squares, unseen, known, low_tail)

    def block_interval(self, messages: np.ndarray, weighted: bool = False) -> Interval:
        """Return the block error rate and the two ends of its 95% confidence interval, by the method of `interval`.

        ``messages`` [2, J] marks the messages that exist. The unseen burst is the largest so far, or all messages of a
        frame divided by one more than the number of frames with errors. The rate is divided by the actual sum of the
        weights, and not by their expected sum, so that it cannot pass 1.
        """
        mean_weight = self.total[0] / max(self.bit_errors[0], 1e-300)
        sums = (self.bad_messages.sum(), self.bad_message_squares, self.bad_message_peak, self.bad_frames[0])
        return self._block_interval(sums, mean_weight, messages, self.block_trials, weighted)

    def message_intervals(self, messages: np.ndarray, weighted: bool) -> list[list[Interval]]:
        """Return for each stream the `block_interval` of each user's message, and then that of all its messages.

        The records of earlier releases give the rates without their intervals.
        """
        chosen = [np.vstack([np.diag(exists), exists]) for exists in messages]
        if self.lost_sums is None or self.lost_peak is None:
            by_user = np.full(messages.shape, math.nan) if self.user_bad_messages is None else self.user_bad_messages
            sent = np.array(chosen) @ self.weight
            rates = np.column_stack([by_user, self.bad_messages]) / np.where(sent > 0, sent, math.nan)
            return [[(rate, math.nan, math.nan) for rate in row] for row in np.minimum(rates, 1)]
        total, squares, count, bad_frames = self.lost_sums
        sums = np.stack([total, squares, self.lost_peak, bad_frames], axis=-1)
        weights = total / np.maximum(count, 1)
        trials = np.full(total.shape, None) if self.message_trials is None else self.message_trials.transpose(1, 2, 0)
        return [
            [self._block_interval(*one, weighted) for one in zip(*stream, strict=True)]
            for stream in zip(sums, weights, chosen, trials, strict=True)
        ]

    def _block_interval(
        self,
        sums: Iterable[ArrayLike],
        mean_weight: float,
        messages: np.ndarray,
        trials: np.ndarray | None,
        weighted: bool,
    ) -> Interval:
        if not self.frames or not messages.any():
            return UNKNOWN
        total, squares, peak, bad_frames = np.array(list(sums), float).tolist()
        if weighted and is_small_sample(total, squares):
            unseen = MAX_WEIGHT * messages.sum()
        else:
            unseen = max(peak, (mean_weight if total else 1.0) * messages.sum() / (bad_frames + 1))
        known = [max(float(np.sum(messages @ self.weight)), 1e-300)] if trials is None else trials
        return ratio_interval(self.frames, total, squares, unseen, known)

    def delivered(self, messages: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """Return how often each of these ``messages`` [2, J] gets through in a frame, given its losses."""
        if self.message_trials is None or self.spent is None:
            return np.maximum(messages - lost / np.maximum(self.weight, 1e-300), 0)
        return (self.message_trials[0, :, :-1] - lost) / self.spent

    @property
    def effective_sample_size(self) -> float:
        """``(Σ w·e)² / Σ (w·e)²``: the number of equally bad frames that would give an estimate as good as this one."""
        return float(self.total[0] ** 2 / self.squares[0]) if self.total[0] else 0.0


def _by_kind(counts: np.ndarray) -> np.ndarray:
    """Add up counts [2, J, frames] for all bits, for the common ones and for the private ones."""
    streams = counts.sum(axis=1)
    return np.vstack([streams.sum(axis=0), streams])


def _with_streams(counts: np.ndarray) -> np.ndarray:
    """Append each stream's sum to the counts of its users, [2, J, frames]."""
    return np.concatenate([counts, counts.sum(axis=1, keepdims=True)], axis=1)


def trial_sums(events: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Return the sums of the trials, of their products with the events, and of their squares, over the last axis."""
    trials = trials.astype(float)
    return np.sum([trials, events * trials, trials**2], axis=-1)


def ratio_interval(
    frames: int,
    total: float,
    squares: float,
    unseen: float,
    trials: Iterable[float],
    low_tail: float = _TAIL,
    most: float = 1.0,
) -> Interval:
    """Return the events per trial with its 95% confidence interval, by the method of `Tally.interval`.

    ``total`` and ``squares`` are the sums of the frames' events and of their squares. ``trials`` has the number
    of all trials. If a frame's number is random, it has the three `trial_sums`, and the variance is that of
    ``events - rate·trials``.
    """
    count, *spread = map(float, trials)
    if not count:
        return UNKNOWN
    rate = total / count
    # Counting one more frame, without events, keeps the variance honest when the frames are few.
    variance = squares - total**2 / (frames + 1)
    if spread:
        products, trial_squares = spread
        variance = max(0, squares - 2 * rate * products + rate**2 * trial_squares) + total**2 / frames / (frames + 1)
    low = _gamma_quantile(total, variance, low_tail) if total else 0.0
    high = _gamma_quantile(total + unseen, variance + unseen**2, 1 - _TAIL)
    return min(rate, most), min(low / count, most), min(high / count, most)


def _moments(counts: np.ndarray, weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return four sums over the last axis of frames, and the largest weighted count.

    They are the sums of the weighted counts, of their squares and of the plain counts, and the frames with any.
    """
    sums = (weighted.sum(axis=-1), np.sum(weighted**2, axis=-1), counts.sum(axis=-1), np.count_nonzero(counts, axis=-1))
    return np.stack(sums), weighted.max(axis=-1, initial=0)


def is_small_sample(total: float, squares: float) -> bool:
    """Return whether weighted counts with this sum, and this sum of squares, have too small an effective size."""
    return not total or total**2 < LEAST_EFFECTIVE_SIZE * squares


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    return float(scipy.special.gammaincinv(mean**2 / variance, probability) * variance / mean)
