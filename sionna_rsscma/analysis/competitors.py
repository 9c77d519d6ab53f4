"""Exact searches for the superimposed codewords that are nearest to the one that was sent."""

from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np

from ..codebook import Codebook
from ..codebook.codewords import all_sums
from .steps import superimpose

# The users of a resource in rising order, and the cost of each combination of their indices, [..., M^users].
Table: TypeAlias = tuple[list[int], np.ndarray]
_MOST_SUMS_TO_LIST = 2**16
_FEW = 2**8
_ENTRIES_AT_A_TIME = 2**19


def search_size(size: int, users_on: list[list[int]]) -> int | None:
    """Return the length of the longest list that `cheapest_rows` makes for one draw, or None if it lists nothing."""
    left_out, rest = _split(size, tuple(map(tuple, users_on)))
    longest = size ** max(len(rest), *(len(scope) + 1 for scope in left_out.values()), 0)
    return longest if longest <= _MOST_SUMS_TO_LIST else None


@lru_cache(maxsize=16)
def _split(size: int, users_on: tuple[tuple[int, ...], ...]) -> tuple[dict[int, list[int]], list[int]]:
    """Choose users that share no resource with each other. Return each one's neighbours, and all the other users."""
    users = sorted(set().union(*users_on))
    left_out: dict[int, list[int]] = {}
    for user in users if size ** len(users) > _FEW else ():
        neighbours = {other for own in users_on if user in own for other in own} - {user}
        if neighbours and not neighbours & left_out.keys():
            left_out[user] = sorted(neighbours)
    return left_out, [user for user in users if user not in left_out]


