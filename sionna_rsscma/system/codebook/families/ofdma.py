"""The codebook of orthogonal frequency-division multiple access."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .family import FAMILIES, Family

if TYPE_CHECKING:
    import numpy as np


@FAMILIES.register("ofdma")
class OFDMA(Family):
    """Orthogonal access: user j sends QAM on resource j alone, so K = J."""

    def codewords(self) -> np.ndarray:
        import numpy as np

        from ...constellation import qam_points

        return np.eye(self.num_users or 4)[:, None] * qam_points(self.codebook_size)[:, None]
