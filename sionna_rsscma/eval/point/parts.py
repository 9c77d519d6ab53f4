"""The parts that a point's keys choose."""

from typing import NamedTuple

from ..._support.parts import Part
from ...layers.channel.kinds import ChannelKind
from ...layers.detector.algorithms import Detector
from ...layers.detector.receivers import Receiver
from ...layers.topologies import Topology
from .method_keys import MethodKeys


class Parts(NamedTuple):
    """The parts of one point, each under the name of the key that chooses it."""

    direction: Topology
    channel: ChannelKind
    receiver: Receiver
    detector: Detector
    method: MethodKeys

    @property
    def in_use(self) -> list[Part]:
        """The parts whose keys are read. A plugin's receiver runs none of the built-in detectors."""
        return [part for part in self if part is not self.detector or self.receiver.uses_detector]
