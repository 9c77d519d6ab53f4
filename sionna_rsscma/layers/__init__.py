"""The link as Keras layers. This folder imports `system`, and never the analysis.

TensorFlow is imported with the first layer that is used. The parts that a config names, such as the topologies, the
channel kinds and the receivers, do without it until they are built.
"""

from typing import TYPE_CHECKING, Any

from .._support.lazy import lazy_names
from .core.registration import register_with_keras

if TYPE_CHECKING:
    from .channel.copies import IndependentReceivers, IndependentTransmitters
    from .channel.effective import effective_channel, time_to_effective_channel
    from .channel.fading import ExponentialRayleigh, IndependentRayleigh, NoFading, RayleighTaps
    from .channel.file import ChannelFile
    from .channel.frequency_domain import CFOOFDMChannel
    from .channel.kinds import register_channel
    from .channel.offset import CarrierFrequencyOffset, CFOCorrector
    from .channel.oscillator import wiener_phase
    from .coding.ldpc import CommonLDPCDecoder, ExtrinsicLDPCDecoder, FrameLDPCDecoder, FrameLDPCEncoder
    from .core.saving import load_model
    from .detector.algorithms import register_detector
    from .detector.detector import RSSCMADetector
    from .detector.receivers import register_receiver
    from .encoder import RSSCMAEncoder
    from .estimation.cfo import PilotCFOEstimator, PrefixCFOEstimator
    from .estimation.uplink import UplinkCFOEstimator, UplinkChannelEstimator
    from .frame import Frame
    from .grid_mapper import GridMapper
    from .link.link import RSSCMALink
    from .precoding.precoder import RSSCMAPrecoder
    from .precoding.precoders import register_precoder

_WITHOUT_TENSORFLOW = {
    "register_channel": ".channel.kinds",
    "register_detector": ".detector.algorithms",
    "register_receiver": ".detector.receivers",
    "register_precoder": ".precoding.precoders",
}
_HOMES = {
    "Frame": ".frame",
    **dict.fromkeys(
        ("CommonLDPCDecoder", "ExtrinsicLDPCDecoder", "FrameLDPCDecoder", "FrameLDPCEncoder"), ".coding.ldpc"
    ),
    "RSSCMAEncoder": ".encoder",
    "GridMapper": ".grid_mapper",
    "RSSCMAPrecoder": ".precoding.precoder",
    **dict.fromkeys(("ExponentialRayleigh", "IndependentRayleigh", "NoFading", "RayleighTaps"), ".channel.fading"),
    **dict.fromkeys(("IndependentReceivers", "IndependentTransmitters"), ".channel.copies"),
    **dict.fromkeys(("CarrierFrequencyOffset", "CFOCorrector"), ".channel.offset"),
    "wiener_phase": ".channel.oscillator",
    **dict.fromkeys(("effective_channel", "time_to_effective_channel"), ".channel.effective"),
    "CFOOFDMChannel": ".channel.frequency_domain",
    "ChannelFile": ".channel.file",
    **dict.fromkeys(("PilotCFOEstimator", "PrefixCFOEstimator"), ".estimation.cfo"),
    **dict.fromkeys(("UplinkCFOEstimator", "UplinkChannelEstimator"), ".estimation.uplink"),
    "RSSCMADetector": ".detector.detector",
    "RSSCMALink": ".link.link",
    "load_model": ".core.saving",
    **_WITHOUT_TENSORFLOW,
}
__all__ = sorted(_HOMES)
_load, __dir__ = lazy_names(__name__, _HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES and name not in _WITHOUT_TENSORFLOW:
        from .._support.versions import require_sionna_1

        require_sionna_1()
    return globals().setdefault(name, _load(name))


register_with_keras([name for name in _HOMES if name[0].isupper()], __getattr__)
