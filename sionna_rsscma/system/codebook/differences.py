"""A beam search for the superimposed codewords that lie close to each other.

The difference of two superimposed codewords is a sum of one codeword difference from each user. The search adds one
user at a time. Once all users of a resource are in, the energy on that resource is final, and a sum that is already
too long can be dropped.
"""

from typing import NamedTuple

import numpy as np

from ..constellation import hamming_distances

# In the ranking of partial sums, the energy on a resource that later users may still cancel counts with this weight.
_OPEN_WEIGHT = 0.25


class Differences(NamedTuple):
    """The distinct differences between one user's codewords. The first is zero, and the shortest ones follow.

    Attributes:
        vectors: The differences, [D, resources].
        counts: For each, the mean number of codewords that lie this far from the sent one, [D]. It is at most 1.
        wrong_bits: For each, the mean number of bits in which the two codewords' labels differ, [D].
    """

    vectors: np.ndarray
    counts: np.ndarray
    wrong_bits: np.ndarray

    @classmethod
    def of(cls, codewords: np.ndarray) -> "Differences":
        """List them for one user's codewords [M, resources]."""
        size = len(codewords)
        pairs = (codewords[:, None] - codewords).reshape(size**2, -1)
        rounded = np.ascontiguousarray(pairs).view(float).round(12) + 0.0
        keys = np.column_stack([np.sum(rounded**2, axis=1).round(9), rounded])
        order = np.lexsort(keys.T[::-1])
        starts = np.flatnonzero(np.append(True, np.diff(keys[order], axis=0).any(axis=1)))
        counts = np.diff(starts, append=len(order))
        wrong_bits = np.add.reduceat(hamming_distances(size).ravel()[order], starts) / counts
        return cls(pairs[order[starts]], counts / size, wrong_bits)


class ShortSums(NamedTuple):
    """The result of a `DifferenceSearch`.

    Attributes:
        choices: For each sum, the index of each user's difference, [sums, J].
        energies: The squared length of each sum, [sums].
        is_complete: Whether no sum within the radius can be missing, apart from those that differ only in sign.
    """

    choices: np.ndarray
    energies: np.ndarray
    is_complete: bool


class DifferenceSearch:
    """Finds short sums of one difference from each user, of which at least one is not zero.

    Args:
        graph: Whether each user sends on each resource, [J, K].
        most_users: Look only at sums in which up to this many neighbouring users have a difference.
    """

    def __init__(self, graph: np.ndarray, most_users: int | None = None) -> None:
        self._graph = graph
        # Each sum is found in the search of its first user with a difference, which leads that order.
        self._orders = [_closing_order(leader, graph)[:most_users] for leader in range(len(graph))]

    def __call__(self, differences: list[np.ndarray], radius: float, budget: int) -> ShortSums:
        """Return the sums that are shorter than the radius, as far as the budget reaches.

        Args:
            differences: Each user's `Differences.vectors`, [D, K].
            radius: The length from which a sum is left out.
            budget: About the number of partial sums to try, which sets the time. The most promising ones are kept.
        """
        width = max(1, budget // sum(len(differences[user]) for order in self._orders for user in order))
        found = [self._in_order(order, differences, radius**2, width) for order in self._orders]
        choices, energies, are_complete = zip(*found, strict=True)
        is_complete = all(are_complete) and len(self._orders[0]) == len(self._graph)
        return ShortSums(np.concatenate(choices), np.concatenate(energies), is_complete)

    def _in_order(self, order: list[int], differences: list[np.ndarray], limit: float, width: int) -> ShortSums:
        """Add these users one by one. Keep about ``width`` sums whose final energy is below ``limit``."""
        graph = self._graph
        sums = np.zeros((1, graph.shape[1]), complex)
        choices = np.zeros((1, len(graph)), np.int32)
        energies = np.zeros(1)
        is_complete = True
        for place, user in enumerate(order):
            options = np.arange(len(differences[user])) if place else _up_to_sign(differences[user])
            is_open = graph[order[place + 1 :]].sum(axis=0) > 0
            final = np.repeat(energies[:, None], len(options), axis=1)
            pending = np.sum(np.abs(sums[:, is_open & ~graph[user]]) ** 2, axis=1, keepdims=True)
            for resource in np.flatnonzero(graph[user]):
                values = sums[:, resource, None] + differences[user][options, resource]
                if is_open[resource]:
                    pending = pending + values.real**2 + values.imag**2
                else:
                    final += values.real**2 + values.imag**2
            kept = np.flatnonzero(final < limit)
            if len(kept) > width:
                is_complete = False
                # Sums that are tied but for rounding stay or go together, so that every machine keeps the same ones.
                rank = (final + _OPEN_WEIGHT * pending).ravel()[kept].round(9)
                cut = np.partition(rank, width - 1)[width - 1]
                kept = np.concatenate([kept[rank < cut], kept[rank == cut][:width]])
            parent, option = np.divmod(kept, len(options))
            sums = sums[parent] + differences[user][options[option]]
            choices = choices[parent]
            choices[:, user] = options[option]
            energies = final.ravel()[kept]
        return ShortSums(choices, energies, is_complete)


def _closing_order(leader: int, graph: np.ndarray) -> list[int]:
    """Order the users from ``leader`` on, so that the resources that have been begun are finished first."""
    order = [leader]
    waiting = list(range(leader + 1, len(graph)))
    while waiting:
        missing = np.maximum(graph[waiting].sum(axis=0), 1)
        urgency = graph[order].any(axis=0) * (2**20 // missing)
        order.append(waiting.pop(int(np.argmax(graph[waiting] @ urgency))))
    return order


def _up_to_sign(vectors: np.ndarray) -> np.ndarray:
    """Return the indices of one of d and -d, for each difference d but zero."""
    parts = np.ascontiguousarray(vectors).view(float).round(12)
    return np.flatnonzero(parts[np.arange(len(parts)), np.argmax(parts != 0, axis=1)] > 0)
