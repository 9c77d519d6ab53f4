"""Rate-splitting SCMA over OFDM with carrier frequency offset, for Sionna.

Names load on first use, so that the analysis and the command line never wait for TensorFlow.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import analysis as analysis
    from .eval import optimal_share as optimal_share
    from .layers import *  # noqa: F403
    from .system import Codebook as Codebook

__version__ = "0.1.0"

_SUBPACKAGES = ("analysis", "eval", "layers", "system")
_NAMES = {
    "system": ("Codebook", "mmf_share", "overloading"),
    "eval": ("optimal_share", "prepare_process"),
    "layers": (
        "CFOCorrector",
        "CFOOFDMChannel",
        "CarrierFrequencyOffset",
        "CommonLDPCDecoder",
        "ExponentialRayleigh",
        "Frame",
        "FrameLDPCDecoder",
        "FrameLDPCEncoder",
        "GridMapper",
        "IndependentReceivers",
        "NoFading",
        "PilotCFOEstimator",
        "PrefixCFOEstimator",
        "RSSCMADetector",
        "RSSCMAEncoder",
        "RSSCMALink",
        "effective_channel",
        "load_model",
        "time_to_effective_channel",
    ),
}
_HOME = {name: subpackage for subpackage, names in _NAMES.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f".{name}", __name__)
    if name in _HOME:
        return getattr(import_module(f".{_HOME[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_HOME, *_SUBPACKAGES, "__version__"])
