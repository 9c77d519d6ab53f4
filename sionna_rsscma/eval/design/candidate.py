"""One codebook in training, with its private power fraction and the state of its optimiser."""

from collections import defaultdict

import numpy as np
from scipy.special import expit, logit

from .trainer import BatchGradient

_MOMENTUM = 0.9
_MEMORY = 0.98
_CLIP = 2.0
# The step at a temperature of 1, where the gradient has little noise.
_LARGEST_STEP = 0.1
# The logit of the private power fraction moves this much faster than an entry of a codeword.
_SHARE_PACE = 2.0
_WIDEST_LOGIT = 9.0


def is_antipodal(parts: np.ndarray) -> bool:
    """Return whether inverting a symbol's bits negates its codeword, as it does in most published codebooks."""
    return bool(np.allclose(parts, -parts[:, :, ::-1], atol=1e-3))


class _LossTracker:
    """Tracks a candidate at one point: its loss, each user's loss, and the best scale of each stream's LLRs."""

    def __init__(self) -> None:
        self.scales = np.full(2, 0.3)
        self._balance = np.zeros((2, 2))
        self.level: float | None = None
        self.user_losses: np.ndarray | None = None

    def read(self, batch_gradient: BatchGradient) -> float:
        loss = batch_gradient.loss + batch_gradient.resolution / 2
        self.level = loss if self.level is None else 0.9 * self.level + 0.1 * loss
        self.user_losses = batch_gradient.user_losses + (0 if self.user_losses is None else 0.95 * self.user_losses)
        self._balance = 0.7 * self._balance + batch_gradient.balance
        right, wrong = self._balance.T + 1e-30
        self.scales = np.clip(self.scales * np.clip(right / wrong, 0.2, 5) ** 0.1, 1e-12, 1)
        return self.level


class Candidate:
    """Trains one codebook by Adam, on the mean of the logarithms of the points' losses.

    Antipodal codewords stay antipodal, which halves what must be learnt. All entries share one second moment, so that a
    step does not depend on how a resource is rotated. Steps of size r on n entries with the gradient noise σ keep the
    log loss about ``r·n·σ/4`` above its local minimum. That excess is the temperature, and the step size follows from
    it. So a link with rare errors, whose gradient is noisy, gets smaller steps.

    Args:
        name: The name for the training history.
        parts: The real and imaginary parts of the codewords, [2, J, M, K].
        share: The private power fraction.
        temperature: The temperature of the first stage of the search.
    """

    def __init__(self, name: str, parts: np.ndarray, share: float, temperature: float) -> None:
        self.name = name
        self.temperature = temperature
        self.trackers: defaultdict[int, _LossTracker] = defaultdict(_LossTracker)
        self._is_antipodal = is_antipodal(parts)
        self._logit = float(logit(share))
        self.parts = _unit_energy(self._constrained(parts))
        self._num_entries = 2 * parts.shape[2] * np.count_nonzero(parts.any(axis=(0, 2)))
        self._mean = np.zeros(parts.size + 1)
        self._squares = np.zeros(2)
        self._norm = 0.0
        self.steps = 0

    @property
    def share(self) -> float:
        """The private power fraction, rounded to the four digits that the command prints."""
        return float(f"{expit(self._logit):.4g}")

    def _constrained(self, parts: np.ndarray) -> np.ndarray:
        return (parts - parts[:, :, ::-1]) / 2 if self._is_antipodal else parts

    def learn(self, batch_gradients: list[tuple[int, BatchGradient]], temperature: float) -> bool:
        """Take one step on these points' gradients. Return False, and take none, if they are not finite."""
        gradient = np.zeros_like(self._mean)
        slope = self.share * (1 - self.share)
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
        # Now and then the MPA's iterations make one block's gradient huge. After a burst of errors, a large one is
        # real.
        clipped = min(norm, _CLIP * max(1, burst) * (self._norm or norm))
        gradient *= clipped / norm
        self._norm = 0.9 * (self._norm or norm) + 0.1 * clipped
        self.steps += 1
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
