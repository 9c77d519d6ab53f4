"""This package's refinement of the reference paper's conditional BER. ``docs/analysis.md`` derives it."""

from functools import lru_cache

import numpy as np
from scipy.special import erfcx, ndtr

from ..system.channel.ici import cfo_coefficients
from ..system.codebook import Codebook
from ..system.codebook.codewords import all_sums
from ..system.constellation import qam_points
from .common import common_ber
from .competitors import nearest_competitors
from .conditional import Block, paper_ber
from .covariance import covariance_through, ici_rows
from .draws import Draws, DrawSpec, generator
from .pairwise import margins, real_parts
from .private import differences, superimpose, user_ber

_NEAR = 2
_LEAST_CHANCE = 1 / 16
_COMPETITORS_AT_A_TIME = 2**13
# Every competitor is first compared with this many rivals. Then about this many are compared with all.
_FIRST_RIVALS = 3
_FINALISTS = 6


def refined_ber(
    spec: DrawSpec, batch: int, draws: Draws, block: Block
) -> tuple[np.ndarray | float, np.ndarray | float]:
    """Return each user's common BER [..., K] and private BER [..., J]. A stream that is not sent gives 0."""
    codebook = spec.codebook
    rng = generator(spec.seed, batch, 2)
    if not block.wants_private:  # With no competitors to find, each channel may have a private vector of its own.
        draws = draws._replace(private=rng.integers(codebook.size, size=(*draws.weight.shape, codebook.num_users)))
    h = cfo_coefficients(block.cfo, spec.fft_size)[0] * draws.g[..., spec.blocks[0]]
    interferer, covariance = _split_ici(spec, draws, block, rng)
    common_gain = block.common_amplitude * h
    private_gain = block.private_amplitude * h
    common: np.ndarray | float = 0.0
    if block.common_amplitude:
        points = qam_points(codebook.size)
        disturbance = interferer + private_gain * superimpose(codebook, draws.private)
        deviation = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1).real / 2) / np.abs(common_gain)
        decisions = decision_probabilities(points, points[draws.common] + disturbance / common_gain, deviation)
        common = common_ber(decisions, draws.common)
        if block.wants_private and not block.genie:
            decided = np.sum(np.cumsum(decisions, axis=-1)[..., :-1] < rng.random((*h.shape, 1)), axis=-1)
            interferer = interferer + common_gain * (points[draws.common] - points[decided])
    if not (block.private_amplitude and block.wants_private):
        return common, 0.0

    # The search is the costly step. Draws that matter little by the union bound take it only by chance, and then
    # count for more, which leaves the average as it is.
    bound = np.mean(paper_ber(spec, batch, draws, block._replace(genie=True))[1], axis=-1)
    importance = draws.weight * np.minimum(bound + (np.mean(common, axis=-1) if block.common_amplitude else 0), 0.5)
    chance = np.clip(importance / max(importance.mean(), 1e-300), _LEAST_CHANCE, 1)
    kept = np.argwhere(rng.random(chance.shape) < chance)
    private = np.zeros((*chance.shape, codebook.num_users))
    step = max(1, _COMPETITORS_AT_A_TIME // block.num_neighbors)
    for start in range(0, len(kept), step):
        at = tuple(kept[start : start + step].T)
        sent = draws.private[at[0], 0]
        gain = private_gain[at]
        competitors = nearest_competitors(codebook, sent, block.num_neighbors, gain, interferer[at])
        wins = winning_probabilities(
            differences(codebook, gain, sent, competitors), covariance[at], interferer[at], rng
        )
        private[at] = user_ber(codebook, sent, competitors, wins) / chance[at][:, None]
    return common, private


@lru_cache(maxsize=4)
def _alphabets(codebook: Codebook) -> np.ndarray:
    """Return each resource's equally likely private points, [K, M^max_degree]. With fewer users, they are repeated."""
    sums = (all_sums(list(codebook.codewords[row > 0, :, k])) for k, row in enumerate(codebook.factor_graph))
    return np.array([np.resize(points, codebook.size**codebook.max_degree) for points in sums])


def _split_ici(spec: DrawSpec, draws: Draws, block: Block, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the ICI [..., K] of symbols that are drawn on the nearest subcarriers, and the covariance of all
    the rest.
    """
    codebook = spec.codebook
    size = spec.fft_size
    blocks = spec.blocks
    near = np.unique((blocks[0][:, None] + np.arange(-_NEAR, _NEAR + 1)) % size)
    rows = ici_rows(block.cfo, size, blocks[0])
    covariance = covariance_through(rows * ~np.isin(np.arange(size), near), draws.g) + block.no * np.eye(len(rows))

    # Neighbours are drawn one by one from their resource's alphabet; the block's own entries are those it sent.
    resource_of = np.zeros(size, int)
    resource_of[blocks] = np.arange(codebook.num_resources)
    resources = resource_of[(near + draws.shift[..., None]) % size]
    common = rng.integers(codebook.size, size=resources.shape)
    alphabets = _alphabets(codebook)
    private = alphabets[resources, rng.integers(alphabets.shape[1], size=resources.shape)]
    own = np.searchsorted(near, blocks[0])
    common[..., own] = draws.common
    private[..., own] = superimpose(codebook, draws.private)
    x = block.common_amplitude * qam_points(codebook.size)[common] + block.private_amplitude * private
    return (draws.g[..., near] * x) @ rows[:, near].T, covariance


def decision_probabilities(points: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Return the exact probability [..., M] that each point of a rectangular QAM is nearest to a Gaussian sample."""
    probability = np.ones((*mean.shape, len(points)))
    for part in (np.real, np.imag):
        levels, level_of = np.unique(part(points).round(12), return_inverse=True)
        z = ((levels[1:] + levels[:-1]) / 2 - part(mean)[..., None]) / deviation[..., None]
        # The distribution function is a step minus a tail. Kept apart, the tails' differences keep their digits.
        tails = np.diff(np.where(z > 0, -1, 1) * ndtr(-np.abs(z)), prepend=0, append=0)
        probability *= (np.diff(z > 0, prepend=False, append=True) + tails)[..., level_of]
    return probability


def winning_probabilities(
    d: np.ndarray, covariance: np.ndarray, interferer: np.ndarray, rng: np.random.Generator | None = None
) -> np.ndarray:
    """Return the probability [S, N] that each competitor j is decided, ``p_j / (1 + Σ_i q_ji/(1 - q_ji))``.

    p_j is the pairwise error probability. q_ji is the probability that i beats j, given that j beats the sent point.
    The arguments are d [S, N, K], R [S, K, K] and r [S, K], as in `pairwise_error_probability`.

    With ``rng``, a competitor that most likely loses to the first rivals is evaluated only with some probability, and
    is then weighted up. That leaves the average unchanged.
    """
    mean, deviation = (part[:, 0] for part in margins(d, covariance, interferer[:, None]))
    z = mean / deviation
    # Given that j beats the truth, the standard normal t in its metric lies below -z: these are t's moments.
    t_mean = -np.sqrt(2 / np.pi) / erfcx(np.maximum(z, -25) / np.sqrt(2))
    t_variance = np.clip(1 - t_mean * (t_mean + z), 0, 1)
    colored = 2 * real_parts(d @ covariance.swapaxes(-1, -2)) / deviation[..., None]

    def odds_against(own: tuple, rivals: tuple, shared: np.ndarray) -> np.ndarray:
        """Return the odds summed over the rivals, the last axis.

        ``shared`` is the part of j's t in a rival's metric.
        """
        slope = shared - deviation[own][..., None]
        lead = mean[rivals] - mean[own][..., None] + slope * t_mean[own][..., None]
        variance = np.maximum(deviation[rivals] ** 2 - shared**2, 0) + slope**2 * t_variance[own][..., None]
        # Competitors that coincide differ by rounding alone; the floor makes them the tie that they are.
        floor = 1e-12 * (deviation[rivals] ** 2 + mean[rivals] ** 2) + np.finfo(float).tiny
        beaten = ndtr(-lead / np.sqrt(variance + floor))
        return np.sum(beaten / np.maximum(1 - beaten, 1e-100), axis=-1)

    pairwise = ndtr(-z)
    chance = np.ones_like(z)
    shared = colored @ real_parts(d).swapaxes(-1, -2)
    if rng is not None:
        odds = odds_against((...,), np.s_[:, None, :_FIRST_RIVALS], shared[..., :_FIRST_RIVALS])
        hope = pairwise / (odds + (np.arange(z.shape[1]) >= _FIRST_RIVALS))
        chance = np.minimum(_FINALISTS * hope / np.maximum(hope.sum(axis=1, keepdims=True), 1e-300), 1)
    own = np.nonzero(chance > (0 if rng is None else rng.random(z.shape)))
    wins = np.zeros_like(z)
    # Against itself a competitor has even odds, which is the 1 in the formula.
    wins[own] = pairwise[own] / chance[own] / odds_against(own, own[:1], shared[own])
    return wins
