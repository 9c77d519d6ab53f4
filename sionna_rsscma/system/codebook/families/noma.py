"""The codebooks in which all users share one resource."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .family import FAMILIES, Family

if TYPE_CHECKING:
    import numpy as np


@FAMILIES.register("sdma")
class SDMA(Family):
    """Space-division access: all users send QAM on one resource with equal powers. Their channels separate them."""

    def codewords(self) -> np.ndarray:
        import numpy as np

        from ...constellation import qam_points
        from ..codewords import check_combinations

        num_users = self.num_users or 2
        check_combinations(self.codebook_size, num_users, "Lower num_users or codebook_size.")
        return np.tile(qam_points(self.codebook_size)[:, None], (num_users, 1, 1))


@FAMILIES.register("noma")
class NOMA(SDMA):
    """Power-domain non-orthogonal access: all users send QAM on one resource, user j with a power of M^(-j)."""

    def codewords(self) -> np.ndarray:
        import numpy as np

        equal = super().codewords()
        if self.user_powers_db:
            return equal
        return equal * self.codebook_size ** (-np.arange(len(equal))[:, None, None] / 2)
