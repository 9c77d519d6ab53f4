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

        num_users = self.num_users or 2
        return np.tile(qam_points(self.codebook_size)[:, None], (num_users, 1, 1))


@FAMILIES.register("noma")
class NOMA(SDMA):
    """Power-domain non-orthogonal access: all users send QAM on one resource, with powers that make a regular sum.

    User j has the power L^(-2j), where L is the number of levels on the QAM's longer axis. The sums then have equally
    spaced levels on that axis. A square QAM has L² = M. BPSK and the rectangles, such as 4×2, have L² = 2M.
    """

    def codewords(self) -> np.ndarray:
        import numpy as np

        from ..codewords import WIDEST_SPREAD_DB

        equal = super().codewords()
        if self.user_powers_db:
            return equal
        step = len(np.unique(equal.real)) ** 2
        if (spread := 10 * (len(equal) - 1) * np.log10(step)) > WIDEST_SPREAD_DB:
            raise ValueError(
                f"The default powers of {len(equal)} users with M = {self.codebook_size} span {spread:.0f} dB, and the "
                f"limit is {WIDEST_SPREAD_DB}. Lower num_users or codebook_size, or set user_powers_db."
            )
        return equal * step ** (-np.arange(len(equal))[:, None, None] / 2)
