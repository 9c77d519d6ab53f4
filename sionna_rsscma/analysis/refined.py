"""This package's refinement of the reference paper's conditional BER. ``docs/analysis.md`` derives it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..codebook.codewords import qam_points
from .draws import CONDITIONAL, Batch, draw
from .groups import Group, groups_of
from .link import Stratum
from .observation import CommonStatistic, Observation, common_statistic, observe
from .steps import common_ber, real_parts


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


# The samples of the noise for each list of competitors, which takes far longer to find.
_SAMPLES = 8
_LEAST_CHANCE = 1 / 16
_GUESSED_NOISE = 3.0
# This is far below any difference of two metrics that matters, and far above their rounding.
_TIE = 1e-7
# Where more competitors than this beat the sent symbols on average, the winner may be one that is not on the list.
_CROWD = 1.0
# Up to this noise variance, where the reference paper's curves start, the list alone is enough on the paper's link.
_PAPERS_NOISE = 0.021


def refined_ber(batch: Batch, stratum: Stratum, num_neighbors: int, wants_private: bool) -> np.ndarray:
    """Return the BER of each common and then each private symbol, times the draw's weight, [rows, channels, K + J].

    Without ``wants_private``, the private BERs stay zero, which is far quicker.
    """
    link, book = batch.link, batch.link.codebook
    has_common, has_private = stratum.amplitudes
    is_joint = link.detects_jointly(stratum)
    rng = batch.generator(CONDITIONAL)
    draws = draw(batch, stratum)
    weight = draws.weight.ravel()
    blocks = observe(batch, stratum, draws, batch.private_symbols(for_each_channel=True), rng, refined=True).flat()
    errors = np.zeros((len(weight), book.num_resources + book.num_users))
    statistic = None
    if has_common:
        statistic = common_statistic(link, blocks)
        points = qam_points(book.size)
        mean = points[blocks.common] + statistic.shift
        variances = [np.maximum(statistic.variance + sign * statistic.imbalance, 1e-300) / 2 for sign in (1, -1)]
        decisions = decision_probabilities(points, mean, np.sqrt(variances))
        errors[:, : book.num_resources] = common_ber(decisions, blocks.common)
    for group in groups_of(book) if has_private and wants_private else ():
        own = group.part_of(blocks)
        sic = None
        if statistic is not None and link.settings.receiver == "sic":
            sic = CommonStatistic._make(part[..., group.resources] for part in statistic)
        found = _GroupErrors(group, batch, num_neighbors + 1, is_joint, rng)(own, sic, weight)
        errors[:, book.num_resources + group.users] = found[:, len(group.resources) :]
        if is_joint:
            errors[:, group.resources] = found[:, : len(group.resources)]
    return (errors * weight[:, None]).reshape(*batch.shape, -1)


def _margins(d: np.ndarray, offset: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the means [n, N] and the normals of each competitor's metric minus that of the sent symbols."""
    parts = real_parts(d)
    means = np.einsum("njd,njd->nj", parts, parts + 2 * real_parts(offset.reshape(len(d), 1, -1)))
    return means, 2 * parts @ root


def _rough_error_rate(d: np.ndarray, blocks: Observation) -> np.ndarray:
    """Guess each draw's error rate from the competitors with one wrong symbol.

    The guess must not miss the other competitors. So it takes the offset for noise, and all noise to be stronger.
    """
    energies = d.real**2 + d.imag**2
    levels = (
        np.diagonal(blocks.square_covariance, axis1=1, axis2=2).real + np.abs(blocks.offset.reshape(len(d), -1)) ** 2
    )
    variances = 2 * _GUESSED_NOISE * (energies @ levels[..., None])[..., 0]
    return ndtr(-np.einsum("njd->nj", energies) / np.sqrt(variances + 1e-300)).sum(axis=1)


