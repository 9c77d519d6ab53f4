"""What the link is: codebooks, constellations, the frame, the power split and CFO leakage. No TensorFlow."""

from .codebook import Codebook
from .constellation import bit_labels, qam_points
from .fading import exponential_profile
from .layout import FrameLayout, block_positions
from .leakage import cfo_coefficients, cfo_matrix, ici_power
from .power import mmf_share, noise_variance
from .splitting import mode_fractions, overloading

__all__ = [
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
