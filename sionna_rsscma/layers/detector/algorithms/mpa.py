"""The message passing algorithm as a part of a link."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...._support.keys import Key
from ...._support.values import Count, OneOf
from ....system.options import MPA_RULES
from .algorithm import DETECTORS, Detector, without_private_stream

if TYPE_CHECKING:
    from ....codebook import Codebook
    from ..block_detector import BlockDetector
    from ..front_end import FrontEnd


def _without_iterations(point: Any) -> str | None:
    if reason := without_private_stream(point):
        return reason
    return None if point.codebook.needs_iterations else "one resource for each user, where one iteration is exact"


class SumsOverCombinations(Detector):
    """Base class of the detectors that list the likelihood of every combination of symbols on a resource."""

    is_near_ml = True

    mpa = Key(
        MPA_RULES[0],
        OneOf(MPA_RULES),
        "Whether the MPA and ML add the likelihoods up, or take the largest",
        analysis="ignores",
    )

    @property
    def is_exact(self) -> bool:
        """Whether the likelihoods are added up."""
        return self.mpa == MPA_RULES[0]

    def table_size(self, codebook: Codebook, detects_common: bool) -> int:
        return codebook.size ** (codebook.max_degree + detects_common)

    def check(self, codebook: Codebook, detects_common: bool) -> None:
        from ....codebook.codewords import check_combinations

        remedy = 'Use detector = "ep", which lists no combinations, or fewer users per resource, or a smaller M.'
        check_combinations(codebook.size, codebook.max_degree, remedy)
        if detects_common:
            remedy = 'This receiver counts the common symbol among them. Use receiver = "sic", or detector = "ep".'
            check_combinations(codebook.size, codebook.max_degree + 1, remedy)


@DETECTORS.register("mpa")
class MPA(SumsOverCombinations):
    """The message passing algorithm (MPA) on the codebook's factor graph."""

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

    def gains_from_kernel(self, codebook: Codebook) -> bool:
        # With one BPSK user on each resource, leaving XLA for the kernel costs more than the kernel saves.
        return codebook.needs_iterations or codebook.size**codebook.max_degree > 2

    def build(self, front_end: FrontEnd, backend: str) -> BlockDetector:
        from ..mpa_detector import MPADetector

        return MPADetector(front_end, self.is_exact, self.num_iter, backend)