class _GroupErrors:
    """Estimates the BERs [draws, K + J] of one group's symbols under maximum-likelihood decisions.

    The noise is written as ``L·ξ``, with the Cholesky factor L of its real covariance and standard normal ξ. Every
    decision then has boundaries that are planes in ξ.
    """

    def __init__(self, group: Group, batch: Batch, count: int, is_joint: bool, rng: np.random.Generator) -> None:
        self._group = group
        self._points = qam_points(batch.link.codebook.size)
        self._looks_past_list = not batch.link.is_papers or batch.no > _PAPERS_NOISE
        self._count = count
        self._is_joint = is_joint
        self._rng = rng

    def __call__(self, blocks: Observation, sic: CommonStatistic | None, weight: np.ndarray) -> np.ndarray:
        covariance = blocks.real_covariance
        # The interference may be so far above the noise that rounding would make the covariance indefinite.
        loading = 1e-13 * np.trace(covariance, axis1=1, axis2=2)[:, None, None] * np.eye(covariance.shape[1])
        root = np.linalg.cholesky(covariance + loading)
        errors = np.zeros((len(weight), blocks.common.shape[1] + blocks.private.shape[1]))
        step = self._group.draws_at_a_time(blocks.offset.shape[1], self._count)
        walls = None if sic is None else self._sic_boundaries(blocks, sic, root)
        guess = _rough_error_rate(self._group.single_errors(blocks, self._is_joint), blocks)
        for at, chance in self._by_chance(weight * np.sqrt(np.minimum(guess, 1)), 0.0, step):
            own_walls = None if walls is None else (walls[0][at], walls[1][at])
            errors[at] = self._with_right_cancellation(blocks.at(at), root[at], own_walls) / chance
        if sic is None or walls is None:
            return errors
        importance = weight * np.minimum(crossing_probabilities(*walls)[0].sum(axis=1), 1)
        for at, chance in self._by_chance(importance, float(np.mean(weight * errors.sum(axis=1))), step):
            own = blocks.at(at), CommonStatistic._make(part[at] for part in sic), root[at], (walls[0][at], walls[1][at])
            errors[at] += self._with_wrong_cancellation(*own) / chance
        return errors

    def _by_chance(self, importance: np.ndarray, other: float, step: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the draws that get a search, in pieces, with the chance [draws, 1] that each had.

        The search is the costly step. A draw that matters less than the mean one, or than the ``other`` part of the
        BER, gets it only by chance. It then counts for more, which leaves the average as it is.
        """
        chance = np.clip(importance / max(importance.mean(), other, 1e-300), _LEAST_CHANCE, 1)
        kept = np.flatnonzero(self._rng.random(len(chance)) < chance)
        for start in range(0, len(kept), step):
            yield kept[start : start + step], chance[kept[start : start + step], None]

    def _sic_boundaries(self, blocks: Observation, sic: CommonStatistic, root: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the means [n, 4·K] and the normals of the four sides of each sent common symbol's decision region."""
        by_resource = (root[:, ::2] + 1j * root[:, 1::2]).reshape(*blocks.offset.shape, -1)
        slope = np.einsum("nak,nakd->nkd", sic.combiner.conj(), by_resource)
        sent = self._points[blocks.common]
        means, normals = [], []
        for direction in (1, -1, 1j, -1j):
            levels, own = (self._points / direction).real, (sent / direction).real
            gaps = levels - own[..., None]
            half_gap = np.where(gaps > 1e-9, gaps / 2, np.inf).min(axis=-1)
            means.append(half_gap - (sic.shift / direction).real)
            normals.append(-(slope / direction).real)
        return np.concatenate(means, axis=1), np.concatenate(normals, axis=1)

    def _with_right_cancellation(
        self, blocks: Observation, root: np.ndarray, walls: tuple[np.ndarray, ...] | None
    ) -> np.ndarray:
        """Return the part of the BERs that comes from noise under which SIC makes no error."""
        d, wrong = self._group.competitors(blocks, self._count, self._is_joint)
        means, normals = _margins(d, blocks.offset, root)
        ties = _TIE * (self._rng.random(means.shape) - self._rng.random((len(d), 1)))
        means = np.where(wrong.any(axis=-1), means + ties, np.inf)
        noise, margins, weights = sample_crossings(means, normals, _SAMPLES, self._rng)
        if walls is not None:
            weights = weights * np.all(walls[0][:, None] + noise @ walls[1].swapaxes(1, 2) > 0, axis=-1)
        winners = wrong[np.arange(len(d))[:, None], margins.argmin(axis=-1)]
        errors = (weights[:, None] @ winners)[:, 0]
        if self._looks_past_list and (at := crossing_probabilities(means, normals)[0].sum(axis=1) > _CROWD).any():
            # One sample of each such draw, chosen by its weight, stands for all and gets a search of its own.
            running = np.cumsum(weights[at], axis=1)
            sample = np.sum(running[:, :-1] < running[:, -1:] * self._rng.random((len(running), 1)), axis=1)
            z = (root[at] @ noise[at, sample, :, None])[..., 0].view(complex).reshape(blocks.offset[at].shape)
            received = blocks.at(at)._replace(offset=blocks.offset[at] + z)
            best = self._group.competitors(received, 1, self._is_joint)
            is_better = _margins(best.d, received.offset, root[at])[0] < margins[at, sample].min(1)[:, None] - 2 * _TIE
            errors[at] = running[:, -1:] * np.where(is_better, best.errors[:, 0], winners[at, sample])
        return errors

    def _with_wrong_cancellation(
        self, blocks: Observation, sic: CommonStatistic, root: np.ndarray, walls: tuple[np.ndarray, ...]
    ) -> np.ndarray:
        """Return the other part. The noise that causes a SIC error is drawn, so it joins the offset with that error."""
        noise, _, weights = sample_crossings(walls[0], walls[1], 1, self._rng)
        z = (noise @ root.swapaxes(1, 2)).view(complex).reshape(blocks.offset.shape)
        sent = self._points[blocks.common]
        statistic = sent + sic.shift + np.sum(sic.combiner.conj() * z, axis=1)
        decided = self._points[np.abs(statistic[..., None] - self._points).argmin(axis=-1)]
        offset = blocks.offset + z + blocks.common_gain * (sent - decided)[:, None]
        return weights * self._group.competitors(blocks._replace(offset=offset), 1, False).errors[:, 0]


def decision_probabilities(points: np.ndarray, mean: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Return the probability [..., M] that each point of a rectangular QAM is nearest to a Gaussian sample.

    ``deviations`` [2, ...] are those of its real and its imaginary part. The two are taken to be independent, which
    changes no BER, because each bit depends on one of them alone.
    """
    probability = np.ones((*mean.shape, len(points)))
    for part, deviation in zip((np.real, np.imag), deviations, strict=True):
        levels, level_of = np.unique(part(points).round(12), return_inverse=True)
        z = ((levels[1:] + levels[:-1]) / 2 - part(mean)[..., None]) / deviation[..., None]
        # The distribution function is a step minus a tail. Kept apart, the tails' differences keep their digits.
        tails = np.diff(np.where(z > 0, -1, 1) * ndtr(-np.abs(z)), prepend=0, append=0)
        probability *= (np.diff(z > 0, prepend=False, append=True) + tails)[..., level_of]
    return probability
