"""Zero forcing, with and without regularisation."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .precoder import PRECODERS, Precoder

if TYPE_CHECKING:
    from ....system.frame import FrameLayout
    from ..beams import BeamRule


@PRECODERS.register("rzf")
class RegularizedZeroForcing(Precoder):
    """Regularised zero forcing, which weighs the interference against the noise and the error of the CSIT."""

    def build(self, precision: str) -> BeamRule:
        from ..beams import Directions, inverse, regularization

        return lambda csit: Directions(inverse(csit, regularization(csit)))


@PRECODERS.register("zf")
class ZeroForcing(Precoder):
    """Zero forcing: no private beam reaches another user of its resource element. It needs an antenna for each."""

    def check(self, frame: FrameLayout, num_tx_ant: int) -> None:
        if frame.num_private_blocks and num_tx_ant < (degree := frame.codebook.max_degree):
            raise ValueError(
                f'precoder = "zf" needs an antenna for each of the {degree} users on a resource element, and '
                f'num_tx_ant is {num_tx_ant}. Use precoder = "rzf", or raise num_tx_ant.'
            )

    def check_rank_one(self, frame: FrameLayout) -> None:
        if frame.num_private_blocks and frame.codebook.max_degree > 1:
            raise ValueError(
                'Without fading, all users have the same channel, so precoder = "zf" cannot separate them. Use '
                'precoder = "rzf", or a channel with fading.'
            )

    def build(self, precision: str) -> BeamRule:
        from ..beams import Directions, inverse

        return lambda csit: Directions(inverse(csit, 0.0))
