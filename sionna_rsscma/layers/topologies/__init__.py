"""The topologies that the key ``direction`` names, one class each. One import line here lists a new one.

Configs are checked against these classes, so they import NumPy and TensorFlow only inside their methods.
"""

from . import downlink as downlink
from . import uplink as uplink
from .topology import TOPOLOGIES, Topology

__all__ = ["TOPOLOGIES", "Topology"]
