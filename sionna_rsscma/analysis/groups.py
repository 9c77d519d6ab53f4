"""The competitors of a block after fading, for each group of users that share resources."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..codebook import Codebook
from ..codebook.codewords import hamming_distances, linked_users, qam_points
from .competitors import nearest
from .observation import Observation

_ENTRIES_AT_A_TIME = 2**18
_MOST_SINGLE_ERRORS = 7
_MOST_SEARCH_COST = 8.0


class Competitors(NamedTuple):
    """The N candidates that lie nearest to the mean of what n draws receive. The sent symbols may be one of them.

    Attributes:
        d: The sent point minus each candidate's, as the receiver weighs it, [n, N, antennas·K].
        errors: The fraction of wrong bits in each candidate's common and private symbols, [n, N, K + J].
    """

    d: np.ndarray
    errors: np.ndarray


class Group:
    """Users that share no resource with any other user, and their resources. Their decisions are made together."""

    def __init__(self, codebook: Codebook, users: np.ndarray) -> None:
        self.users = users
        self.resources = np.flatnonzero(codebook.codewords[users].any(axis=(0, 1)))
        self._codewords = codebook.codewords[users][:, :, self.resources]
        self._size = codebook.size
        self._nearest = np.array([_nearest_others(own) for own in self._codewords])
        common = qam_points(codebook.size)[:, None] * np.eye(len(self.resources))[:, None]
        self._alphabets = np.concatenate([common, self._codewords])
        self._wrong_bits = hamming_distances(codebook.size)[0] / codebook.bits_per_symbol

    def part_of(self, blocks: Observation) -> Observation:
        """Return the group's own resources and users of these blocks, which have one leading axis."""
        resources = self.resources
        if len(resources) == blocks.common.shape[1] and len(self.users) == blocks.private.shape[1]:
            return blocks
        return Observation(
            blocks.common_gain[..., resources],
            blocks.private_gain[:, :, self.users % blocks.private_gain.shape[2]][..., resources],
            blocks.offset[..., resources],
            blocks.covariance[:, :, resources][..., resources],
            blocks.pseudo_covariance[:, :, resources][..., resources],
            blocks.common[:, resources],
            blocks.private[:, self.users],
        )

    @property
    def search_cost(self) -> float:
        """About the time of one draw's search, relative to all the work on a draw of the reference paper's link."""
        return min(_MOST_SEARCH_COST, self._size ** (len(self.users) - 1) / 2**13)

    def draws_at_a_time(self, num_ant: int, count: int) -> int:
        """Return how many draws one call of `competitors` should get, to keep its arrays small."""
        return max(1, _ENTRIES_AT_A_TIME // (count * max(num_ant * len(self.resources), 8)))

    def competitors(self, blocks: Observation, count: int, is_joint: bool) -> Competitors:
        """Return the ``count`` nearest candidates, for blocks from `part_of`. The search is exact.

        If ``is_joint``, the candidates may differ in their common symbols too. Otherwise those are cancelled.
        """
        num_draws, num_ant, num_resources = blocks.offset.shape
        first = 0 if is_joint else num_resources
        gains = np.empty((num_draws, num_ant, len(self._alphabets), num_resources), complex)
        gains[:, :, :num_resources], gains[:, :, num_resources:] = blocks.common_gain[:, :, None], blocks.private_gain
        sent = np.concatenate([blocks.common, blocks.private], axis=-1)[:, first:]
        found, d = nearest(self._alphabets[first:], gains[:, :, first:], sent, blocks.offset, count)
        errors = np.zeros((*found.shape[:2], len(self._alphabets)))
        errors[..., first:] = self._wrong_bits.take(found ^ sent[:, None].astype(found.dtype))
        return Competitors(d.reshape(*d.shape[:2], -1), errors)

    def single_errors(self, blocks: Observation, is_joint: bool) -> np.ndarray:
        """Return `Competitors.d` of the likeliest candidates that differ from what was sent in one symbol."""
        users, sent = np.arange(len(self.users)), blocks.private
        steps = self._codewords[users, sent][:, :, None] - self._codewords[users[:, None], self._nearest[users, sent]]
        d = steps[:, :, :, None] * blocks.private_gain.swapaxes(1, 2)[:, :, None]
        candidates = [d.reshape(len(d), -1, blocks.offset[0].size)]
        if is_joint:
            qam = qam_points(self._size)
            steps = qam[blocks.common][..., None] - qam[_nearest_others(qam[:, None])[blocks.common]]
            d = steps[..., None, None] * np.eye(len(self.resources))[:, None, None] * blocks.common_gain[:, None, None]
            candidates.append(d.reshape(len(d), -1, blocks.offset[0].size))
        return np.concatenate(candidates, axis=1)


def _nearest_others(alphabet: np.ndarray) -> np.ndarray:
    """Return the indices of the few nearest other rows, for each row of an alphabet [M, K]."""
    distances = np.linalg.norm(alphabet[:, None] - alphabet, axis=-1) - np.eye(len(alphabet))
    return np.argsort(distances, axis=1, kind="stable")[:, 1 : 1 + _MOST_SINGLE_ERRORS]


@lru_cache(maxsize=4)
def groups_of(codebook: Codebook) -> list[Group]:
    """Return the groups of a codebook. An SCMA codebook has one, and OFDMA has one for each user."""
    return [Group(codebook, users) for users in linked_users(codebook.codewords)]
