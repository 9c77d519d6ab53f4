"""The parts that a point's keys choose."""

from typing import NamedTuple

from ..._support.parts import Part
from ...layers.channel.kinds import ChannelKind
from ...layers.detector.algorithms import Detector
from ...layers.detector.receivers import Receiver
from ...layers.precoding.precoders import Precoder
from ...layers.topologies import Topology
from .method_keys import MethodKeys


class Parts(NamedTuple):
    """The parts of one point, each under the name of the key that chooses it."""

    direction: Topology
    precoder: Precoder
    channel: ChannelKind
    receiver: Receiver
    detector: Detector
    method: MethodKeys

    @property
    def in_use(self) -> list[Part]:
        """The parts whose keys are read. A plugin's receiver runs no built-in detector, and one antenna no precoder."""
        is_used = {self.detector.role: self.receiver.uses_detector, self.precoder.role: self.direction.precodes}
        return [part for part in self if is_used.get(part.role, True)]
