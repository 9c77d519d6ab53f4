"""Finds the superimposed codewords that are nearest to the one that was sent."""

from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ..system.codebook import Codebook
from ..system.codebook.codewords import all_sums
from .private import superimpose

_MOST_TO_LIST = 2**15
_DISTANCES_AT_A_TIME = 2**18
# The users of a resource, and the cost of each combination of their indices, [..., M^users].
Table: TypeAlias = tuple[list[int], np.ndarray]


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
    if codebook.size**codebook.num_users <= _MOST_TO_LIST:
        rows = _by_listing(codebook, gain, target, count)
    else:
        tables = _resource_tables(codebook)
        rows = np.array(
            [
                _by_spheres(
                    codebook.size,
                    codebook.num_users,
                    [(users, np.abs(g * points - t) ** 2) for (users, points), g, t in zip(tables, *one, strict=True)],
                    count,
                )
                for one in zip(gain, target, strict=True)
            ]
        )
    # Drop the sent vector where it is among them, and else the farthest.
    order = np.argsort(rows == np.ravel_multi_index(tuple(sent.T), shape)[:, None], axis=1, kind="stable")
    return np.stack(np.unravel_index(np.take_along_axis(rows, order[:, :-1], axis=1), shape), axis=-1)


def cheapest_rows(size: int, num_users: int, tables: list[Table], count: int) -> np.ndarray:
    """Return the users' indices [n, count, J] with the lowest sum of all tables' costs, in no particular order."""
    shape = (size,) * num_users
    count = min(count, size**num_users)
    if size**num_users > _MOST_TO_LIST:
        draws = range(len(tables[0][1]))
        rows = np.array([_by_spheres(size, num_users, [(u, costs[n]) for u, costs in tables], count) for n in draws])
        return np.stack(np.unravel_index(rows, shape), axis=-1)
    indices = _all_indices(size, num_users)
    step = max(1, _DISTANCES_AT_A_TIME // len(indices))
    found = []
    for start in range(0, len(tables[0][1]), step):
        found.append(smallest(_sum_of_tables(size, num_users, tables, slice(start, start + step)), count))
    return indices[np.concatenate(found)]


@lru_cache(maxsize=4)
def _all_indices(size: int, num_users: int) -> np.ndarray:
    return np.indices((size,) * num_users).reshape(num_users, -1).T.copy()


def _sum_of_tables(size: int, num_users: int, tables: list[Table], draws: slice) -> np.ndarray:
    # With the draws last, NumPy's sums run over long rows.
    total = np.zeros(1)
    for users, costs in tables:
        axes = [size if user in users else 1 for user in range(num_users)]
        total = total + np.ascontiguousarray(costs[draws].T).reshape(*axes, -1)
    return np.ascontiguousarray(total.reshape(size**num_users, -1).T)


def smallest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the places of the ``count`` smallest values in each row, in no particular order."""
    if count == 1:
        return values.argmin(axis=-1)[..., None]
    return np.argpartition(values, min(count, values.shape[-1]) - 1, axis=-1)[..., :count]


def _in_order(distances: np.ndarray, count: int) -> np.ndarray:
    chosen = smallest(distances, count)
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
    return np.concatenate([_in_order(weights[at : at + step] @ features, count) for at in range(0, len(gain), step)])


@lru_cache(maxsize=4)
def _resource_tables(codebook: Codebook) -> list[Table]:
    """Return each resource's users, and its superimposed points."""
    users_on = [np.flatnonzero(row).tolist() for row in codebook.factor_graph]
    return [(users, all_sums(list(codebook.codewords[users, :, k]))) for k, users in enumerate(users_on)]


def _by_spheres(size: int, num_users: int, tables: list[Table], count: int) -> np.ndarray:
    """Search as a sphere decoder does: add the users of one resource at a time, and drop what is already too far."""
    bits = size.bit_length() - 1
    last = num_users - 1
    excess = [costs - costs.min() for _, costs in tables]
    spreads = np.array([costs.mean() for costs in excess])
    steps = []
    known: set[int] = set()
    for resource in np.argsort(-spreads):
        users = tables[resource][0]
        old = [user for user in users if user in known]
        new = [user for user in users if user not in known]
        costs = excess[resource].reshape([size] * len(users)).transpose([users.index(user) for user in old + new])
        # Rows are packed into one integer, with user 0 in the highest bits.
        packed = all_sums([np.arange(size) << bits * (last - user) for user in new]).real.astype(int)
        steps.append(([bits * (last - user) for user in old], packed, costs.reshape(size ** len(old), -1)))
        known.update(new)
    radius = 3e-4 * np.median(spreads) + np.finfo(float).tiny ** 0.5
    while len((inside := _within(steps, radius, bits))[0]) < count:
        radius *= 4 if len(inside[0]) < count / 16 else 2
    return inside[0][_in_order(inside[1], count)]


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
