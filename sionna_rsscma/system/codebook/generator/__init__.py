"""Builds an SCMA codebook of any size: a factor graph, a mother constellation, and a complex gain on each edge.

Every search here has a fixed amount of work and fixed random numbers, and rounds whatever it decides on. So a size
gives the same codebook every time.
"""

import numpy as np

from .edge_gains import best_edge_gains
from .graph import even_graph
from .mother import mother_constellation


def scma_codewords(num_users: int, num_resources: int, size: int, user_degree: int) -> np.ndarray:
    """Return codewords [J, M, K]. On its d-th resource, a user sends the mother's dimension d times the edge's gain."""
    resources = even_graph(num_users, num_resources, user_degree)
    mother = mother_constellation(size, user_degree)
    gains = best_edge_gains(resources, mother)
    codewords = np.zeros((num_users, size, num_resources), complex)
    np.put_along_axis(codewords, resources[:, None], mother * gains[:, None], axis=2)
    return codewords
