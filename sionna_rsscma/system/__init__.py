"""The link in NumPy: codebooks, constellations, the frame, the power allocation and inter-carrier interference.

This folder imports `_support`, and never TensorFlow.
"""

from typing import TYPE_CHECKING

from .._support.lazy import lazy_names

if TYPE_CHECKING:
    from .channel.channel_profile import ChannelProfile
    from .channel.ici import cfo_coefficients, cfo_matrix, ici_power
    from .channel.profiles import exponential_profile
    from .codebook import Codebook
    from .constellation import bit_labels, qam_points
    from .frame.layout import FrameLayout, block_positions
    from .frame.modes import mode_fractions, overloading
    from .power import mmf_share, noise_variance

_HOMES = {
    "ChannelProfile": ".channel.channel_profile",
    **dict.fromkeys(("cfo_coefficients", "cfo_matrix", "ici_power"), ".channel.ici"),
    "exponential_profile": ".channel.profiles",
    "Codebook": ".codebook",
    **dict.fromkeys(("bit_labels", "qam_points"), ".constellation"),
    **dict.fromkeys(("FrameLayout", "block_positions"), ".frame.layout"),
    **dict.fromkeys(("mode_fractions", "overloading"), ".frame.modes"),
    **dict.fromkeys(("mmf_share", "noise_variance"), ".power"),
}
__all__ = sorted(_HOMES)
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
