"""Our refinement of the paper's conditional BER. ``docs/analysis.md`` derives it."""

import numpy as np
from scipy.special import erfcx, ndtr

from ..system.channel.leakage import cfo_coefficients
from ..system.frame.constellation import qam_points
from .common import common_ber
from .competitors import nearest_competitors
from .conditional import Block, paper_ber
from .covariance import covariance_through, leakage_rows
from .draws import Draws, Scene, generator
from .pairwise import margins, real_parts
from .private import differences, superimpose, user_ber

_NEAR = 2
_LEAST_CHANCE = 1 / 16
_PAIRS_AT_A_TIME = 2**17


def refined_ber(scene: Scene, batch: int, draws: Draws, block: Block) -> tuple[np.ndarray | float, np.ndarray | float]:
    """Each user's common BER [..., K] and private BER [..., J]; 0 for a layer that is not sent."""
    codebook, rng = scene.codebook, generator(scene.seed, batch, 2)
    h = cfo_coefficients(block.cfo, scene.fft_size)[0] * draws.g[..., scene.blocks[0]]
    interferer, covariance = _split_leakage(scene, draws, block, rng)
    common_gain, private_gain = block.common_amplitude * h, block.private_amplitude * h
    common: np.ndarray | float = 0.0
    if block.common_amplitude:
        points = qam_points(codebook.size)
        disturbance = interferer + private_gain * superimpose(codebook, draws.private)
        deviation = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1).real / 2) / np.abs(common_gain)
        decisions = decision_probabilities(points, points[draws.common] + disturbance / common_gain, deviation)
        common = common_ber(decisions, draws.common)
        if not block.genie:
            decided = np.sum(np.cumsum(decisions, axis=-1)[..., :-1] < rng.random((*h.shape, 1)), axis=-1)
            interferer = interferer + common_gain * (points[draws.common] - points[decided])
    if not block.private_amplitude:
        return common, 0.0

    # The search is the costly step. Draws that matter little by the paper's bound take it only by chance, and then
    # count for more, which leaves the average as it is.
    bound = np.mean(paper_ber(scene, batch, draws, block._replace(genie=True))[1], axis=-1)
    importance = draws.weight * np.minimum(bound + (np.mean(common, axis=-1) if block.common_amplitude else 0), 0.5)
    chance = np.clip(importance / max(importance.mean(), 1e-300), _LEAST_CHANCE, 1)
    kept = np.argwhere(rng.random(chance.shape) < chance)
    private = np.zeros((*chance.shape, codebook.num_users))
    step = max(1, _PAIRS_AT_A_TIME // block.num_neighbors**2)
    for start in range(0, len(kept), step):
        at = tuple(kept[start : start + step].T)
        sent, gain = draws.private[at[0], 0], private_gain[at]
        competitors = nearest_competitors(codebook, sent, block.num_neighbors, gain, interferer[at])
        wins = winning_probabilities(differences(codebook, gain, sent, competitors), covariance[at], interferer[at])
        private[at] = user_ber(codebook, sent, competitors, wins) / chance[at][:, None]
    return common, private


def _split_leakage(scene: Scene, draws: Draws, block: Block, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The leakage [..., K] of drawn symbols on the nearest subcarriers, and the covariance of all else."""
    codebook, size, blocks = scene.codebook, scene.fft_size, scene.blocks
    near = np.unique((blocks[0][:, None] + np.arange(-_NEAR, _NEAR + 1)) % size)
    rows = leakage_rows(block.cfo, size, blocks[0])
    covariance = covariance_through(rows * ~np.isin(np.arange(size), near), draws.g) + block.no * np.eye(len(rows))

    # Neighbours are drawn one by one from their resource's alphabet; the block's own entries are those it sent.
    resource_of = np.zeros(size, int)
    resource_of[blocks] = np.arange(codebook.num_resources)
    resources = resource_of[(near + draws.shift[..., None]) % size]
    common = rng.integers(codebook.size, size=resources.shape)
    private = sum(user[rng.integers(codebook.size, size=resources.shape), resources] for user in codebook.codewords)
    own = np.searchsorted(near, blocks[0])
    common[..., own], private[..., own] = draws.common, superimpose(codebook, draws.private)  # type: ignore[index]
    x = block.common_amplitude * qam_points(codebook.size)[common] + block.private_amplitude * private
    return (draws.g[..., near] * x) @ rows[:, near].T, covariance


def decision_probabilities(points: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The exact probability [..., M] that each point of a rectangular QAM is nearest to a Gaussian sample."""
    probability = np.ones((*mean.shape, len(points)))
    for part in (np.real, np.imag):
        levels, level_of = np.unique(part(points).round(12), return_inverse=True)
        edges = np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])
        z = (edges - part(mean)[..., None]) / deviation[..., None]
        # Each interval is measured from its nearer tail, where the difference keeps its digits.
        probability *= np.where(z[..., :-1] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))[..., level_of]
    return probability


def winning_probabilities(d: np.ndarray, covariance: np.ndarray, interferer: np.ndarray) -> np.ndarray:
    """The probability [S, N] that each competitor j is decided: ``p_j / (1 + Σ_i q_ji/(1 - q_ji))``.

    p_j is the pairwise error probability, and q_ji the probability that i beats j, given that j beats the truth.
    The arguments are d [S, N, K], R [S, K, K] and r [S, K].
    """
    mean, deviation = (part[:, 0] for part in margins(d, covariance, interferer[:, None]))
    z = mean / deviation
    # Given that j beats the truth, the standard normal t in its metric lies below -z: these are t's moments.
    t_mean = -np.sqrt(2 / np.pi) / erfcx(np.maximum(z, -25) / np.sqrt(2))
    t_variance = np.clip(1 - t_mean * (t_mean + z), 0, 1)
    # [S, j, i]: how much of t is in i's metric, and in the difference of the two.
    shared = 2 * real_parts(d @ covariance.swapaxes(-1, -2)) @ real_parts(d).swapaxes(-1, -2) / deviation[:, :, None]
    slope = shared - deviation[:, :, None]
    lead = mean[:, None] - mean[:, :, None] + slope * t_mean[:, :, None]
    variance = np.maximum(deviation[:, None] ** 2 - shared**2, 0) + slope**2 * t_variance[:, :, None]
    # Competitors that coincide differ by rounding alone; the floor makes them the tie that they are.
    floor = 1e-12 * (deviation[:, None] ** 2 + mean[:, None] ** 2) + np.finfo(float).tiny
    beaten = ndtr(-lead / np.sqrt(variance + floor))
    # Against itself a competitor has even odds, which is the 1 in the formula.
    return ndtr(-z) / np.sum(beaten / np.maximum(1 - beaten, 1e-100), axis=-1)
