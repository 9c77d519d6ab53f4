"""The reference paper's BER of one block, given the channel and the symbols."""

from typing import NamedTuple

import numpy as np

from ..system.channel.ici import cfo_coefficients
from .common import common_ber, common_transitions
from .covariance import effective_covariance
from .draws import Draws, DrawSpec, unfaded_competitors
from .private import private_ber, superimpose
from .sic import sic_mixture


class Block(NamedTuple):
    """One block's amplitudes, noise, CFO and receiver. Without ``wants_private``, only the common BER is needed."""

    common_amplitude: float
    private_amplitude: float
    no: float
    cfo: float
    genie: bool
    num_neighbors: int
    wants_private: bool = True


def paper_ber(spec: DrawSpec, batch: int, draws: Draws, block: Block) -> tuple[np.ndarray | float, np.ndarray | float]:
    """Return each user's common BER [..., K] and private BER [..., J]. A stream that is not sent gives 0."""
    codebook = spec.codebook
    subcarriers = spec.blocks[0]
    h = cfo_coefficients(block.cfo, spec.fft_size)[0] * draws.g[..., subcarriers]
    covariance = effective_covariance(draws.g, block.cfo, subcarriers, block.no)
    common_gain = block.common_amplitude * h
    private_gain = block.private_amplitude * h
    common: np.ndarray | float = 0.0
    mixture = None
    if block.common_amplitude:
        interferer = private_gain * superimpose(codebook, draws.private)
        transitions = common_transitions(common_gain, covariance, draws.common, codebook.size, interferer)
        common = common_ber(transitions, draws.common)
        mixture = None if block.genie else sic_mixture(common_gain, draws.common, transitions)
    if not block.private_amplitude:
        return common, 0.0
    competitors = unfaded_competitors(codebook, spec.seed, batch, block.num_neighbors)
    # Pieces keep the memory the same for any number of competitors.
    pieces = np.array_split(competitors, -(-competitors.shape[-2] // 64), axis=-2)
    return common, sum(
        private_ber(codebook, private_gain, covariance, draws.private, piece, mixture) for piece in pieces
    )
