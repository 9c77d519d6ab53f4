"""The competitors of a block after fading, for each group of users that share resources."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..codebook import Codebook
from ..codebook.codewords import hamming_distances, linked_users, qam_points
from .competitors import cheapest_rows, entry_of, extended, search_size
from .observation import Observation

_ENTRIES_AT_A_TIME = 2**18
_MOST_SINGLE_ERRORS = 7
_COST_OF_SPHERES = 20.0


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
        self._users_on = [np.flatnonzero(row).tolist() for row in self._codewords.any(axis=1).T]
        self._wrong_bits = hamming_distances(codebook.size) / codebook.bits_per_symbol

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
        longest = search_size(self._size, self._users_on)
        return _COST_OF_SPHERES if longest is None else longest / 2**13

    def draws_at_a_time(self, num_ant: int, count: int, is_joint: bool) -> int:
        """Return how many draws one call of `competitors` should get, to keep its arrays small."""
        table = num_ant * self._size ** (max(map(len, self._users_on)) + is_joint)
        return max(1, _ENTRIES_AT_A_TIME // max(table, count * max(num_ant * len(self.resources), 8)))

    def competitors(self, blocks: Observation, count: int, is_joint: bool) -> Competitors:
        """Return the ``count`` nearest candidates, for blocks from `part_of`. The search is exact.

        If ``is_joint``, the candidates may differ in their common symbols too. Otherwise those are cancelled.
        """
        qam = qam_points(self._size)
        # For each resource, the sent private point minus that of each combination, [n, antennas, combinations].
        steps = [self._steps(blocks, k) for k in range(len(self.resources))]
        common_steps = blocks.common_gain[..., None] * (qam[blocks.common][..., None] - qam)[:, None]
        costs = []
        for k, own in enumerate(steps):
            error = (own + blocks.offset[:, :, k, None])[:, :, None]
            if is_joint:
                error = error + common_steps[:, :, k, :, None]
            costs.append(np.sum(error.real**2 + error.imag**2, axis=1))
        # Each common symbol is on one resource only. So the best private candidates follow from the best common ones.
        least = [cost.min(axis=1) for cost in costs]
        private = cheapest_rows(self._size, list(zip(self._users_on, least, strict=True)), count)
        entries = np.stack([entry_of(self._size, private, users) for users in self._users_on], axis=-1)
        common = np.broadcast_to(blocks.common[:, None], entries.shape)
        draws = np.arange(len(entries))[:, None]
        if is_joint:
            totals = np.sum([best[draws, entries[..., k]] for k, best in enumerate(least)], axis=0)
            parents, common = extended(totals, costs, entries, count)
            private, entries = private[draws, parents], entries[draws, parents]
        d = np.stack([own[draws, :, entries[..., k]] for k, own in enumerate(steps)], axis=-1)
        if is_joint:
            d += blocks.common_gain[:, None] * (qam[blocks.common][:, None] - qam[common])[:, :, None]
        sent = np.concatenate([blocks.common, blocks.private], axis=-1)[:, None]
        return Competitors(d.reshape(*d.shape[:2], -1), self._wrong_bits[sent, np.concatenate([common, private], -1)])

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

    def _steps(self, blocks: Observation, k: int) -> np.ndarray:
        steps = np.zeros((*blocks.offset.shape[:2], 1), complex)
        for user in self._users_on[k]:
            points = self._codewords[user, :, k]
            gain = blocks.private_gain[:, :, user % blocks.private_gain.shape[2], k, None]
            own = gain * (points[blocks.private[:, user], None] - points)[:, None]
            steps = (steps[..., None] + own[:, :, None]).reshape(*steps.shape[:2], -1)
        return steps


def _nearest_others(alphabet: np.ndarray) -> np.ndarray:
    """Return the indices of the few nearest other rows, for each row of an alphabet [M, K]."""
    distances = np.linalg.norm(alphabet[:, None] - alphabet, axis=-1) - np.eye(len(alphabet))
    return np.argsort(distances, axis=1, kind="stable")[:, 1 : 1 + _MOST_SINGLE_ERRORS]


@lru_cache(maxsize=4)
def groups_of(codebook: Codebook) -> list[Group]:
    """Return the groups of a codebook. An SCMA codebook has one, and OFDMA has one for each user."""
    return [Group(codebook, users) for users in linked_users(codebook.codewords)]
