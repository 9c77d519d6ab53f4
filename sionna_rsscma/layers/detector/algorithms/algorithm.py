"""The interface of a multi-user detector as a part of a link."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from ...._support.parts import Part, Registry

if TYPE_CHECKING:
    from ....system.codebook import Codebook
    from ..block_detector import BlockDetector
    from ..front_end import FrontEnd


class Detector(Part, ABC):
    """A multi-user detector's keys and limits, and how to build it."""

    role = "detector"

    @property
    def iterations(self) -> int:
        """The number of its iterations, which sets the memory of a gradient through it."""
        return 1

    def check(self, codebook: Codebook, detects_common: bool) -> None:
        """Raise `ValueError` if the codebook is too large. With ``detects_common``, it gets the common streams too."""

    def gains_from_kernel(self, codebook: Codebook) -> bool:
        """Return whether the Numba back end is faster than XLA for this codebook, so that ``auto`` should choose it."""
        return True

    @abstractmethod
    def build(self, front_end: FrontEnd, backend: str) -> BlockDetector:
        """Return the detector for the blocks of this front end. With ``backend="numba"``, it may call a CPU kernel."""


DETECTORS: Registry[Detector] = Registry(Detector)  # type: ignore[type-abstract]
