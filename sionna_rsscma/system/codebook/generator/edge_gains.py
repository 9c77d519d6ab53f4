"""The phase and the power on each edge of the factor graph, which separate the users that share a resource.

The goal is the union bound on the BER in AWGN, ``Σ_sums weight·exp(-|sum|²/T)``, over the short sums of the users'
codeword differences. T stands for four times the noise variance. The search raises the T at which the bound has a
fixed value. It alternates between finding the short sums and taking a few gradient steps that lengthen them.
"""

from typing import NamedTuple

import numpy as np

from ..differences import Differences, DifferenceSearch

_BOUND = 1e-2
# Each of a few random starts gets some rounds, and the best one gets more.
_STARTS = 3
_FIRST_ROUNDS = 5
_LATER_ROUNDS = 15
_STEPS_A_ROUND = 8
_LARGEST_STEP = 0.1
# Uneven amplitudes on a user's edges help in AWGN, but cost product distance. This bounds their logarithms.
_LARGEST_TILT = 0.6
# A sum that is this many times as long as a user's shortest difference adds nothing to the bound.
_RADIUS = 1.5
# These bound the time: the partial sums of a search, the users and differences in it, and the entries that are kept.
_BUDGET = 2**19
_MOST_USERS_IN_A_SUM = 8
_MOST_DIFFERENCES = 257
_MOST_ENTRIES = 2**16


class _Trial(NamedTuple):
    """Gains [J, user_degree], and the T at which their union bound has the fixed value."""

    temperature: float
    gains: np.ndarray


def best_edge_gains(resources: np.ndarray, mother: np.ndarray) -> np.ndarray:
    """Return a complex gain for each of the users' resources, [J, user_degree]. Each user's have the energy 1."""
    optimiser = _Optimiser(resources, mother)
    # NumPy promises that this older generator gives the same numbers in every version.
    phases = np.random.RandomState(0).random_sample((_STARTS, *resources.shape))
    trials = [optimiser.improve(_constrained(np.exp(2j * np.pi * start)), _FIRST_ROUNDS) for start in phases]
    best = max(trials, key=lambda trial: trial.temperature)
    return optimiser.improve(best.gains, _LATER_ROUNDS).gains


def _constrained(gains: np.ndarray) -> np.ndarray:
    """Limit each user's tilt, and give it the energy 1. The rounding keeps a machine's last digits from growing."""
    logs = np.log(np.abs(gains))
    amplitudes = np.exp(np.clip(logs - logs.mean(axis=1, keepdims=True), -_LARGEST_TILT, _LARGEST_TILT))
    amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True)
    return (amplitudes * np.exp(1j * np.angle(gains))).round(5)


class _Optimiser:
    """Improves the gains on one factor graph, for one mother constellation."""

    def __init__(self, resources: np.ndarray, mother: np.ndarray) -> None:
        self._resources = resources
        self._mother = Differences._make(part[:_MOST_DIFFERENCES] for part in Differences.of(mother))
        self._is_on = np.eye(resources.max() + 1)[resources]  # [J, user_degree, K]
        self._search = DifferenceSearch(self._is_on.sum(axis=1) > 0, _MOST_USERS_IN_A_SUM)
        self._bits = len(resources) * np.log2(len(mother))

    def improve(self, gains: np.ndarray, num_rounds: int) -> _Trial:
        """Return the best gains that were met on the way from these."""
        mother = self._mother
        best = _Trial(0.0, gains)
        # The sums of earlier rounds stay, so that a step does not undo the one before.
        choices = np.zeros((0, len(gains)), np.int32)
        for number in range(num_rounds):
            spread = list((mother.vectors * gains[:, None]) @ self._is_on)
            radius = _RADIUS * float(np.linalg.norm(spread[0][1]))
            choices = _distinct_rows(np.vstack([choices, self._search(spread, radius, _BUDGET).choices]))
            weights = mother.counts[choices].prod(axis=1) * mother.wrong_bits[choices].sum(axis=1) / self._bits
            energies = np.sum(np.abs(self._sums(mother.vectors[choices], gains)) ** 2, axis=1)
            temperature = _temperature(energies, weights)
            if temperature > best.temperature:
                best = _Trial(temperature, gains)
            smallness = (energies / temperature - np.log(weights)).round(6)
            kept = np.argsort(smallness, kind="stable")[: _MOST_ENTRIES // gains.size]
            choices = choices[kept]
            step = _LARGEST_STEP * (1 - number / num_rounds)
            gains = self._descend(gains, mother.vectors[choices], weights[kept], temperature, step)
        return best

    def _descend(
        self, gains: np.ndarray, differences: np.ndarray, weights: np.ndarray, temperature: float, step: float
    ) -> np.ndarray:
        """Take steps of about this size, with momentum, that lower the bound over these sums."""
        velocity = np.zeros_like(gains)
        for _ in range(_STEPS_A_ROUND):
            sums = self._sums(differences, gains)
            energies = np.sum(np.abs(sums) ** 2, axis=1)
            terms = weights * np.exp((energies.min() - energies) / temperature)
            direction = np.tensordot(terms / terms.sum(), sums[:, self._resources] * differences.conj(), 1)
            direction -= gains * np.sum(direction * gains.conj(), axis=1, keepdims=True).real
            velocity += (direction / (np.sqrt(np.mean(np.abs(direction) ** 2)) + 1e-4) - velocity) / 2
            gains = _constrained(gains + step * velocity)
        return gains

    def _sums(self, differences: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return the sums [sums, K] of the users' differences of the mother constellation, [sums, J, user_degree]."""
        return np.tensordot(differences, gains[..., None] * self._is_on, 2)


def _distinct_rows(rows: np.ndarray) -> np.ndarray:
    rows = rows[np.lexsort(rows.T)]
    return rows[np.append(True, np.diff(rows, axis=0).any(axis=1))]


def _temperature(energies: np.ndarray, weights: np.ndarray) -> float:
    """Return the T at which the bound has its fixed value, by bisection on the logarithm of T."""
    low, high = -30.0, 3.0
    for _ in range(16):
        middle = (low + high) / 2
        if weights @ np.exp(-np.minimum(energies / np.exp(middle), 100)) > _BOUND:
            high = middle
        else:
            low = middle
    return float(np.exp(low))
