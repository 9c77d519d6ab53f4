"""The probability that Gaussian noise crosses some of many boundaries, and where it then lies."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri


class Crossings(NamedTuple):
    """Samples of the noise beyond the boundaries.

    For any function f that is zero where no boundary is crossed, the sum of ``weights·f(noise)`` over the samples is an
    unbiased estimate of the mean of f.

    Attributes:
        noise: [n, samples, dimensions].
        margins: Each boundary's margin at that noise, [n, samples, N]. It is negative where the noise has crossed.
        weights: [n, samples].
    """

    noise: np.ndarray
    margins: np.ndarray
    weights: np.ndarray


def crossing_probabilities(means: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``p = Q(mean/‖normal‖)`` for margins ``mean + normal·noise`` under standard normal noise, and ‖normal‖."""
    lengths = np.sqrt(np.maximum(np.einsum("...d,...d->...", normals, normals), 1e-200))
    return ndtr(-means / lengths), lengths


def sample_crossings(means: np.ndarray, normals: np.ndarray, num_samples: int, rng: np.random.Generator) -> Crossings:
    """Sample beyond the N boundaries with these ``means`` [n, N] and ``normals`` [n, N, dimensions].

    Boundary j is chosen with a probability proportional to its p_j, and the noise is drawn given that it crosses j. A
    sample that crosses S boundaries could have come from each of them, so it has the weight ``Σ_j p_j / S`` (Owen,
    Maximov and Chertkov, 2019). Where the boundaries lie far apart, S is 1, and the result is the union bound.
    """
    probabilities, lengths = crossing_probabilities(means, normals)
    running = np.cumsum(probabilities, axis=1)
    union = running[:, -1:]
    count = len(means)
    places = (np.arange(num_samples) + rng.random((count, 1))) / num_samples * union
    chosen = np.arange(count)[:, None], np.sum(running[:, None, :-1] <= places[..., None], axis=-1)
    along = ndtri(np.clip(probabilities[chosen] * (1 - rng.random((count, num_samples))), 1e-300, 1 - 1e-16))
    unit = normals[chosen] / lengths[chosen][..., None]
    noise = rng.standard_normal(unit.shape)
    noise += unit * (along - np.sum(unit * noise, axis=-1))[..., None]
    margins = means[:, None] + noise @ normals.swapaxes(1, 2)
    return Crossings(noise, margins, union / num_samples / np.maximum(np.count_nonzero(margins < 0, axis=-1), 1))
