"""SCMA codebooks of any size."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .family import FAMILIES, SIZE_KEYS, Family

if TYPE_CHECKING:
    import numpy as np


@FAMILIES.register("generated")
class Generated(Family):
    """An SCMA codebook of any size, from a mother constellation with a phase and a power on each edge of its graph."""

    reads = tuple(key.name for key in SIZE_KEYS)

    def codewords(self) -> np.ndarray:
        from ..generator import scma_codewords

        num_users = self.num_users or 6
        num_resources = self.num_resources or 4
        degree = self.user_degree
        if degree > num_resources:
            raise ValueError(
                f"user_degree = {degree} is more than num_resources = {num_resources}. Lower user_degree, or raise "
                "num_resources."
            )
        if num_users * degree < num_resources:
            raise ValueError(
                f"{num_users} users with user_degree = {degree} leave some of the {num_resources} resources empty. "
                "Raise num_users or user_degree, or lower num_resources."
            )
        return scma_codewords(num_users, num_resources, self.codebook_size, degree)
