"""Finds the superimposed codewords that are nearest to the one that was sent."""

from functools import lru_cache

import numpy as np

from ..system.codebook import Codebook
from ..system.codebook.codewords import all_sums
from .private import superimpose

_MOST_TO_LIST = 2**15
_DISTANCES_AT_A_TIME = 2**18


def nearest_competitors(
    codebook: Codebook,
    sent: np.ndarray,
    num_neighbors: int = 64,
    gain: np.ndarray | None = None,
    interferer: np.ndarray | None = None,
) -> np.ndarray:
    """Return the N superimposed codewords that are nearest to each sent one, nearest first.

    They are the index vectors v' ≠ v with the smallest ``‖gain·(x_v - x_v') + interferer‖``, where ``x_v`` is the sum
    of the users' codewords with the indices v. The search is exact.

    Args:
        codebook: The `Codebook`.
        sent: The users' codeword indices v, [S, J], for S sent vectors.
        num_neighbors: N. If the codebook has fewer competitors, all of them are returned.
        gain: The channel, [S, K], to measure the distances after fading. The reference paper measures them before it.
        interferer: A known offset of the received point, [S, K].

    Returns:
        The competitors' codeword indices, [S, N, J].

    Example:
        >>> nearest_competitors(Codebook([[[3], [1], [-1], [-3]]]), np.array([[0]]), num_neighbors=2).tolist()
        [[[1], [2]]]
    """
    shape = (codebook.size,) * codebook.num_users
    count = min(num_neighbors + 1, codebook.size**codebook.num_users)
    target = superimpose(codebook, sent)
    gain = np.ones_like(target) if gain is None else gain
    target = gain * target + (0 if interferer is None else interferer)
    search = _by_listing if codebook.size**codebook.num_users <= _MOST_TO_LIST else _by_spheres
    rows = search(codebook, gain, target, count)
    # Drop the sent vector where it is among them, and else the farthest.
    order = np.argsort(rows == np.ravel_multi_index(tuple(sent.T), shape)[:, None], axis=1, kind="stable")
    return np.stack(np.unravel_index(np.take_along_axis(rows, order[:, :-1], axis=1), shape), axis=-1)


def _smallest(distances: np.ndarray, count: int) -> np.ndarray:
    chosen = np.argpartition(distances, count - 1, axis=-1)[..., :count]
    return np.take_along_axis(chosen, np.argsort(np.take_along_axis(distances, chosen, axis=-1), axis=-1), axis=-1)


@lru_cache(maxsize=4)
def _features(codebook: Codebook) -> np.ndarray:
    points = codebook.superimposed()
    return np.ascontiguousarray(np.hstack([np.abs(points) ** 2, points.real, points.imag]).T)


def _by_listing(codebook: Codebook, gain: np.ndarray, target: np.ndarray, count: int) -> np.ndarray:
    matched = -2 * gain.conj() * target
    features = _features(codebook)
    weights = np.hstack([np.abs(gain) ** 2, matched.real, matched.imag])
    step = max(1, _DISTANCES_AT_A_TIME // features.shape[1])
    return np.concatenate([_smallest(weights[at : at + step] @ features, count) for at in range(0, len(gain), step)])


@lru_cache(maxsize=4)
def _resource_tables(codebook: Codebook) -> list[tuple[list[int], np.ndarray]]:
    """Return each resource's users, and its superimposed points with one axis for each of those users."""
    tables = []
    for resource, row in enumerate(codebook.factor_graph):
        users = np.flatnonzero(row).tolist()
        tables.append(
            (users, all_sums(list(codebook.codewords[users, :, resource])).reshape([codebook.size] * len(users)))
        )
    return tables


def _by_spheres(codebook: Codebook, gain: np.ndarray, target: np.ndarray, count: int) -> np.ndarray:
    """Search as a sphere decoder does: add the users of one resource at a time, and drop what is already too far."""
    tables = _resource_tables(codebook)
    bits = codebook.bits_per_symbol
    last = codebook.num_users - 1
    found = []
    for gains, targets in zip(gain, target, strict=True):
        steps = []
        known: set[int] = set()
        for resource in np.argsort(-np.abs(gains)):
            users, points = tables[resource]
            old = [user for user in users if user in known]
            new = [user for user in users if user not in known]
            costs = np.abs(gains[resource] * points - targets[resource]) ** 2
            costs = costs.transpose([users.index(user) for user in old + new]).reshape(codebook.size ** len(old), -1)
            # Rows are packed into one integer, with user 0 in the highest bits.
            packed = all_sums([np.arange(codebook.size) << bits * (last - user) for user in new]).real.astype(int)
            steps.append(([bits * (last - user) for user in old], packed, costs - costs.min()))
            known.update(new)
        radius = 1e-3 * np.median(np.abs(gains) ** 2) + np.finfo(float).tiny ** 0.5
        while len((inside := _within(steps, radius, bits))[0]) < count:
            radius *= 4 if len(inside[0]) < count / 16 else 2
        found.append(inside[0][_smallest(inside[1], count)])
    return np.array(found)


def _within(steps: list, radius: float, bits: int) -> tuple[np.ndarray, np.ndarray]:
    rows = np.zeros(1, int)
    distances = np.zeros(1)
    for shifts, packed, costs in steps:
        entry = np.zeros_like(rows)
        for shift in shifts:
            entry = (entry << bits) | (rows >> shift) & (2**bits - 1)
        hopeful = distances + costs.min(axis=1)[entry] <= radius
        extended = distances[hopeful, None] + costs[entry[hopeful]]
        parent, child = np.nonzero(extended <= radius)
        rows = rows[hopeful][parent] + packed[child]
        distances = extended[parent, child]
    return rows, distances
