"""The reference paper's union bound on the BER of one block, given the channel and the symbols."""

from functools import lru_cache

import numpy as np

from ..codebook import Codebook
from .competitors import nearest_competitors
from .draws import CONDITIONAL, Batch, draw
from .groups import groups_of
from .link import Stratum
from .observation import Observation, common_statistic, observe
from .steps import common_ber, common_transitions, pairwise_error_probability, private_ber, sic_mixture

# A large codebook takes this many times as many competitors, which lifts its bound above the MPA's errors as well.
_LARGE_CODEBOOK_FACTOR = 4
# A user that shares no resource needs this many times fewer. Of 64, that leaves the 8 points around a QAM point.
_ORTHOGONAL_DIVISOR = 8


def paper_ber(batch: Batch, stratum: Stratum, num_neighbors: int, wants_private: bool) -> np.ndarray:
    """Return the BER of each common and then each private symbol, times the draw's weight, [rows, channels, K + J]."""
    link, book = batch.link, batch.link.codebook
    has_common, has_private = stratum.amplitudes
    is_joint = link.detects_jointly(stratum)
    # Elsewhere, the distances before fading say too little about which errors are likely. A large codebook has
    # thousands of competitors that are nearer before fading than those which one fade makes likely.
    keeps_competitors = not (is_joint or link.is_uplink or link.has_large_codebook)
    draws = draw(batch, stratum)
    private = batch.private_symbols(for_each_channel=not keeps_competitors)
    blocks = observe(batch, stratum, draws, private, batch.generator(CONDITIONAL), refined=False)
    errors = np.zeros((*batch.shape, book.num_resources + book.num_users))
    transitions = None
    if has_common:
        _, shift, variance, _ = common_statistic(link, blocks)
        covariance = variance[..., None] * np.eye(book.num_resources)
        transitions = common_transitions(np.ones_like(shift), covariance, blocks.common, book.size, shift)
        errors[..., : book.num_resources] = common_ber(transitions, blocks.common)
    if link.settings.receiver != "sic":
        transitions = None
    if link.has_large_codebook:
        num_neighbors = _for_large_codebook(book, num_neighbors, has_sic_errors=transitions is not None)
    if has_private and keeps_competitors:
        sent = tuple(private.ravel().tolist())
        errors[..., book.num_resources :] = _before_fading(
            book, blocks, transitions, _nearest(book, sent, num_neighbors)
        )
    elif has_private:
        flat = errors.reshape(-1, errors.shape[-1])
        _after_fading(book, blocks.flat(), transitions, num_neighbors, is_joint, flat)
    return errors * draws.weight[..., None]


def _for_large_codebook(codebook: Codebook, num_neighbors: int, has_sic_errors: bool) -> int:
    """Return the number of competitors for each group of users, in place of the reference paper's number."""
    if codebook.max_degree == 1:
        return -(-num_neighbors // _ORTHOGONAL_DIVISOR)
    # After a SIC error about half of all competitors win, so more of them would only loosen the bound.
    return num_neighbors if has_sic_errors else _LARGE_CODEBOOK_FACTOR * num_neighbors


def _offsets(blocks: Observation, transitions: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the probabilities [..., E] of SIC's outcomes, and the known interference [..., E, antennas·K] in each."""
    offsets = blocks.offset[..., None, :, :]
    probabilities = np.ones(offsets.shape[:-2])
    if transitions is not None:
        probabilities, residuals = sic_mixture(np.ones(blocks.common.shape), blocks.common, transitions)
        offsets = offsets + residuals[..., None, :] * blocks.common_gain[..., None, :, :]
    return probabilities, offsets.reshape(*probabilities.shape, -1)


@lru_cache(maxsize=64)
def _nearest(codebook: Codebook, sent: tuple[int, ...], num_neighbors: int) -> np.ndarray:
    """Return the reference paper's competitors of each row's codewords, [rows, 1, N, J]. They take long to find."""
    competitors = nearest_competitors(codebook, np.reshape(sent, (-1, codebook.num_users)), num_neighbors)
    return competitors[:, None].astype(np.min_scalar_type(codebook.size))


def _before_fading(
    codebook: Codebook, blocks: Observation, transitions: np.ndarray | None, competitors: np.ndarray
) -> np.ndarray:
    """Return the private BERs [rows, channels, J] by the reference paper's equations, for one gain and one antenna."""
    gain, mixture = blocks.private_gain[..., 0, 0, :], _offsets(blocks, transitions)
    # Pieces keep the memory the same for any number of competitors.
    pieces = np.array_split(competitors, -(-competitors.shape[-2] // 64), axis=-2)
    return np.sum(
        [private_ber(codebook, gain, blocks.square_covariance, blocks.private, one, mixture) for one in pieces], 0
    )


def _after_fading(
    codebook: Codebook,
    blocks: Observation,
    transitions: np.ndarray | None,
    num_neighbors: int,
    is_joint: bool,
    errors: np.ndarray,
) -> None:
    """Write the same sum into ``errors`` [draws, K + J], over the competitors that are nearest after fading."""
    for group in groups_of(codebook):
        own = group.part_of(blocks)
        columns = np.concatenate([group.resources, codebook.num_resources + group.users])
        first = 0 if is_joint else len(group.resources)
        step = group.draws_at_a_time(own.offset.shape[1], num_neighbors)
        for draws in (slice(start, start + step) for start in range(0, len(errors), step)):
            some = own.at(draws)
            of_group = (
                None
                if transitions is None
                else transitions.reshape(len(errors), *transitions.shape[2:])[draws][:, group.resources]
            )
            probabilities, offsets = _offsets(some, of_group)
            d, wrong = group.competitors(some, num_neighbors + 1, is_joint)
            pairwise = probabilities[:, None] @ pairwise_error_probability(d, some.square_covariance, offsets)
            errors[draws, columns[first:]] = (pairwise @ wrong)[:, 0, first:]
