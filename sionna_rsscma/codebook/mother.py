"""Builds codewords from a mother constellation, a factor graph and a phase on each of its edges."""

import numpy as np
from numpy.typing import ArrayLike

from .._support.spelling import choice


def on_graph(mother: np.ndarray, graph: np.ndarray) -> np.ndarray:
    """Return codewords [J, M, K] in which each user of the graph [K, J] sends the mother [M, N] on its N resources."""
    dimension = np.minimum(graph.cumsum(axis=0, dtype=int), mother.shape[1]) - 1
    return (mother[:, dimension] * graph).transpose(2, 0, 1)


def mother_codewords(mother: ArrayLike, graph: ArrayLike, phases: ArrayLike, layout: str | None) -> np.ndarray:
    """Check the arguments of `Codebook.from_mother`, and return its codewords [J, M, K]."""
    points, edges, angles = np.atleast_2d(mother), np.asarray(graph), np.asarray(phases)
    if edges.ndim != 2 or not edges.size or not np.isin(edges, (0, 1)).all():
        raise ValueError("graph must be a matrix [K, J] of zeros and ones. Pass the edges' angles as phases.")
    degrees = set(np.count_nonzero(edges, axis=0).tolist())
    readings = {"MN": points, "NM": points.T} if points.ndim == 2 and points.dtype.kind in "iufc" else {}
    if layout is not None:
        readings = {name: one for name, one in readings.items() if name == choice("layout", layout, ("MN", "NM"))}
    fitting = [one for one in readings.values() if len(one) > 1 and (one.shape[1] == 1 or {one.shape[1]} == degrees)]
    if not fitting:
        raise ValueError(
            f"mother must be M points, or a matrix of M codewords with a dimension for each of a user's resources. Its "
            f"shape is {list(points.shape)}, and the graph's columns have {sorted(degrees)} ones. The graph needs a "
            "row for each resource and a column for each user."
        )
    if not np.array_equal(fitting[0], fitting[-1]):
        raise ValueError(
            "The axes of the square mother constellation are ambiguous. Pass layout='MN' if each row is a codeword, or "
            "layout='NM' if each column is one."
        )
    if angles.dtype.kind not in "iuf" or angles.shape not in ((), edges.shape[1:], (1, edges.shape[1]), edges.shape):
        raise ValueError(
            f"phases must be real angles in radians, one for each of the {edges.shape[1]} users or in the graph's "
            f"shape {list(edges.shape)}; got {angles.dtype} of shape {list(angles.shape)}."
        )
    if np.abs(angles).max() > 4 * np.pi:
        raise ValueError(
            f"phases are in radians, and one is {np.abs(angles).max():g}. Convert them with numpy.radians."
        )
    return on_graph(fitting[0], edges != 0) * np.exp(1j * np.broadcast_to(angles, edges.shape)).T[:, None]
