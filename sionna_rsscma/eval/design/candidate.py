"""One codebook in training, with its share and its optimiser's state."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, logit

if TYPE_CHECKING:
    from .trainer import BatchGradient

_MOMENTUM, _MEMORY = 0.9, 0.98
_CLIP = 2.0
# At a heat of 1, where the gradient has little noise.
_LARGEST_STEP = 0.1
# The share's logit moves this much faster than a codeword's entry, and stays within ± the second.
_SHARE_PACE, _WIDEST_LOGIT = 2.0, 9.0


def is_antipodal(parts: np.ndarray) -> bool:
    """Whether inverting a symbol's bits negates its codeword, as in most published codebooks."""
    return bool(np.allclose(parts, -parts[:, :, ::-1], atol=1e-3))


class _LossTracker:
    """A candidate's running view of one point: the level of its loss, and the best scale of each layer's LLRs."""

    def __init__(self) -> None:
        self.scales, self._balance = np.full(2, 0.3), np.zeros((2, 2))
        self.level: float | None = None

    def read(self, batch_gradient: BatchGradient) -> float:
        loss = batch_gradient.loss + batch_gradient.resolution / 2
        self.level = loss if self.level is None else 0.9 * self.level + 0.1 * loss
        self._balance = 0.7 * self._balance + batch_gradient.balance
        right, wrong = self._balance.T + 1e-30
        self.scales = np.clip(self.scales * np.clip(right / wrong, 0.2, 5) ** 0.1, 1e-12, 1)
        return self.level


class Candidate:
    """Adam on the mean of the points' log losses. Antipodal codewords stay so, which halves what must be learnt.

    All entries share one second moment, so that a step does not depend on how a resource is rotated. Steps of size r on
    n entries with the gradient noise σ hold the log loss about ``r·n·σ/4`` above its valley's floor. That excess is the
    heat, and the size follows from it: rare errors need smaller steps.

    Args:
        name: For the history.
        parts: [2, J, M, K], the codewords' real and imaginary parts.
        share: The private share.
        heat: That of its first round.
    """

    def __init__(self, name: str, parts: np.ndarray, share: float, temperature: float) -> None:
        self.name, self.temperature, self.trackers = name, temperature, defaultdict[int, _LossTracker](_LossTracker)
        self._is_antipodal, self._logit = is_antipodal(parts), float(logit(share))
        self.parts = _unit_energy(self._constrained(parts))
        self._num_entries = 2 * parts.shape[2] * np.count_nonzero(parts.any(axis=(0, 2)))
        self._mean, self._squares, self._norm, self.steps = np.zeros(parts.size + 1), np.zeros(2), 0.0, 0

    @property
    def share(self) -> float:
        """The private share, to the four digits that the command prints."""
        return float(f"{expit(self._logit):.4g}")

    def _constrained(self, parts: np.ndarray) -> np.ndarray:
        return (parts - parts[:, :, ::-1]) / 2 if self._is_antipodal else parts

    def learn(self, batch_gradients: list[tuple[int, BatchGradient]], temperature: float) -> bool:
        """Take a step on these points' lessons, unless their gradient is not finite."""
        gradient, slope = np.zeros_like(self._mean), self.share * (1 - self.share)
        burst = 0.0
        for point, batch_gradient in batch_gradients:
            level = self.trackers[point].read(batch_gradient)
            burst += batch_gradient.loss / level / len(batch_gradients)
            gradient += (
                np.append(self._constrained(batch_gradient.codewords), batch_gradient.share * slope)
                / level
                / len(batch_gradients)
            )
        if not np.isfinite(norm := float(np.linalg.norm(gradient))):
            return False
        if not norm:
            return True
        # Now and then the MPA's iterations make one block's gradient huge. A burst of errors has a right to be.
        clipped = min(norm, _CLIP * max(1, burst) * (self._norm or norm))
        gradient *= clipped / norm
        self._norm, self.steps = 0.9 * (self._norm or norm) + 0.1 * clipped, self.steps + 1
        squares = np.array([np.sum(gradient[:-1] ** 2) / self._num_entries, gradient[-1] ** 2])
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._squares += (1 - _MEMORY) * (squares - self._squares)
        spread = np.sqrt(self._squares / (1 - _MEMORY**self.steps)) + 1e-30
        size = temperature * min(4 / (self._num_entries * spread[0]), _LARGEST_STEP)
        step = size * self._mean / (1 - _MOMENTUM**self.steps)
        self.parts = _unit_energy(self.parts - step[:-1].reshape(self.parts.shape) / spread[0])
        self._logit = float(np.clip(self._logit - _SHARE_PACE * step[-1] / spread[1], -_WIDEST_LOGIT, _WIDEST_LOGIT))
        return True


def _unit_energy(parts: np.ndarray) -> np.ndarray:
    return parts / np.sqrt(np.sum(parts**2, axis=(0, 3)).mean())
