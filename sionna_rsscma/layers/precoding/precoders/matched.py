"""Maximum-ratio transmission."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .precoder import PRECODERS, Precoder

if TYPE_CHECKING:
    from ..beams import BeamRule


@PRECODERS.register("mrt")
class MaximumRatio(Precoder):
    """Maximum-ratio transmission: each beam is matched to its user's channel, whatever it does to the others."""

    def build(self, precision: str) -> BeamRule:
        from ..beams import Directions, matched

        return lambda csit: Directions(matched(csit))
