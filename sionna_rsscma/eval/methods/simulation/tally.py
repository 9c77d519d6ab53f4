"""Error counts whose samples are the frames, and the confidence intervals that follow from them."""

import math
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from scipy.special import gammaincinv

from ....system.channel.deep_fades import MAX_WEIGHT

_TAIL = 0.025


@dataclass(frozen=True)
class Tally:
    """Sums over frames of their weighted error counts. The weights are 1, except in importance sampling.

    An array of three entries holds the overall, the common and the private value.
    """

    frames: int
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

    @classmethod
    def of(cls, errors: np.ndarray, weights: np.ndarray | None = None) -> Self:
        """Count the errors [frames, 2, J] of each user's two messages, with each receiver's weight [frames, 1 or J]."""
        # With the frames last, NumPy's sums run over long rows.
        errors = np.ascontiguousarray(errors.transpose(1, 2, 0), np.int64)
        scale = np.broadcast_to(1.0 if weights is None else weights.T, errors.shape[1:])
        weighted = errors * scale
        lost = (errors > 0) * scale
        counts, sums = (
            np.vstack([streams.sum(axis=0), streams]) for streams in (errors.sum(axis=1), weighted.sum(axis=1))
        )
        lost_in_frame = lost.sum(axis=(0, 1))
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
        )

    @classmethod
    def empty(cls, num_users: int) -> "Tally":
        """Return the tally of no frames."""
        return cls.of(np.zeros((0, 2, num_users), int))

    def __add__(self, other: "Tally") -> Self:
        sums = {field.name: getattr(self, field.name) + getattr(other, field.name) for field in fields(self)}
        peaks = {name: np.maximum(getattr(self, name), getattr(other, name)) for name in ("peak", "bad_message_peak")}
        return type(self)(**sums | peaks)

    def to_dict(self) -> dict[str, Any]:
        """Return the sums as plain numbers, for JSON."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Build the tally from the result of `to_dict`."""
        sums = {name: np.array(value) for name, value in stored.items() if name != "frames"}
        # Release 0.1.0 kept no squares of bad messages. This is the most that its counts allow.
        lost = sums["bad_messages"].sum()
        most = 2 * len(sums["by_user"])
        sums.setdefault("bad_message_squares", np.array(max(0, (most + 1) * lost - most * sums["bad_frames"][0])))
        sums.setdefault("bad_message_peak", np.array(min(lost, most)))
        return cls(stored["frames"], **sums)

    def interval(self, kind: int, frame_bits: int, weighted: bool = False) -> tuple[float, float, float]:
        """Return a BER and the two ends of its 95% confidence interval.

        ``kind`` is 0 for all bits, 1 for the common and 2 for the private ones, of which a frame has ``frame_bits``.
        The ends are quantiles of gamma distributions with the sum's mean and variance, after Fay and Feuer (1997). The
        upper end first adds a burst of errors that has not been seen yet. That is the largest burst so far or, if that
        is larger, half a frame's bits divided by one more than the number of frames with errors.
        """
        if not frame_bits or not self.frames:
            return math.nan, math.nan, math.nan
        total = float(self.total[kind])
        mean_weight = total / self.bit_errors[kind] if total else MAX_WEIGHT if weighted else 1.0
        unseen = max(self.peak[kind], mean_weight * frame_bits / 2 / (self.bad_frames[kind] + 1))
        return self._with_interval(total, self.squares[kind], unseen, self.frames * frame_bits)

    def block_interval(self, messages: np.ndarray, weighted: bool = False) -> tuple[float, float, float]:
        """Return the block error rate and the two ends of its 95% confidence interval, by the method of `interval`.

        ``messages`` [2, J] marks the messages that exist. The unseen burst is the largest so far, or all messages of a
        frame divided by one more than the number of frames with errors. The rate is divided by the actual sum of the
        weights, and not by their expected sum, so that it cannot pass 1.
        """
        if not self.frames:
            return math.nan, math.nan, math.nan
        total = float(self.bad_messages.sum())
        sent = max(float(np.sum(messages @ self.weight)), 1e-300)
        mean_weight = float(self.total[0] / self.bit_errors[0]) if total else MAX_WEIGHT if weighted else 1.0
        unseen = max(float(self.bad_message_peak), mean_weight * messages.sum() / (self.bad_frames[0] + 1))
        return self._with_interval(total, self.bad_message_squares, unseen, sent)

    def _with_interval(
        self, total: float, squares: np.ndarray, unseen: float, trials: float
    ) -> tuple[float, float, float]:
        # Counting one more frame, without errors, keeps the variance honest when the frames are few.
        variance = squares - total**2 / (self.frames + 1)
        low = _gamma_quantile(total, variance, _TAIL) if total else 0.0
        high = _gamma_quantile(total + unseen, variance + unseen**2, 1 - _TAIL)
        return min(total / trials, 1.0), min(low / trials, 1.0), min(high / trials, 1.0)

    @property
    def effective_sample_size(self) -> float:
        """``(Σ w·e)² / Σ (w·e)²``: the number of equally bad frames that would give an estimate as good as this one."""
        return float(self.total[0] ** 2 / self.squares[0]) if self.total[0] else 0.0


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    return float(gammaincinv(mean**2 / variance, probability) * variance / mean)
