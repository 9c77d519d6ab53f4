"""Rate-splitting SCMA over OFDM with carrier frequency offset, for Sionna.

Each name is imported on first use, so that the analysis and the command line never wait for TensorFlow.
"""

from typing import TYPE_CHECKING

from . import layers
from ._support.lazy import lazy_names

if TYPE_CHECKING:
    from . import analysis as analysis
    from ._support.plugins import PluginError as PluginError
    from .eval import design_codebook as design_codebook
    from .eval import optimal_share as optimal_share
    from .eval import prepare_process as prepare_process
    from .layers import *  # noqa: F403
    from .system import ChannelProfile as ChannelProfile
    from .system import Codebook as Codebook
    from .system import mmf_share as mmf_share
    from .system import overloading as overloading

__version__ = "0.4.0"

_HOMES = {
    "PluginError": "._support.plugins",
    **dict.fromkeys(("ChannelProfile", "Codebook", "mmf_share", "overloading"), ".system"),
    **dict.fromkeys(("design_codebook", "optimal_share", "prepare_process"), ".eval"),
    **dict.fromkeys(layers.__all__, ".layers"),
}
__all__ = sorted(_HOMES)
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
