"""The link in NumPy: its settings, its frame, its power allocation, and what is known of its channel.

This folder imports `codebook` and `_support`, and never TensorFlow.
"""

from ..codebook import Codebook
from ..codebook.codewords import bit_labels, qam_points
from .channel.interference import cfo_coefficients, cfo_matrix, ici_power
from .channel.profile import ChannelProfile
from .channel.taps import exponential_profile
from .frame import FrameLayout, block_positions, mode_fractions, overloading
from .power import mmf_share, noise_variance

__all__ = [
    "ChannelProfile",
    "Codebook",
    "FrameLayout",
    "bit_labels",
    "block_positions",
    "cfo_coefficients",
    "cfo_matrix",
    "exponential_profile",
    "ici_power",
    "mmf_share",
    "mode_fractions",
    "noise_variance",
    "overloading",
    "qam_points",
]
