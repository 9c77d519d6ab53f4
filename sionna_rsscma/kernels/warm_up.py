"""A program that fills the cache on disk with the kernels that most runs need: those of M = 4 in single precision."""

import numpy as np

from .graph import Graph, Variant
from .mpa import numba_mpa
from .search import nearest


def main() -> None:
    """Run each kernel on a block with one user. It is so far above the noise that the MPA needs both its forms."""
    points = np.arange(8, dtype=np.float32).reshape(2, 1, 4)
    observed = np.full((4, 1, 1), 1e3, np.float32)
    numba_mpa(Graph(np.ones((1, 1), int), 4), Variant(True, 1, False), points, points[:, 0], observed)
    nearest(np.ones((1, 4, 1)), np.ones(1), np.zeros((1, 1)), np.zeros((1, 1, 1)), 1)


if __name__ == "__main__":
    main()
