"""Maximum-likelihood detection as a part of a link."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .algorithm import DETECTORS
from .mpa import SumsOverCombinations

if TYPE_CHECKING:
    from ....codebook import Codebook
    from ..block_detector import BlockDetector
    from ..front_end import FrontEnd

_MOST_TERMS = 2**23


def _terms(codebook: Codebook, detects_common: bool) -> list[int]:
    from ..ml.order import elimination_order

    return elimination_order(codebook.factor_graph, codebook.size, detects_common).terms


@DETECTORS.register("ml")
class ML(SumsOverCombinations):
    """Exact detection: it sums over all combinations of symbols.

    With `mpa = "max-log"`, its decisions are the ML ones.
    """

    def table_size(self, codebook: Codebook, detects_common: bool) -> int:
        largest_step = max(_terms(codebook, detects_common)) // codebook.num_resources
        return max(super().table_size(codebook, detects_common), largest_step)

    def check(self, codebook: Codebook, detects_common: bool) -> None:
        super().check(codebook, detects_common)
        if (terms := sum(_terms(codebook, detects_common))) > _MOST_TERMS:
            raise ValueError(
                f'With detector = "ml", a block of {codebook.num_users} users with M = {codebook.size} needs about '
                f'2^{terms.bit_length()} terms, and the limit is 2^23. Use detector = "mpa", which is close to it.'
            )

    def build(self, front_end: FrontEnd, backend: str) -> BlockDetector:
        from ..ml_detector import MLDetector

        return MLDetector(front_end, self.is_exact, backend)