def cheapest_rows(size: int, tables: list[Table], count: int) -> np.ndarray:
    """Return the users' indices [n, count, J] with the lowest sum of all tables' costs, in no particular order."""
    users_on = [users for users, _ in tables]
    num_users, num_draws = 1 + max(map(max, users_on)), len(tables[0][1])
    count = min(count, size**num_users)
    if (longest := search_size(size, users_on)) is None:
        rows = [by_spheres(size, num_users, [(u, costs[n]) for u, costs in tables], count) for n in range(num_draws)]
        return np.stack(np.unravel_index(np.array(rows), (size,) * num_users), axis=-1)
    # Above each table's least cost, single precision is enough.
    excess = [(users, (costs - costs.min(axis=1, keepdims=True)).astype(np.float32)) for users, costs in tables]
    step = max(1, _ENTRIES_AT_A_TIME // longest)
    pieces = ([(users, costs[start : start + step]) for users, costs in excess] for start in range(0, num_draws, step))
    return np.concatenate([_by_lists(size, piece, count) for piece in pieces])


def _by_lists(size: int, tables: list[Table], count: int) -> np.ndarray:
    """List the combinations of most users. Each of the others takes its best index, until the best rows are known."""
    left_out, rest = _split(size, tuple(tuple(users) for users, _ in tables))
    merged = [
        _summed(size, [user, *scope], [table for table in tables if user in table[0]]).reshape(
            size, size ** len(scope), -1
        )
        for user, scope in left_out.items()
    ]
    untouched = [table for table in tables if not left_out.keys() & table[0]]
    reduced = [(scope, costs.min(axis=0).T) for scope, costs in zip(left_out.values(), merged, strict=True)]
    totals = np.ascontiguousarray(_summed(size, rest, untouched + reduced).T)
    best = smallest(totals, count)
    rows = np.zeros((*best.shape, len(rest) + len(left_out)), int)
    rows[..., rest] = (best[..., None] >> (size.bit_length() - 1) * np.arange(len(rest))[::-1]) & (size - 1)
    if not left_out:
        return rows
    entries = np.stack([entry_of(size, rows, scope) for scope in left_out.values()], axis=-1)
    options = [costs.transpose(2, 0, 1) for costs in merged]
    parents, chosen = extended(np.take_along_axis(totals, best, axis=1), options, entries, count)
    rows = rows[np.arange(len(rows))[:, None], parents]
    rows[..., list(left_out)] = chosen
    return rows


def _summed(size: int, users: list[int], tables: list[Table]) -> np.ndarray:
    """Return the sum of the tables for each combination of these users' indices, [combinations, draws]."""
    # With the draws last, NumPy's sums run over long rows.
    total = np.zeros(1, np.float32)
    for own, costs in tables:
        axes = [*(own.index(user) for user in users if user in own), len(own)]
        table = np.ascontiguousarray(costs.T.reshape(*[size] * len(own), -1).transpose(axes))
        total = total + table.reshape(*(size if user in own else 1 for user in users), -1)
    return total.reshape(size ** len(users), -1)


def entry_of(size: int, rows: np.ndarray, users: list[int]) -> np.ndarray:
    """Return the place of each row of indices [..., J] in a table of these users."""
    return reduce(lambda entry, user: entry * size + rows[..., user], users[1:], rows[..., users[0]])


def extended(
    totals: np.ndarray, costs: list[np.ndarray], entries: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Extend candidates by further symbols that do not depend on each other, and keep the ``count`` cheapest.

    Args:
        totals: Each candidate's cost if all further symbols take their best values, [n, candidates].
        costs: For each further symbol, the cost of each of its values, [n, M, entries].
        entries: The entry that each candidate has in each of those, [n, candidates, symbols].
        count: The number of results.

    Returns:
        The candidate that each result extends, [n, count], and its further symbols, [n, count, symbols].
    """
    num_draws, num_candidates, num_symbols = entries.shape
    draws = np.arange(num_draws)[:, None]
    # NumPy gathers far faster by flat indices than along an axis.
    parents = draws * num_candidates + np.arange(num_candidates)
    symbols: list[np.ndarray] = []
    for number, cost in enumerate(costs):
        _, size, num_entries = cost.shape
        places = draws * (size * num_entries) + entries.ravel().take(parents * num_symbols + number)
        own = cost.ravel().take(places[:, None] + num_entries * np.arange(size)[:, None])
        options = (own + (totals - reduce(np.minimum, own.swapaxes(0, 1)))[:, None]).reshape(num_draws, -1)
        chosen = smallest(options, count)
        value = chosen // parents.shape[1]
        kept = chosen + (draws - value) * parents.shape[1]
        totals, parents = options.take(chosen + draws * options.shape[1]), parents.take(kept)
        symbols = [*(earlier.take(kept) for earlier in symbols), value]
    return parents - draws * num_candidates, np.stack(symbols, axis=-1)


def smallest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the places of the ``count`` smallest values in each row, in no particular order."""
    if count == 1:
        return values.argmin(axis=-1)[..., None]
    return np.argpartition(values, min(count, values.shape[-1]) - 1, axis=-1)[..., :count]


def smallest_in_order(distances: np.ndarray, count: int) -> np.ndarray:
    """Return the places of the ``count`` smallest values in each row, the smallest first."""
    chosen = smallest(distances, count)
    return np.take_along_axis(chosen, np.argsort(np.take_along_axis(distances, chosen, axis=-1), axis=-1), axis=-1)


def by_spheres(size: int, num_users: int, tables: list[Table], count: int) -> np.ndarray:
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
    return inside[0][smallest_in_order(inside[1], count)]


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
    of the users' codewords with the indices v. The search is exact. Among competitors that are equally near, rounding
    chooses, so the last ones may differ between processors.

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
        rows = _by_searching(codebook, gain, target, count)
    # Drop the sent vector where it is among them, and else the farthest.
    order = np.argsort(rows == np.ravel_multi_index(tuple(sent.T), shape)[:, None], axis=1, kind="stable")
    return np.stack(np.unravel_index(np.take_along_axis(rows, order[:, :-1], axis=1), shape), axis=-1)


@lru_cache(maxsize=4)
def _features(codebook: Codebook) -> np.ndarray:
    points = codebook.superimposed()
    return np.ascontiguousarray(np.hstack([np.abs(points) ** 2, points.real, points.imag]).T)


def _by_listing(codebook: Codebook, gain: np.ndarray, target: np.ndarray, count: int) -> np.ndarray:
    matched = -2 * gain.conj() * target
    features = _features(codebook)
    weights = np.hstack([np.abs(gain) ** 2, matched.real, matched.imag])
    step = max(1, _DISTANCES_AT_A_TIME // features.shape[1])
    return np.concatenate(
        [smallest_in_order(weights[at : at + step] @ features, count) for at in range(0, len(gain), step)]
    )


def _by_searching(codebook: Codebook, gain: np.ndarray, target: np.ndarray, count: int) -> np.ndarray:
    tables = _resource_tables(codebook)
    step = max(1, _DISTANCES_AT_A_TIME // max(len(points) for _, points in tables))
    pieces = []
    for at in (slice(start, start + step) for start in range(0, len(gain), step)):
        errors = [(users, gain[at, k, None] * points - target[at, k, None]) for k, (users, points) in enumerate(tables)]
        pieces.append(cheapest_rows(codebook.size, [(users, np.abs(e) ** 2) for users, e in errors if users], count))
    found = np.concatenate(pieces)
    distances = np.linalg.norm(gain[:, None] * superimpose(codebook, found) - target[:, None], axis=-1)
    rows = np.ravel_multi_index(tuple(np.moveaxis(found, -1, 0)), (codebook.size,) * codebook.num_users)
    return np.take_along_axis(rows, np.argsort(distances, axis=1, kind="stable"), axis=1)


@lru_cache(maxsize=4)
def _resource_tables(codebook: Codebook) -> list[Table]:
    """Return each resource's users, and its superimposed points."""
    users_on = [np.flatnonzero(row).tolist() for row in codebook.factor_graph]
    return [(users, all_sums(list(codebook.codewords[users, :, k]))) for k, users in enumerate(users_on)]
