"""The link as Keras layers. Importing this package loads TensorFlow, and registers the layers with Keras."""
# ruff: noqa: E402

from ..versions import require_sionna_1

require_sionna_1()

from .base import load_model
from .cfo import CarrierFrequencyOffset, CFOCorrector
from .cfo_estimation import PilotCFOEstimator, PrefixCFOEstimator
from .channel import CFOOFDMChannel
from .detector import RSSCMADetector
from .effective import effective_channel, time_to_effective_channel
from .encoder import RSSCMAEncoder
from .fading import ExponentialRayleigh, IndependentReceivers, NoFading
from .frame import Frame
from .grid_mapper import GridMapper
from .ldpc import CommonLDPCDecoder, FrameLDPCDecoder, FrameLDPCEncoder
from .link import RSSCMALink

__all__ = [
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
]
