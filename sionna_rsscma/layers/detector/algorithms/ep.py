"""Expectation propagation as a part of a link."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...._support.keys import Key
from ...._support.values import Count, Number, OneOf
from .algorithm import DETECTORS, Detector, without_private_stream

if TYPE_CHECKING:
    from ....codebook import Codebook
    from ..block_detector import BlockDetector
    from ..front_end import FrontEnd

_VARIANTS = ("widely-linear", "circular")
_MOST_BITS_AN_ANTENNA = 2.5


def _without_interference(point: Any) -> str | None:
    detects_common = point.receiver.cancellation.detects_common and point.layout.num_joint_blocks
    if point.codebook.max_degree == 1 and not detects_common:
        return "one stream on each resource, where one iteration is exact"
    return without_private_stream(point)


@DETECTORS.register("ep")
class EP(Detector):
    """Expectation propagation (EP). Its work grows with M, and not with the combinations on a resource."""

    num_iter = Key(
        10, Count(1, 10_000), "The number of EP iterations", analysis="ignores", unused_when=_without_interference
    )
    damping = Key(
        0.3,
        Number(0, 0.99),
        "The part of each old message that EP keeps",
        analysis="ignores",
        unused_when=_without_interference,
    )
    ep_variant = Key(
        _VARIANTS[0],
        OneOf(_VARIANTS),
        "The [form of EP](detectors.md#expectation-propagation). `circular` is the usual one, and has a higher BER",
        analysis="ignores",
        unused_when=_without_interference,
    )

    @property
    def iterations(self) -> int:
        return self.num_iter

    @property
    def is_circular(self) -> bool:
        """Whether each message has one variance."""
        return self.ep_variant == "circular"

    def table_size(self, codebook: Codebook, detects_common: bool) -> int:
        streams = codebook.max_degree + detects_common
        return streams * (codebook.size + 4 * streams)

    def warning(self, codebook: Codebook, detects_common: bool, num_antennas: int) -> str | None:
        # These bounds come from `benchmarks.ep_accuracy`.
        streams = codebook.max_degree + detects_common
        bits = (codebook.load_factor + detects_common) * codebook.bits_per_symbol
        if streams <= num_antennas or (bits < _MOST_BITS_AN_ANTENNA * num_antennas and not self.is_circular):
            return None
        return (
            f"EP may have an error floor here: it must separate {streams} streams on a resource, with {bits:.3g} "
            f'bit/RE, with {num_antennas} antenna{"s" * (num_antennas > 1)}. Compare with detector = "mpa" where that '
            "can run."
        )

    def build(self, front_end: FrontEnd, backend: str) -> BlockDetector:
        from ..ep_detector import EPDetector

        return EPDetector(front_end, self.num_iter, self.damping, self.is_circular, backend)
