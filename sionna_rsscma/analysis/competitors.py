"""Exact searches for the superimposed codewords that are nearest to the one that was sent."""

import numpy as np

from ..codebook import Codebook


def nearest(
    alphabets: np.ndarray, gains: np.ndarray, sent: np.ndarray, offsets: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Run the kernel of this name."""
    from ..kernels import search  # Checking a config must not wait for Numba.

    return search.nearest(alphabets, gains, sent, offsets, count)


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
    sent = np.asarray(sent)
    shape = (len(sent), 1, codebook.num_resources)
    offsets = np.broadcast_to(0 if interferer is None else np.asarray(interferer)[..., None, :], shape)
    gains = np.ones(1) if gain is None else np.asarray(gain)[..., None, None, :]
    found, d = nearest(codebook.codewords, gains, sent, offsets, num_neighbors + 1)
    distances = np.linalg.norm(d[:, :, 0] + offsets, axis=-1)
    # Drop the sent vector where it is among them, and else the farthest.
    order = np.argsort(np.where((found == sent[:, None]).all(axis=-1), np.inf, distances), axis=1, kind="stable")
    return np.take_along_axis(found, order[:, :-1, None], axis=1).astype(int)
