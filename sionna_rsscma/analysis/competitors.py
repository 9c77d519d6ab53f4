"""Finds the superimposed codewords that are nearest to the one that was sent."""

from functools import lru_cache

import numpy as np

from ..system.codebook import Codebook
from ..system.codebook.codewords import all_sums
from .private import superimpose
from .search import Table, cheapest_rows, smallest_in_order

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
