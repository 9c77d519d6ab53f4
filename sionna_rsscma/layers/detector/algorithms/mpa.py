"""The message passing algorithm as a part of a link."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...._support.keys import Key
from ...._support.values import Count, OneOf
from ....system.options import MPA_RULES
from .algorithm import DETECTORS, Detector

if TYPE_CHECKING:
    from ....system.codebook import Codebook
    from ..block_detector import BlockDetector
    from ..front_end import FrontEnd


def _without_iterations(point: Any) -> str | None:
    if not point.layout.num_private_blocks:
        return f"alpha = {point.settings.alpha:g}, which has no private stream"
    return None if point.codebook.needs_iterations else "one resource for each user, where one iteration is exact"


@DETECTORS.register("mpa")
class MPA(Detector):
    """The message passing algorithm (MPA) on the codebook's factor graph."""

    mpa = Key(MPA_RULES[0], OneOf(MPA_RULES), "The rule by which the MPA combines its messages", analysis="ignores")
    num_iter = Key(
        10,
        Count(1, 10_000),
        "The number of MPA iterations",
        analysis="ignores",
        unused_when=_without_iterations,
    )

    @property
    def iterations(self) -> int:
        return self.num_iter

    def check(self, codebook: Codebook, detects_common: bool) -> None:
        from ....system.codebook.codewords import check_combinations

        if detects_common:
            remedy = 'This receiver counts the common symbol among them. Use receiver = "sic".'
            check_combinations(codebook.size, codebook.max_degree + 1, remedy)

    def gains_from_kernel(self, codebook: Codebook) -> bool:
        # With one BPSK user on each resource, leaving XLA for the kernel costs more than the kernel saves.
        return codebook.needs_iterations or codebook.size**codebook.max_degree > 2

    def build(self, front_end: FrontEnd, backend: str) -> BlockDetector:
        from ..mpa_detector import MPADetector

        return MPADetector(front_end, self.mpa == "sum-product", self.num_iter, backend)
